package dictionary

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"sync"
	"testing"

	"github.com/stretchr/testify/require"

	"pdfs/disks"
	"pdfs/internal/simdisk"
)

func (r *rig) build(ctx context.Context, count, size int) error {
	b := r.NewBuilder(1 << 20)
	defer b.Close()
	for i := range count {
		require.NoError(r.t, b.Add(key(i), value(i, size)))
	}
	return b.Finish(ctx, nil)
}

func TestABuiltTableIsLikeAnyOther(t *testing.T) {
	for _, c := range []struct{ disks, parity, count, size int }{
		{6, 2, 0, 0}, {6, 2, 1, 0}, {6, 2, 3000, 180}, {1, 0, 3000, 180}, {2, 1, 3000, 10}, {3, 2, 3000, 180}, {20, 3, 600, 900},
	} {
		t.Run(fmt.Sprint(c), func(t *testing.T) {
			r := newRig(t, c.disks, c.parity, 64<<20, Options{})
			require.NoError(t, r.build(t.Context(), c.count, c.size))
			require.False(t, r.NeedsUpkeep())
			require.NoError(t, r.Sync())
			r.reopen(true, []int{0, 1, 2}[:c.parity]...)
			r.requireAll(0, c.count, c.size)
			r.requireNone(c.count, c.count+100)

			r.reopen(false)
			r.requireWhole()
			require.EqualValues(t, c.count, r.Status().Records)
			for i := range c.count / 2 {
				r.Delete(key(i))
			}
			r.fill(c.count, 2*c.count, c.size)
			r.requireNone(0, c.count/2)
			r.requireAll(c.count/2, 2*c.count, c.size)
			r.requireWhole()
		})
	}
}

// loggedDisk notes where it is written.
type loggedDisk struct {
	*simdisk.Disk
	mu     sync.Mutex
	writes []disks.Span
}

func (d *loggedDisk) Write(bufs [][]byte, off int64) error {
	d.mu.Lock()
	for at, i := off, 0; i < len(bufs); at, i = at+int64(len(bufs[i])), i+1 {
		d.writes = append(d.writes, disks.Span{Off: at, Len: len(bufs[i])})
	}
	d.mu.Unlock()
	return d.Disk.Write(bufs, off)
}

func TestBuildingWritesEachSegmentOnceAndInOrder(t *testing.T) {
	r := &rig{t: t, sims: simdisk.Set(6, 64<<20)}
	var devs []disks.Device
	for _, sim := range r.sims {
		devs = append(devs, &loggedDisk{Disk: sim})
	}
	array, err := disks.Create(devs, disks.Config{Data: 1, Parity: 2}, nil, disks.Options{})
	require.NoError(t, err)
	defer func() { require.NoError(t, array.Close()) }()
	r.Dictionary, err = Create(array, MinBucket, Options{})
	require.NoError(t, err)
	for _, dev := range devs {
		dev.(*loggedDisk).writes = nil
	}
	require.NoError(t, r.build(t.Context(), 10_000, 400))

	require.Zero(t, r.reads())
	s := r.Status()
	require.InDelta(t, defaultFill, s.Load*1000/int64(s.Buckets*MinBucket), 5)
	for i, dev := range devs {
		writes := dev.(*loggedDisk).writes
		require.Greater(t, s.Segments[i], 5)
		// The pieces of one segment may overtake each other.
		var segments []int64
		for _, w := range writes {
			segments = append(segments, w.Off/SegmentSize)
		}
		segments = slices.Compact(segments)
		require.Len(t, segments, s.Segments[i])
		slices.SortFunc(writes, func(a, b disks.Span) int { return cmp.Compare(a.Off, b.Off) })
		for n := 1; n < len(writes); n++ {
			gap := writes[n].Off - writes[n-1].Off - int64(writes[n-1].Len)
			require.GreaterOrEqual(t, gap, int64(0), "written twice")
			if at := writes[n].Off / SegmentSize; at == writes[n-1].Off/SegmentSize && at != slices.Max(segments) {
				require.Zero(t, gap, "only the last, short segment may be written bucket by bucket")
			}
		}
		for n, segment := range segments {
			require.Equal(t, segments[0]+int64(n), segment)
		}
	}
}

func TestBuildingWithRecordsThatFindNoRoom(t *testing.T) {
	const count = 1200
	for _, size := range []int{750, 1300} { // five and three to a bucket
		r := newRig(t, 4, 2, 256<<20, Options{})
		require.NoError(t, r.build(t.Context(), count, size))
		require.Positive(t, r.reads(), "some records went in afterwards")
		require.NoError(t, r.Sync())
		r.reopen(true, 0, 3)
		r.requireAll(0, count, size)
		r.reopen(true)
		r.requireWhole()
		require.EqualValues(t, count, r.Status().Records)
	}
}

func TestBuildingOnCrampedDisks(t *testing.T) {
	// Ten segments a disk: too few for the usual fill, but enough.
	r := newRig(t, 4, 1, disks.MinSize, Options{})
	require.NoError(t, r.build(t.Context(), 18_000, 400))
	require.Equal(t, []int{10, 10, 10, 10}, r.Status().Segments)
	r.requireAll(17_000, 18_000, 400)

	require.ErrorIs(t, newRig(t, 2, 1, disks.MinSize, Options{}).build(t.Context(), 6000, 1000), ErrFull)
	require.ErrorIs(t, newRig(t, 4, 1, disks.MinSize, Options{Fixed: 3}).build(t.Context(), 1000, 100), ErrFull)
}

func TestWhatBuildingRefuses(t *testing.T) {
	fresh := func() *rig { return newRig(t, 4, 1, 64<<20, Options{}) }
	r := fresh()
	b := r.NewBuilder(1 << 20)
	defer b.Close()
	require.ErrorIs(t, b.Add(key(0), make([]byte, r.MaxRecord())), ErrTooLarge)
	for i := range 101 {
		require.NoError(t, b.Add(key(i%100), value(i, i)))
	}
	require.ErrorContains(t, b.Finish(t.Context(), nil), "twice")

	r.fill(0, 1, 10)
	require.ErrorContains(t, r.build(t.Context(), 1, 10), "only a new dictionary")

	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	require.ErrorIs(t, fresh().build(ctx, 100, 10), context.Canceled)

	r = fresh()
	r.sims[2].SetFault(simdisk.Dead)
	require.ErrorContains(t, r.build(t.Context(), 100, 10), "disk2")
}
