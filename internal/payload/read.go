package payload

import (
	"fmt"
	"slices"

	"pdfs/disks"
	"pdfs/internal/wire"
)

// ErrLost means that too few parts of an extent are whole.
var ErrLost = fmt.Errorf("too many parts of a block are missing or damaged: %w", wire.ErrCorrupt)

// Read fills p from the extent's bytes at off, in one round. If it meets
// damage it takes a second round, and rewrites what was damaged. The caller
// keeps the extent from being freed meanwhile.
func (s *Store) Read(class disks.Class, e *Extent, p []byte, off int) error {
	if len(p) == 0 || s.readQueued(e, p, off) {
		return nil
	}
	if ahead := s.ahead.claim(e, len(p)); ahead != nil {
		defer s.ahead.done(ahead)
		return ahead.read(p, off)
	}
	g := s.newGrid(class, e)
	defer g.release()
	g.askFor(off/Piece, pieces(off+len(p)))
	return g.read(p, off)
}

// read waits for the reads that askFor issued. If one is overdue it asks all the
// other parts too, and takes whichever suffice first.
func (g *grid) read(p []byte, off int) error {
	first, end := off/Piece, pieces(off+len(p))
	var repair rowRange
	for overdue := false; ; {
		if g.reads.Open() > 0 && !g.take() {
			overdue = true
		}
		if g.reads.Open() > 0 && !overdue {
			continue
		}
		rest := g.solve(first, end)
		if rest.empty() {
			break
		}
		repair = repair.hull(rest)
		if g.ask(g.everyPart(rest)); g.reads.Open() == 0 {
			g.mend(repair, true)
			return ErrLost
		}
	}
	if g.trouble {
		g.mend(repair, true)
	}
	for piece := first; piece < end; piece++ {
		p = p[copy(p, g.piece(piece)[max(0, off-piece*Piece):]):]
	}
	return nil
}

// rowRange is rows [lo, hi) of a part.
type rowRange struct{ lo, hi int }

func (r rowRange) empty() bool { return r.lo >= r.hi }

func (r rowRange) hull(o rowRange) rowRange {
	if r.empty() {
		return o
	} else if o.empty() {
		return r
	}
	return rowRange{min(r.lo, o.lo), max(r.hi, o.hi)}
}

func (g *grid) everyPart(rows rowRange) []rowRange {
	return slices.Repeat([]rowRange{rows}, len(g.Parts))
}

// Damage is what Verify found.
type Damage struct {
	Parts   []int // on disks in service, with wrong or unreadable pieces
	Missing []int // on disks that are out
	Lost    bool  // some bytes cannot be rebuilt
}

// Verify reads every part, parity included, and rewrites damaged pieces if asked.
func (s *Store) Verify(e *Extent, repair bool) Damage {
	s.await(e)
	g := s.newGrid(disks.Background, e)
	defer g.release()
	all := rowRange{0, g.rows}
	if g.fetch(g.everyPart(all)); g.shaky != 0 {
		g.fetch(g.everyPart(all))
	}
	lost := !g.solve(0, pieces(e.Size)).empty()
	return Damage{Lost: lost, Parts: g.mend(all, repair), Missing: s.Missing(e).Missing}
}

// Missing is what Verify can tell without reading.
func (s *Store) Missing(e *Extent) (d Damage) {
	for part := range e.Parts {
		if !s.array.Disk(e.Disk(part)).InService() {
			d.Missing = append(d.Missing, part)
		}
	}
	d.Lost = len(d.Missing) > e.Parity()
	return d
}
