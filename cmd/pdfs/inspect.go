package main

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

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
	var path string
	cmd := &cobra.Command{
		Use:   "inspect [flags] DEVICE...",
		Short: "Measure how a volume that is not mounted is laid out",
		Long: `Read the records of a volume. Show how full its buckets are, beside the bound of
Lemma 3 of Berger et al., and give the two measures of Schwabe and Sutherland
("Improved parity-declustered layouts for disk arrays") for its blocks:

  parity share  the share of a disk's contents that is parity, or a further copy
  rebuild load  the share of a disk's contents that belongs to the same blocks as
                those of a failed disk: the most that a rebuild reads from it

In a good layout both are even. --json has every disk and pair.

With --path, show instead the buckets and the parts that hold one file.
Nothing is written.`,
		Example: "  pdfs inspect ./pool\n  pdfs inspect --path /mail/cur/1 ./pool",
		Args:    needs(1, math.MaxInt),
		RunE: func(cmd *cobra.Command, paths []string) error {
			if cmd.Flags().Changed("path") {
				return inspectFile(paths, path, asJSON)
			}
			report, err := inspectVolume(paths)
			if err != nil {
				return err
			} else if asJSON {
				return printJSON(inspectJSON{layoutName(report.Ring), report})
			}
			fmt.Printf("Volume:       %s\n", volumeName(report.UUID, report.Label))
			fmt.Printf("Code:         %d data + %d parity, %s layout\n", report.Data, report.Parity, layoutName(report.Ring))
			fmt.Printf("Holds:        %s, %s\n", units.Count(int(report.Files), "file"), units.Count(int(report.Placement.Blocks), "block"))
			printLoads(report.Table)
			printPlacement(report.Placement)
			return nil
		},
	}
	cmd.Flags().BoolVar(&asJSON, "json", false, "print the report as JSON")
	cmd.Flags().StringVarP(&path, "path", "p", "", "show where the file is that has this `PATH` within the volume")
	return cmd
}

type inspectJSON struct {
	Layout string `json:"layout"`
	inspect.Report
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

func printLoads(t inspect.Table) {
	const longestBar = 40
	room := float64(t.BucketSize)
	fmt.Printf("Table:        %s of %s in %s\n", units.Count(t.Buckets, "bucket"), units.Format(int64(t.BucketSize)), units.Count(t.Stripes, "stripe"))
	if t.Unreadable > 0 {
		fmt.Printf("Not counted:  %s that cannot be read\n", units.Count(t.Unreadable, "bucket"))
	}
	fmt.Printf("Bucket load:  mean %s and %.1f records, at most %s and %d\n", percent(t.MeanBytes/room), t.MeanItems, percent(float64(t.MaxBytes)/room), t.MaxItems)
	if b := t.Lemma3; b != nil {
		fmt.Printf("Lemma 3:      at most %.1f records of one size, if epsilon is %.2f at delta %.2f, as a search of %s finds\n",
			b.Items, b.Epsilon, b.Delta, units.Count(t.Searched, "key"))
	} else {
		fmt.Println("Lemma 3:      no bound: there are too few stripes for the copies of a record")
	}
	rows, most := [][]string{{"FULL", "BUCKETS", "SHARE"}}, max(1, slices.Max(t.Histogram[:]))
	for i, n := range t.Histogram {
		bar := strings.Repeat("#", (n*longestBar+most-1)/most)
		rows = append(rows, []string{fmt.Sprintf("%d-%d%%", 10*i, 10*i+10), strconv.Itoa(n), bar})
	}
	printTable(rows)
	fmt.Println()
}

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
