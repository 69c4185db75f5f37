package loadbalance

import (
	"slices"
	"time"
)

// Assign returns, for each request of a batch, the indexes of the options to read.
// It is the list heuristic of Aerts, "Random redundant storage for video on demand",
// 4.3.3: each part goes where it would end soonest, and a second pass reconsiders
// every request. Busy is the work that each disk has already; disks beyond its end
// have none. It panics if a request has fewer distinct disks than it needs.
func Assign(requests []Request, busy []time.Duration) [][]int {
	chosen, disks := prepare(requests)
	load := extend(slices.Clone(busy), disks)
	for range 2 {
		for i := range requests {
			r := &requests[i]
			for _, option := range chosen[i] {
				load[r.Options[option].Disk] -= r.Options[option].Cost
			}
			for chosen[i] = chosen[i][:0]; len(chosen[i]) < r.Need; {
				best, least := -1, time.Duration(0)
				for option, o := range r.Options {
					end := load[o.Disk] + o.Cost
					if (best < 0 || end < least) && !slices.Contains(chosen[i], option) && r.usable(option) {
						best, least = option, end
					}
				}
				chosen[i], load[r.Options[best].Disk] = append(chosen[i], best), least
			}
		}
	}
	return chosen
}

// AssignOptimal is Assign for parts that all cost the same, so busy counts parts.
// By maximum flow, the last part of the batch ends as early as it can (Sanders,
// Egner and Korst, "Fast concurrent access to parallel disks", sections 3 and 5).
func AssignOptimal(requests []Request, busy []int) [][]int {
	chosen, disks := prepare(requests)
	lists, all, unmet := make([][]int, len(requests)), make([]int, 0, 2*len(requests)), 0
	for i := range requests {
		r, start := &requests[i], len(all)
		for option, o := range r.Options {
			if r.usable(option) {
				all = append(all, o.Disk)
			}
		}
		lists[i], unmet = all[start:], unmet+cap(chosen[i])
	}
	f, capacity := newFlow(lists, disks), make([]int, disks)
	for level := 0; unmet > 0; {
		// A level gives each disk one more part at most, so no lower one could do.
		level += (unmet + disks - 1) / disks
		for disk := range capacity {
			if capacity[disk] = level; disk < len(busy) {
				capacity[disk] -= busy[disk]
			}
		}
		unmet = f.maximise(func(i int) int { return requests[i].Need }, capacity)
	}
	for i := range requests {
		r := &requests[i]
		for option, o := range r.Options {
			if slices.Contains(f.chosen(i), o.Disk) && r.usable(option) {
				chosen[i] = append(chosen[i], option)
			}
		}
	}
	return chosen
}

// prepare checks a batch, and returns room for its answer and the number of disks.
func prepare(requests []Request) (chosen [][]int, disks int) {
	parts := 0
	for i := range requests {
		r := &requests[i]
		r.check()
		parts += max(0, r.Need)
		for _, o := range r.Options {
			disks = max(disks, o.Disk+1)
		}
	}
	chosen, room := make([][]int, len(requests)), make([]int, parts)
	for i := range requests {
		need := max(0, requests[i].Need)
		chosen[i], room = room[:0:need], room[need:]
	}
	return chosen, disks
}
