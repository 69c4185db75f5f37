package volume_test

import (
	"bytes"
	"context"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"pdfs/disks"
	"pdfs/internal/simdisk"
	vt "pdfs/internal/volumetest"
	"pdfs/loadbalance"
	"pdfs/volume"
)

// These tests run on the fake clock of testing/synctest, so their times are those
// of the simulated disks, whatever the machine is doing. That clock stands still
// while anybody waits for a mutex, so no two clients may use one file.
const (
	seek      = 4 * time.Millisecond
	mailFiles = 1200
	mailSize  = 8 << 10
)

func setSeek(set vt.Disks, d time.Duration) {
	for _, disk := range set.Present() {
		disk.SetSeek(d)
	}
}

func stream() []byte { return bytes.Repeat(vt.Bytes(1, 16*mib), 3) }

// mailStore is eight closed disks with small files named by number, and one large.
func mailStore(t *testing.T) vt.Disks {
	v := vt.New(t, vt.Config{Disks: 8, Options: volume.Options{Patient: true}})
	for i := range mailFiles {
		v.WriteFile(fmt.Sprint(i), vt.Bytes(i, mailSize))
	}
	v.WriteFile("large", stream())
	require.NoError(t, v.Close())
	return v.Disks
}

// onHardDisks runs a test on a cold copy of a volume.
func onHardDisks(t *testing.T, set vt.Disks, o volume.Options, test func(*testing.T, *vt.Volume)) {
	synctest.Test(t, func(t *testing.T) {
		o.NoAtime = true
		v := vt.Open(t, set.Clone(), o)
		volume.Warm(v.Volume)
		setSeek(v.Disks, seek)
		defer setSeek(v.Disks, 0)
		test(t, v)
		time.Sleep(time.Minute) // for the reads that nobody waits for
	})
}

// serve reads files [from, to) and returns their rate, and their times in order.
func serve(t *testing.T, v *vt.Volume, clients, from, to int) (perSecond float64, took []time.Duration) {
	var next atomic.Int64
	var all sync.WaitGroup
	took, start := make([]time.Duration, to-from), time.Now()
	for range clients {
		all.Go(func() {
			for n := int(next.Add(1)) - 1; n < len(took); n = int(next.Add(1)) - 1 {
				i, began := (from+n)*7919%mailFiles, time.Now()
				got, err := v.ReadFile(fmt.Sprint(i))
				took[n] = time.Since(began)
				assert.True(t, err == nil && bytes.Equal(got, vt.Bytes(i, mailSize)), "file %d: %v", i, err)
			}
		})
	}
	all.Wait()
	slices.Sort(took)
	return float64(len(took)) / time.Since(start).Seconds(), took
}

func p99(sorted []time.Duration) time.Duration { return sorted[len(sorted)*99/100] }

func slowDisks(v *vt.Volume) (slow []int) {
	for _, d := range v.Status().Disks {
		if d.Slow {
			slow = append(slow, d.Number)
		}
	}
	return slow
}

// serveUntilSlow may take a while: a disk that is avoided gives few times to judge it by.
func serveUntilSlow(t *testing.T, v *vt.Volume, disk int) {
	for n := 0; n < 10 && len(slowDisks(v)) == 0; n++ {
		serve(t, v, 32, 0, mailFiles/2)
	}
	require.Equal(t, []int{disk}, slowDisks(v))
}

func TestScheduling(t *testing.T) {
	set := mailStore(t)
	for policy := range loadbalance.Matching + 1 {
		t.Run("a slow disk does not set the pace of "+policy.String(), func(t *testing.T) {
			onHardDisks(t, set, volume.Options{Scheduler: policy}, func(t *testing.T, v *vt.Volume) {
				even, _ := serve(t, v, 32, 0, mailFiles/2)
				require.Greater(t, even, 0.85*8/(2*seek.Seconds()), "two reads a file keep eight disks busy")
				require.Empty(t, slowDisks(v))
				v.Disks[3].SetSeek(10 * seek)
				uneven, _ := serve(t, v, 32, mailFiles/2, mailFiles)
				require.Greater(t, uneven, 0.7*even)
				serveUntilSlow(t, v, 3)
			})
		})
	}
	for name, test := range map[string]func(*testing.T, *vt.Volume){
		"reads go round a hung disk":                  testHungDisk,
		"a lagging part is decoded from the others":   testLaggingPart,
		"new blocks and commits avoid a slow disk":    testWritesAvoidSlowDisk,
		"a scrub yields to clients, and still ends":   testScrubYields,
		"a stream is read from several disks at once": testStream,
		"a listing's records are read as a batch":     testListingBatch,
		"frequent commits cost no seek":               testFrequentCommits,
	} {
		t.Run(name, func(t *testing.T) { onHardDisks(t, set, volume.Options{Grace: -1}, test) })
	}
}

func testHungDisk(t *testing.T, v *vt.Volume) {
	v.Degraded = true
	v.Disks[2].SetFault(simdisk.Hung)
	defer v.Disks[2].SetFault(simdisk.Healthy)
	_, took := serve(t, v, 16, 0, mailFiles)
	require.Less(t, slices.Max(took), 250*time.Millisecond)
	require.Equal(t, []int{2}, slowDisks(v))
	start := time.Now()
	v.RequireFile("large", stream())
	require.Less(t, time.Since(start), time.Second)

	v.Must(create("new"), write("new", 0, 3*mib), fsync("new"))
	require.NoError(t, v.Close())
	require.Less(t, time.Since(start), 10*time.Second)
}

