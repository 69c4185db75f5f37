package simdisk

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
)

// Fault is a way in which a whole disk misbehaves.
type Fault int

// The faults.
const (
	Healthy    Fault = iota
	Dead             // all I/O fails with ErrIO
	Hung             // all I/O blocks until the fault changes
	Lying            // writes are acknowledged and dropped
	Misplacing       // writes land 64 KiB further on, wrapping at the end
)

// SetFault applies to later I/O, and to I/O that is delayed or hung now.
func (d *Disk) SetFault(f Fault) {
	d.mu.Lock()
	defer d.mu.Unlock()
	switch {
	case f == d.fault:
	case f == Hung:
		d.changed = make(chan struct{})
	case d.fault == Hung:
		close(d.changed)
	}
	d.fault = f
}

func (d *Disk) misplace(n int64) int64 {
	pages := d.size / pageSize
	return (n + min(16, pages-1)) % pages
}

// span is the pages from first up to end.
type span struct{ first, end int64 }

func (s span) bytes() int64 { return (s.end - s.first) * pageSize }

func (s span) overlaps(t span) bool { return max(s.first, t.first) < min(s.end, t.end) }

// FailReads makes each 4 KiB page that the range touches fail reads with ErrIO
// until it is written again, as a bad sector does.
func (d *Disk) FailReads(off, length int64) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if length > 0 {
		d.bad = append(d.bad, span{off / pageSize, (off + length + pageSize - 1) / pageSize})
	}
}

// MendReads undoes FailReads.
func (d *Disk) MendReads() {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.bad = nil
}

func (d *Disk) unreadable(s span) bool { return slices.ContainsFunc(d.bad, s.overlaps) }

func (d *Disk) heal(s span) {
	if !d.unreadable(s) {
		return
	}
	var bad []span
	for _, b := range d.bad {
		for _, rest := range []span{{b.first, min(b.end, s.first)}, {max(b.first, s.end), b.end}} {
			if rest.first < rest.end {
				bad = append(bad, rest)
			}
		}
	}
	d.bad = bad
}

// Corrupt flips the lowest bit of the byte at off. It panics if there is no
// such byte.
func (d *Disk) Corrupt(off int64) {
	if off < 0 || off >= d.size {
		panic(fmt.Sprintf("simdisk: %s has no byte %d", d.name, off))
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	d.flip(map[int64]int{off / pageSize: int(off%pageSize) * 8})
}

// Rot flips one bit in each 4 KiB page that was ever written, with probability
// share. It returns the number of pages that it damaged.
func (d *Disk) Rot(rng *rand.Rand, share float64) int {
	d.mu.Lock()
	defer d.mu.Unlock()
	bits := make(map[int64]int)
	for _, n := range slices.Sorted(maps.Keys(d.pages.leaves)) { // in order, so that a seed replays
		for i, p := range d.pages.leaves[n].pages {
			if p != nil && rng.Float64() < share {
				bits[n*leafPages+int64(i)] = rng.IntN(pageSize * 8)
			}
		}
	}
	d.flip(bits)
	return len(bits)
}

// flip changes a bit of each of these pages, in every version that a power cut
// could leave.
func (d *Disk) flip(bits map[int64]int) {
	for n, bit := range bits {
		d.pages.set(n, d.pages.get(n).flipped(bit))
	}
	for _, w := range d.unflushed {
		for i, c := range w {
			if bit, ok := bits[c.page]; ok {
				w[i].before, w[i].after = c.before.flipped(bit), c.after.flipped(bit)
			}
		}
	}
}
