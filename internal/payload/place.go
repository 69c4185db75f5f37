package payload

import (
	"math/rand/v2"
	"slices"

	"pdfs/disks"
	"pdfs/internal/space"
	"pdfs/loadbalance"
)

// Below this size a part costs a seek for too few bytes, so k is lowered.
const minPart = 64 << 10

// Smaller extents keep off the disks that the journal is using.
const largeExtent = 512 << 10

// A disk that the journal is using counts as this much fuller.
const keptLoad = 0.05

// Code says how a file's blocks are stored.
type Code struct {
	Data, Parity int
	Block        int // bytes; a whole block has Data data parts
}

// BlockFor is the default block size: up to 1 MiB, in equal parts of whole pieces.
func BlockFor(data int) int { return MaxSize / Piece / data * data * Piece }

// RunBlocks is how many blocks of a large file stay on the same disks.
func (c Code) RunBlocks() int64 { return int64(max(1, space.StreamUnits*disks.Unit*c.Data/c.Block)) }

// Hint says where an extent would best be put.
type Hint struct {
	Seed   uint64  // varies the choice between disks that are about equally full
	After  *Extent // continue on its disks, where it ends
	Before *Extent // it is read just before, so its data had better be on other disks
	Whole  bool    // it is a whole block, of a size that is common
	Stream bool    // many more will follow
}

// candidates lists the disks that take new parts. Their load is the share in
// use, so that unequal disks fill evenly, blurred by up to a few parts' worth,
// so that no two disks always go together.
func (s *Store) candidates(seed uint64, blur int) []loadbalance.Choice {
	var room [disks.MaxGroups]space.Usage
	usage := s.space.Usage(room[:0], false)
	choices := make([]loadbalance.Choice, 0, len(usage))
	rng := rand.NewPCG(seed, 0)
	for n, u := range usage {
		noise := float64(rng.Uint64()>>40) / (1 << 24) * float64(blur)
		if d := s.array.Disk(n); d.Accepts() {
			choices = append(choices, loadbalance.Choice{Load: (float64(u.Size-u.Free) + noise) / float64(u.Size), Disk: n, Domain: d.Domain})
		}
	}
	return choices
}

func perDomain(parity int) int { return max(1, parity) }

// width is the most parts of one extent that the disks can hold.
func width(choices []loadbalance.Choice, code Code) int {
	var room [MaxData + MaxParity]int
	return len(loadbalance.Greedy(room[:0], choices, code.Data+code.Parity, perDomain(code.Parity)))
}

// narrow fits a code to the disks in service: k gives way first, m last.
func narrow(code Code, choices []loadbalance.Choice) (k, m int) {
	n := width(choices, code)
	m = min(code.Parity, n-1)
	return n - m, m
}

// place chooses the code and the disks for size bytes, and reserves the space.
func (s *Store) place(size int, code Code, hint Hint) (*Extent, error) {
	part := max(1, min(minPart, code.Block/code.Data))
	k := (&Extent{Size: size, Data: min(code.Data, (size+part-1)/part)}).trim().Data
	blur := min(64*disks.Units(size/k), space.StreamUnits)
	if hint.Stream {
		blur = 2 * space.StreamUnits
	}
	choices := s.candidates(hint.Seed, blur)
	_, m := narrow(code, choices)
	if m < 0 {
		return nil, disks.ErrFailed
	}
	if size < largeExtent {
		k = s.spareKept(choices, size, k, m)
	}
	goal := k
	// A lagging disk would hold up the next commit, so it is the last resort.
	if slow := s.array.Slow(); len(slow) > 0 && !s.array.Patient() {
		brisk := slices.DeleteFunc(slices.Clone(choices), func(c loadbalance.Choice) bool { return slices.Contains(slow, c.Disk) })
		if e := (&Extent{Size: size, Data: k}); m == code.Parity && width(brisk, code) >= k+m && s.reserve(e, s.pick(brisk, k, m, perDomain(m), hint), hint) < 0 {
			return e, nil
		}
	}
	for {
		if k = min(k, width(choices, code)-m); k < 1 {
			return nil, ErrFull
		}
		e := (&Extent{Size: size, Data: k}).trim()
		e.FewerData, e.FewerParity = goal-e.Data, code.Parity-m
		full := s.reserve(e, s.pick(choices, e.Data, m, perDomain(code.Parity), hint), hint)
		if full < 0 {
			return e, nil
		}
		choices = slices.DeleteFunc(choices, func(c loadbalance.Choice) bool { return c.Disk == full })
	}
}

// spareKept makes the disks that the journal is using count as fuller, and gives
// up one data part of several if the extent can then do without them.
func (s *Store) spareKept(choices []loadbalance.Choice, size, k, m int) int {
	others := len(choices)
	for i, c := range choices {
		if s.array.Disk(c.Disk).Kept() {
			choices[i].Load += keptLoad
			others--
		}
	}
	if k > 2 && others < len(choices) && others == k+m-1 {
		return (&Extent{Size: size, Data: k - 1}).trim().Data
	}
	return k
}

// pick returns a disk for each part.
func (s *Store) pick(choices []loadbalance.Choice, k, m, perDomain int, hint Hint) []int {
	on := make([]int, 0, k+m)
	for part := 0; hint.After != nil && len(hint.After.Parts) == k+m && part < k+m; part++ {
		if disk := hint.After.Disk(part); slices.ContainsFunc(choices, func(c loadbalance.Choice) bool { return c.Disk == disk }) {
			on = append(on, disk)
		}
	}
	if len(on) == k+m {
		return on
	} else if row := s.ringRow(choices, k, m); row != nil {
		return row
	}
	on = loadbalance.Greedy(on[:0], choices, k+m, perDomain)
	// Parity is seldom read, so it must not always land on the fullest disks.
	rand.New(rand.NewPCG(hint.Seed, 1)).Shuffle(len(on), func(i, j int) { on[i], on[j] = on[j], on[i] })
	for i, at := range on {
		on[i] = choices[at].Disk
	}
	if e := hint.Before; e != nil {
		busy := func(disk int) int {
			return min(1, 1+slices.IndexFunc(e.Parts[:e.Data], func(runs []space.Run) bool { return runs[0].Disk == disk }))
		}
		slices.SortStableFunc(on, func(a, b int) int { return busy(a) - busy(b) })
	}
	return on
}

// reserve gives e its parts, or returns a disk that is full; else -1.
func (s *Store) reserve(e *Extent, on []int, hint Hint) (full int) {
	e.Parts = make([][]space.Run, len(on))
	for part, disk := range on {
		if e.Parts[part] = s.alloc(e, part, disk, hint); e.Parts[part] == nil {
			s.space.Cancel(e.Runs())
			return disk
		}
	}
	return -1
}

func (s *Store) alloc(e *Extent, part, disk int, hint Hint) []space.Run {
	kind, near := space.Small, int64(0)
	if hint.Stream {
		kind = space.Stream
	} else if hint.Whole {
		kind = space.Large
	}
	if a := hint.After; a != nil && part < len(a.Parts) && a.Disk(part) == disk {
		near = a.Parts[part][len(a.Parts[part])-1].End()
	}
	return s.space.Alloc(disk, disks.Units(e.partSize(part)), kind, near)
}
