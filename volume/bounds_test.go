package volume_test

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"runtime"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"pdfs/internal/testsize"
	vt "pdfs/internal/volumetest"
	"pdfs/volume"
)

func TestReadTakesTwoRounds(t *testing.T) {
	// Their records are several times the smallest cache.
	const others = 2500
	v := vt.New(t, vt.Config{})
	block := int64(v.Info().Block)
	rng := rand.New(rand.NewPCG(1, 1))
	files := map[string]vt.Content{}
	write := func(name string, off int64, n int) {
		data := vt.Bytes(rng.Int(), n)
		if files[name].Size == 0 {
			v.WriteFile(name, nil)
		}
		v.Must(vt.Op{Kind: vt.Write, Path: name, Off: off, Data: data})
		files[name] = files[name].Write(off, data)
	}
	write("inline", 0, 300)
	write("small", 0, 8<<10)
	write("large", 0, int(6*block+777))
	write("patched", 0, int(3*block))
	for range 60 {
		write("patched", rng.Int64N(3*block), 1+rng.IntN(20_000))
	}
	write("sparse", 1<<59-5000, 10_000)
	for i := range others {
		v.WriteFile(fmt.Sprint(i), vt.Bytes(i, 500))
	}
	require.NoError(t, v.Close())

	type read struct {
		name     string
		off, len int64
	}
	reads := []read{
		{"inline", 0, 4096}, {"small", 0, 8 << 10}, {"sparse", 1<<59 - 8192, 16384},
		{"large", 0, 4096}, {"large", block - 1, 2}, {"large", 2*block + block/4 - 100, 200},
		{"large", 3*block - 5, 2*block + 10}, {"large", 6 * block, block},
		{"patched", 0, block}, {"patched", block + 1, 2 * block},
	}
	for _, missing := range [][]int{nil, {0, 1}, {2, 5}, {3, 4}}[:testsize.Of(4, 2)] {
		for _, busy := range []bool{false, true} {
			t.Run(fmt.Sprintf("missing %v, inode evicted %v", missing, busy), func(t *testing.T) {
				synctest.Test(t, func(t *testing.T) {
					worst := 0
					for _, r := range reads {
						worst = max(worst, coldRounds(t, v.Disks.Without(missing...).Clone(), r.name, r.off, files[r.name].Read(r.off, r.len), busy, others))
					}
					require.Equal(t, 2, worst)
				})
			})
		}
	}
}

// coldRounds is the rounds of the first read after a mount, noting the access included.
func coldRounds(t *testing.T, set vt.Disks, name string, off int64, want []byte, evict bool, others int) int {
	setDelay(set, roundTime)
	v, err := vt.TryOpen(t, set, set.Devices(), volume.Options{Cache: volume.MinCache, Patient: true}) // or waiting for a disk's turn would count
	require.NoError(t, err)
	defer func() { require.NoError(t, v.Close()) }()
	id := v.Hold(name)
	if evict {
		setDelay(set, 0)
		for i := range others {
			v.Stat(fmt.Sprint(i))
		}
		setDelay(set, roundTime)
	}
	got := make([]byte, len(want))
	n := rounds(func() { _, err = v.Read(id, got, off) })
	require.NoError(t, err)
	require.True(t, bytes.Equal(want, got), "%s at %d", name, off)
	require.LessOrEqual(t, n, 2, "%s at %d", name, off)
	setDelay(set, 0)
	return n
}

// Other readers may push the inode out of the cache while a read waits for its payload.
func withInodesOutOfMemory(t *testing.T, test func(*testing.T, *vt.Volume, []volume.ID)) {
	const others = 2500
	made := vt.New(t, vt.Config{})
	for i := range others {
		made.WriteFile(fmt.Sprint(i), vt.Bytes(i, 500))
	}
	require.NoError(t, made.Close())
	synctest.Test(t, func(t *testing.T) {
		v := vt.Open(t, made.Disks.Clone(), volume.Options{Cache: volume.MinCache, Patient: true})
		ids := make([]volume.ID, others)
		for i := range ids {
			ids[i] = v.Hold(fmt.Sprint(i))
		}
		setDelay(v.Disks, roundTime)
		defer setDelay(v.Disks, 0)
		test(t, v, ids)
	})
}

