package space

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"pdfs/dictionary"
	"pdfs/disks"
	"pdfs/internal/simdisk"
	"pdfs/internal/wire"
)

// rig is a Map of one disk, with what a store would keep of it.
type rig struct {
	*Map
	t        testing.TB
	pages    map[PageID][]byte
	regions  map[RegionID]int64
	segments []int64
}

func newRig(t testing.TB, size int64) *rig {
	array, err := disks.Create([]disks.Device{simdisk.New("disk", size)}, disks.Config{Data: 1}, nil, disks.Options{})
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, array.Close()) })
	r := &rig{Map: New(array, nil), t: t, pages: map[PageID][]byte{}, regions: map[RegionID]int64{}}
	r.restart()
	return r
}

func (r *rig) restart() {
	r.Map = New(r.array, func(id PageID) ([]byte, error) { return r.pages[id], nil })
	for _, off := range r.segments {
		r.Hold(0, off)
	}
	for id, used := range r.regions {
		require.NoError(r.t, r.Restore(id, used))
	}
}

func (r *rig) seal() []Run {
	return r.Seal(func(id PageID, page []byte, used int64) { r.pages[id], r.regions[id.Region()] = page, used })
}

func (r *rig) free(runs []Run) {
	require.NoError(r.t, r.Pin(runs))
	r.Apply(nil, runs)
}

func (r *rig) usage() Usage { return r.Usage(nil, true)[0] }

func unitsOf(lists ...[]Run) (n int64) {
	for _, r := range slices.Concat(lists...) {
		n += int64(r.Units)
	}
	return n
}

func segmentRun(off int64) []Run {
	return []Run{{Start: off / disks.Unit, Units: dictionary.SegmentSize / disks.Unit}}
}

func takeAny[T any](rng *rand.Rand, list *[]T) T {
	i := rng.IntN(len(*list))
	v := (*list)[i]
	*list = slices.Delete(*list, i, i+1)
	return v
}

// The model is a flag for each unit that may not be given out.
func TestAgreesWithAModel(t *testing.T) {
	for seed := range uint64(4) {
		rng := rand.New(rand.NewPCG(seed, 0))
		size := int64(40<<20 + rng.IntN(1<<20))
		r, busy := newRig(t, size), make([]bool, size/disks.Unit)
		start, end := r.array.DataRange(size)
		free := (end - start) / disks.Unit
		mark := func(runs []Run, to bool) {
			for _, run := range runs {
				require.True(t, run.Start*disks.Unit >= start && run.End()*disks.Unit <= end && r.Valid(run), "%v", run)
				require.False(t, slices.Contains(busy[run.Start:run.End()], to), "%v is given out twice", run)
				copy(busy[run.Start:], slices.Repeat([]bool{to}, run.Units))
				if free += int64(run.Units); to {
					free -= 2 * int64(run.Units)
				}
			}
		}
		var reserved, used [][]Run
		var freed []Run
		var near, payload int64
		refused, pieces := 0, 0
		commit := func() {
			require.ElementsMatch(t, freed, r.seal())
			r.Reuse(freed)
			mark(freed, false)
			freed = nil
		}
		for range 12000 {
			switch op := rng.IntN(100); {
			case op < 38:
				units := 1 + rng.IntN(1<<rng.IntN(9))
				runs := r.Alloc(0, units, Kind(rng.IntN(3)), near*rng.Int64N(2))
				if runs == nil {
					require.Less(t, r.usage().Available()-unitsOf(freed), int64(units), "refused though there is room")
					refused++
					break
				}
				require.EqualValues(t, units, unitsOf(runs))
				mark(runs, true)
				reserved, near, pieces = append(reserved, runs), runs[0].End(), max(pieces, len(runs))
			case op < 68 && len(reserved) > 0:
				runs := takeAny(rng, &reserved)
				r.Apply(runs, nil)
				used, payload = append(used, runs), payload+unitsOf(runs)
			case op < 71 && len(reserved) > 0:
				runs := takeAny(rng, &reserved)
				r.Cancel(runs)
				mark(runs, false)
			case op < 89 && len(used) > 0:
				runs := takeAny(rng, &used)
				r.free(runs)
				freed, payload = append(freed, runs...), payload-unitsOf(runs)
			case op < 91:
				if _, off, ok := r.Take([]int{0}); ok {
					require.Zero(t, off%dictionary.SegmentSize)
					mark(segmentRun(off), true)
					r.segments = append(r.segments, off)
				}
			case op < 93 && len(r.segments) > 0:
				off := takeAny(rng, &r.segments)
				r.Give(0, off)
				mark(segmentRun(off), false)
			case op < 99:
				commit()
			default:
				commit()
				r.restart()
				mark(slices.Concat(reserved...), false)
				reserved = nil
			}
			u := r.usage()
			require.Equal(t, [2]int64{free + unitsOf(freed), payload}, [2]int64{u.Free, u.Payload})
		}
		require.Positive(t, refused, "the disk was never full")
		require.Greater(t, pieces, 1, "the disk was never fragmented")
	}
}

func TestTableCanGrowOnAFullDisk(t *testing.T) {
	r := newRig(t, 64<<20)
	var all []Run
	for range 2 { // fill it, and then the holes left by freeing every other run
		for i := 0; i < len(all); i += 2 {
			r.Cancel(all[i : i+1])
		}
		for runs := r.Alloc(0, 3, Small, 0); runs != nil; runs = r.Alloc(0, 3, Small, 0) {
			all = append(all, runs...)
		}
	}
	require.Less(t, r.usage().Available(), int64(3))
	_, off, ok := r.Take([]int{0})
	require.True(t, ok)
	require.True(t, r.Overlaps(Run{Start: off / disks.Unit, Units: 1}))
}

