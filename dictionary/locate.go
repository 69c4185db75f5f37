package dictionary

import (
	"context"
	"sync"

	"pdfs/disks"
	"pdfs/internal/parallel"
)

// BucketInfo describes a bucket as of the last checkpoint.
type BucketInfo struct {
	Stripe, Bucket int
	Disk           int   // negative if its disk was given up, and it has no other yet
	Offset         int64 // of its current half
	Load, Items    int   // bytes in use, and copies or parts of records
	Unreadable     bool  // it is damaged or missing; Load and Items may be unknown
}

func (d *Dictionary) describe(p place, seg *segment, sum summary, err error) (BucketInfo, bucketHead) {
	slot := p.bucket % d.shape.perSegment
	h := sum.head(d.shape, slot, seg)
	return BucketInfo{p.stripe, p.bucket, seg.disk, seg.bucketSpan(d.shape, slot, 0).Off, h.load, h.count(), err != nil || h.incomplete}, h
}

func (d *Dictionary) anySummary(stripe, index int, seg *segment) (summary, error) {
	if sum, cached := d.cachedSummary(stripe, index, seg); cached {
		return sum, nil
	}
	return d.readSummary(disks.Background, stripe, index, seg)
}

// Loads passes every bucket to visit, in calls that do not overlap. It reads
// summaries only. No checkpoint may run meanwhile.
func (d *Dictionary) Loads(ctx context.Context, visit func(BucketInfo)) error {
	var mu sync.Mutex
	t, per := d.table.Load(), d.shape.perSegment
	return parallel.All(len(t.stripes), func(s int) error {
		st := &t.stripes[s]
		for i := 0; i < len(st.segments) && ctx.Err() == nil; i++ {
			sum, err := d.anySummary(s, i, &st.segments[i])
			mu.Lock()
			for b := i * per; b < min(st.buckets, (i+1)*per); b++ {
				info, _ := d.describe(place{s, b}, &st.segments[i], sum, err)
				visit(info)
			}
			mu.Unlock()
		}
		return ctx.Err()
	})
}

// Location is where a key is in the table, and where else it could be.
type Location struct {
	Neighbours []BucketInfo
	Homes      []int // the neighbours that were found to hold it
	Pending    bool  // it has a change that no checkpoint has placed yet
}

// Locate reads a key's neighbours. No checkpoint may run meanwhile.
func (d *Dictionary) Locate(key []byte) (l Location) {
	digest, t := d.seed.Digest(key), d.table.Load()
	d.mu.Lock()
	l.Pending = d.pending(digest) != nil
	d.mu.Unlock()
	for rest := t.all(); rest != 0; rest &= rest - 1 {
		n := t.neighbour(d.shape, digest, rest.first())
		sum, err := d.anySummary(n.stripe, n.index, n.seg)
		info, h := d.describe(n.place, n.seg, sum, err)
		if h.hasTag(n.tag) {
			f := []disks.Fetch{{Span: n.seg.bucketSpan(d.shape, n.slot, h.load)}}
			d.array.Round(disks.Client, f)
			var records []record
			if err = f[0].Err; err == nil {
				records, err = decodeBucket(nil, h, f[0].Buf.B)
			}
			if err != nil {
				info.Unreadable = true
			} else if findRecord(records, key, n.tag) >= 0 {
				l.Homes = append(l.Homes, len(l.Neighbours))
			}
			f[0].Release()
		}
		l.Neighbours = append(l.Neighbours, info)
	}
	return l
}
