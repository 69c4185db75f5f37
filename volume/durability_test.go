package volume_test

import (
	"fmt"
	"math/rand/v2"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"pdfs/disks"
	"pdfs/internal/simdisk"
	"pdfs/internal/testsize"
	vt "pdfs/internal/volumetest"
	"pdfs/volume"
)

// The areas of a disk, as a set.
const (
	inLabel = 1 << iota
	inRoot
	inJournal
	inData
)

// watched notes which areas a disk has written since it was last asked to flush.
type watched struct {
	*simdisk.Disk
	written atomic.Int32
}

func (d *watched) Write(bufs [][]byte, off int64) error {
	layout := disks.Config{Area: disks.AreaFor(d.Size())}
	switch start, end := layout.DataRange(d.Size()); {
	case off < 1<<20 || off >= end:
		d.written.Or(inLabel)
	case off >= start:
		d.written.Or(inData)
	case off >= layout.JournalStart(0):
		d.written.Or(inJournal)
	default:
		d.written.Or(inRoot)
	}
	return d.Disk.Write(bufs, off)
}

// The power cuts must notice the want of any one kind of flush.
func TestMissingFlushIsCaught(t *testing.T) {
	for name, skip := range map[string]func(written int32, checkpoint bool) bool{
		"before the commit": func(written int32, checkpoint bool) bool { return written == inData && !checkpoint },
		"of the commit":     func(written int32, _ bool) bool { return written == inJournal },
		"of the checkpoint": func(written int32, checkpoint bool) bool { return checkpoint && written&(inJournal|inLabel) == 0 },
	} {
		t.Run(name, func(t *testing.T) {
			set := vt.Format(t, vt.Config{Data: 2, Parity: 1, Size: 16 << 20})
			var devs []disks.Device
			var checkpoint atomic.Bool
			var skipped atomic.Int64
			for _, disk := range set {
				d := &watched{Disk: disk}
				d.SkipFlush(func() bool { return skip(d.written.Swap(0), checkpoint.Load()) && skipped.Add(1) > 0 })
				devs = append(devs, d)
			}
			v, err := vt.TryOpen(t, set, devs, volume.Options{})
			require.NoError(t, err)
			r, cutter := vt.NewRun(v), newCutter(1)
			set.OnWrite(func() {
				for range 8 {
					cutter.maybe(1, r.Cut)
				}
			})
			script(r, func() {
				checkpoint.Store(true)
				defer checkpoint.Store(false)
				require.NoError(t, volume.Checkpoint(v.Volume))
			})
			require.NoError(t, v.Finish(), "without a cut, nothing is wrong")
			require.Positive(t, skipped.Load())

			j := &judge{t: t, rng: cutter.rng, parity: 1, allows: r.Allows}
			for _, n := range j.rng.Perm(len(cutter.cuts)) {
				if _, _, err := j.recover(cutter.cuts[n], nil, 0); err != nil {
					t.Logf("caught by cut %d: %.300v", j.cuts, err)
					return
				}
			}
			t.Fatalf("%d power cuts found nothing", j.cuts)
		})
	}
}

func TestUnsyncedChangesAreDurableInFiveSeconds(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := vt.NewRun(vt.New(t, vt.Config{Size: cutDiskSize}))
		rng, worst := rand.New(rand.NewPCG(1, 1)), time.Duration(0)
		durable := func() bool {
			// Several, since a cut may keep what was not flushed.
			for range 3 {
				left, _ := r.Cut(rng)
				v, err := vt.TryOpen(t, left, left.Devices(), volume.Options{ReadOnly: true})
				require.NoError(t, err)
				err = v.Matches(r.State())
				if require.NoError(t, v.Close()); err != nil {
					return false
				}
			}
			return true
		}
		for i := range testsize.Of(12, 3) {
			time.Sleep(time.Duration(i)*170*time.Millisecond + 1) // at every phase of the timers
			name, start := fmt.Sprint(i), time.Now()
			r.Steps(create(name), write(name, 0, 100+i*3000))
			for !durable() {
				time.Sleep(500 * time.Millisecond)
				synctest.Wait()
				require.LessOrEqual(t, time.Since(start), 5*time.Second)
			}
			worst = max(worst, time.Since(start))
		}
		t.Logf("durable after %v at most", worst)
	})
}

