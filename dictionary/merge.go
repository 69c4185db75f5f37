package dictionary

import (
	"bytes"
	"cmp"
	"slices"

	"pdfs/expander"
	"pdfs/internal/parallel"
	"pdfs/loadbalance"
)

// item is a change on its way into the table.
type item struct {
	*Change
	oldHomes, homes stripeSet // empty for a record that is absent
	oldLoad         int
	displaced       bool // has no claim to its old room
}

// spot is what a merge knows of one item's neighbour in one stripe.
type spot struct {
	cell     int32 // index of the bucket's load; negative if it takes no records
	tag      uint16
	oldLoad  uint16 // of the copy that is there, if one is
	oldHomes stripeSet
	same     bool // and it has the new value already
}

// sweep is one stripe's share of a merge.
type sweep struct {
	spots    []spot
	loads    []int32    // of the touched buckets, without the batch's old copies
	segments [][]uint64 // for each touched segment: bucket<<32 | item, in order
}

func unpack(entry uint64) (bucket, item int) { return int(entry >> 32), int(uint32(entry)) }

// merge applies a batch in two sorted sweeps of each stripe, one to learn loads
// and old copies and one to write, and returns the items that found no room.
func (w *draft) merge(batch []*item) (left []*item) {
	if len(batch) == 0 {
		return nil
	}
	sweeps := make([]sweep, len(w.t.stripes))
	w.eachStripe(func(s int) { sweeps[s] = w.survey(s, batch) })
	left = w.place(batch, sweeps)
	w.eachStripe(func(s int) { w.rewrite(s, batch, &sweeps[s]) })
	for _, it := range batch {
		if it.oldHomes != 0 {
			w.t.records--
		}
		if it.homes != 0 {
			w.t.records++
		}
		w.t.owed += int64(it.homes.count() - it.oldHomes.count())
		it.oldHomes, it.oldLoad = 0, 0
	}
	return left
}

// eachSegment edits the touched segments of a stripe: two per disk, so that it has work while one is coded.
// share is the thousandths of the checkpoint that all stripes' sweeps stand for.
func (w *draft) eachSegment(s int, sw *sweep, from, share int, do func(e *editor, entries []uint64)) {
	_ = parallel.Limit(len(sw.segments), 2*len(w.homes[s]), func(i int) error {
		bucket, _ := unpack(sw.segments[i][0])
		e := w.edit(s, bucket/w.shape.perSegment, false)
		do(e, sw.segments[i])
		e.close()
		if s == w.usable.first() {
			w.progress.Store(max(w.progress.Load(), int64(from+share*(i+1)/len(sw.segments))))
		}
		return nil
	})
}

func (w *draft) survey(s int, batch []*item) sweep {
	buckets := w.t.stripes[s].buckets
	if buckets == 0 {
		return sweep{}
	}
	sw := sweep{spots: make([]spot, len(batch))}
	order := make([]uint64, len(batch))
	for i, it := range batch {
		hash := it.Digest.Hash(s)
		sw.spots[i].tag = tagOf(hash)
		order[i] = uint64(expander.Bucket(hash, buckets))<<32 | uint64(i)
	}
	slices.Sort(order)
	start, last := 0, -1
	for at, entry := range order {
		bucket, i := unpack(entry)
		if at > 0 && bucket/w.shape.perSegment != last/w.shape.perSegment {
			sw.segments, start = append(sw.segments, order[start:at]), at
		}
		if bucket != last {
			sw.loads, last = append(sw.loads, 0), bucket
		}
		sw.spots[i].cell = int32(len(sw.loads) - 1)
	}
	sw.segments = append(sw.segments, order[start:])
	w.eachSegment(s, &sw, 0, 200, func(e *editor, entries []uint64) { e.survey(batch, &sw, entries) })
	return sw
}

// survey reads only the buckets whose summary has an item's tag.
func (e *editor) survey(batch []*item, sw *sweep, entries []uint64) {
	var slots []int
	for _, entry := range entries {
		bucket, i := unpack(entry)
		if slot := bucket % len(e.heads); e.heads[slot].hasTag(sw.spots[i].tag) {
			slots = append(slots, slot)
		}
	}
	e.load(slots)
	last := -1
	for _, entry := range entries {
		bucket, i := unpack(entry)
		slot, sp := bucket%len(e.heads), &sw.spots[i]
		if bucket != last {
			sw.loads[sp.cell], last = int32(e.heads[slot].load), bucket
		}
		if at := findRecord(e.records[slot], batch[i].Key, sp.tag); at >= 0 {
			r := e.records[slot][at]
			sp.oldLoad, sp.oldHomes, sp.same = uint16(load(r.key, r.value)), r.homes, bytes.Equal(r.value, batch[i].Value)
			sw.loads[sp.cell] -= int32(sp.oldLoad)
		}
		if !e.usable.has(e.stripe) || e.seg().disk < 0 {
			sp.cell = -1
		}
	}
}