func TestStreamStaysInOnePiece(t *testing.T) {
	r := newRig(t, 256<<20)
	last := r.Alloc(0, 32, Stream, 0)[0]
	for range StreamUnits/32 - 1 {
		require.NotNil(t, r.Alloc(0, 2, Small, 0))
		next := r.Alloc(0, 32, Stream, last.End())
		require.Equal(t, []Run{{Start: last.End(), Units: 32}}, next)
		last = next[0]
	}
}

// So many pages are touched that most have to leave memory and come back.
func TestLargeDisk(t *testing.T) {
	r := newRig(t, 1<<40)
	empty := r.usage()
	var all []Run
	for range 2 * cachedPages {
		runs := r.Alloc(0, PageUnits/2+1, Large, 0)
		r.Apply(runs, nil)
		r.seal()
		all = append(all, runs...)
	}
	require.LessOrEqual(t, len(r.Map.pages), cachedPages+16)
	require.Equal(t, empty.Free-unitsOf(all), r.usage().Free)
	r.free(all)
	r.Reuse(r.seal())
	require.Equal(t, empty, r.usage())
	for _, page := range r.pages {
		require.Nil(t, page)
	}
}

func TestOnlyUsedSpaceCanBeFreed(t *testing.T) {
	r := newRig(t, disks.MinSize)
	used, reserved := r.Alloc(0, 4, Small, 0)[0], r.Alloc(0, 4, Small, 0)[0]
	r.Apply([]Run{used}, nil)
	for _, bad := range []Run{reserved, {0, used.Start, 5}, {0, 0, 1}, {0, 1 << 40, 1}, {1, used.Start, 1}, {0, used.Start, 0}} {
		require.ErrorIs(t, r.Pin([]Run{used, bad}), wire.ErrCorrupt, "%v", bad)
	}
	r.free([]Run{used})
	require.ErrorIs(t, r.Pin([]Run{used}), wire.ErrCorrupt)
}

func TestUnreadablePageCountsAsFull(t *testing.T) {
	r := newRig(t, 64<<20)
	used := r.Alloc(0, 4, Small, 0)
	r.Apply(used, nil)
	r.seal()
	r.restart()
	lost := errors.New("lost")
	r.read = func(id PageID) ([]byte, error) {
		if id == used[0].Page() {
			return nil, lost
		}
		return nil, nil
	}
	require.ErrorIs(t, r.Pin(used), lost)
	var got []Run
	for runs := r.Alloc(0, 100, Small, 0); runs != nil; runs = r.Alloc(0, 100, Small, 0) {
		got = append(got, runs...)
	}
	require.NotEmpty(t, got)
	require.False(t, slices.ContainsFunc(got, func(run Run) bool { return run.Page() == used[0].Page() }))
}

// FuzzPage allocates from a stored page, under a count that may contradict it.
func FuzzPage(f *testing.F) {
	f.Add(bytes.Repeat([]byte{0x55}, PageBytes), int64(1), uint8(9))
	f.Add(bytes.Repeat([]byte{0xff, 0, 0, 0}, PageBytes/4), int64(1024), uint8(200))
	f.Add([]byte{1}, int64(1), uint8(0))
	array := newRig(f, disks.MinSize).array
	f.Fuzz(func(t *testing.T, page []byte, used int64, size uint8) {
		if len(page) > PageBytes/2 {
			page = append(slices.Clone(page), make([]byte, PageBytes)...)[:PageBytes]
		}
		m := New(array, func(PageID) ([]byte, error) { return page, nil })
		if used == 0 || m.Restore(RegionID{}, used) != nil {
			return
		}
		runs := m.Alloc(0, 1+int(size), Kind(size%3), 0)
		if len(page) != 0 && len(page) != PageBytes {
			require.Nil(t, runs)
			return
		}
		want := append(slices.Clone(page), make([]byte, PageBytes)...)[:PageBytes]
		for _, run := range runs {
			require.True(t, m.Valid(run))
			for u := run.Start; u < run.End(); u++ {
				require.Zero(t, want[u/8]>>(u%8)&1, "unit %d is in use", u)
				want[u/8] |= 1 << (u % 8)
			}
		}
		m.Apply(runs, nil)
		m.Seal(func(_ PageID, got []byte, _ int64) { require.Equal(t, want, got) })
	})
}

func TestSmallExtentsStartAtTheEndOfAnyDisk(t *testing.T) {
	for _, size := range []int64{1 << 30, 40 << 30, 1000 << 30, 16 << 40} {
		r := newRig(t, size)
		small, large := r.Alloc(0, 4, Small, 0), r.Alloc(0, 64, Large, 0)
		require.Len(t, small, 1)
		require.InDelta(t, r.disk(0).limit(), small[0].Start, PageUnits, "%d GiB", size>>30)
		require.Equal(t, []Run{{0, r.disk(0).start, 64}}, large)
	}
}

func TestWarmWaitsForAnEarlierCaller(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const seek = 4 * time.Millisecond
		r := newRig(t, 256<<20)
		r.Apply(r.Alloc(0, 1, Small, 0), nil)
		r.seal()
		r.restart()
		r.read = func(id PageID) ([]byte, error) { time.Sleep(seek); return r.pages[id], nil }

		var first sync.WaitGroup
		defer first.Wait()
		start := time.Now()
		first.Go(func() { r.Warm(t.Context()) })
		synctest.Wait()
		r.Warm(t.Context())
		require.Equal(t, seek, time.Since(start))
	})
}
