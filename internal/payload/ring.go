package payload

import (
	"math/rand/v2"
	"slices"
	"sync"

	"pdfs/loadbalance"
)

// ring walks the rows of a declustered layout (Schwabe and Sutherland).
type ring struct {
	mu      sync.Mutex
	members []int // that the layout is for
	layout  loadbalance.Layout
	next    int
}

// UseRing places extents that have the volume's full code by a ring block
// design, instead of greedily. It comes before any write.
func (s *Store) UseRing() { s.ring = &ring{} }

// ringRow returns the disks of the next row, or nil if greedy placement must
// stand in: the code is another, or a disk of the row is out or full.
func (s *Store) ringRow(choices []loadbalance.Choice, k, m int) []int {
	r := s.ring
	if r == nil || k != s.array.Data || m != s.array.Parity {
		return nil
	}
	var members []int
	for _, d := range s.array.Disks() {
		if m := d.Member(); !m.Gone && !m.Leaving {
			members = append(members, d.Number)
		}
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if !slices.Equal(members, r.members) {
		r.members = members
		r.layout, _ = loadbalance.Ring(len(members), k, m) // fails only with too few disks
		// Starting anywhere keeps many short mounts from all using the first rows.
		r.next = rand.IntN(len(r.layout) + 1)
	}
	if len(r.layout) == 0 {
		return nil
	}
	r.next++
	row := slices.Clone(r.layout[r.next%len(r.layout)])
	for i, member := range row {
		if row[i] = members[member]; !slices.ContainsFunc(choices, func(c loadbalance.Choice) bool { return c.Disk == row[i] }) {
			return nil
		}
	}
	return row
}
