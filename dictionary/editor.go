package dictionary

import (
	"cmp"
	"errors"
	"slices"

	"github.com/cespare/xxhash/v2"

	"pdfs/disks"
	"pdfs/internal/wire"
)

// Reading through a gap this wide is cheaper than a second request, on any disk.
const maxGap = 32 << 10

// editor reads and rewrites the buckets of one segment of a draft. Damage that
// it meets becomes an empty bucket marked incomplete, for healing to refill.
type editor struct {
	*draft
	stripe, index int
	heads         []bucketHead
	records       [][]record
	bytes         [][]byte // nil until loaded
	dirty         []bool
	move          bool // to a new location, even if nothing changes
	resave        bool // the summary, even if nothing changes
	bufs          []*disks.Buf
}

func (e *editor) seg() *segment { return &e.t.stripes[e.stripe].segments[e.index] }

// edit opens a segment, with the cached summary unless fromDisk.
func (w *draft) edit(stripe, index int, fromDisk bool) *editor {
	n := w.shape.perSegment
	e := &editor{draft: w, stripe: stripe, index: index, heads: make([]bucketHead, n),
		records: make([][]record, n), bytes: make([][]byte, n), dirty: make([]bool, n)}
	seg := e.seg()
	sum, cached := w.cachedSummary(stripe, index, seg)
	if seg.summaryLen > 0 && (!cached || fromDisk) {
		read, err := w.readSummary(w.class, stripe, index, seg)
		switch {
		case err == nil:
			sum = read
		case cached:
			e.noteDamage(err)
			e.resave = true
		default:
			e.noteDamage(err)
			w.forget(stripe, index)
			*seg = segment{location: seg.location, halves: seg.halves, doubt: damaged}
		}
	}
	for slot := range e.heads {
		e.heads[slot] = sum.head(w.shape, slot, seg)
	}
	return e
}

func (e *editor) noteDamage(err error) {
	disk := e.array.Disk(e.seg().disk)
	e.mu.Lock()
	defer e.mu.Unlock()
	e.found++
	if !errors.Is(err, wire.ErrCorrupt) {
		e.unreadable |= 1 << e.stripe
	} else if disk != nil {
		disk.NoteDamage()
	}
}

func (e *editor) loadAll() {
	slots := make([]int, len(e.heads))
	for i := range slots {
		slots[i] = i
	}
	e.load(slots)
}

// load reads those of the buckets that it has not yet, in one round.
func (e *editor) load(slots []int) {
	span := func(slot int) disks.Span { return e.seg().bucketSpan(e.shape, slot, e.heads[slot].load) }
	slots = slices.DeleteFunc(slices.Clone(slots), func(slot int) bool { return e.bytes[slot] != nil || e.heads[slot].load == 0 })
	slices.SortFunc(slots, func(a, b int) int { return cmp.Compare(span(a).Off, span(b).Off) })
	slots = slices.Compact(slots)
	var fetches []disks.Fetch
	owner, gap := make([]int, len(slots)), int64(maxGap)
	if len(slots) >= e.many()/2 {
		gap *= 4 // few of the gaps are that wide, and each is a seek saved
	}
	for i, slot := range slots {
		s, last := span(slot), len(fetches)-1
		if last >= 0 && s.Off-fetches[last].Off-int64(fetches[last].Len) <= gap {
			fetches[last].Len = int(s.Off-fetches[last].Off) + s.Len
		} else {
			fetches = append(fetches, disks.Fetch{Span: s})
		}
		owner[i] = len(fetches) - 1
	}
	e.fetch(fetches)
	for i, slot := range slots {
		f := fetches[owner[i]]
		if f.Err != nil { // one bad sector must not cost the buckets around it
			f = e.fetch([]disks.Fetch{{Span: span(slot)}})[0]
		}
		if f.Err == nil {
			e.bytes[slot] = f.Buf.B[span(slot).Off-f.Off:][:e.heads[slot].load]
			e.records[slot], f.Err = decodeBucket(make([]record, 0, e.heads[slot].count()+2), e.heads[slot], e.bytes[slot])
		}
		if f.Err != nil {
			e.giveUp(slot, f.Err)
		}
	}
}

func (e *editor) giveUp(slot int, cause error) {
	e.noteDamage(cause)
	e.set(slot, nil)
	e.heads[slot].incomplete, e.seg().doubt = true, damaged
}

