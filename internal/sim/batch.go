package sim

import (
	"cmp"
	"fmt"
	"slices"

	"pdfs/loadbalance"
)

// maxParts keeps a batch within a gigabyte of memory.
const maxParts = 10_000_000

// Batch schedules batches of blocks optimally, as in section 5.1 of Aerts, "Random
// redundant storage for video on demand".
type Batch struct {
	Allocation
	Disks, Requests, Trials int
	Seed                    uint64
}

// Run returns how many trials had each load, in parts, on their busiest disk.
func (b Batch) Run() (map[int]int, error) {
	if err := cmp.Or(Within("disks", b.Disks, 1, MaxDisks), Within("requests", b.Requests, 1, 1_000_000),
		Within("trials", b.Trials, 1, 1e9), b.check(b.Disks)); err != nil {
		return nil, err
	} else if parts := b.Requests * (b.Data + b.Parity); parts > maxParts {
		return nil, fmt.Errorf("a batch may have %d parts, not %d: use fewer requests", maxParts, parts)
	}
	picker, requests, trials := NewPicker(b.Disks, NewRand(b.Seed)), make([]loadbalance.Request, b.Requests), map[int]int{}
	for range b.Trials {
		for i := range requests {
			SetRequest(&requests[i], picker.place(b.Allocation, i), b.Data, 1)
		}
		trials[int(slices.Max(Loads(requests, loadbalance.AssignOptimal(requests, nil), b.Disks)))]++
	}
	return trials, nil
}
