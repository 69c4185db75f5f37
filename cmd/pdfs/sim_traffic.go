package main

import (
	"errors"
	"fmt"
	"strconv"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"pdfs/internal/sim"
	"pdfs/loadbalance"
)

// trafficFlags stand for one run with each allocation and scheduler that they list.
type trafficFlags struct {
	sim.Traffic
	layouts, policies []string
}

func (t *trafficFlags) define(flags *pflag.FlagSet) {
	flags.IntVar(&t.Disks, "disks", 64, "simulate `D` disks")
	flags.IntVar(&t.Requests, "requests", 200_000, "read `N` blocks in each run")
	flags.StringSliceVar(&t.layouts, "allocation", []string{"random"}, "store blocks by each of these `ALLOCATIONS`")
	flags.StringSliceVar(&t.policies, "scheduler", []string{"shortest-queue", "lazy-queue", "lazy-sharing", "matching"},
		"run each of these `SCHEDULERS`")
	flags.IntVar(&t.Depth, "depth", 1, "let a disk hold `N` reads")
	flags.Float64Var(&t.Slow, "slow", 1, "make one disk slower by `FACTOR`")
	flags.Float64Var(&t.Spread, "spread", 0, "vary times by up to this `SHARE`, unknown to the scheduler")
	simCodeFlags(flags, &t.Allocation)
}

func (t *trafficFlags) runs() (runs []sim.Traffic, err error) {
	for _, layout := range t.layouts {
		for _, policy := range t.policies {
			run := t.Traffic
			if run.Policy, err = loadbalance.ParsePolicy(policy); err != nil {
				return nil, err
			}
			run.Layout = sim.Layout(layout)
			runs = append(runs, run)
		}
	}
	if len(runs) == 0 {
		return nil, errors.New("give at least one allocation and one scheduler")
	}
	return runs, nil
}

// largeDelay is how rare the delays are that Sanders calls large.
const largeDelay = 10_000

type openRow struct {
	Allocation string  `json:"allocation"`
	Scheduler  string  `json:"scheduler"`
	Mean       float64 `json:"mean_delay"`
	Large      float64 `json:"delay_1_in_10000"`
	Above      int     `json:"reads_above"`
}

func simOpenCommand() *cobra.Command {
	var t trafficFlags
	var o sim.Open
	cmd := &cobra.Command{
		Use:   "open",
		Short: "Measure delays when reads arrive at a fixed rate",
		Long: `Measure delays when reads arrive at 1/(1+epsilon) of the rate that the disks can
serve (Sanders, section 5.1). A part takes one unit of time, so no delay is below 1
unless times vary.` + allocationHelp,
		Example: "  pdfs sim open --disks 16 --epsilon 0.1 --allocation mirror,random --scheduler matching",
	}
	t.define(cmd.Flags())
	cmd.Flags().Float64Var(&o.Epsilon, "epsilon", 0.1, "leave this `SHARE` of headroom")
	cmd.Flags().BoolVar(&o.Poisson, "poisson", false, "let reads arrive at random, not periodically")
	above := cmd.Flags().Float64("above", 3.25, "count the reads with a longer `DELAY`")
	return experiment(cmd, &t.Seed, func() (f findings[[]openRow], err error) {
		runs, err := t.runs()
		if err == nil {
			err = sim.Within("above", *above, 0, 1e6)
		}
		if err != nil {
			return f, err
		}
		f.table = [][]string{{"ALLOCATION", "SCHEDULER", "MEAN", "1 IN 10,000", fmt.Sprintf("READS ABOVE %g", *above)}}
		f.plot = sim.Plot{
			Title: fmt.Sprintf("Delays of %d reads on %d disks, epsilon %g", t.Requests, t.Disks, o.Epsilon),
			X:     "delay, in reads", Y: "share of reads with a longer delay", LogY: true,
		}
		for _, o.Traffic = range runs {
			delays, err := o.Run()
			if err != nil {
				return f, inRun(o.Traffic, err)
			}
			row := openRow{o.String(), o.Policy.String(), delays.Mean(), delays.OneIn(largeDelay), delays.Above(*above)}
			f.value = append(f.value, row)
			f.table = append(f.table, []string{row.Allocation, row.Scheduler, decimals(row.Mean, 3), decimals(row.Large, 2), strconv.Itoa(row.Above)})
			f.plot.Curves = append(f.plot.Curves, sim.Curve{Name: row.Allocation + ", " + row.Scheduler, Points: delays.Tail()})
		}
		return f, nil
	})
}

