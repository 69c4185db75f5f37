package dictionary

import (
	"fmt"
	"slices"
	"sync"

	"pdfs/disks"
	"pdfs/expander"
	"pdfs/internal/parallel"
)

// draft is the table that a checkpoint is building. It writes only where base
// has nothing current, so lookups go on, and a power cut loses only the draft.
type draft struct {
	*Dictionary
	base, t *table
	class   disks.Class // of its I/O
	homes   [][]int     // for each stripe, the disks that may get its segments
	usable  stripeSet   // the stripes that have any

	batch []*item
	byKey map[expander.Digest]*item
	moved int // bytes of the batch that upkeep added

	mu         sync.Mutex
	retired    []location
	found      int       // damaged buckets and summaries
	unreadable stripeSet // stripes where the damage was a failed read
}

// Checkpoint writes the frozen changes to the table, does a step of upkeep,
// and passes the new state to save, which must flush the array and then replace
// the old state atomically. After an error the dictionary may only be read.
func (d *Dictionary) Checkpoint(save func(state []byte) error) error {
	w := &draft{Dictionary: d, base: d.table.Load(), byKey: map[expander.Digest]*item{}, class: disks.Background}
	w.t = w.base.clone()
	upkeep := d.NeedsUpkeep()
	d.mu.Lock()
	frozen, suspects, mustHeal := d.frozen, d.suspects, d.mustHeal
	d.suspects, d.mustHeal = map[place]bool{}, false
	d.mu.Unlock()
	for _, c := range frozen.byKey {
		w.add(c)
	}

	var left changeSet
	if len(w.batch) > 0 || upkeep {
		w.findHomes()
		w.writeOffMissing()
		w.recheck(suspects)
		w.heal(mustHeal)
		if frozen.size > w.moved/4 {
			w.class = disks.Checkpoint // writers may be waiting
		}
		w.resize()
		for _, it := range w.placeAll() {
			left.put(it.Change)
		}
		if err := w.finish(); err != nil {
			return err
		}
	}
	if err := save(d.encodeState(w.t, left)); err != nil {
		return err
	}
	w.publish(frozen, left)
	return nil
}

// Progress is how far the running checkpoint is, from 0 to 1.
func (d *Dictionary) Progress() float64 { return float64(d.progress.Load()) / 1000 }

func (w *draft) add(c *Change) *item {
	it := &item{Change: c}
	w.batch, w.byKey[c.Digest] = append(w.batch, it), it
	return it
}

// addStored puts a record of the table in the batch, to be placed again. It
// returns nil for a value that has lost too many of its parts.
func (w *draft) addStored(r record, digest expander.Digest) *item {
	it := w.byKey[digest]
	if it == nil {
		value, err := w.whole(w.t, r)
		if err != nil {
			return nil
		}
		it = w.add(newChange(digest, r.key, value))
		it.replaces = load(r.key, value)
		w.moved += it.Size()
	}
	it.oldHomes = r.homes
	return it
}

// placeAll merges the batch into the table. For records that find no room it
// moves others aside, and if that is not enough splits buckets. It returns
// those left when it cannot split.
func (w *draft) placeAll() []*item {
	left := w.merge(w.batch)
	if len(left) == 0 {
		w.t.fill = min(defaultFill, w.t.fill+1)
	}
	for try := 1; len(left) > 0; try++ {
		if try%4 != 0 && len(left) <= maxDisplacing {
			left = w.displace(left)
		} else if !w.growFurther() {
			break
		}
		left = w.merge(left)
	}
	return left
}

// More records than this without room mean that the table is too small.
const maxDisplacing = 64

// displace returns a batch of the items and all that is in their neighbours.
// Placed afresh, the largest first, they nearly always fit.
func (w *draft) displace(left []*item) []*item {
	done := len(w.batch)
	w.byKey = map[expander.Digest]*item{}
	for _, it := range left {
		w.byKey[it.Digest] = it
	}
	stripes := w.usable & w.t.all()
	for _, it := range left {
		editors := make([]*editor, len(w.t.stripes))
		w.eachStripe(func(s int) {
			if stripes.has(s) {
				n := w.t.neighbour(w.shape, it.Digest, s)
				editors[s] = w.edit(s, n.index, false)
				editors[s].load([]int{n.slot})
			}
		})
		for _, e := range slices.DeleteFunc(editors, func(e *editor) bool { return e == nil }) {
			for _, r := range slices.Concat(e.records...) {
				if other := w.addStored(r, w.seed.Digest(r.key)); other != nil {
					other.displaced = true
				}
			}
			e.close()
		}
	}
	return append(left, w.batch[done:]...)
}

