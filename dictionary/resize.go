package dictionary

import (
	"math/bits"
)

// Fills are in thousandths. The default leaves room for the buckets that linear
// hashing has not split yet, which attract twice the keys. Records that find no
// room lower it, and each checkpoint without such records raises it a little.
const (
	defaultFill = 680
	minFill     = 150
)

// wanted is the number of buckets that each usable stripe should have.
func (d *Dictionary) wanted(t *table, usable stripeSet, extra int) int {
	if d.opts.Fixed > 0 {
		return d.opts.Fixed
	}
	total := int64(extra)
	t.eachSegment(func(_ int, seg *segment) { total += int64(seg.load) })
	return int(max(total, 0)*1000/int64(t.fill*d.shape.capacity*max(1, usable.count()))) + 1
}

// surplus is the last segments of a stripe, which it can do without and still have a
// quarter to spare.
func (d *Dictionary) surplus(t *table, s, wanted int) []segment {
	st := &t.stripes[s]
	// So low a fill means that domains force far more than the mean on some stripes.
	// Those must keep what growFurther gives them, or they would grow and shrink for ever.
	if t.fill < 2*minFill {
		wanted = max(wanted, d.mostBuckets(st))
	}
	return st.segments[min(d.shape.segmentsFor(wanted+wanted/4), len(st.segments)):]
}

// mostBuckets is the length of a stripe at the lowest fill.
func (d *Dictionary) mostBuckets(st *stripe) int {
	load := 0
	for _, seg := range st.segments {
		load += seg.load
	}
	return load * 1000 / (minFill * d.shape.capacity)
}

// mayShrink is false for a table in doubt: healing relies on records never moving to a lower bucket.
func (d *Dictionary) mayShrink(t *table) bool {
	_, doubtful := t.lacking()
	return !t.healing && d.opts.Fixed == 0 && doubtful == 0
}

// resize makes room for the batch, or gives back room that is not needed.
func (w *draft) resize() {
	growth := 0
	for _, it := range w.batch {
		if !it.Deleted {
			growth += max(0, w.footprint(load(it.Key, it.Value))-w.footprint(it.replaces))
		}
	}
	wanted := w.wanted(w.t, w.usable, growth)
	if w.mayShrink(w.t) {
		w.shrink(wanted)
	}
	w.growAll(func(*stripe) int { return wanted })
}

// growFurther is the answer to records that found no room.
func (w *draft) growFurther() bool {
	if w.opts.Fixed > 0 {
		return false
	}
	grown := w.growAll(func(st *stripe) int {
		if st.buckets > w.mostBuckets(st) {
			return 0 // the want of room is not here
		}
		return st.buckets + st.buckets/16 + 1
	})
	if grown { // or a spell of full disks would have the table take all space that is freed later
		w.t.fill = max(minFill, w.t.fill*15/16)
	}
	return grown
}

// bucketLimit is the longest that a stripe may be: the state must stay well within the root.
func (w *draft) bucketLimit() int {
	return int(w.array.Area/4/maxSegmentState) / len(w.t.stripes) * w.shape.perSegment
}

func (w *draft) growAll(target func(*stripe) int) bool {
	before, limit := w.t.buckets(), w.bucketLimit()
	w.eachStripe(func(s int) {
		if w.usable.has(s) {
			w.grow(s, min(target(&w.t.stripes[s]), limit))
		}
	})
	return w.t.buckets() > before
}

func (t *table) buckets() (n int) {
	for _, st := range t.stripes {
		n += st.buckets
	}
	return n
}

// grow adds buckets to a stripe as linear hashing does, each by splitting one
// older bucket, until it has target or the space runs out.
func (w *draft) grow(s, target int) {
	st, per := &w.t.stripes[s], w.shape.perSegment
	empty := st.buckets == 0
	for st.buckets < target {
		first := st.buckets
		if first == len(st.segments)*per {
			at := w.take(s)
			if at == nowhere {
				return
			}
			st.segments = append(st.segments, segment{location: at})
		}
		st.buckets = min(target, len(st.segments)*per)
		if !empty {
			// A run of splits that has one parent segment and one level.
			level := 1 << (bits.Len(uint(first)) - 1)
			st.buckets = min(st.buckets, 2*level, first+per-(first-level)%per)
			w.split(s, first, st.buckets, level)
		}
	}
}

// split fills each new bucket from the one that is level below it.
func (w *draft) split(s, first, end, level int) {
	per := w.shape.perSegment
	parent := w.edit(s, (first-level)/per, false)
	child := parent
	if first/per != parent.index {
		child = w.edit(s, first/per, false)
	}
	slots := make([]int, end-first)
	for i := range slots {
		slots[i] = (first - level + i) % per
	}
	parent.loadToChange(slots)
	for i, from := range slots {
		var stay, leave []record
		for _, r := range parent.records[from] {
			if w.seed.Digest(r.key).Hash(s)&uint64(level) == 0 {
				stay = append(stay, r)
			} else {
				leave = append(leave, r)
			}
		}
		to := (first + i) % per
		parent.set(from, stay)
		child.set(to, leave)
		if child.heads[to].incomplete = parent.heads[from].incomplete; child.heads[to].incomplete {
			child.seg().doubt = max(child.seg().doubt, parent.seg().doubt)
		}
	}
	if child != parent {
		child.close() // its records point into the parent's buffers
	}
	parent.close()
}

// shrink drops surplus segments. The longest stripe goes first, so that all stay alike.
func (w *draft) shrink(wanted int) {
	for w.moved < w.opts.Batch {
		longest, most := 0, 0
		for s := range w.t.stripes {
			if n := len(w.surplus(w.t, s, wanted)); w.usable.has(s) && n > most {
				longest, most = s, n
			}
		}
		if most == 0 || !w.dropLast(longest) {
			return
		}
	}
}

// dropLast drops a stripe's last segment, if it can add all its records to the batch.
func (w *draft) dropLast(s int) bool {
	st := &w.t.stripes[s]
	last := len(st.segments) - 1
	e := w.edit(s, last, false)
	e.loadAll()
	saved := e.seg().doubt == trusted
	for _, records := range e.records {
		for _, r := range records {
			saved = saved && w.addStored(r, w.seed.Digest(r.key)) != nil
		}
	}
	if e.close(); !saved {
		w.Heal() // the damage may be in other stripes, and until it is marked every checkpoint would try again
		return false
	}
	w.forget(s, last)
	w.retire(st.segments[last].location)
	st.segments, st.buckets = st.segments[:last], last*w.shape.perSegment
	return true
}
