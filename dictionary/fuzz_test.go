package dictionary

import (
	"bytes"
	"errors"
	"runtime"
	"slices"
	"testing"

	"github.com/cespare/xxhash/v2"
	"github.com/stretchr/testify/require"

	"pdfs/disks"
	"pdfs/internal/simdisk"
	"pdfs/internal/wire"
)

const fuzzKeys = 12

// specimen is a small table on three disks, for fuzz targets to take copies of.
type specimen struct {
	*rig
	seg     segment // the first of stripe 0
	summary summary
	bucket  []byte // its first
}

func newSpecimen(f *testing.F) *specimen {
	s := &specimen{rig: newRig(f, 3, 1, disks.MinSize, Options{})}
	s.fill(0, fuzzKeys, 30)
	s.seg = s.table.Load().stripes[0].segments[0]
	var err error
	s.summary, err = s.readSummary(disks.Background, 0, 0, &s.seg)
	require.NoError(f, err)
	load := s.summary.head(s.shape, 0, &s.seg).load
	fetch := []disks.Fetch{{Span: s.seg.bucketSpan(s.shape, 0, load)}}
	s.array.Round(disks.Client, fetch)
	require.NoError(f, fetch[0].Err)
	s.bucket = fetch[0].Buf.B[:load]
	return s
}

// open returns the dictionary of a state, on a copy of the disks.
func (s *specimen) open(t *testing.T, state []byte) (*Dictionary, error) {
	var sims []*simdisk.Disk
	for _, sim := range s.sims {
		sims = append(sims, sim.Clone())
	}
	array, err := disks.Assemble(devices(sims), disks.Options{})
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, array.Close()) })
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	d, err := Open(array, state, Options{})
	runtime.ReadMemStats(&after)
	require.Less(t, after.TotalAlloc-before.TotalAlloc, uint64(1<<20+256*len(state)))
	return d, err
}

// plant puts a summary and a bucket in place of the specimen's, under right checksums.
func (s *specimen) plant(t *testing.T, sum, bucket []byte) *Dictionary {
	table := s.table.Load().clone()
	seg := &table.stripes[0].segments[0]
	seg.summaryLen, seg.summarySum = len(sum), xxhash.Sum64(sum)
	d, err := s.open(t, s.encodeState(table))
	require.NoError(t, err)
	batch := d.array.Batch(disks.Client)
	for off, p := range map[int64][]byte{seg.summarySpan().Off: sum, seg.bucketSpan(s.shape, 0, 0).Off: bucket} {
		buf := disks.Buffer(disks.Units(max(1, len(p))) * disks.Unit)
		copy(buf, p)
		batch.Write(d.array.Disk(seg.disk), off, buf)
	}
	require.True(t, batch.Wait())
	return d
}

// exercise looks up, changes and heals. Whatever the table held, a key that has
// just been put has its value, or is known to be damaged.
func exercise(t *testing.T, d *Dictionary) {
	for i := range fuzzKeys + 2 {
		if _, err := d.Get(key(i)); !errors.Is(err, ErrNotFound) && err != nil {
			require.ErrorIs(t, err, ErrUnreadable)
		}
	}
	require.NoError(t, d.Put([]byte("new"), value(1, 2000)))
	d.Delete(key(0))
	for step := range 3 {
		if d.Freeze(); step == 1 {
			d.Heal()
		}
		if err := d.Checkpoint(func([]byte) error { return nil }); err != nil {
			require.ErrorIs(t, err, ErrUnreadable)
			return
		}
		if got, err := d.Get([]byte("new")); !errors.Is(err, ErrUnreadable) {
			require.NoError(t, err)
			require.Equal(t, value(1, 2000), got)
		}
	}
	require.Positive(t, d.Status().Buckets)
}

func FuzzState(f *testing.F) {
	s := newSpecimen(f)
	f.Add(s.State())
	f.Add(s.NewDelete(key(1)).Encode(s.State()))
	f.Fuzz(func(t *testing.T, state []byte) {
		d, err := s.open(t, state)
		if err != nil {
			require.ErrorIs(t, err, wire.ErrCorrupt)
			return
		}
		again, err := Open(d.array, d.State(), Options{})
		require.NoError(t, err)
		require.Equal(t, d.table.Load(), again.table.Load())
		require.Equal(t, d.active, again.active)
		exercise(t, d)
	})
}

func FuzzSummary(f *testing.F) {
	s := newSpecimen(f)
	f.Add([]byte(s.summary))
	f.Fuzz(func(t *testing.T, p []byte) {
		p = p[:min(len(p), summarySize)]
		seg := &segment{summaryLen: len(p), summarySum: xxhash.Sum64(p), doubt: damaged}
		sum, err := decodeSummary(s.shape, seg, p)
		if err != nil {
			require.ErrorIs(t, err, wire.ErrCorrupt)
			return
		}
		heads := make([]bucketHead, s.shape.perSegment)
		for slot := range heads {
			heads[slot] = sum.head(s.shape, slot, seg)
		}
		require.Equal(t, sum, encodeSummary(heads))
		exercise(t, s.plant(t, p, s.bucket))
	})
}

func FuzzBucket(f *testing.F) {
	s := newSpecimen(f)
	f.Add(s.bucket, s.summary.head(s.shape, 0, &s.seg).marks)
	f.Fuzz(func(t *testing.T, p, marks []byte) {
		p = p[:min(len(p), s.shape.capacity)]
		heads := make([]bucketHead, s.shape.perSegment)
		heads[0] = bucketHead{sum: xxhash.Sum64(p), load: len(p), marks: marks[:markSize*min(len(marks)/markSize, len(p)/minLoad)]}
		records, err := decodeBucket(nil, heads[0], p)
		if err != nil {
			require.ErrorIs(t, err, wire.ErrCorrupt)
			return
		}
		head, encoded := encodeBucket(records)
		again, err := decodeBucket(nil, head, encoded)
		require.NoError(t, err)
		require.Equal(t, records, again)
		exercise(t, s.plant(t, encodeSummary(heads), p))
	})
}

func FuzzChanges(f *testing.F) {
	s := newSpecimen(f)
	put, err := s.NewPut(key(1), value(1, 100))
	require.NoError(f, err)
	f.Add(slices.Concat(put.Encode(nil), s.NewDelete(key(2)).Encode(nil)))
	f.Fuzz(func(t *testing.T, p []byte) {
		d, err := s.open(t, s.State())
		require.NoError(t, err)
		if err := d.Replay(p); err != nil {
			require.ErrorIs(t, err, wire.ErrCorrupt)
			require.Zero(t, d.active.size, "damaged changes are not applied in part")
			return
		}
		changes := d.active.byKey
		d.Freeze()
		require.NoError(t, d.Checkpoint(func([]byte) error { return nil }))
		for _, c := range changes {
			if got, err := d.Get(c.Key); c.Deleted {
				require.ErrorIs(t, err, ErrNotFound)
			} else {
				require.NoError(t, err)
				require.True(t, bytes.Equal(c.Value, got))
			}
		}
	})
}
