package main

import (
	"fmt"
	"strconv"

	"github.com/spf13/cobra"

	"pdfs/internal/sim"
)

type writeRow struct {
	Buffers    int     `json:"buffers_per_disk"`
	Efficiency float64 `json:"efficiency"`
	Rule       float64 `json:"conjectured"`
}

func simWriteCommand() *cobra.Command {
	var w sim.Writing
	cmd := &cobra.Command{
		Use:   "write",
		Short: "Measure the efficiency of queued writing",
		Long: `Measure how busy D disks are when blocks for random disks wait in one pool of W
buffers (Sanders, Egner and Korst, section 2), beside the paper's rule 1 - D/2W.`,
		Example: "  pdfs sim write --disks 256 --buffers 4",
	}
	cmd.Flags().IntVar(&w.Disks, "disks", 256, "simulate `D` disks")
	cmd.Flags().IntVar(&w.Calls, "calls", 20_000, "write D blocks `N` times")
	sizes := cmd.Flags().IntSlice("buffers", []int{1, 2, 4, 8, 16}, "try each of these `NUMBERS` as W/D")
	return experiment(cmd, &w.Seed, func() (f findings[[]writeRow], err error) {
		f.table = [][]string{{"W/D", "EFFICIENCY", "1 - D/2W"}}
		measured, rule := sim.Curve{Name: "simulated"}, sim.Curve{Name: "D/2W"}
		for _, w.Buffers = range *sizes {
			efficiency, err := w.Run()
			if err != nil {
				return f, err
			}
			ratio := float64(w.Buffers)
			row := writeRow{w.Buffers, efficiency, 1 - 0.5/ratio}
			f.value = append(f.value, row)
			f.table = append(f.table, []string{strconv.Itoa(w.Buffers), decimals(efficiency, 4), decimals(row.Rule, 4)})
			measured.Points = append(measured.Points, sim.Point{X: ratio, Y: 1 - efficiency})
			rule.Points = append(rule.Points, sim.Point{X: ratio, Y: 1 - row.Rule})
		}
		f.plot = sim.Plot{
			Title: fmt.Sprintf("Queued writing to %d disks", w.Disks),
			X:     "W/D", Y: "1 - efficiency", LogY: true, Curves: []sim.Curve{measured, rule},
		}
		return f, nil
	})
}
