package main

import (
	"fmt"
	"maps"
	"slices"
	"strconv"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"pdfs/internal/sim"
)

func simBatchFlags(flags *pflag.FlagSet, b *sim.Batch, trials int) {
	flags.IntVar(&b.Disks, "disks", 10, "simulate `D` disks")
	flags.IntVar(&b.Requests, "requests", 100, "read `N` blocks in each batch")
	flags.IntVar(&b.Trials, "trials", trials, "schedule `T` batches")
	flags.StringVar((*string)(&b.Layout), "allocation", "random", "store blocks by this `ALLOCATION`")
	simCodeFlags(flags, &b.Allocation)
}

type maxLoads struct {
	MaxLoad map[int]int `json:"max_load"`
}

func simBatchCommand() *cobra.Command {
	var b sim.Batch
	cmd := &cobra.Command{
		Use:   "batch",
		Short: "Schedule batches of reads optimally",
		Long: `Schedule batches of reads by maximum flow, and count the trials by the parts that
their busiest disk reads (Aerts, section 5.1).` + allocationHelp,
		Example: "  pdfs sim batch --disks 10 --requests 50 --data 2 --parity 1 --trials 100000 --json",
	}
	simBatchFlags(cmd.Flags(), &b, 10_000)
	return experiment(cmd, &b.Seed, func() (f findings[maxLoads], err error) {
		if f.value.MaxLoad, err = b.Run(); err != nil {
			return f, err
		}
		f.table = [][]string{{"MAX LOAD", "TRIALS", "SHARE AT LEAST"}}
		curve, atLeast := sim.Curve{Name: b.String()}, b.Trials
		for _, load := range slices.Sorted(maps.Keys(f.value.MaxLoad)) {
			trials, share := f.value.MaxLoad[load], float64(atLeast)/float64(b.Trials)
			f.table = append(f.table, []string{strconv.Itoa(load), strconv.Itoa(trials), fmt.Sprintf("%.3g", share)})
			curve.Points = append(curve.Points, sim.Point{X: float64(load), Y: share})
			atLeast -= trials
		}
		f.plot = sim.Plot{
			Title: fmt.Sprintf("Batches of %d on %d disks, %s", b.Requests, b.Disks, b.Allocation),
			X:     "parts on the busiest disk", Y: "share of trials with at least that", LogY: true, Curves: []sim.Curve{curve},
		}
		return f, nil
	})
}

type periodRow struct {
	Algorithm string  `json:"algorithm"`
	Mean      float64 `json:"mean_s"`
	P99       float64 `json:"p99_s"`
	Max       float64 `json:"max_s"`
}

func simTimedCommand() *cobra.Command {
	var b sim.Timed
	cmd := &cobra.Command{
		Use:   "timed",
		Short: "Compare the time-based algorithms on zoned disks",
		Long: `Compare how long a batch of 1 MB blocks takes on Aerts' zoned disk (section 5.2):
by maximum flow, which only counts blocks, by list scheduling, LP rounding and LP
matching. Those three may split a block between its two disks; list-whole does not.
lp-bound is what no schedule can beat. Blocks have one or two copies.` + allocationHelp,
		Example: `  pdfs sim timed --requests 100 --trials 50
  pdfs sim timed --algorithm max-flow,list --trials 100000`,
	}
	simBatchFlags(cmd.Flags(), &b.Batch, 50)
	cmd.Flags().StringSliceVar(&b.Algorithms, "algorithm", sim.TimedAlgorithms(), "run each of these `ALGORITHMS`")
	return experiment(cmd, &b.Seed, func() (f findings[[]periodRow], err error) {
		all, err := b.Run()
		f.table = [][]string{{"ALGORITHM", "MEAN", "P99", "MAX"}}
		f.plot = sim.Plot{
			Title: fmt.Sprintf("Seconds for a batch of %d on %d disks, %s", b.Requests, b.Disks, b.Allocation),
			X:     "seconds", Y: "share of trials done",
		}
		for _, p := range all {
			row := periodRow{p.Algorithm, p.Mean(), sim.Quantile(p.Seconds, 0.99), sim.Quantile(p.Seconds, 1)}
			f.value = append(f.value, row)
			f.table = append(f.table, []string{row.Algorithm, decimals(row.Mean, 3), decimals(row.P99, 3), decimals(row.Max, 3)})
			curve := sim.Curve{Name: p.Algorithm}
			for i := range 51 {
				share := float64(i) / 50
				curve.Points = append(curve.Points, sim.Point{X: sim.Quantile(p.Seconds, share), Y: share})
			}
			f.plot.Curves = append(f.plot.Curves, curve)
		}
		return f, err
	})
}
