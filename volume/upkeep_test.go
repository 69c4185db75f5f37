package volume_test

import (
	"context"
	"fmt"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"pdfs/disks"
	"pdfs/internal/simdisk"
	vt "pdfs/internal/volumetest"
	"pdfs/volume"
)

func TestScrubRepairsParity(t *testing.T) {
	v, data := vt.New(t, vt.Config{Size: 32 * mib}), vt.Bytes(1, 512<<10)
	v.WriteFile("a", data)
	v.Reopen()
	// Each disk has its part at the same place, and two have no data.
	parity, at := v.Disks, int64(0)
	for off := 0; off < len(data); off += 128 << 10 {
		d, found := locate(t, v.Disks, data[off:])
		for n := range parity {
			if at = found; parity[n] == d {
				parity = parity.Without(n)
			}
		}
	}
	for _, d := range parity.Present() {
		d.Corrupt(at + 5)
	}
	v.RequireFile("a", data)
	require.Error(t, v.Disks.Clone().Check(false), "reading does not see parity")
	p := mustScrub(t, v.Volume)
	require.EqualValues(t, 2, p.Repaired)
	require.EqualValues(t, len(data), p.Verified)
	require.Zero(t, mustScrub(t, v.Volume).Repaired)
	require.False(t, v.Status().Scrubbed.IsZero())
}

func TestScrubRepairsRotEverywhere(t *testing.T) {
	r := stocked(t, vt.Config{})
	r.Reopen()
	for _, n := range []int{1, 4} {
		r.Disks[n].Rot(rand.New(rand.NewPCG(1, 1)), 1)
	}
	require.Positive(t, mustScrub(t, r.Volume.Volume).Repaired)
	requireWhole(t, r)
	requireWithout(t, r, 0, 2)
}

func TestLossIsReportedUntilTheFileIsGone(t *testing.T) {
	v, data := vt.New(t, vt.Config{Size: 32 * mib}), vt.Bytes(1, 512<<10)
	v.WriteFile("a", data)
	v.Reopen()
	for part := range 3 {
		(*simdisk.Disk).Corrupt(locate(t, v.Disks, data[part<<17:]))
	}
	p, err := v.Scrub(context.Background(), nil)
	require.ErrorContains(t, err, "1 blocks are beyond repair")
	require.EqualValues(t, 1, p.Lost)
	_, err = v.Rebuild(context.Background(), nil)
	require.ErrorContains(t, err, "beyond repair", "a rebuild does not look at that block")
	requireStatus(t, v.Volume, volume.Failed, volume.RepairRemedy, 0)

	v.Must(unlink("a"))
	require.NoError(t, v.AwaitFiles(1))
	mustScrub(t, v.Volume)
	requireStatus(t, v.Volume, volume.Healthy, volume.NoRemedy, 2)
}

// tapped calls a hook before each read.
type tapped struct {
	disks.Device
	hook *atomic.Pointer[func()]
}

func (d tapped) Read(bufs [][]byte, off int64) error {
	if hook := d.hook.Load(); hook != nil {
		(*hook)()
	}
	return d.Device.Read(bufs, off)
}

// interrupt runs a task, and closes the volume as soon as its status is due.
func interrupt(t *testing.T, set vt.Disks, task func(*volume.Volume) error, due func(volume.Status) bool) {
	var hook atomic.Pointer[func()]
	devs := set.Devices()
	for i, d := range devs {
		devs[i] = tapped{d, &hook}
	}
	v, err := volume.Open(devs, volume.Options{Grace: -1, Cache: volume.MinCache})
	require.NoError(t, err)
	closed := make(chan error, 1)
	stop := sync.OnceFunc(func() {
		go func() { closed <- v.Close() }()
		<-volume.Closing(v)
	})
	watch := func() {
		if due(v.Status()) {
			stop()
		}
	}
	hook.Store(&watch)
	require.ErrorContains(t, task(v), "goes on at the next mount")
	require.NoError(t, <-closed)
}

