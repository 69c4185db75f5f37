package payload

import (
	"cmp"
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
	g := s.newGrid(class, e)
	defer g.release()
	first, end := off/Piece, pieces(off+len(p))
	g.fetch(g.plan(first, end))
	if rest := g.solve(first, end); !rest.empty() {
		g.fetch(g.everyPart(rest))
		lost := g.solve(first, end)
		g.mend(rest, true)
		if !lost.empty() {
			return ErrLost
		}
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

// plan chooses the rows to read of each part: the ones that hold the pieces,
// and for those on missing disks the same rows of k other parts.
func (g *grid) plan(first, end int) []rowRange {
	want := make([]rowRange, len(g.Parts))
	var decode rowRange
	for part := range g.Data {
		r := rowRange{max(first-part*g.rows, 0), min(end-part*g.rows, g.rows)}
		if g.Data > 1 && g.disk(part).InService() {
			want[part] = r
		} else {
			decode = decode.hull(r) // with k = 1, any copy will do
		}
	}
	if decode.empty() {
		return want
	}
	type option struct {
		part int
		cost int64
	}
	options := make([]option, 0, len(g.Parts))
	for part := range g.Parts {
		if d := g.disk(part); d.InService() && want[part].empty() {
			options = append(options, option{part, int64(d.Wait())})
		} else if d.InService() {
			options = append(options, option{part, 0})
		}
	}
	slices.SortStableFunc(options, func(a, b option) int { return cmp.Compare(a.cost, b.cost) })
	for _, o := range options[:min(g.Data, len(options))] {
		want[o.part] = want[o.part].hull(decode)
	}
	return want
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
