package space

import (
	"context"
	"iter"
	"slices"

	"pdfs/dictionary"
	"pdfs/disks"
	"pdfs/internal/parallel"
)

// Kind keeps allocations of like size together, so that they fill each other's
// holes. Small ones start from the end of a disk and the others from its start,
// so that as a volume ages its free space stays in one piece between them.
type Kind int

// The kinds of allocation.
const (
	Small  Kind = iota
	Large       // a whole part of a block
	Stream      // the first of many that will follow one another
	kinds
)

const (
	segmentUnits = dictionary.SegmentSize / disks.Unit
	// StreamUnits is how much of a large file lies together on one disk.
	StreamUnits = 2048
	// A search for a roomy page gives up after this many that had no long run.
	patience = 16
	// A page with less than this free is left alone while there are others.
	roomyUnits = PageUnits / 32
)

// Usage is the data area of one disk, in units.
type Usage struct {
	Size     int64
	Free     int64 // now, or after the next commit
	Payload  int64 // recorded as used
	Reserved int64 // of Free, what only the table may take
}

// Available is what payloads may still take.
func (u Usage) Available() int64 { return max(0, u.Free-u.Reserved) }

// limit is where payloads end. The rest of the disk is kept for the table, so
// that it can grow even when all other free space is in scraps.
func (d *disk) limit() int64 {
	return max(d.start, (d.end-min(max((d.end-d.start)/128, 2*segmentUnits), regionUnits))/segmentUnits*segmentUnits)
}

func (d *disk) reserved() int64 { return d.end - d.limit() - d.beyond }

// Usage appends the use of every disk to dst, by number. Payload is left out
// unless asked for, because it takes a pass over the regions.
func (m *Map) Usage(dst []Usage, payload bool) []Usage {
	m.mu.Lock()
	defer m.mu.Unlock()
	for n := range m.array.Disks() {
		d := m.disk(n)
		u := Usage{Size: d.end - d.start, Free: d.free + d.freeing, Reserved: d.reserved()}
		for i := 0; payload && i < len(d.regions); i++ {
			u.Payload += d.regions[i].used
		}
		dst = append(dst, u)
	}
	return dst
}

// UsageWith is Usage once the table is down to so many segments of each disk. While
// a checkpoint runs it holds more, the old places of some and their new.
func (m *Map) UsageWith(segments []int) []Usage {
	usage := m.Usage(nil, false)
	m.mu.Lock()
	defer m.mu.Unlock()
	for n, count := range segments {
		units := max(0, m.disk(n).table-int64(count)*segmentUnits)
		usage[n].Free += units
		usage[n].Reserved += min(units, m.disk(n).beyond) // those were the last to be taken
	}
	return usage
}

// Alloc reserves units of a disk: at the unit near if that is free, else in one
// run if there is one, else in pieces. It returns nil if the disk is full.
func (m *Map) Alloc(number, units int, kind Kind, near int64) []Run {
	m.mu.Lock()
	defer m.mu.Unlock()
	d := m.disk(number)
	if d.closed || d.free-d.reserved() < int64(units) {
		return nil
	}
	at := Run{number, near, units}
	if p := m.pages[at.Page()]; p != nil && p.loaded == nil && m.Valid(at) && at.End() <= d.limit() && p.busy.Count(at.Bits()) == 0 {
		return []Run{m.reserve(p, at)}
	}
	if kind == Stream {
		if r, ok := m.search(d, want{units: units, room: StreamUnits, align: StreamUnits, kind: kind}); ok {
			return []Run{r}
		}
		// On an aged disk, the longest run that is left will do.
		for room := StreamUnits / 2; room >= 2*units; room /= 2 {
			if r, ok := m.search(d, want{units: units, room: room, align: 1, kind: kind}); ok {
				return []Run{r}
			}
		}
		kind = Large
	}
	if r, ok := m.search(d, want{units: units, room: units, align: 1, kind: kind}); ok {
		return []Run{r}
	}
	return m.gather(d, units)
}

// Close stops a disk from being used again, if nothing on it is used or reserved.
func (m *Map) Close(number int) (empty bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	d := m.disk(number)
	d.closed = d.free == d.end-d.start
	return d.closed
}

// want is a run of units at the start of a free, aligned run of room.
type want struct {
	units, room, align int
	kind               Kind
}