// manySlices is a closed volume with a table of several slices, and a payload in each file.
func manySlices(t *testing.T) (set vt.Disks, files int) {
	v := vt.New(t, vt.Config{Data: 1, Parity: 1, Disks: 3, Bucket: 4 << 10})
	for ; files < 3000; files++ {
		v.WriteFile(fmt.Sprintf("%0200d", files), vt.Bytes(files, 600))
	}
	require.NoError(t, v.Close())
	require.GreaterOrEqual(t, volume.Table(v.Volume).Steps, 3)
	return v.Disks.Clone(), files
}

func TestScrubResumes(t *testing.T) {
	set, files := manySlices(t)
	synctest.Test(t, func(t *testing.T) {
		interrupt(t, set, func(v *volume.Volume) error { _, err := v.Scrub(context.Background(), nil); return err },
			func(s volume.Status) bool { return s.Scrub != nil && s.Scrub.Verified > int64(files)*600*7/10 })
		var v *vt.Volume
		cost := set.Cost(func() {
			v = vt.Open(t, set, byHand)
			time.Sleep(time.Second)
		})
		require.False(t, v.Status().Scrubbed.IsZero(), "it has ended, unasked")
		full := set.Cost(func() { require.EqualValues(t, files*600, mustScrub(t, v.Volume).Verified) })
		require.Less(t, cost.ReadBytes, full.ReadBytes*2/3)
	})
}

func TestRebuildResumesWithoutAnotherGracePeriod(t *testing.T) {
	set, _ := manySlices(t)
	set = set.Without(1)
	synctest.Test(t, func(t *testing.T) {
		var total atomic.Int64 // the disk's share varies with where the journal was
		interrupt(t, set, func(v *volume.Volume) error { _, err := v.Rebuild(context.Background(), nil); return err },
			func(s volume.Status) bool {
				if s.Rebuild == nil || s.Remedy != volume.WaitRemedy || s.Rebuild.Moved == 0 {
					return false
				}
				total.CompareAndSwap(0, s.Rebuild.Total)
				return s.Rebuild.Moved > total.Load()/2
			})
		v := vt.Open(t, set, volume.Options{})
		requireStatus(t, v.Volume, volume.Degraded, volume.RebuildRemedy, 0)
		left := volume.Taken(v.Volume)
		time.Sleep(5 * time.Second)
		requireStatus(t, v.Volume, volume.Healthy, volume.NoRemedy, 1)
		require.InEpsilon(t, left, volume.Taken(v.Volume), 0.1)
		moved := volume.LastRebuild(v.Volume).Moved
		require.Positive(t, moved)
		require.Less(t, moved, total.Load()/2, "half of the disk's parts had moved before")
		v.Reopen()
		require.NoError(t, v.Close())
		require.NoError(t, vt.Disks(set.Present()).Check(false))
	})
}

func TestRebuildStartsAfterTheGracePeriodAndCopiesLiveData(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		v := vt.New(t, vt.Config{Disks: 8})
		for i := range 16 {
			v.WriteFile(fmt.Sprint(i), vt.Bytes(i, 2*mib))
		}
		for i := range 12 {
			v.Must(unlink(fmt.Sprint(i)))
		}
		require.NoError(t, v.AwaitFiles(5))
		v.Reopen(3)
		time.Sleep(volume.DefaultGrace - time.Second)
		requireStatus(t, v.Volume, volume.Degraded, volume.RebuildRemedy, 1)
		cost := v.Disks.Cost(func() { time.Sleep(5 * time.Second) })
		requireStatus(t, v.Volume, volume.Healthy, volume.NoRemedy, 2)
		require.Len(t, v.Status().Disks, 7)
		// The disk had at most one part of each of the live blocks.
		moved := volume.LastRebuild(v.Volume).Moved
		require.Positive(t, moved)
		require.LessOrEqual(t, moved, int64(4*2*mib/4))
		require.Less(t, cost.ReadBytes, 4*moved+mib)
		v.Reopen(0, 1)
		for i := 12; i < 16; i++ {
			v.RequireFile(fmt.Sprint(i), vt.Bytes(i, 2*mib))
		}
	})
}

// underLoad does random operations for as long as a task takes.
func underLoad(t *testing.T, r *vt.Run, seed uint64, task func(context.Context, func(volume.Progress)) (volume.Progress, error)) {
	t.Helper()
	done := make(chan error, 1)
	go func() { _, err := task(context.Background(), nil); done <- err }()
	for w, n := r.Workload(seed), 0; n < 400 && len(done) == 0; n++ {
		r.Random(w, 1)
	}
	require.NoError(t, <-done)
}

