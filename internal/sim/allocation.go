package sim

import (
	"cmp"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"time"

	"pdfs/loadbalance"
)

// Layout says which disks may share a block.
type Layout string

// The layouts. Random is random duplicate allocation with a 1+1 code, and Aerts'
// random striping with a K+1 code.
const (
	Random  Layout = "random"  // any distinct disks
	Partial Layout = "partial" // likewise, but only some blocks have parity
	Mirror  Layout = "mirror"  // fixed groups of disks
	Ring    Layout = "ring"    // disks that follow each other (chained declustering)
)

// Allocation says how blocks are stored: any Data of their Data+Parity parts will do.
type Allocation struct {
	Layout       Layout
	Data, Parity int
	// Duplicated is the share of blocks that have parity under Partial. It holds
	// exactly, for each batch, and is not a probability.
	Duplicated float64
}

// String names the allocation in a table.
func (a Allocation) String() string {
	if a.Layout == Partial {
		return fmt.Sprintf("partial %g of %d+%d", a.Duplicated, a.Data, a.Parity)
	}
	return fmt.Sprintf("%s %d+%d", a.Layout, a.Data, a.Parity)
}

func (a Allocation) check(disks int) error {
	width := a.Data + a.Parity
	switch err := cmp.Or(Within("data", a.Data, 1, 64), Within("parity", a.Parity, 0, 64), Within("duplicated", a.Duplicated, 0, 1)); {
	case err != nil:
		return err
	case !slices.Contains([]Layout{Random, Partial, Mirror, Ring}, a.Layout):
		return fmt.Errorf("allocation %q is not known: use random, partial, mirror or ring", a.Layout)
	case width > disks:
		return fmt.Errorf("a %d+%d code needs %d disks, not %d", a.Data, a.Parity, width, disks)
	case a.Layout == Mirror && disks%width != 0:
		return fmt.Errorf("mirror needs whole groups of %d disks, which %d disks do not make", width, disks)
	}
	return nil
}

// Picker draws the disks of blocks.
type Picker struct {
	rng         *rand.Rand
	order, room []int
}

// NewPicker returns a picker for a number of disks.
func NewPicker(disks int, rng *rand.Rand) *Picker {
	return &Picker{rng: rng, order: rng.Perm(disks), room: make([]int, disks)}
}

// Distinct returns n random disks, which are valid until the next call.
func (p *Picker) Distinct(n int) []int {
	for i := range n {
		j := i + p.rng.IntN(len(p.order)-i)
		p.order[i], p.order[j] = p.order[j], p.order[i]
	}
	return p.order[:n]
}

// place returns the disks of the block with a given number, in no special order.
func (p *Picker) place(a Allocation, block int) []int {
	disks, width := len(p.order), a.Data+a.Parity
	switch a.Layout {
	case Random:
		return p.Distinct(width)
	case Partial:
		const rounding = 1e-6
		if int(float64(block+1)*a.Duplicated+rounding) == int(float64(block)*a.Duplicated+rounding) {
			width = a.Data
		}
		return p.Distinct(width)
	}
	first, turn := p.rng.IntN(disks), p.rng.IntN(width)
	if a.Layout == Mirror {
		first -= first % width
	}
	for i := range width {
		p.room[i] = (first + (i+turn)%width) % disks
	}
	return p.room[:width]
}

// SetRequest makes r ask for need of the disks, at one cost, in the memory that it has.
func SetRequest(r *loadbalance.Request, disks []int, need int, cost time.Duration) {
	r.Options, r.Need = r.Options[:0], need
	for _, disk := range disks {
		r.Options = append(r.Options, loadbalance.Option{Disk: disk, Cost: cost})
	}
}

// Loads returns the work of each disk under an assignment.
func Loads(requests []loadbalance.Request, chosen [][]int, disks int) []time.Duration {
	loads := make([]time.Duration, disks)
	for i, options := range chosen {
		for _, option := range options {
			o := requests[i].Options[option]
			loads[o.Disk] += o.Cost
		}
	}
	return loads
}

// Quantile returns the least value of a sorted list that a share of it does not exceed.
func Quantile[T cmp.Ordered](sorted []T, share float64) T {
	return sorted[max(0, int(math.Ceil(share*float64(len(sorted))))-1)]
}
