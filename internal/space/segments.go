package space

import (
	"cmp"
	"slices"

	"pdfs/disks"
)

// Take finds a segment for the table, on the emptiest of the disks. The table
// grows down from the end of a disk, away from what fragments the rest.
func (m *Map) Take(among []int) (disk int, off int64, ok bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	share := func(n int) float64 { d := m.disk(n); return float64(d.free) / float64(d.end-d.start) }
	for _, n := range slices.SortedFunc(slices.Values(among), func(a, b int) int { return cmp.Compare(share(b), share(a)) }) {
		for _, end := range []int64{m.disk(n).limit(), m.disk(n).end} {
			if start, ok := m.takeFrom(m.disk(n), end); ok {
				return n, start * disks.Unit, true
			}
		}
	}
	return 0, 0, false
}

func (m *Map) takeFrom(d *disk, end int64) (int64, bool) {
	for index := range d.candidates(0, end, 0, segmentUnits, true) {
		if d.closed {
			break
		}
		p, err := m.hold(PageID{d.number, index})
		if err != nil {
			continue
		}
		p.holds--
		if at := p.busy.gap(0, segmentUnits, segmentUnits); at >= 0 && index*PageUnits+int64(at) < end && !d.closed {
			start := index*PageUnits + int64(at)
			m.markSegment(d, start, true)
			return start, true
		}
	}
	return 0, false
}

// Hold notes a segment that the table already has.
func (m *Map) Hold(disk int, off int64) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.markSegment(m.disk(disk), off/disks.Unit, true)
}

// Give frees a segment of the table.
func (m *Map) Give(disk int, off int64) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.markSegment(m.disk(disk), off/disks.Unit, false)
}

func (m *Map) markSegment(d *disk, start int64, taken bool) {
	r := Run{d.number, start, segmentUnits}
	id, bit := r.Page(), uint16(1)<<(start%PageUnits/segmentUnits)
	p := cmp.Or(m.pages[id], &page{})
	if start >= d.limit() && taken {
		d.beyond += segmentUnits
	} else if start >= d.limit() {
		d.beyond -= segmentUnits
	}
	if taken {
		d.table += segmentUnits
		d.segments[id.Index] |= bit
		d.count(id.Index, segmentUnits)
		p.busy.Set(r.Bits())
	} else {
		d.table -= segmentUnits
		d.segments[id.Index] &^= bit
		d.count(id.Index, -segmentUnits)
		p.busy.clear(r.Bits())
	}
}

// Overlaps reports whether a run, which must be Valid, touches a segment of the table.
func (m *Map) Overlaps(r Run) bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	from, to := r.Bits()
	first, last := from/segmentUnits, (to-1)/segmentUnits
	return uint32(m.disk(r.Disk).segments[r.Page().Index])>>first&(1<<(last-first+1)-1) != 0
}
