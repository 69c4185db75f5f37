package main

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strconv"

	"github.com/spf13/cobra"

	"pdfs/internal/inspect"
	"pdfs/internal/units"
)

// With more disks than these, the text leaves out the pairs, and then the disks that are not extreme.
const (
	maxPairsShown = 12
	maxDisksShown = 32
)

func inspectCommand() *cobra.Command {
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "inspect [flags] DEVICE...",
		Short: "Measure how a volume that is not mounted is laid out",
		Long: `Read the records of a volume, and give the two measures of Schwabe and Sutherland
("Improved parity-declustered layouts for disk arrays") for its blocks:

  parity share  the share of a disk's contents that is parity, or a further copy
  rebuild load  the share of a disk's contents that belongs to the same blocks as
                those of a failed disk: the most that a rebuild reads from it

In a good layout both are even. --json has every disk and pair. Nothing is written.`,
		Example: "  pdfs inspect ./pool",
		Args:    needs(1, math.MaxInt),
		RunE: func(_ *cobra.Command, paths []string) error {
			report, err := inspectVolume(paths)
			if err != nil {
				return err
			} else if asJSON {
				return printJSON(report)
			}
			fmt.Printf("Volume:       %s\n", volumeName(report.UUID, report.Label))
			fmt.Printf("Code:         %d data + %d parity, %s layout\n", report.Data, report.Parity, layoutName(report.Ring))
			fmt.Printf("Holds:        %s, %s\n", units.Count(int(report.Files), "file"), units.Count(int(report.Placement.Blocks), "block"))
			printPlacement(report.Placement)
			return nil
		},
	}
	cmd.Flags().BoolVar(&asJSON, "json", false, "print the report as JSON")
	return cmd
}

func inspectVolume(paths []string) (inspect.Report, error) {
	set, err := openDevices(paths, true)
	if err != nil {
		return inspect.Report{}, err
	}
	defer set.close()
	var bar meter
	report, err := inspect.Volume(set.devs, func(done, total int64) { bar.show("reading records", done, total) })
	if bar.clear(); err != nil {
		return report, set.explain(err)
	}
	if set.warn(); report.Incomplete {
		say("warning: some records could not be read, and are not counted: see pdfs fsck")
	}
	report.Label = printable(report.Label)
	return report, nil
}

func percent(share float64) string { return fmt.Sprintf("%.1f%%", 100*share) }

func spreadText(s inspect.Spread) string {
	return fmt.Sprintf("%s to %s, mean %s", percent(s.Min), percent(s.Max), percent(s.Mean))
}

func printPlacement(p inspect.Placement) {
	if p.Blocks == 0 {
		fmt.Println("There is nothing to measure: small files lie in their records, and have no blocks.")
		return
	}
	fmt.Printf("Parity share: %s\n", spreadText(p.ParityShare))
	fmt.Printf("Rebuild load: %s\n", spreadText(p.RebuildLoad))
	shown := p.Disks
	if len(shown) > maxDisksShown {
		shown = extremeDisks(shown)
		fmt.Printf("Of %d disks, these have the least or the most of something:\n", len(p.Disks))
	}
	rows := [][]string{{"DISK", "DOMAIN", "HOLDS", "PARITY", "LOAD ON THE OTHERS IF IT FAILS", "PATH"}}
	for _, d := range shown {
		rows = append(rows, []string{strconv.Itoa(d.Number), d.Domain, units.Format(d.Bytes), percent(d.ParityShare), spreadText(d.RebuildLoad), d.Path})
	}
	if printTable(rows); len(p.Disks) > maxPairsShown {
		return
	}
	rows = [][]string{{"FAILS \\ LOAD ON"}}
	for i, d := range p.Disks {
		rows[0] = append(rows[0], strconv.Itoa(d.Number))
		row := []string{strconv.Itoa(d.Number)}
		for _, load := range p.Pairs[i] {
			row = append(row, percent(load))
		}
		row[1+i] = "-"
		rows = append(rows, row)
	}
	printTable(rows)
}

func extremeDisks(all []inspect.Disk) (extreme []inspect.Disk) {
	for _, order := range []func(a, b inspect.Disk) int{
		func(a, b inspect.Disk) int { return cmp.Compare(a.Bytes, b.Bytes) },
		func(a, b inspect.Disk) int { return cmp.Compare(a.ParityShare, b.ParityShare) },
		func(a, b inspect.Disk) int { return cmp.Compare(a.RebuildLoad.Max, b.RebuildLoad.Max) },
	} {
		extreme = append(extreme, slices.MinFunc(all, order), slices.MaxFunc(all, order))
	}
	slices.SortFunc(extreme, func(a, b inspect.Disk) int { return a.Number - b.Number })
	return slices.Compact(extreme)
}