func testLaggingPart(t *testing.T, v *vt.Volume) {
	id, p := v.Hold("large"), make([]byte, 4096)
	readAll := func() (worst time.Duration) {
		for off := int64(0); off < 16*mib; off += mib / 4 {
			start := time.Now()
			_, err := v.Read(id, p, off*7%(16*mib))
			require.NoError(t, err)
			worst = max(worst, time.Since(start))
		}
		return worst
	}
	readAll()
	require.EqualValues(t, 64, v.Disks.Cost(func() { readAll() }).Reads, "one disk each while all are well")
	busiest := slices.MaxFunc(v.Disks, func(a, b *simdisk.Disk) int { return int(a.Counts().Reads - b.Counts().Reads) })
	busiest.SetSeek(100 * seek)
	require.Less(t, readAll(), 25*seek)
}

func testWritesAvoidSlowDisk(t *testing.T, v *vt.Volume) {
	v.Disks[3].SetSeek(10 * seek)
	serveUntilSlow(t, v, 3)
	all := v.Disks.Cost(func() {
		for i := range 20 {
			name := fmt.Sprint("new", i)
			v.Must(create(name), write(name, 0, mailSize<<(i%8)), fsync(name))
		}
	})
	require.Less(t, v.Disks[3].Counts().Writes, all.Writes/8/4, "a quarter of its share")
}

func testScrubYields(t *testing.T, v *vt.Volume) {
	_, quiet := serve(t, v, 4, 0, mailFiles/3)
	done := make(chan error, 1)
	go func() { _, err := v.Scrub(context.Background(), nil); done <- err }()
	_, busy := serve(t, v, 4, mailFiles/3, mailFiles)
	require.LessOrEqual(t, p99(busy), 2*p99(quiet))
	for n := 0; len(done) == 0; n++ {
		require.Less(t, n, 100, "clients that never pause starve the scrub")
		serve(t, v, 32, 0, mailFiles)
	}
	require.NoError(t, <-done)
}

func testStream(t *testing.T, v *vt.Volume) {
	require.Greater(t, streamSpeed(t, v, "large"), 2*simdisk.Bandwidth)
}

// streamSpeed reads a file in pieces, as a client would, and returns the bytes per second.
func streamSpeed(t *testing.T, v *vt.Volume, name string) float64 {
	id, p, size := v.Hold(name), make([]byte, 128<<10), v.Stat(name).Size
	defer v.Forget(id, 1)
	start := time.Now()
	for off := int64(0); off < size; off += int64(len(p)) {
		_, err := v.Read(id, p, off)
		require.NoError(t, err)
	}
	return float64(size) / time.Since(start).Seconds()
}

func testListingBatch(t *testing.T, v *vt.Volume) {
	const count = 128
	batch := func(first int) (names []string, took time.Duration) {
		for i := range count {
			names = append(names, fmt.Sprint(first+i))
		}
		start := time.Now()
		v.Prefetch(volume.Root, names)
		return names, time.Since(start)
	}
	var names []string
	var took time.Duration
	cost := v.Disks.Cost(func() { names, took = batch(0) })
	require.Less(t, took, count/8*seek/2, "spread over eight disks, and half the seeks saved by their order")
	require.LessOrEqual(t, cost.Reads, int64(count))
	require.Zero(t, v.Disks.Cost(func() {
		for _, name := range names {
			v.Stat(name)
		}
	}).Reads)

	var clients sync.WaitGroup
	clients.Go(func() { serve(t, v, 32, 0, mailFiles) })
	time.Sleep(10 * seek)
	_, took = batch(count)
	require.Less(t, took, count/8*12*seek, "clients that never pause starve it")
	clients.Wait()
}

func testFrequentCommits(t *testing.T, v *vt.Volume) {
	const commits = 100
	var waited time.Duration
	for i := range commits {
		name := fmt.Sprint("new", i)
		v.Must(create(name), write(name, 0, mailSize), fsync(name), rename(name, name+"!"))
		start := time.Now()
		require.NoError(t, v.Fsync(volume.Root))
		waited += time.Since(start)
	}
	require.Less(t, waited/commits, seek/2)
}

func TestDirectoriesChooseTheirCode(t *testing.T) {
	v := vt.New(t, vt.Config{Disks: 8, Block: 256 << 10, Options: volume.Options{Patient: true}})
	v.Must(mkdir("hot"))
	dir := v.Hold("hot")
	code := func(path string) string {
		id := v.Hold(path)
		defer v.Forget(id, 1)
		value, err := v.GetXattr(id, volume.CodeXattr)
		require.NoError(t, err)
		return string(value)
	}
	for _, bad := range []string{"", "4+1", "0+2", "7+2", "4+2,block=1K", "4+2,block=2M", "4+2,colour=red"} {
		require.ErrorIs(t, v.SetXattr(dir, volume.CodeXattr, []byte(bad), 0), syscall.EINVAL, bad)
	}
	require.NoError(t, v.SetXattr(dir, volume.CodeXattr, []byte("1+4,block=128K"), 0))
	v.Must(mkdir("hot/sub"), fsync("hot"))
	cost := v.Disks.Cost(func() { v.WriteFile("hot/sub/f", vt.Bytes(1, mib)); v.Must(fsync("hot/sub/f")) })
	require.InDelta(t, 5*mib, cost.WriteBytes, 16*disks.Unit)
	require.Equal(t, "1+4,block=128K", code("hot/sub/f"))
	require.ErrorIs(t, v.SetXattr(v.Hold("hot/sub/f"), volume.CodeXattr, []byte("4+2"), 0), syscall.EBUSY)

	require.NoError(t, v.RemoveXattr(dir, volume.CodeXattr))
	require.Equal(t, "4+2,block=256K", code("hot"))
	v.Reopen(0, 1)
	v.RequireFile("hot/sub/f", vt.Bytes(1, mib))
}
