package simdisk

import (
	"math/rand/v2"
	"slices"
	"sync"
)

// change is what a write did to one page.
type change struct {
	page          int64
	before, after *page
}

// write is one call of Write.
type write []change

// Clone returns a disk with the contents that d has now, all of them durable.
// Bad sectors carry over; the fault, delays, hooks and counts do not.
func (d *Disk) Clone() *Disk {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.clone()
}

func (d *Disk) clone() *Disk {
	return &Disk{name: d.name, size: d.size, pages: d.pages.clone(), bad: slices.Clone(d.bad)}
}

// AfterCut is Clone after a power cut: each unflushed write is kept, lost or
// torn at 512-byte sectors, and they land in any order. d is not disturbed.
func (d *Disk) AfterCut(rng *rand.Rand) *Disk { return Cut([]*Disk{d}, rng)[0] }

// cutting lets one Cut at a time hold several locks, and use its rng.
var cutting sync.Mutex

// Cut is AfterCut for distinct disks, at one instant. Concurrent calls may
// share an rng.
func Cut(disks []*Disk, rng *rand.Rand) []*Disk {
	cutting.Lock()
	defer cutting.Unlock()
	for _, d := range disks {
		d.mu.Lock()
	}
	out := make([]*Disk, len(disks))
	for i, d := range disks {
		out[i] = d.clone()
		out[i].pages.cut(d.unflushed, rng)
		d.mu.Unlock()
	}
	return out
}

// cut takes the unflushed writes back, and lets some of them land again.
func (t *table) cut(unflushed []write, rng *rand.Rand) {
	// The odds are drawn per disk. With fixed odds, a disk that keeps all of
	// many writes, or all but one, or none, would never be seen.
	odds := [...]float64{0, 0, 0.1, 0.5, 0.5, 0.5, 0.9, 1}
	keep := odds[rng.IntN(len(odds))]
	if keep == 1 {
		return
	}
	for _, w := range slices.Backward(unflushed) {
		for _, c := range w {
			t.set(c.page, c.before)
		}
	}
	if keep == 0 {
		return
	}
	for _, i := range rng.Perm(len(unflushed)) {
		switch w := unflushed[i]; {
		case rng.Float64() < keep:
			for _, c := range w {
				t.set(c.page, c.after)
			}
		case rng.IntN(2) == 0:
			t.tear(w, rng)
		}
	}
}

// tear lands some sectors of w: the first few, the last few, or any.
func (t *table) tear(w write, rng *rand.Rand) {
	const perPage = pageSize / sectorSize
	if len(w) == 0 {
		return
	}
	shape, edge := rng.IntN(3), 1+rng.IntN(len(w)*perPage-1)
	for i, c := range w {
		p := *t.get(c.page).orZeros()
		for s := range perPage {
			early := i*perPage+s < edge
			if shape == 0 && early || shape == 1 && !early || shape == 2 && rng.IntN(2) == 0 {
				copy(p[s*sectorSize:][:sectorSize], c.after[s*sectorSize:])
			}
		}
		if p != *t.get(c.page).orZeros() {
			t.set(c.page, newPage(p[:]))
		}
	}
}