// place chooses every item's homes. Records that have not grown go first, so
// that they are sure of their old room; then the largest, as the hardest to fit.
func (w *draft) place(batch []*item, sweeps []sweep) (left []*item) {
	p := placer{draft: w, sweeps: sweeps, reach: w.t.reach(w.usable, w.array.PerDomain())}
	order := make([]int, 0, len(batch))
	rank := make([]int, len(batch))
	for i, it := range batch {
		for _, sw := range sweeps {
			if sw.spots != nil && sw.spots[i].oldLoad > 0 {
				it.oldHomes, it.oldLoad = sw.spots[i].oldHomes, int(sw.spots[i].oldLoad)
			}
		}
		if rank[i] = partLoad(it.Key, it.Value, p.parts(it)); rank[i] <= it.oldLoad && !it.displaced {
			rank[i] = MaxBucket
		}
		if !it.Deleted {
			order = append(order, i)
		}
	}
	slices.SortFunc(order, func(a, b int) int {
		return cmp.Or(rank[b]-rank[a], cmp.Compare(batch[a].Digest.Lo, batch[b].Digest.Lo))
	})
	for _, i := range order {
		if batch[i].homes = p.place(i, batch[i]); batch[i].homes == 0 {
			left = append(left, batch[i])
		}
	}
	return left
}

// placer puts records in the least loaded of their neighbours (section 3).
type placer struct {
	*draft
	sweeps []sweep
	reach  int // homes that the disks in service can give a record

	choices []loadbalance.Choice
	stripes []int // of the choices
	picked  []int
}

func (p *placer) offer(s int, load int32) {
	st := &p.t.stripes[s]
	p.choices = append(p.choices, loadbalance.Choice{Load: float64(load), Disk: st.group, Domain: st.domain})
	p.stripes = append(p.stripes, s)
}

// parts is the number of data parts for an item. With disks missing it is lowered,
// as far as the parts still fit a bucket, so that the parity is kept.
func (p *placer) parts(it *item) int {
	k := max(1, min(p.partsFor(load(nil, it.Value)), p.reach-p.array.Parity))
	for k < p.Parts() && k*len(it.Key)+len(it.Value) > k*p.shape.maxRecord() {
		k++
	}
	return k
}

// place returns no homes if too few neighbours have room.
func (p *placer) place(i int, it *item) (homes stripeSet) {
	k := p.parts(it)
	size, all := int32(partLoad(it.Key, it.Value, k)), k+p.array.Parity
	here := min(all, p.reach)
	p.choices, p.stripes = p.choices[:0], p.stripes[:0]
	for s, sw := range p.sweeps {
		if sw.spots == nil || sw.spots[i].cell < 0 {
			continue
		}
		switch now := sw.loads[sw.spots[i].cell]; {
		case int(now+size) > p.shape.capacity:
		case it.oldHomes.has(s) && !it.displaced:
			p.offer(s, -1) // staying saves writing a second bucket
		default:
			p.offer(s, now)
		}
	}
	if p.picked = loadbalance.Greedy(p.picked[:0], p.choices, here, p.array.PerDomain()); len(p.picked) < max(here, k) {
		return 0
	}
	if here < all {
		// The other copies are owed to missing disks, whose buckets are all incomplete.
		for rest := p.t.all() &^ p.usable; rest != 0; rest &= rest - 1 {
			if p.t.neighbour(p.shape, it.Digest, rest.first()).seg.disk < 0 {
				p.offer(rest.first(), MaxBucket)
			}
		}
		if p.picked = loadbalance.Greedy(p.picked, p.choices, all, p.array.PerDomain()); len(p.picked) < all {
			return 0
		}
	}
	for n, choice := range p.picked {
		s := p.stripes[choice]
		if homes |= 1 << s; n < here {
			p.sweeps[s].loads[p.sweeps[s].spots[i].cell] += size
		}
	}
	return homes
}

// rewrite takes old copies out of a stripe and puts new ones in.
func (w *draft) rewrite(s int, batch []*item, sw *sweep) {
	stores := func(i int) bool { return batch[i].homes.has(s) && sw.spots[i].cell >= 0 }
	for n, entries := range sw.segments {
		sw.segments[n] = slices.DeleteFunc(entries, func(entry uint64) bool {
			_, i := unpack(entry)
			sp := sw.spots[i]
			return !stores(i) && sp.oldLoad == 0 || stores(i) && sp.same && sp.oldHomes == batch[i].homes
		})
	}
	sw.segments = slices.DeleteFunc(sw.segments, func(entries []uint64) bool { return len(entries) == 0 })
	w.eachSegment(s, sw, 200, 800, func(e *editor, entries []uint64) {
		slots := make([]int, len(entries))
		for n, entry := range entries {
			bucket, _ := unpack(entry)
			slots[n] = bucket % len(e.heads)
		}
		e.loadToChange(slots)
		for n, entry := range entries {
			_, i := unpack(entry)
			it, tag, records := batch[i], sw.spots[i].tag, e.records[slots[n]]
			if at := findRecord(records, it.Key, tag); at >= 0 {
				records = slices.Delete(records, at, at+1)
			}
			if stores(i) {
				records = append(records, record{it.Key, w.stored(it.Value, it.homes, s), it.homes, tag})
			}
			if e.records[slots[n]] = records; n+1 == len(slots) || slots[n+1] != slots[n] {
				e.set(slots[n], records)
			}
		}
	})
}
