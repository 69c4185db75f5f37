package dictionary

import (
	"context"
	"errors"
	"sync"

	"github.com/cespare/xxhash/v2"

	"pdfs/disks"
	"pdfs/expander"
	"pdfs/internal/parallel"
)

// readSegment passes each bucket in use of a segment to visit, with its
// records or why they cannot be had. It writes nothing, and takes the cached
// summary unless fromDisk.
func (d *Dictionary) readSegment(t *table, s, index int, fromDisk bool, visit func(p place, h bucketHead, records []record, err error)) {
	seg := &t.stripes[s].segments[index]
	sum, cached := d.cachedSummary(s, index, seg)
	var err error
	if seg.summaryLen > 0 && (fromDisk || !cached) {
		sum, err = d.readSummary(disks.Background, s, index, seg)
	}
	// One read for each half, from its first current bucket to its last.
	var halves [2]disks.Span
	for slot := 0; err == nil && slot < d.shape.perSegment; slot++ {
		if span, h := seg.bucketSpan(d.shape, slot, sum.head(d.shape, slot, seg).load), &halves[seg.half(slot)]; span.Len > 0 && h.Len == 0 {
			*h = span
		} else if span.Len > 0 {
			h.Len = int(span.Off-h.Off) + span.Len
		}
	}
	var fetches [2]disks.Fetch
	reads := d.array.Reads(disks.Background)
	for half, span := range halves {
		if fetches[half].Span = span; span.Len > 0 {
			reads.Issue(&fetches[half])
			defer fetches[half].Release()
		}
	}
	reads.Wait()
	var records []record
	first := index * d.shape.perSegment
	for slot := range min(d.shape.perSegment, t.stripes[s].buckets-first) {
		p := place{s, first + slot}
		if err != nil {
			visit(p, bucketHead{}, nil, err)
			continue
		}
		h := sum.head(d.shape, slot, seg)
		if h.load == 0 {
			visit(p, h, nil, nil)
			continue
		}
		span, f := seg.bucketSpan(d.shape, slot, h.load), [1]disks.Fetch{fetches[seg.half(slot)]}
		if f[0].Err != nil {
			f[0] = disks.Fetch{Span: span}
			d.array.Round(disks.Background, f[:])
		}
		fault := f[0].Err
		if fault == nil {
			records, fault = decodeBucket(records[:0], h, f[0].Buf.B[span.Off-f[0].Off:])
		}
		if fault == nil && !d.wellPlaced(t, p, records) {
			fault = errMisplaced
		}
		if fault != nil {
			records = nil
		}
		visit(p, h, records, fault)
	}
}

var errMisplaced = errors.New("a record is not where lookups expect it")

func (d *Dictionary) wellPlaced(t *table, p place, records []record) bool {
	for _, r := range records {
		n := t.neighbour(d.shape, d.seed.Digest(r.key), p.stripe)
		if n.place != p || n.tag != r.tag || !r.homes.has(p.stripe) || r.homes&^t.all() != 0 || d.dataParts(r.homes) < 1 || d.dataParts(r.homes) > d.Parts() {
			return false
		}
	}
	return true
}

// Findings is what Scan learned about the table.
type Findings struct {
	Damaged    map[int]int // buckets that fail their checks, by disk
	Incomplete int         // buckets that are on missing disks, or wait to be healed
	Disagree   bool        // two whole stripes hold different copies of a record
	Lost       int64       // records that have no copy left
}

// Scan verifies every bucket, and passes every record to visit exactly once,
// pending changes included. The calls do not overlap, and their arguments are
// valid only during the call. Nothing may change the dictionary meanwhile.
func (d *Dictionary) Scan(ctx context.Context, visit func(key, value []byte)) (Findings, error) {
	t := d.table.Load()
	sc := scanner{Dictionary: d, t: t, visit: visit, bad: make([][]bool, len(t.stripes)), seen: map[expander.Digest]bool{}}
	sc.Damaged = map[int]int{}
	for s, st := range t.stripes {
		sc.bad[s] = make([]bool, st.buckets)
	}
	if sc.pass(ctx, sc.verify); sc.flawed != 0 {
		sc.pass(ctx, sc.fillIn)
	}
	for s := range t.stripes {
		for other := range s {
			sound := !sc.flawed.has(s) && !sc.flawed.has(other)
			sc.Disagree = sc.Disagree || sound && sc.shared[s][other] != sc.shared[other][s]
		}
	}
	sc.Lost = t.records - sc.records
	for _, set := range []changeSet{d.frozen, d.active} {
		for digest, c := range set.byKey {
			if !c.Deleted && d.pending(digest) == c {
				visit(c.Key, c.Value)
			}
		}
	}
	return sc.Findings, ctx.Err()
}

type scanner struct {
	*Dictionary
	t     *table
	visit func(key, value []byte)

	mu sync.Mutex
	Findings
	bad     [][]bool // damaged or incomplete
	flawed  stripeSet
	records int64
	seen    map[expander.Digest]bool // of the records that have no sound bucket
	// For each two stripes, a sum over the first's copies that the second should have too.
	shared [maxStripes][maxStripes]uint64
}

func (sc *scanner) pass(ctx context.Context, bucket func(place, bucketHead, []record, error)) {
	_ = parallel.All(len(sc.t.stripes), func(s int) error {
		for i := 0; i < len(sc.t.stripes[s].segments) && ctx.Err() == nil; i++ {
			sc.readSegment(sc.t, s, i, true, func(p place, h bucketHead, records []record, err error) {
				sc.mu.Lock()
				defer sc.mu.Unlock()
				bucket(p, h, records, err)
			})
		}
		return nil
	})
}

// verify takes each record from its first home, if that is sound.
func (sc *scanner) verify(p place, h bucketHead, records []record, err error) {
	if err != nil || h.incomplete {
		sc.bad[p.stripe][p.bucket] = true
		sc.flawed |= 1 << p.stripe
		if disk := sc.t.stripes[p.stripe].segments[p.bucket/sc.shape.perSegment].disk; err != nil && sc.array.Disk(disk).InService() {
			sc.Damaged[disk]++
		} else {
			sc.Incomplete++
		}
		return
	}
	for _, r := range records {
		common := r.value
		if sc.dataParts(r.homes) > 1 {
			common = r.value[:min(partHeader, len(r.value))]
		}
		sum := xxhash.Sum64(r.key) ^ xxhash.Sum64(common)*(2*uint64(r.homes)+1)
		for rest := r.homes; rest != 0; rest &= rest - 1 {
			sc.shared[p.stripe][rest.first()] += sum
		}
		if r.homes.first() == p.stripe {
			sc.deliver(r)
		}
	}
}

// fillIn takes the other records from their first sound home, or from any.
func (sc *scanner) fillIn(p place, _ bucketHead, records []record, _ error) {
	for _, r := range records {
		digest, rest := sc.seed.Digest(r.key), r.homes
		for rest != 0 && sc.bad[rest.first()][sc.t.neighbour(sc.shape, digest, rest.first()).bucket] {
			rest &= rest - 1
		}
		if rest == 0 && !sc.seen[digest] {
			sc.seen[digest] = true
			sc.deliver(r)
		} else if rest != r.homes && rest.first() == p.stripe {
			sc.deliver(r)
		}
	}
}

func (sc *scanner) deliver(r record) {
	sc.mu.Unlock() // for the reads of a value's other parts
	value, err := sc.whole(sc.t, r)
	if sc.mu.Lock(); err != nil {
		return
	}
	if sc.records++; sc.pending(sc.seed.Digest(r.key)) == nil {
		sc.visit(r.key, value)
	}
}
