package volume_test

import (
	"bytes"
	"errors"
	"fmt"
	"sync"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"pdfs/internal/testsize"
	vt "pdfs/internal/volumetest"
	"pdfs/volume"
)

const mib = 1 << 20

// fill appends to a new file until ENOSPC, and returns its size.
func fill(t *testing.T, v *vt.Volume, name string, chunk int) (size int64) {
	t.Helper()
	v.WriteFile(name, nil)
	id := v.Hold(name)
	defer v.Forget(id, 1)
	for {
		n, err := v.Write(id, vt.Bytes(int(size/int64(chunk)), chunk), size)
		if size += int64(n); err != nil {
			require.ErrorIs(t, err, syscall.ENOSPC)
			require.Equal(t, size, v.Stat(name).Size)
			return size
		}
	}
}

func requireFilled(t *testing.T, v *vt.Volume, name string, chunk int, size int64) {
	t.Helper()
	require.Equal(t, size, v.Stat(name).Size)
	id, p := v.Hold(name), make([]byte, chunk)
	defer v.Forget(id, 1)
	for off := int64(0); off < size; off += int64(chunk) {
		n, err := v.Read(id, p, off)
		require.NoError(t, err)
		require.True(t, bytes.Equal(vt.Bytes(int(off)/chunk, int(min(int64(chunk), size-off))), p[:n]), "at %d", off)
	}
}

// longName makes few files fill a volume.
func longName(i int) string { return fmt.Sprintf("%0200d", i) }

// fillWithFiles makes files of one size until ENOSPC, and returns their number.
func fillWithFiles(t *testing.T, v *vt.Volume, size int) int {
	t.Helper()
	for i := 0; ; i++ {
		name := longName(i)
		_, err := v.Do(create(name))
		if err != nil {
			require.ErrorIs(t, err, syscall.ENOSPC)
			_, err = v.Lookup(volume.Root, name)
			require.ErrorIs(t, err, syscall.ENOENT)
			return i
		}
		if _, err = v.Do(vt.Op{Kind: vt.Write, Path: name, Data: vt.Bytes(i, size)}); size > 0 && err != nil {
			require.ErrorIs(t, err, syscall.ENOSPC)
			v.Must(unlink(name))
			return i
		}
	}
}

func TestFullOfData(t *testing.T) {
	for _, chunk := range []int{5000, mib} {
		t.Run(fmt.Sprint("writes of ", chunk), func(t *testing.T) {
			v := vt.New(t, vt.Config{Size: 16 * mib})
			empty := v.Usage().Free
			v.WriteFile("old", vt.Bytes(1, 2*mib))
			size := fill(t, v, "big", chunk)
			// An append may fail for want of room to merge a whole block, so one file leaves some.
			var crumbs []vt.Op
			for more := true; more; {
				crumbs = append(crumbs, unlink(fmt.Sprint("crumbs", len(crumbs))))
				more = fill(t, v, crumbs[len(crumbs)-1].Path, 4096) > 0
			}
			require.Less(t, v.Usage().Free, int64(mib))

			old := v.Stat("old")
			for _, op := range []vt.Op{
				write("old", 0, mib), write("old", 1000, 100_000), write("old", 2*mib, 100_000),
				{Kind: vt.SetXattr, Path: "old", Name: "user.a", Data: vt.Bytes(1, 64<<10)},
				{Kind: vt.Fallocate, Path: "old", Len: 8 * mib},
				{Kind: vt.Copy, Path: "big", To: "old", Len: mib},
			} {
				_, err := v.Do(op)
				require.ErrorIs(t, err, syscall.ENOSPC, op)
				require.Equal(t, old, v.Stat("old"), op)
			}
			v.Must(vt.Op{Kind: vt.Sync}, rename("old", "new"), vt.Op{Kind: vt.Chmod, Path: "new"})
			v.Reopen()
			v.RequireFile("new", vt.Bytes(1, 2*mib))
			requireFilled(t, v, "big", chunk, size)

			v.Must(truncate("big", size-1), truncate("big", size/2+1), punch("big", 5, 2*mib), fsync("big"))
			require.Greater(t, fill(t, v, "second", mib), size/2-2*mib)
			v.Must(unlink("big"), unlink("second"), unlink("new"))
			v.Must(crumbs...)
			v.Must(create("all"), vt.Op{Kind: vt.Fallocate, Path: "all", Len: size})
			require.InEpsilon(t, empty, fill(t, v, "third", mib), 0.05, "the space is back at once")
		})
	}
}

func TestFullOfFiles(t *testing.T) {
	for _, size := range []int{0, 400}[:testsize.Of(2, 1)] {
		t.Run(fmt.Sprint(size, " bytes"), func(t *testing.T) {
			v := vt.New(t, vt.Config{Data: 1, Parity: 1, Size: 16 * mib})
			empty := v.Usage().Free
			v.WriteFile("data", vt.Bytes(1, mib))
			count := fillWithFiles(t, v, size)
			t.Logf("%d files fill %d MiB", count, empty/mib)
			require.Greater(t, count, 1000)
			v.Must(vt.Op{Kind: vt.Sync}, truncate("data", 1000), fsync("data"))
			v.Reopen()
			require.EqualValues(t, count+1, v.Stat("").Size)
			for i := range count {
				v.RequireFile(longName(i), vt.Bytes(i, size))
				v.Must(unlink(longName(i)))
			}
			v.Must(unlink("data"))
			require.GreaterOrEqual(t, fill(t, v, "big", mib), empty-mib, "the space is back at once")
			v.Must(unlink("big"))
			require.Greater(t, fillWithFiles(t, v, size), count*7/10, "the table takes the space again")
		})
	}
}

