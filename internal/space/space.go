// Package space keeps track of which units of each disk are in use.
//
// The record of use is a bitmap in pages that the caller stores, loaded on
// demand. A unit goes from free to reserved (Alloc), to used (Apply), to freed
// (Apply), and is free again only once that is durable (Reuse). The table's
// segments are listed in the table's own state and never appear in the pages.
package space

import (
	"fmt"
	"sync"

	"pdfs/disks"
	"pdfs/internal/wire"
)

// The sizes of the bitmap's pieces.
const (
	PageUnits   = 4096 // 16 MiB
	PageBytes   = PageUnits / 8
	RegionPages = 64 // 1 GiB; the use of each region is counted, so that mounting reads no page

	regionUnits = RegionPages * PageUnits
	cachedPages = 2048
)

// Run is adjacent units of one disk, within one page.
type Run struct {
	Disk  int
	Start int64
	Units int
}

// Span is the run in bytes.
func (r Run) Span() disks.Span {
	return disks.Span{Disk: r.Disk, Off: r.Start * disks.Unit, Len: r.Units * disks.Unit}
}

// End is the first unit after the run.
func (r Run) End() int64 { return r.Start + int64(r.Units) }

// Page is the page that the run is in.
func (r Run) Page() PageID { return PageID{r.Disk, r.Start / PageUnits} }

// Bits is the run within its page.
func (r Run) Bits() (from, to int) {
	from = int(r.Start % PageUnits)
	return from, from + r.Units
}

// PageID names a page of the bitmap.
type PageID struct {
	Disk  int
	Index int64
}

// RegionID names a region.
type RegionID struct {
	Disk  int
	Index int64
}

// Region is the region that the page is in.
func (p PageID) Region() RegionID { return RegionID{p.Disk, p.Index / RegionPages} }

type page struct {
	id     PageID
	used   Bitmap // as stored
	busy   Bitmap // all that cannot be given out
	holds  int    // users that keep it in memory
	dirty  bool
	loaded chan struct{}
	err    error
}

// hint is what is remembered of a page that may have left memory.
type hint struct {
	busy    uint16 // at least this many units
	tooLong uint16 // if set, no free run is this long
}

type region struct {
	used, free int64
	loaded     bool
	hints      *[RegionPages]hint
}

type disk struct {
	number     int
	start, end int64 // the units of the data area
	free       int64
	freeing    int64 // freed, but not yet durably
	table      int64 // units of the table
	beyond     int64 // of those, above the limit
	closed     bool
	regions    []region
	segments   map[int64]uint16 // for each page, a bit for each segment of the table
	cursors    [kinds]int64
}

// Map is the free space of an array.
type Map struct {
	array *disks.Array
	read  func(PageID) ([]byte, error)

	mu    sync.Mutex
	disks []*disk
	pages map[PageID]*page
	dirty []*page
	freed []Run
}

// New returns a map with nothing in use. read gives a stored page, or nil.
func New(array *disks.Array, read func(PageID) ([]byte, error)) *Map {
	return &Map{array: array, read: read, pages: map[PageID]*page{}}
}

// disk also notices disks that have been added to the array.
func (m *Map) disk(number int) *disk {
	for n := len(m.disks); n <= number; n++ {
		start, end := m.array.DataRange(m.array.Disk(n).Member().Size)
		d := &disk{number: n, start: start / disks.Unit, end: max(start, end) / disks.Unit, segments: map[int64]uint16{}}
		d.free, d.regions = d.end-d.start, make([]region, (d.end+regionUnits-1)/regionUnits)
		for i := range int64(len(d.regions)) {
			d.regions[i].free = max(0, min(d.end, (i+1)*regionUnits)-max(d.start, i*regionUnits))
		}
		m.disks = append(m.disks, d)
	}
	return m.disks[number]
}

// Valid reports whether a run lies within a disk's data area and one page.
func (m *Map) Valid(r Run) bool {
	d := m.array.Disk(r.Disk)
	if d == nil {
		return false
	}
	start, end := m.array.DataRange(d.Member().Size)
	_, to := r.Bits()
	return r.Units > 0 && to <= PageUnits && r.Start >= start/disks.Unit && r.End() <= end/disks.Unit
}

// Restore sets the stored count of a region. It comes before any other use.
func (m *Map) Restore(id RegionID, used int64) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.array.Disk(id.Disk) == nil || id.Index >= int64(len(m.disk(id.Disk).regions)) || used < 0 || used > regionUnits {
		return fmt.Errorf("count of used space: %w", wire.ErrCorrupt)
	}
	d := m.disk(id.Disk)
	d.regions[id.Index].used = used
	d.regions[id.Index].free -= used
	d.free -= used
	return nil
}

func (d *disk) hint(page int64) *hint {
	r := &d.regions[page/RegionPages]
	if r.hints == nil {
		r.hints = new([RegionPages]hint)
	}
	return &r.hints[page%RegionPages]
}

// count notes that units of a page became busy, or free if negative.
func (d *disk) count(page int64, units int) {
	d.free -= int64(units)
	d.regions[page/RegionPages].free -= int64(units)
	h := d.hint(page)
	h.busy = uint16(max(0, int(h.busy)+units))
	if units < 0 {
		h.tooLong = 0
	}
}

// hold returns a page that stays in memory until released. It unlocks m.mu
// while the page is read.
func (m *Map) hold(id PageID) (*page, error) {
	p := m.pages[id]
	if p == nil {
		m.evict()
		p = &page{id: id, holds: 1, loaded: make(chan struct{})}
		m.pages[id] = p
		m.load(p)
	} else if p.holds++; p.loaded != nil {
		loaded := p.loaded
		m.mu.Unlock()
		<-loaded
		m.mu.Lock()
	}
	if p.err != nil {
		return nil, fmt.Errorf("free space of disk %d: %w", id.Disk, p.err)
	}
	return p, nil
}

func (m *Map) load(p *page) {
	d := m.disk(p.id.Disk)
	var stored []byte
	var err error
	if d.regions[p.id.Region().Index].used > 0 {
		m.mu.Unlock()
		stored, err = m.read(p.id)
		m.mu.Lock()
	}
	if err == nil && !p.used.Decode(stored) {
		err = wire.ErrCorrupt
	}
	if p.err = err; err != nil {
		delete(m.pages, p.id)
	} else {
		first := p.id.Index * PageUnits
		p.busy = p.used
		p.busy.Set(0, int(min(max(d.start-first, 0), PageUnits)))
		p.busy.Set(int(min(max(d.end-first, 0), PageUnits)), PageUnits)
		for i := range PageUnits / segmentUnits {
			if d.segments[p.id.Index]>>i&1 != 0 {
				p.busy.Set(i*segmentUnits, (i+1)*segmentUnits)
			}
		}
		d.hint(p.id.Index).busy = uint16(p.busy.Count(0, PageUnits))
	}
	close(p.loaded)
	p.loaded = nil
}

func (m *Map) evict() {
	tries := 16
	for id, p := range m.pages {
		if tries--; tries < 0 || len(m.pages) < cachedPages {
			return
		}
		if p.holds == 0 && !p.dirty {
			delete(m.pages, id)
		}
	}
}
