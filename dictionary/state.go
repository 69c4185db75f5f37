package dictionary

import (
	"fmt"
	"math"

	"pdfs/disks"
	"pdfs/expander"
	"pdfs/internal/wire"
)

// The least and the most bytes that a segment takes in the state.
const minSegmentState, maxSegmentState = 30, 42

// State returns all that Open needs, with every pending change in it. Saving it
// makes the changes durable without touching the table.
func (d *Dictionary) State() []byte {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.encodeState(d.table.Load(), d.frozen, d.active)
}

func (d *Dictionary) encodeState(t *table, pending ...changeSet) []byte {
	var w wire.Writer
	w.Raw(d.seed[:])
	w.Int(d.shape.bucket)
	w.Int(d.Parts())
	w.Uint(uint64(t.records))
	w.Uint(uint64(t.owed))
	w.Int(t.fill)
	w.Flags(t.healing)
	w.Int(t.cursor)
	w.Int(len(t.stripes))
	for _, st := range t.stripes {
		w.Int(st.group)
		w.Int(st.buckets)
		for _, seg := range st.segments {
			w.Byte(byte(seg.doubt))
			w.Int(seg.disk + 1)
			w.Uint(uint64(seg.off / SegmentSize))
			w.U64(seg.halves[0])
			w.U64(seg.halves[1])
			w.Int(seg.summaryLen)
			w.U64(seg.summarySum)
			w.Int(seg.copies)
			w.Int(seg.load)
		}
	}
	for _, set := range pending {
		for _, c := range set.byKey {
			w = c.Encode(w)
		}
	}
	return w
}

// Open returns the dictionary that a state describes. It reads nothing.
func Open(array *disks.Array, state []byte, o Options) (*Dictionary, error) {
	r := wire.NewReader(state)
	var seed expander.Seed
	copy(seed[:], r.Raw(len(seed)))
	bucket := r.Int(MaxBucket)
	if !r.Require(CheckBucket(bucket) == nil && array.Parity <= MaxParity) {
		return nil, fmt.Errorf("dictionary state: %w", r.Err())
	}
	d := newDictionary(array, bucket, seed, o)
	r.Require(d.useParts(r.Int(MaxParts)) == nil)
	t := decodeTable(&r, d.shape, array)
	pending := r.Raw(r.Len())
	err := r.Err()
	if err == nil {
		err = d.Replay(pending)
	}
	if err != nil {
		return nil, fmt.Errorf("dictionary state: %w", err)
	}
	t.setDomains(array)
	t.eachSegment(func(_ int, seg *segment) {
		if seg.disk >= 0 {
			d.opts.Space.Hold(seg.disk, seg.off)
		}
	})
	d.table.Store(t)
	return d, nil
}

func decodeTable(r *wire.Reader, sh shape, array *disks.Array) *table {
	t := &table{records: r.Upto(math.MaxInt64), owed: r.Upto(math.MaxInt64), fill: r.Int(1000)}
	r.Flags(&t.healing)
	t.cursor = r.Int(math.MaxInt32)
	t.stripes = make([]stripe, r.Int(maxStripes))
	r.Require(t.fill >= minFill)
	for s := range t.stripes {
		st := &t.stripes[s]
		st.group = r.Int(disks.MaxGroups - 1)
		st.buckets = r.Int(r.Len() / minSegmentState * sh.perSegment)
		st.segments = make([]segment, sh.segmentsFor(st.buckets))
		for i := range st.segments {
			seg := &st.segments[i]
			seg.doubt = doubt(r.Int(int(damaged)))
			seg.disk, seg.off = r.Int(len(array.Disks()))-1, r.Upto(disks.MaxSize/SegmentSize)*SegmentSize
			seg.halves = [2]uint64{r.U64(), r.U64()}
			seg.summaryLen, seg.summarySum = r.Int(summarySize), r.U64()
			seg.copies, seg.load = r.Int(halfSize/minLoad), r.Int(halfSize)
			if disk := array.Disk(seg.disk); disk != nil {
				start, end := array.DataRange(disk.Member().Size)
				r.Require(seg.off >= start && seg.off+SegmentSize <= end)
			}
		}
	}
	return t
}