func TestUsageTellsWhatLargeFilesCanTake(t *testing.T) {
	fragment := func(size int) func(*testing.T, *vt.Volume) {
		return func(t *testing.T, v *vt.Volume) {
			count := fillWithFiles(t, v, size)
			for i := 0; i < count; i += 2 {
				v.Must(unlink(longName(i)))
			}
			require.NoError(t, v.AwaitFiles(1+count/2))
		}
	}
	// The table shrinks only at later checkpoints.
	empty := func(t *testing.T, v *vt.Volume) {
		const files = 8000
		for i := range files {
			v.WriteFile(longName(i), vt.Bytes(i, 400))
		}
		for i := range files {
			v.Must(unlink(longName(i)))
		}
		require.NoError(t, v.AwaitFiles(1))
	}
	lose := func(_ *testing.T, v *vt.Volume) {
		v.WriteFile("old", vt.Bytes(1, 10*mib))
		v.Reopen(2)
	}
	const size = 48 * mib
	for name, c := range map[string]struct {
		vt.Config
		prepare func(*testing.T, *vt.Volume)
	}{
		"empty":                      {Config: vt.Config{Size: size}},
		"more disks than parts":      {Config: vt.Config{Data: 2, Parity: 1, Disks: 5, Size: size}},
		"unequal disks":              {Config: vt.Config{Data: 2, Parity: 1, Sizes: []int64{size, size, 2 * size, 3 * size}}},
		"unequal disks, all in use":  {Config: vt.Config{Data: 2, Parity: 1, Sizes: []int64{size, 2 * size, 2 * size}}},
		"a disk missing":             {vt.Config{Size: size}, lose},
		"a spare disk missing":       {vt.Config{Disks: 7, Size: size}, lose},
		"fragmented by small files":  {vt.Config{Size: 3 * size}, fragment(8 << 10)}, // the table may move into its 2 MiB of each disk
		"emptied of tiny files":      {vt.Config{Data: 2, Parity: 1, Size: size}, empty},
		"fragmented by medium files": {vt.Config{Size: 2 * size}, fragment(150_000)},
	} {
		t.Run(name, func(t *testing.T) {
			c.Options.Patient = true
			v := vt.New(t, c.Config)
			if c.prepare != nil {
				c.prepare(t, v)
			}
			free := v.Usage().Free
			taken := fill(t, v, "big", mib)
			t.Logf("%s: free %.1f MiB, taken %.1f MiB (%+.1f%%)", name, float64(free)/mib, float64(taken)/mib, 100*float64(taken-free)/float64(free))
			require.InEpsilon(t, taken, free, 0.05)
			requireFilled(t, v, "big", mib, taken)
		})
	}
}

// What Write has accepted must find room, whoever comes after it.
func TestBuffersKeepTheirSpace(t *testing.T) {
	for name, crowd := range map[string]func(*testing.T, *vt.Volume){
		"data":  func(t *testing.T, v *vt.Volume) { fill(t, v, "big", vt.MaxBytes); fill(t, v, "crumbs", 4096) },
		"files": func(t *testing.T, v *vt.Volume) { fillWithFiles(t, v, 500) },
	} {
		t.Run(name, func(t *testing.T) {
			v := vt.New(t, vt.Config{Data: 1, Parity: 1, Size: 24 * mib})
			v.WriteFile("early", vt.Bytes(1, 400_000))
			crowd(t, v)
			v.Must(fsync("early"))
			v.Reopen()
			v.RequireFile("early", vt.Bytes(1, 400_000))
		})
	}
}

func TestWritersAndDeletersAtTheBrim(t *testing.T) {
	v := vt.New(t, vt.Config{Size: 16 * mib})
	v.Must(truncate("big", fill(t, v, "big", mib)-12*mib))
	var wg sync.WaitGroup
	for worker := range 8 {
		wg.Go(func() {
			for i := range testsize.Of(150, 30) {
				name := fmt.Sprint(worker, "-", i%3)
				op := write(name, 0, []int{10_000, 300_000, 3 * mib, 700}[(i+worker)%4])
				_, err := v.Do(create(name))
				if err == nil {
					_, err = v.Do(op)
				}
				if err == nil && i%2 == 0 {
					_, err = v.Do(vt.Op{Kind: vt.Sync})
					assert.NoError(t, err, "ENOSPC came late")
					got, err := v.ReadFile(name)
					assert.NoError(t, err)
					assert.True(t, string(got) == string(op.Data))
				}
				assert.True(t, err == nil || errors.Is(err, syscall.ENOSPC), err)
				if _, err = v.Do(unlink(name)); !errors.Is(err, syscall.ENOENT) {
					assert.NoError(t, err)
				}
			}
		})
	}
	wg.Wait()
	require.NoError(t, v.AwaitFiles(2))
}