// search goes on where the last allocation of the kind ended, so that writes
// are sequential. Then it takes the first page that is roomy, so that holes
// are refilled; then the emptiest region; then any page.
func (m *Map) search(d *disk, w want) (Run, bool) {
	if at := d.cursors[w.kind]; at > 0 && at < d.limit() {
		if r, ok := m.try(d, at/PageUnits, int(at%PageUnits), w); ok {
			return r, true
		}
	}
	emptiest := 0
	for i, r := range d.regions {
		if int64(i+1)*regionUnits <= d.limit() && r.free > d.regions[emptiest].free {
			emptiest = i
		}
	}
	passes := []struct {
		from, to int64 // regions
		roomy    int
	}{
		{0, int64(len(d.regions)), roomyUnits},
		{int64(emptiest), int64(emptiest) + 1, PageUnits / 2},
		{0, int64(len(d.regions)), 0},
	}
	for _, pass := range passes {
		tries := 0
		for index := range d.candidates(pass.from*regionUnits, min(pass.to*regionUnits, d.limit()), pass.roomy, w.room, w.kind == Small) {
			if pass.roomy > 0 && slices.ContainsFunc(d.cursors[:], func(at int64) bool { return at > 0 && at/PageUnits == index }) {
				continue
			}
			if r, ok := m.try(d, index, 0, w); ok {
				return r, true
			}
			m.loadRegion(d, index/RegionPages)
			if tries++; tries == patience {
				break
			}
		}
	}
	return Run{}, false
}

// Warm loads the regions where each disk's first searches will begin.
func (m *Map) Warm(ctx context.Context) {
	list := m.array.InService()
	_ = parallel.Limit(len(list), 8, func(i int) error {
		if err := ctx.Err(); err != nil {
			return err
		}
		m.mu.Lock()
		defer m.mu.Unlock()
		d := m.disk(list[i].Number)
		for _, falling := range []bool{true, false} {
			for index := range d.candidates(0, d.limit(), roomyUnits, 1, falling) {
				m.loadRegion(d, index/RegionPages)
				break
			}
		}
		return nil
	})
}

// loadRegion learns how full a region's pages are, once, and all in one go: a search
// that read them one by one would wait for each. It unlocks m.mu meanwhile.
func (m *Map) loadRegion(d *disk, region int64) {
	if d.regions[region].loaded {
		return
	}
	first := region * RegionPages
	m.mu.Unlock()
	_ = parallel.All(int(min(RegionPages, (d.end-1)/PageUnits+1-first)), func(i int) error {
		m.mu.Lock()
		defer m.mu.Unlock()
		if p, err := m.hold(PageID{d.number, first + int64(i)}); err == nil {
			p.holds--
		}
		return nil // a page that cannot be read counts as full
	})
	m.mu.Lock()
	d.regions[region].loaded = true // only now, so that a second caller waits too
}

// candidates yields the pages in units [from, to) that may have roomy units free,
// with room of them in a row. from is the start of a region.
func (d *disk) candidates(from, to int64, roomy, room int, falling bool) iter.Seq[int64] {
	return func(yield func(int64) bool) {
		for i := range indices(from/regionUnits, (to+regionUnits-1)/regionUnits, falling) {
			units := min(regionUnits, to-i*regionUnits)
			if d.regions[i].free < max(int64(room), units*int64(roomy)/PageUnits) {
				continue
			}
			for index := range indices(i*RegionPages, min((i+1)*RegionPages, (to+PageUnits-1)/PageUnits), falling) {
				h := d.hint(index)
				if PageUnits-int(h.busy) >= max(roomy, room) && (h.tooLong == 0 || room < int(h.tooLong)) && !yield(index) {
					return
				}
			}
		}
	}
}

// indices yields [from, to).
func indices(from, to int64, falling bool) iter.Seq[int64] {
	return func(yield func(int64) bool) {
		for i := range to - from {
			if falling {
				i = to - from - 1 - i
			}
			if !yield(from + i) {
				return
			}
		}
	}
}

// try looks in one page, from a bit on. A page that cannot be read counts as full.
func (m *Map) try(d *disk, index int64, from int, w want) (Run, bool) {
	p, err := m.hold(PageID{d.number, index})
	if err != nil {
		return Run{}, false
	}
	p.holds--
	at := p.busy.gap(from, w.room, w.align)
	if at < 0 || index*PageUnits+int64(at+w.units) > d.limit() {
		if h := d.hint(index); at < 0 && from == 0 && (w.align == 1 || w.kind == Stream) {
			h.tooLong = uint16(w.room)
		}
		return Run{}, false
	}
	r := m.reserve(p, Run{d.number, index*PageUnits + int64(at), w.units})
	d.cursors[w.kind] = r.End()
	return r, true
}

func (m *Map) reserve(p *page, r Run) Run {
	p.busy.Set(r.Bits())
	p.holds++
	m.disk(r.Disk).count(p.id.Index, r.Units)
	return r
}

// gather collects whatever is free, for a disk that has no long run left.
func (m *Map) gather(d *disk, units int) (runs []Run) {
	for index := range d.candidates(0, d.limit(), 0, 1, false) {
		p, err := m.hold(PageID{d.number, index})
		if err != nil {
			continue
		}
		end := int(min(PageUnits, d.limit()-index*PageUnits))
		for at := p.busy.next(0, false); at < end && units > 0; at = p.busy.next(at, false) {
			n := min(units, min(end, p.busy.next(at, true))-at)
			runs, units = append(runs, m.reserve(p, Run{d.number, index*PageUnits + int64(at), n})), units-n
		}
		if p.holds--; units == 0 {
			return runs
		}
	}
	m.reuse(runs)
	return nil
}
