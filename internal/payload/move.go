package payload

import (
	"slices"

	"pdfs/disks"
	"pdfs/internal/space"
	"pdfs/loadbalance"
)

// Reach is the code that an extent could have on the disks that take new parts.
func (s *Store) Reach(e *Extent) (k, m int) {
	k, m = narrow(e.Goal(), s.candidates(0, 0))
	if m < 0 {
		return 0, m
	}
	return (&Extent{Size: e.Size, Data: k}).trim().Data, m
}

// Spare chooses, for each of some parts, a disk that could hold it beside the
// others and has room. It takes the emptiest, or with work, those that have had
// the least of it for their free space. It returns nil if there are too few.
func (s *Store) Spare(e *Extent, parts []int, seed uint64, work map[int]int64) []int {
	usage := s.space.Usage(nil, false)
	var choices []loadbalance.Choice
	var picked []int
	for part := range e.Parts {
		if d := s.array.Disk(e.Disk(part)); d != nil && !slices.Contains(parts, part) {
			picked, choices = append(picked, len(choices)), append(choices, loadbalance.Choice{Disk: d.Number, Domain: d.Domain})
		}
	}
	kept := len(picked)
	for _, c := range s.candidates(seed, disks.Units(e.partSize(0))) {
		own := slices.ContainsFunc(e.Parts, func(runs []space.Run) bool { return runs[0].Disk == c.Disk })
		if !own && c.Disk < len(usage) && usage[c.Disk].Available() >= int64(disks.Units(e.partSize(0))) {
			if work != nil {
				c.Load += float64(work[c.Disk]) / float64(usage[c.Disk].Available())
			}
			choices = append(choices, c)
		}
	}
	if picked = loadbalance.Greedy(picked, choices, kept+len(parts), perDomain(e.Goal().Parity)); len(picked) < kept+len(parts) {
		return nil
	}
	for i, at := range picked {
		picked[i] = choices[at].Disk
	}
	return picked[kept:]
}

// Reserve returns e with new space for some parts, on the given disks. after,
// if set, is the extent whose new parts they should follow.
func (s *Store) Reserve(e *Extent, parts, on []int, after *Extent) (*Extent, error) {
	moved := *e
	moved.Parts = slices.Clone(e.Parts)
	for i, part := range parts {
		if moved.Parts[part] = s.alloc(e, part, on[i], Hint{After: after, Whole: e.looksWhole()}); moved.Parts[part] == nil {
			s.space.Cancel(moved.RunsOf(parts[:i]))
			return nil, ErrFull
		}
	}
	return &moved, nil
}

// RunsOf is the space of some parts.
func (e *Extent) RunsOf(parts []int) (runs []space.Run) {
	for _, part := range parts {
		runs = append(runs, e.Parts[part]...)
	}
	return runs
}

// Recode stores e's bytes anew, with the best code that the disks allow. As for
// a Move, the caller need not keep e from being freed.
func (s *Store) Recode(e *Extent, hint Hint) (*Extent, error) {
	g, err := s.recover(e)
	defer g.release()
	if err != nil {
		return nil, err
	}
	data := g.borrow(pieces(e.Size) * Piece)
	for piece := range pieces(e.Size) {
		copy(data[piece*Piece:], g.piece(piece))
	}
	hint.Whole = e.looksWhole()
	return s.Write(data[:e.Size], e.Goal(), hint)
}

// RunBlocks is how many blocks lie together with e, if it looks like a whole one; else 1.
func (e *Extent) RunBlocks() int64 {
	if !e.looksWhole() {
		return 1
	}
	return e.Goal().RunBlocks()
}

// looksWhole guesses Hint.Whole: a block is k equal parts of whole pieces.
func (e *Extent) looksWhole() bool { return e.Size >= minPart && e.Size%(e.Goal().Data*Piece) == 0 }

// recover reads all of an extent.
func (s *Store) recover(e *Extent) (*grid, error) {
	s.await(e)
	g, all := s.newGrid(disks.Background, e), pieces(e.Size)
	for g.askFor(0, all); g.reads.Open() > 0; {
		g.take()
	}
	for rest := g.solve(0, all); !rest.empty(); rest = g.solve(0, all) {
		if g.ask(g.everyPart(rest)); g.reads.Open() == 0 {
			return g, ErrLost
		}
		g.fetch(nil)
	}
	return g, nil
}