func TestEightDisksLoseTwoAndTwoMore(t *testing.T) {
	r := stocked(t, vt.Config{Disks: 8})
	r.Options.Degraded = true
	for i := range 4 {
		r.Steps(create(fmt.Sprint("large", i)), write(fmt.Sprint("large", i), 0, 3*mib+i))
	}
	kill := func(seed uint64, victims ...int) {
		for _, n := range victims {
			d, writes := r.Disks[n], new(atomic.Int32)
			d.OnWrite(func() {
				if writes.Add(1) == 3 {
					d.SetFault(simdisk.Dead)
				}
			})
		}
		for ; len(diskStates(r.Volume.Volume)) < 2; seed++ {
			stock(r, seed)
		}
		r.Disks = r.Disks.Without(victims...)
		r.Verify()
	}
	kill(100, 1, 6)
	underLoad(t, r, 2, r.Rebuild)
	requireStatus(t, r.Volume.Volume, volume.Healthy, volume.NoRemedy, 2)
	kill(200, 0, 4)
	r.Reopen()
	r.Verify()
}

func requireStatus(t *testing.T, v *volume.Volume, state volume.State, remedy volume.Remedy, mayFail int) {
	t.Helper()
	s := v.Status()
	require.Equal(t, fmt.Sprintln(state, remedy, mayFail), fmt.Sprintln(s.State, s.Remedy, s.MayFail), s.Meaning)
}

func TestStatus(t *testing.T) {
	r := stocked(t, vt.Config{Data: 1, Parity: 2, Disks: 4})
	r.Options.Degraded = true
	r.Verify()
	requireStatus(t, r.Volume.Volume, volume.Healthy, volume.NoRemedy, 2)
	for n, d := range r.Status().Disks {
		require.Equal(t, r.Disks[n].Name(), d.Path)
		require.True(t, 0 < d.Used && d.Used < d.Size && d.Writes > 0 && d.WriteBytes > 0, "%+v", d)
	}
	require.NoError(t, r.RemoveDisks(0))
	require.Equal(t, map[int]string{0: "leaving"}, diskStates(r.Volume.Volume))
	requireStatus(t, r.Volume.Volume, volume.Healthy, volume.NoRemedy, 2)

	r.Reopen(0)
	require.Equal(t, map[int]string{0: "missing"}, diskStates(r.Volume.Volume))
	requireStatus(t, r.Volume.Volume, volume.Degraded, volume.RebuildRemedy, 1)
	require.Contains(t, r.Status().Meaning, "disk 0 is missing")

	r.Disks[1].SetFault(simdisk.Dead)
	stock(r, 2)
	require.Equal(t, map[int]string{0: "missing", 1: "failed"}, diskStates(r.Volume.Volume))
	requireStatus(t, r.Volume.Volume, volume.Degraded, volume.ReplaceRemedy, 0)
	_, err := r.Rebuild(context.Background(), nil)
	require.ErrorContains(t, err, "add or replace a disk")
	r.Verify()
	r.Close()

	set := r.Disks.Without(1).Clone()
	v, err := volume.Open(set.Devices(), r.Options)
	require.NoError(t, err)
	set[2].SetFault(simdisk.Dead)
	_, err = v.Rebuild(context.Background(), nil)
	require.ErrorIs(t, err, disks.ErrFailed)
	requireStatus(t, v, volume.Failed, volume.ReturnRemedy, 0)
	require.Error(t, v.Close())
	r.Disks = r.Disks.Without(1)
}

func TestReadOnlyVolumeRefusesUpkeep(t *testing.T) {
	set := vt.Format(t, vt.Config{Disks: 7})
	v := vt.Open(t, set, volume.Options{ReadOnly: true})
	_, scrub := v.Scrub(context.Background(), nil)
	_, rebuild := v.Rebuild(context.Background(), nil)
	_, add := v.AddDisk(simdisk.New("new", 32*mib), "")
	for _, err := range []error{scrub, rebuild, add, v.RemoveDisks(0)} {
		require.ErrorIs(t, err, syscall.EROFS)
	}
}