func TestNotingAnAccessAddsNoRound(t *testing.T) {
	withInodesOutOfMemory(t, func(t *testing.T, v *vt.Volume, ids []volume.ID) {
		for _, id := range ids[:20] {
			start := time.Now()
			require.Zero(t, rounds(func() { volume.Touch(v.Volume, id) }))
			time.Sleep(10 * roundTime)
			a, err := v.GetAttr(id)
			require.NoError(t, err)
			require.WithinRange(t, a.Atime, start, start, "the time of the read, so that a later write looks unread")
		}
	})
}

// tar --atime-preserve reads a file, and then puts its time back.
func TestNotingAnAccessSparesALaterTime(t *testing.T) {
	withInodesOutOfMemory(t, func(t *testing.T, v *vt.Volume, ids []volume.ID) {
		setDelay(v.Disks, 0) // the two wait for one lock
		set := time.Unix(12345, 0)
		for _, id := range ids[:200] {
			volume.Touch(v.Volume, id)
			_, err := v.SetAttr(id, volume.Change{Atime: &set})
			require.NoError(t, err)
			synctest.Wait()
			a, err := v.GetAttr(id)
			require.NoError(t, err)
			require.WithinRange(t, a.Atime, set, set)
		}
	})
}

func TestNotingAccessesTakesFewGoroutines(t *testing.T) {
	withInodesOutOfMemory(t, func(t *testing.T, v *vt.Volume, ids []volume.ID) {
		before := runtime.NumGoroutine()
		for _, id := range ids[:1000] {
			volume.Touch(v.Volume, id)
		}
		require.Less(t, runtime.NumGoroutine()-before, 500)
		time.Sleep(time.Second)
	})
}

func TestSmallReadMovesLittle(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		v := vt.New(t, vt.Config{Options: volume.Options{NoAtime: true}})
		data := vt.Bytes(1, 8<<20)
		v.WriteFile("large", data)
		v.Reopen()
		synctest.Wait()
		v.RequireFile("large", data) // from here on the records are in memory, and only payload moves
		id, p := v.Hold("large"), make([]byte, 4096)
		rng := rand.New(rand.NewPCG(1, 2))
		worst := map[bool]int64{}
		for i := range 2000 {
			off := rng.IntN(len(data) - len(p))
			if i%2 == 0 {
				off &^= 4095
			}
			cost := v.Disks.Cost(func() {
				_, err := v.Read(id, p, int64(off))
				require.NoError(t, err)
			})
			require.Equal(t, data[off:][:len(p)], p)
			require.Positive(t, cost.ReadBytes)
			worst[off%4096 == 0] = max(worst[off%4096 == 0], cost.ReadBytes)
		}
		t.Logf("a 4 KiB read moves at most %d KiB if aligned, and %d KiB if not", worst[true]>>10, worst[false]>>10)
		require.LessOrEqual(t, max(worst[true], worst[false]), int64(32<<10))
	})
}

func TestLargeFilesTakeLittleMoreThanTheirCode(t *testing.T) {
	for _, c := range []vt.Config{{Data: 1}, {Data: 1, Parity: 1}, {Data: 2, Parity: 1}, {Data: 3, Parity: 2}, {Data: 4, Parity: 2}, {Data: 8, Parity: 3}} {
		for _, chunk := range []int{4 << 10, 1 << 20} {
			t.Run(fmt.Sprintf("%v, writes of %dK", c, chunk>>10), func(t *testing.T) {
				v := vt.New(t, c)
				before := volume.Taken(v.Volume)
				size := testsize.Of(16, 8)<<20 - 12345
				v.WriteFile("large", nil)
				id, data := v.Hold("large"), vt.Bytes(1, size)
				for off := 0; off < size; off += chunk {
					_, err := v.Write(id, data[off:min(size, off+chunk)], int64(off))
					require.NoError(t, err)
				}
				v.Reopen()
				ratio := float64(volume.Taken(v.Volume)-before) / float64(size) * float64(c.Data) / float64(c.Data+c.Parity)
				t.Logf("%.4f x (k+m)/k, records included", ratio)
				require.GreaterOrEqual(t, ratio, 1.0)
				require.LessOrEqual(t, ratio, 1.03)
			})
		}
	}
}
