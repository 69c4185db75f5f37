package sim

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	"pdfs/loadbalance"
)

// The example disk of Aerts, section 5.2: a sweep for n blocks takes n times
// switchSlope, switchOffset, and the transfers.
const (
	switchSlope  = 14300 * time.Microsecond
	switchOffset = 9300 * time.Microsecond
	zoneShares   = 333
)

// zones is table 5.7, from the outside in: the size in 333rds of the disk, and the
// milliseconds to transfer a block of 1 MB.
var zones = []struct{ size, ms float64 }{
	{47, 22}, {47, 23.3}, {21, 24.9}, {25, 25.8}, {30, 27}, {26, 28.4}, {12, 29.6}, {24, 31.6},
	{16, 32.8}, {15, 34.6}, {15, 35.5}, {15, 38.7}, {11, 40.6}, {16, 42.6}, {13, 45.7},
}

// blockCost is the switch and the transfer of a block at a position from 0 to 1.
func blockCost(position float64) time.Duration {
	zone, rest := 0, position*zoneShares
	for ; zone < len(zones)-1 && rest >= zones[zone].size; zone++ {
		rest -= zones[zone].size
	}
	return switchSlope + time.Duration(math.Round(zones[zone].ms*float64(time.Millisecond)))
}

// Timed compares the algorithms of Aerts, chapter 4, on batches of blocks with one
// or two copies. A block that is far in on one disk is as far out on the other.
type Timed struct {
	Batch
	Algorithms []string
}

// TimedAlgorithms lists what Timed can run. Those that begin with lp solve a linear
// program, which takes a thousand times as long as the rest.
func TimedAlgorithms() []string {
	return []string{"lp-bound", "max-flow", "list-whole", "list", "lp-rounding", "lp-matching"}
}

// Periods are the times, in seconds and sorted, that an algorithm's batches took.
type Periods struct {
	Algorithm string
	Seconds   []float64
}

// Mean is the average period.
func (p Periods) Mean() (mean float64) {
	for _, seconds := range p.Seconds {
		mean += seconds / float64(len(p.Seconds))
	}
	return mean
}

func (t Timed) check() error {
	for _, name := range t.Algorithms {
		if !slices.Contains(TimedAlgorithms(), name) {
			return fmt.Errorf("algorithm %q is not known: use one of %s", name, strings.Join(TimedAlgorithms(), ", "))
		}
	}
	if len(t.Algorithms) == 0 {
		return errors.New("give at least one algorithm")
	} else if t.Data != 1 || t.Parity > 1 {
		return errors.New("the time-based algorithms take blocks with one or two copies: a 1+0 or 1+1 code")
	}
	// The solver is dense, and takes the cube of disks plus requests for each step.
	return cmp.Or(Within("disks", t.Disks, 1, 100), Within("requests", t.Requests, 1, 500),
		Within("trials", t.Trials, 1, 1_000_000), t.Allocation.check(t.Disks))
}

// Run returns the periods of each algorithm, all on the same batches.
func (t Timed) Run() ([]Periods, error) {
	if err := t.check(); err != nil {
		return nil, err
	}
	rng, all := NewRand(t.Seed), make([]Periods, len(t.Algorithms))
	picker, requests := NewPicker(t.Disks, rng), make([]loadbalance.Request, t.Requests)
	for range t.Trials {
		for i := range requests {
			SetRequest(&requests[i], picker.place(t.Allocation, i), 1, 0)
			position := rng.Float64()
			for option := range requests[i].Options {
				requests[i].Options[option].Cost, position = blockCost(position), 1-position
			}
		}
		loads, err := t.solve(requests)
		if err != nil {
			return nil, err
		}
		for i, name := range t.Algorithms {
			all[i] = Periods{name, append(all[i].Seconds, (loads[name] + switchOffset).Seconds())}
		}
	}
	for _, p := range all {
		slices.Sort(p.Seconds)
	}
	return all, nil
}

// solve returns the load of the busiest disk, by algorithm.
func (t Timed) solve(requests []loadbalance.Request) (map[string]time.Duration, error) {
	list := loadbalance.Assign(requests, nil)
	loads := map[string]time.Duration{
		"max-flow":   slices.Max(Loads(requests, loadbalance.AssignOptimal(requests, nil), t.Disks)),
		"list-whole": slices.Max(Loads(requests, list, t.Disks)),
		"list":       postprocess(requests, list, t.Disks),
	}
	if !slices.ContainsFunc(t.Algorithms, func(name string) bool { return strings.HasPrefix(name, "lp-") }) {
		return loads, nil
	}
	bound, shares, err := relax(requests, list, t.Disks)
	if err != nil {
		return nil, err
	}
	loads["lp-bound"] = bound
	loads["lp-rounding"] = roundUp(requests, shares, t.Disks)
	loads["lp-matching"] = postprocess(requests, matchSplit(requests, shares), t.Disks)
	return loads, nil
}

// postprocess moves a share of each block to its other disk, where that evens the
// two out (section 4.3.4). It returns the load of the busiest disk.
func postprocess(requests []loadbalance.Request, chosen [][]int, disks int) time.Duration {
	loads := Loads(requests, chosen, disks)
	for i := range requests {
		options := requests[i].Options
		if len(options) < 2 {
			continue
		}
		from, to := options[chosen[i][0]], options[1-chosen[i][0]]
		share := float64(loads[from.Disk]-loads[to.Disk]-switchSlope) / float64(transfer(from, 1)+transfer(to, 1))
		if share >= 1 {
			loads[from.Disk] -= from.Cost
			loads[to.Disk] += to.Cost
		} else if share > 0 {
			loads[from.Disk] -= transfer(from, share)
			loads[to.Disk] += transfer(to, share) + switchSlope
		}
	}
	return slices.Max(loads)
}

// transfer is the time to read a share of a block, without the switch.
func transfer(o loadbalance.Option, share float64) time.Duration {
	return time.Duration(share * float64(o.Cost-switchSlope))
}