// A steady writer must not keep its own buffer young.
func TestSteadyAppendsAreDurableInFiveSeconds(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const perSecond = 10
		v := vt.New(t, vt.Config{Size: cutDiskSize})
		v.WriteFile("log", nil)
		data := vt.Bytes(1, 20*perSecond)
		for i := range data {
			v.Must(vt.Op{Kind: vt.Write, Path: "log", Off: int64(i), Data: data[i : i+1]})
			time.Sleep(time.Second / perSecond)
		}
		got, err := vt.Open(t, v.Disks.Cut(rand.New(rand.NewPCG(1, 1))), volume.Options{}).ReadFile("log")
		require.NoError(t, err)
		require.GreaterOrEqual(t, len(got), len(data)-5*perSecond)
		require.Equal(t, data[:len(got)], got)
	})
}

func TestFsyncFailsForGoodBeyondTheParity(t *testing.T) {
	for _, size := range []int{100, 9000, 2 << 20} {
		for _, failFirst := range []bool{false, true} {
			t.Run(fmt.Sprintf("%d bytes, disks fail before the write %v", size, failFirst), func(t *testing.T) {
				for first := range 6 {
					set := vt.Format(t, vt.Config{Size: cutDiskSize})
					v, err := vt.TryOpen(t, set, set.Devices(), volume.Options{})
					require.NoError(t, err)
					r := vt.NewRun(v)
					r.Steps(create("old"), write("old", 0, 70_000), fsync("old"), create("new"))
					setFault := func(f simdisk.Fault) {
						for i := range 3 {
							set[(first+i)%6].SetFault(f)
						}
					}
					if failFirst {
						setFault(simdisk.Dead)
					}
					op, id := write("new", 0, size), v.Hold("new")
					_, wrote := v.Do(op)
					setFault(simdisk.Dead)
					synced := v.Fsync(id)
					// A commit that the dead disks had no share in is as durable as any.
					want := op.Data
					if setFault(simdisk.Healthy); synced != nil || wrote != nil {
						want = nil
						require.Error(t, v.Fsync(id), "the second try")
						require.Error(t, v.Sync())
						require.Error(t, v.Close())
					}
					left := set.Cut(rand.New(rand.NewPCG(1, 1)))
					_ = v.Close() // its answer is checked above, where it is certain
					after := vt.Open(t, left, volume.Options{ReadOnly: true, Salvage: true})
					after.Degraded = true
					after.RequireFile("old", write("old", 0, 70_000).Data)
					if want != nil {
						require.Less(t, size, 1<<20, "a large file has parts on every disk")
						after.RequireFile("new", want)
						t.Logf("fsync succeeded without disks %d to %d", first, first+2)
					}
				}
			})
		}
	}
}

func TestFsyncSucceedsWhileParityLasts(t *testing.T) {
	r := vt.NewRun(vt.New(t, vt.Config{Size: cutDiskSize}))
	r.Degraded = true
	w, rng := r.Workload(1), rand.New(rand.NewPCG(1, 1))
	dead := []int{4, 1}
	for i, n := range dead {
		r.Random(w, 150)
		r.Disks[n].SetFault(simdisk.Dead)
		r.Random(w, 150)
		r.Steps(vt.Op{Kind: vt.Sync})
		// The dead come back with old contents, which must not show.
		left, at := r.Cut(rng)
		for _, set := range []vt.Disks{left.Clone(), left.Without(dead[:i+1]...)} {
			after := vt.Open(t, set, volume.Options{})
			after.Degraded = true
			got, err := after.Snapshot()
			require.NoError(t, err)
			require.NoError(t, r.Allows(at, got))
		}
	}
}