func (e *editor) fetch(fetches []disks.Fetch) []disks.Fetch {
	e.array.Round(e.class, fetches)
	for _, f := range fetches {
		e.bufs = append(e.bufs, f.Buf)
	}
	return fetches
}

// set replaces the records of a bucket.
func (e *editor) set(slot int, records []record) {
	incomplete := e.heads[slot].incomplete
	e.heads[slot], e.bytes[slot] = encodeBucket(records)
	e.heads[slot].incomplete = incomplete
	e.records[slot], e.dirty[slot] = records, true
}

// close writes what has changed. The records that were loaded become invalid.
func (e *editor) close() {
	if e.seg().disk >= 0 && (e.move || e.resave || slices.Contains(e.dirty, true)) {
		e.write()
	}
	for _, b := range e.bufs {
		b.Release()
	}
}

// spare is the half of a slot that the last checkpoint does not depend on.
func (e *editor) spare(slot int) int {
	if old := e.base.stripes; e.stripe < len(old) && e.index < len(old[e.stripe].segments) {
		if seg := &old[e.stripe].segments[e.index]; seg.location == e.seg().location {
			return 1 - seg.half(slot)
		}
	}
	return 0
}

// many is the number of buckets that cost more one by one than all of a segment.
func (e *editor) many() int { return max(8, len(e.heads)/4) }

// loadToChange is load. If the segment will be rewritten whole, it reads all in the same pass.
func (e *editor) loadToChange(slots []int) {
	if len(slices.Compact(slices.Clone(slots))) >= e.many() {
		e.loadAll()
	}
	e.load(slots)
}

// rewriteWhole decides to write one half from end to end, if many buckets have
// changed. If the spare halves are mixed, that takes a
// new location. Current buckets are never overwritten, even with equal bytes.
func (e *editor) rewriteWhole() bool {
	changed, mixed := 0, false
	for slot, dirty := range e.dirty {
		if dirty {
			changed++
		}
		mixed = mixed || e.spare(slot) != e.spare(summarySlot)
	}
	if !e.move && changed < e.many() {
		return false
	}
	if !e.move && !mixed {
		e.loadAll()
		return true
	}
	to := e.take(e.stripe)
	if to == nowhere {
		return false
	}
	e.loadAll()
	e.retire(e.seg().location)
	e.seg().location = to
	return true
}

func (e *editor) write() {
	whole, seg := e.rewriteWhole(), e.seg()
	sum := encodeSummary(e.heads)
	e.forget(e.stripe, e.index)
	seg.summaryLen, seg.summarySum, seg.copies, seg.load = len(sum), xxhash.Sum64(sum), 0, 0
	seg.setHalf(summarySlot, e.spare(summarySlot))
	e.summaries.put(summaryKey(e.stripe, e.index, seg), sum)

	image := disks.Borrow(halfSize)
	var spans []disks.Span
	add := func(span disks.Span, p []byte, room int) {
		if !whole {
			room = disks.Units(len(p)) * disks.Unit
		}
		to := image.B[(span.Off-seg.off)%halfSize:][:room]
		clear(to[copy(to, p):])
		if last := len(spans) - 1; last >= 0 && spans[last].Off+int64(spans[last].Len) == span.Off {
			spans[last].Len += room
		} else if room > 0 {
			spans = append(spans, disks.Span{Off: span.Off, Len: room})
		}
	}
	add(seg.summarySpan(), sum, summarySize)
	inUse := e.t.stripes[e.stripe].buckets - e.index*e.shape.perSegment
	for slot, h := range e.heads {
		seg.copies, seg.load = seg.copies+h.count(), seg.load+h.load
		if whole || e.dirty[slot] {
			seg.setHalf(slot, e.spare(slot))
			if slot < inUse {
				add(seg.bucketSpan(e.shape, slot, 0), e.bytes[slot], e.shape.bucket)
			}
		}
	}
	slices.SortFunc(spans, func(a, b disks.Span) int { return cmp.Compare(a.Off, b.Off) })
	batch := e.array.Batch(e.class)
	for _, s := range spans {
		batch.Write(e.array.Disk(seg.disk), s.Off, image.B[(s.Off-seg.off)%halfSize:][:s.Len])
	}
	if batch.Wait() {
		image.Release()
	}
}