// inRun says which of several runs was overloaded.
func inRun(t sim.Traffic, err error) error {
	if errors.Is(err, sim.ErrOverloaded) {
		return fmt.Errorf("%s, %s: %w; lower the load", t.Allocation, t.Policy, err)
	}
	return err
}

type bufferRow struct {
	Allocation string  `json:"allocation"`
	Scheduler  string  `json:"scheduler"`
	Buffers    float64 `json:"buffers_per_disk"`
	Efficiency float64 `json:"efficiency"`
	Large      float64 `json:"periodic_delay_1_in_10000,omitempty"`
}

func simBufferCommand() *cobra.Command {
	var t trafficFlags
	var b sim.Buffered
	cmd := &cobra.Command{
		Use:   "buffer",
		Short: "Measure the efficiency of reading ahead into a bounded buffer",
		Long: `Measure how busy a program keeps the disks if it consumes blocks in order, and
reads ahead into a bounded buffer (Sanders, section 5.4). With --periodic other
reads compete, and --priority lets those go first. With m buffers, D disks and a
periodic share x, the program's reads are then due after m/D (buffer, the rule of
section 5.5) or after m/D(1-x) (share).` + allocationHelp,
		Example: `  pdfs sim buffer --buffers 2,3,4
  pdfs sim buffer --buffers 8 --periodic 0.5 --priority share --scheduler matching`,
	}
	t.define(cmd.Flags())
	sizes := cmd.Flags().Float64Slice("buffers", []float64{2, 3, 4}, "buffer each of these `NUMBERS` of blocks for each disk")
	cmd.Flags().Lookup("buffers").DefValue = "2,3,4"
	cmd.Flags().Float64Var(&b.Periodic, "periodic", 0, "give this `SHARE` of the disks' time to periodic reads")
	cmd.Flags().StringVar((*string)(&b.Priority), "priority", string(sim.NoPriority), "order reads by this `RULE`: none, buffer or share")
	return experiment(cmd, &t.Seed, func() (f findings[[]bufferRow], err error) {
		runs, err := t.runs()
		f.table = [][]string{{"ALLOCATION", "SCHEDULER", "BUFFERS/DISK", "EFFICIENCY", "PERIODIC DELAY, 1 IN 10,000"}}
		f.plot = sim.Plot{
			Title: fmt.Sprintf("Reading ahead on %d disks", t.Disks), X: "buffers for each disk", Y: "1 - efficiency", LogY: true,
		}
		for _, b.Traffic = range runs {
			curve := sim.Curve{Name: b.String() + ", " + b.Policy.String()}
			for _, b.Buffers = range *sizes {
				efficiency, periodic, err := b.Run()
				if err != nil {
					return f, inRun(b.Traffic, err)
				}
				row, large := bufferRow{b.String(), b.Policy.String(), b.Buffers, efficiency, periodic.OneIn(largeDelay)}, ""
				if b.Periodic > 0 {
					large = decimals(row.Large, 2)
				}
				f.value = append(f.value, row)
				f.table = append(f.table, []string{row.Allocation, row.Scheduler, decimals(b.Buffers, -1), decimals(efficiency, 4), large})
				curve.Points = append(curve.Points, sim.Point{X: b.Buffers, Y: 1 - efficiency})
			}
			f.plot.Curves = append(f.plot.Curves, curve)
		}
		return f, err
	})
}
