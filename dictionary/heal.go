package dictionary

import (
	"slices"

	"pdfs/internal/wire"
)

// A step of healing reads at most this many segments of each stripe, so that
// changes do not wait long for their checkpoint.
const healStep = 64

// Heal asks for a pass over the whole table. It verifies every bucket, and
// gives each record all its copies on disks that are in service and staying.
// Checkpoints carry it out, a step each, and resume it after a restart.
func (d *Dictionary) Heal() {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.mustHeal = true
}

// Restore is Heal for a repair tool. It also makes all copies of each record
// agree, and accepts the loss of records that have none: they then look absent.
func (d *Dictionary) Restore() {
	d.thorough.Store(true)
	d.Heal()
}

// NeedsUpkeep reports whether a checkpoint has work even without changes.
func (d *Dictionary) NeedsUpkeep() bool {
	d.mu.Lock()
	asked := d.mustHeal || len(d.suspects) > 0
	full := d.full
	d.mu.Unlock()
	w := &draft{Dictionary: d, t: d.table.Load().clone()}
	w.findHomes()
	if asked || w.t.healing || w.hasNewDamage() {
		return true
	}
	wanted := d.wanted(w.t, w.usable, 0)
	for s := range w.t.stripes {
		if !full && w.usable.has(s) && len(d.surplus(w.t, s, wanted)) > 0 {
			return d.mayShrink(w.t)
		}
	}
	return false
}

// hasNewDamage leaves out missing disks: when to give up on one is the caller's choice.
func (w *draft) hasNewDamage() (found bool) {
	w.t.eachSegment(func(s int, seg *segment) { found = found || seg.doubt == damaged && w.usable.has(s) })
	return found
}

// recheck reads again the buckets that lookups could not use.
func (w *draft) recheck(suspects map[place]bool) {
	for p := range suspects {
		if p.bucket < w.t.stripes[p.stripe].buckets {
			e := w.edit(p.stripe, p.bucket/w.shape.perSegment, true)
			e.load([]int{p.bucket % w.shape.perSegment})
			e.close()
		}
	}
}

// heal does one step of a pass. The other copies of what a bucket lost can be
// anywhere, so even one damaged bucket takes a whole pass.
func (w *draft) heal(restart bool) {
	t := w.t
	if restart || !t.healing && w.hasNewDamage() {
		t.healing, t.cursor = true, 0
		t.eachSegment(func(_ int, seg *segment) {
			if seg.doubt != trusted {
				seg.doubt = healing
			}
		})
	}
	editors := make([]*editor, len(t.stripes))
	for n := 0; t.healing && n < healStep && t.cursor < t.longest() && w.moved < w.opts.Batch; n++ {
		clear(editors)
		w.eachStripe(func(s int) {
			if t.cursor < len(t.stripes[s].segments) {
				e := w.edit(s, t.cursor, true)
				e.loadAll()
				for slot, records := range e.records {
					if !w.wellPlaced(t, place{s, t.cursor*len(e.records) + slot}, records) {
						e.giveUp(slot, wire.ErrCorrupt)
					}
				}
				e.move = w.usable.has(s) && !slices.Contains(w.homes[s], e.seg().disk)
				editors[s] = e
			}
		})
		for _, e := range editors {
			if e != nil {
				w.collectLacking(e)
			}
		}
		w.eachStripe(func(s int) {
			if editors[s] != nil {
				editors[s].close()
			}
		})
		t.cursor++
	}
}

// collectLacking adds the records that may lack a copy to the batch.
func (w *draft) collectLacking(e *editor) {
	for _, records := range e.records {
		for _, r := range records {
			digest := w.seed.Digest(r.key)
			lacks := r.homes&^w.usable != 0 || w.thorough.Load()
			for rest := r.homes; rest != 0 && !lacks; rest &= rest - 1 {
				if n := w.t.neighbour(w.shape, digest, rest.first()); n.seg.doubt != trusted {
					sum, known := w.cachedSummary(n.stripe, n.index, n.seg)
					lacks = !known || n.seg.doubt == damaged || sum.head(w.shape, n.slot, n.seg).incomplete
				}
			}
			if lacks && w.addStored(r, digest) == nil && w.thorough.Load() {
				w.add(w.NewDelete(r.key)).oldHomes = r.homes // too few parts are left
			}
		}
	}
}

func (t *table) longest() (segments int) {
	for _, st := range t.stripes {
		segments = max(segments, len(st.segments))
	}
	return segments
}

// endHeal closes a finished pass. Doubt is lifted only if the copies add up:
// otherwise a record may have lost all of them, and must not look absent.
func (w *draft) endHeal() {
	t := w.t
	if !t.healing || t.cursor < t.longest() {
		return
	}
	t.healing, t.cursor = false, 0
	copies, interrupted := int64(0), false
	t.eachSegment(func(s int, seg *segment) {
		if w.usable.has(s) {
			copies += int64(seg.copies)
		}
		interrupted = interrupted || seg.doubt == damaged
	})
	if w.thorough.Load() && !interrupted && w.canHide(t, w.usable) {
		w.recount()
	}
	whole := w.canHide(t, w.usable) && copies == t.owed
	t.eachSegment(func(s int, seg *segment) {
		switch {
		case whole && !w.usable.has(s):
			w.retire(seg.location)
		case whole:
			seg.doubt = trusted
		case seg.doubt == healing:
			seg.doubt = stuck
		}
	})
	for s := range t.stripes {
		if whole && !w.usable.has(s) {
			t.stripes[s].buckets, t.stripes[s].segments = 0, nil
		}
	}
}

// recount takes the records that the usable stripes hold for all there are.
func (w *draft) recount() {
	w.t.records, w.t.owed = 0, 0
	for rest := w.usable; rest != 0; rest &= rest - 1 {
		for index := range w.t.stripes[rest.first()].segments {
			e := w.edit(rest.first(), index, false)
			for _, h := range e.heads {
				for i := range h.count() {
					if _, homes := h.mark(i); (homes & w.usable).first() == rest.first() {
						w.t.records, w.t.owed = w.t.records+1, w.t.owed+int64(homes.count())
					}
				}
			}
		}
	}
}