func (w *draft) findHomes() {
	w.t.adopt(w.array)
	// Disks that are leaving stay in use if records could not do without them.
	for _, fit := range []func(*disks.Disk) bool{(*disks.Disk).Accepts, (*disks.Disk).InService} {
		w.homes, w.usable = make([][]int, len(w.t.stripes)), 0
		for _, disk := range w.array.Disks() {
			for s, st := range w.t.stripes {
				if fit(disk) && disk.Member().Group == st.group {
					w.homes[s] = append(w.homes[s], disk.Number)
					w.usable |= 1 << s
				}
			}
		}
		if w.canHide(w.t, w.usable) {
			break
		}
	}
}

// writeOffMissing gives up the segments of disks that are out: they are about
// to miss changes. It finds new space for all segments without, where it can.
func (w *draft) writeOffMissing() {
	for s, st := range w.t.stripes {
		room := true
		for i := range st.segments {
			seg := &st.segments[i]
			if seg.disk >= 0 && !w.array.Disk(seg.disk).InService() {
				w.forget(s, i)
				w.retire(seg.location)
				*seg = segment{location: nowhere, doubt: damaged}
			}
			if seg.disk < 0 && room {
				seg.location = w.take(s)
				room = seg.disk >= 0
			}
		}
	}
}

// finish checks that the draft is fit to replace the table.
func (w *draft) finish() error {
	w.array.Flush()
	w.findHomes()
	w.writeOffMissing()
	if err := w.array.Settle(); err != nil {
		return err
	}
	// A failed read may be a passing fault, so it must not cost a last copy.
	missing, doubtful := w.t.lacking()
	if w.unreadable&(w.usable|^missing) != 0 && !w.opts.Salvage && w.canHide(w.t, w.unreadable|doubtful) {
		return fmt.Errorf("reads of the table fail on too many disks: %w", ErrUnreadable)
	}
	w.endHeal()
	if w.found > 0 {
		w.array.Log().Warn("damaged buckets will be refilled from their records' other copies", "found", w.found)
	}
	return nil
}

// all is the stripes that have buckets.
func (t *table) all() (set stripeSet) {
	for s, st := range t.stripes {
		if st.buckets > 0 {
			set |= 1 << s
		}
	}
	return set
}

// lacking is the stripes that have lost a disk, and all that may have lost copies.
// One that is only leaving has its copies; one on a new disk has yet to get them.
func (t *table) lacking() (missing, doubtful stripeSet) {
	t.eachSegment(func(s int, seg *segment) {
		if seg.disk < 0 {
			missing |= 1 << s
		}
		if seg.doubt != trusted {
			doubtful |= 1 << s
		}
	})
	return missing, missing | doubtful
}

func (w *draft) publish(frozen, left changeSet) {
	d := w.Dictionary
	// These are hidden by the frozen changes until the table is swapped.
	for digest, c := range frozen.byKey {
		d.mu.Lock()
		if !c.Deleted && c.replaces > 0 && d.active.byKey[digest] == nil && left.byKey[digest] == nil {
			d.records.put(digest, c.Value)
		} else {
			d.records.remove(digest)
		}
		d.mu.Unlock()
	}
	d.mu.Lock()
	d.table.Store(w.t)
	d.frozen, d.full = left, len(left.byKey) > 0
	d.found += int64(w.found)
	watchers := d.watchers
	d.mu.Unlock()
	for _, visit := range watchers {
		for _, it := range w.batch {
			if !it.Deleted {
				(*visit)(it.Key, it.Value)
			}
		}
	}
	for _, l := range w.retired {
		d.opts.Space.Give(l.disk, l.off)
	}
	for s, st := range w.base.stripes {
		now := w.t.stripes[s].segments
		for i := range st.segments {
			if old := &st.segments[i]; i >= len(now) || now[i].summarySum != old.summarySum {
				d.summaries.remove(summaryKey(s, i, old))
			}
		}
	}
}

// forget drops the cached summary of a segment that is about to change, unless
// lookups still need it.
func (w *draft) forget(s, i int) {
	seg := &w.t.stripes[s].segments[i]
	if s >= len(w.base.stripes) || i >= len(w.base.stripes[s].segments) || w.base.stripes[s].segments[i].summarySum != seg.summarySum {
		w.summaries.remove(summaryKey(s, i, seg))
	}
}

func (w *draft) take(stripe int) location {
	disk, off, ok := w.opts.Space.Take(w.homes[stripe])
	if !ok {
		return nowhere
	}
	return location{disk, off}
}

// retire frees a location once the draft is durable.
func (w *draft) retire(l location) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if l.disk >= 0 {
		w.retired = append(w.retired, l)
	}
}

// eachStripe works on all stripes at once.
func (w *draft) eachStripe(do func(s int)) {
	_ = parallel.All(len(w.t.stripes), func(s int) error { do(s); return nil })
}
