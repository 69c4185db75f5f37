// Package loadbalance decides where items go. It does no I/O.
package loadbalance

// Choice is a place that could take an item: a neighbour bucket, or a disk.
type Choice struct {
	Load         float64
	Disk, Domain int
}

// Greedy is the placement of Berger et al., "Deterministic load balancing and
// dictionaries in the parallel disk model", section 3: each item in turn goes to
// the least loaded choice, and ties go to the lower index. So that items fail
// independently, a disk takes one at most, and a failure domain perDomain.
//
// It extends picked, whose entries are indexes into choices and count as taken,
// until there are items of them or no choice is allowed. It allocates only if
// picked lacks the capacity.
func Greedy(picked []int, choices []Choice, items, perDomain int) []int {
	for len(picked) < items {
		best := -1
		for i, c := range choices {
			if (best < 0 || c.Load < choices[best].Load) && allowed(c, picked, choices, perDomain) {
				best = i
			}
		}
		if best < 0 {
			break
		}
		picked = append(picked, best)
	}
	return picked
}

func allowed(c Choice, picked []int, choices []Choice, perDomain int) bool {
	for _, i := range picked {
		if choices[i].Disk == c.Disk {
			return false
		}
		if choices[i].Domain == c.Domain {
			perDomain--
		}
	}
	return perDomain > 0
}
