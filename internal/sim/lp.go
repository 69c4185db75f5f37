package sim

import (
	"fmt"
	"slices"
	"time"

	"gonum.org/v1/gonum/mat"
	"gonum.org/v1/gonum/optimize/convex/lp"

	"pdfs/loadbalance"
)

// tiny is a share of a block that is only the solver's rounding error.
const tiny = 1e-7

// relax solves the linear program (4.7) to (4.10) of Aerts, starting from a whole
// assignment. It returns the least load of the busiest disk, and the share of each
// block that each of its options reads.
func relax(requests []loadbalance.Request, start [][]int, disks int) (time.Duration, [][]float64, error) {
	// Rows are disks, then blocks. Columns are the period, each disk's slack, then the shares.
	columns := 1 + disks
	for i := range requests {
		columns += len(requests[i].Options)
	}
	a, b, c := mat.NewDense(disks+len(requests), columns, nil), make([]float64, disks+len(requests)), make([]float64, columns)
	c[0] = 1
	loads, basis := Loads(requests, start, disks), []int{0}
	busiest := slices.Index(loads, slices.Max(loads))
	for disk := range disks {
		a.Set(disk, 0, -1)
		a.Set(disk, 1+disk, 1)
		if disk != busiest {
			basis = append(basis, 1+disk)
		}
	}
	column := 1 + disks
	for i := range requests {
		b[disks+i], basis = 1, append(basis, column+start[i][0])
		for _, o := range requests[i].Options {
			a.Set(o.Disk, column, o.Cost.Seconds())
			a.Set(disks+i, column, 1)
			column++
		}
	}
	period, x, err := lp.Simplex(c, a, b, 1e-10, basis)
	if err != nil {
		return 0, nil, fmt.Errorf("solving the linear program: %w", err)
	}
	shares, x := make([][]float64, len(requests)), x[1+disks:]
	for i := range requests {
		n := len(requests[i].Options)
		shares[i], x = x[:n], x[n:]
	}
	return time.Duration(period * float64(time.Second)), shares, nil
}

// roundUp is LP rounding (section 4.3.1): every share pays for a whole switch.
func roundUp(requests []loadbalance.Request, shares [][]float64, disks int) time.Duration {
	loads := make([]time.Duration, disks)
	for i := range requests {
		for option, o := range requests[i].Options {
			if share := shares[i][option]; share > tiny {
				loads[o.Disk] += transfer(o, share) + switchSlope
			}
		}
	}
	return slices.Max(loads)
}

// matchSplit is LP matching (section 4.3.2): each block that the program splits goes
// whole to one of its disks, and no disk gets two. Any such matching keeps the
// paper's bound, and it does not say which to take; this takes the first found.
func matchSplit(requests []loadbalance.Request, shares [][]float64) [][]int {
	used, options := make([]loadbalance.Request, len(requests)), make([][]int, len(requests))
	for i := range requests {
		for option, o := range requests[i].Options {
			if shares[i][option] > tiny {
				used[i].Options, options[i] = append(used[i].Options, o), append(options[i], option)
			}
		}
		if len(options[i]) > 1 {
			used[i].Need = 1
		}
	}
	for i, matched := range loadbalance.AssignOptimal(used, nil) {
		if len(matched) > 0 {
			options[i] = options[i][matched[0]:][:1]
		}
	}
	return options
}
