package volume_test

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"pdfs/disks"
	"pdfs/internal/simdisk"
	"pdfs/internal/testsize"
	vt "pdfs/internal/volumetest"
	"pdfs/volume"
)

// Workers race for a few names. Whoever wins, the tree stays a tree, no file is
// lost track of, and no read sees half a write.
func TestRacingForTheSameNames(t *testing.T) {
	eachSeed(t, testsize.Of(3, 2), func(t *testing.T, seed uint64, c vt.Config) {
		v := vt.New(t, c)
		var wg sync.WaitGroup
		for worker := range uint64(8) {
			wg.Go(func() {
				rng := rand.New(rand.NewPCG(seed, worker))
				for range testsize.Of(2500, 400) {
					op := racingOp(rng)
					got, err := v.Do(op)
					var errno syscall.Errno
					if err != nil && !assert.True(t, errors.As(err, &errno) && slices.Contains(raceErrors, errno), "%v: %v", op, err) {
						return
					}
					if len(got.Data) > 0 {
						assert.Equal(t, slices.Repeat(got.Data[:1], 6000), got.Data)
					}
				}
			})
		}
		wg.Wait()
		s, err := v.Snapshot()
		require.NoError(t, err)
		require.NoError(t, v.AwaitFiles(len(s.Files)))
		require.NoError(t, v.Close())
		require.Equal(t, 1, volume.InMemory(v.Volume))
		v.Reopen()
		require.NoError(t, v.Matches(s))
	})
}

var raceErrors = []syscall.Errno{syscall.ENOENT, syscall.EEXIST, syscall.ENOTDIR, syscall.EISDIR, syscall.ENOTEMPTY, syscall.EINVAL, syscall.EPERM}

func racingOp(rng *rand.Rand) vt.Op {
	path := func(last string) (p string) {
		for range rng.IntN(3) {
			p += fmt.Sprint("d", rng.IntN(2), "/")
		}
		return fmt.Sprint(p, last, rng.IntN(2))
	}
	flags := []uint32{0, 0, unix.RENAME_EXCHANGE, unix.RENAME_NOREPLACE}[rng.IntN(4)]
	ops := []vt.Op{
		mkdir(path("d")), create(path("f")), create(path("f")), unlink(path("f")), fsync(path("f")), truncate(path("f"), 0),
		{Kind: vt.Rmdir, Path: path("d")},
		{Kind: vt.Rename, Path: path("d"), To: path("d"), Flags: flags},
		{Kind: vt.Rename, Path: path("f"), To: path("f"), Flags: flags},
		{Kind: vt.Link, Path: path("f"), To: path("f")},
		{Kind: vt.Write, Path: path("f"), Data: slices.Repeat([]byte{byte(1 + rng.IntN(255))}, 6000)},
		{Kind: vt.Read, Path: path("f"), Len: 9000},
		{Kind: vt.SetXattr, Path: path("f"), Name: "user.a", Data: vt.Bytes(1, 1000)},
	}
	return ops[rng.IntN(len(ops))]
}

func TestWritersShareAFileAndASmallCache(t *testing.T) {
	const workers, chunk = 8, 50_000
	v := vt.New(t, vt.Config{Options: volume.Options{Cache: volume.MinCache}})
	data := vt.Bytes(1, workers*chunk*testsize.Of(40, 8))
	v.Must(create("shared"))
	var wg sync.WaitGroup
	for worker := range workers {
		wg.Go(func() {
			for off := worker * chunk; off < len(data); off += workers * chunk {
				own, piece := fmt.Sprint(off), data[off:][:chunk]
				for _, op := range []vt.Op{create(own), {Kind: vt.Write, Path: own, Data: piece}, {Kind: vt.Copy, Path: own, To: "shared", ToOff: int64(off), Len: chunk}} {
					assert.NoError(t, failure(v.Do(op)))
				}
			}
		})
	}
	wg.Wait()
	v.Reopen()
	v.RequireFile("shared", data)
	for off := 0; off < len(data); off += chunk {
		v.RequireFile(fmt.Sprint(off), data[off:][:chunk])
	}
}

// gate holds up one read of a set of disks.
type gate struct {
	skip          atomic.Int64 // reads to let by first
	reached, open chan struct{}
}

type gated struct {
	*simdisk.Disk
	gate *gate
}

func (d gated) Read(bufs [][]byte, off int64) error {
	if d.gate.skip.Add(-1) == -1 {
		close(d.gate.reached)
		<-d.gate.open
	}
	return d.Disk.Read(bufs, off)
}

// Each read of each operation is held up in turn. A lock shared with other
// files would hang the test.
func TestHeldUpReadStopsNoOtherFile(t *testing.T) {
	// Files that need the same page of the free space bitmap do wait for the same
	// read. These disks have one page each, which is loaded beforehand.
	base := vt.New(t, vt.Config{Size: 16 * mib})
	base.Must(mkdir("a"), mkdir("a/sub"), mkdir("b"), mkdir("b/sub"))
	for _, name := range []string{"a/f", "b/f"} {
		base.Must(create(name), write(name, 0, mib+5000), vt.Op{Kind: vt.SetXattr, Path: name, Name: "user.a", Data: vt.Bytes(1, 3000)})
	}
	require.NoError(t, base.Close())
	ops := func(dir string) []vt.Op {
		f := dir + "/f"
		return []vt.Op{
			{Kind: vt.Read, Path: f, Off: mib - 10, Len: 20}, write(f, mib, 10), write(f, 0, mib), create(dir + "/new"),
			{Kind: vt.SetXattr, Path: f, Name: "user.b"}, {Kind: vt.Link, Path: f, To: dir + "/sub/link"},
			rename(dir+"/sub", dir+"/moved"), truncate(f, 10), unlink(f),
		}
	}
	held := 0
	for _, op := range ops("a") {
		for skip, more := int64(0), true; more; skip++ {
			g := &gate{reached: make(chan struct{}), open: make(chan struct{})}
			g.skip.Store(1 << 40)
			set := base.Disks.Clone()
			var devs []disks.Device
			for _, d := range set {
				devs = append(devs, gated{d, g})
			}
			v, err := vt.TryOpen(t, set, devs, volume.Options{Timeout: 24 * time.Hour})
			require.NoError(t, err)
			volume.Warm(v.Volume)
			v.Must(write("b/f", 0, 2*mib), fsync("b/f"))
			g.skip.Store(skip)
			done := make(chan error, 1)
			go func() {
				_, err := v.Do(op)
				done <- errors.Join(err, v.Sync())
			}()
			select {
			case <-g.reached:
				held++
				v.Must(ops("b")[:8]...)
				v.Must(fsync("b/f"))
				close(g.open)
				err = <-done
			case err = <-done:
				more = false
				close(g.open)
			}
			require.NoError(t, errors.Join(err, v.Finish()), op)
		}
	}
	require.Greater(t, held, 2*len(ops("a")))
}
