package main

import (
	"fmt"
	"slices"
	"strconv"

	"github.com/spf13/cobra"

	"pdfs/internal/sim"
	"pdfs/loadbalance"
)

func simScaleCommand() *cobra.Command {
	var s sim.Scale
	cmd := &cobra.Command{
		Use:   "scale",
		Short: "Measure lookups and the spread of a rebuild on many disks",
		Long: `Place records and blocks as a volume does, on more disks than a volume may have.
Then let four clients for each disk look records up, and rebuild one disk in the
free space of the others. A read or a write takes one unit of time.`,
		Example: "  pdfs sim scale --disks 1000 --data 4 --parity 2",
	}
	flags := cmd.Flags()
	flags.IntVar(&s.Disks, "disks", 1000, "simulate `D` disks")
	flags.IntVar(&s.Data, "data", 4, "cut blocks into `K` data parts")
	flags.IntVar(&s.Parity, "parity", 2, "survive the loss of `M` disks")
	flags.IntVar(&s.PerDisk, "per-disk", 1000, "have `N` keys, lookups and parts for each disk")
	policy := flags.String("scheduler", mountScheduler(), "schedule lookups by this `SCHEDULER`")
	return experiment(cmd, &s.Seed, func() (f findings[sim.Scaled], err error) {
		if s.Policy, err = loadbalance.ParsePolicy(*policy); err != nil {
			return f, err
		} else if f.value, err = s.Run(); err != nil {
			return f, err
		}
		r, curve := f.value, sim.Curve{Name: "reads and writes"}
		idle, _ := slices.BinarySearch(r.Work, 1)
		for i, work := range r.Work {
			if i == 0 || i == len(r.Work)-1 || work != r.Work[i-1] || work != r.Work[i+1] {
				curve.Points = append(curve.Points, sim.Point{X: float64(i + 1), Y: float64(work)})
			}
		}
		f.table = [][]string{
			{"MEASURE", "VALUE"},
			{"Records on the fullest disk, over the mean", decimals(r.Fullest, 3)},
			{"Lookups per unit of time, with summaries", decimals(r.Warm, 1)},
			{"Lookups per unit of time, without", decimals(r.Cold, 1)},
			{"Parts lost with one disk", strconv.Itoa(r.Lost)},
			{"Survivors that share the rebuild", strconv.Itoa(len(r.Work) - idle)},
			{"Reads and writes of the mean survivor", decimals(float64(r.Lost*(s.Data+1))/float64(len(r.Work)), 1)},
			{"Reads and writes of the busiest", strconv.Itoa(slices.Max(r.Work))},
		}
		f.plot = sim.Plot{
			Title: fmt.Sprintf("A %d+%d volume on %d disks", s.Data, s.Parity, s.Disks),
			X:     "survivors, by their work", Y: "work in a rebuild", Curves: []sim.Curve{curve},
		}
		return f, nil
	})
}
