package main

import (
	"fmt"
	"log/slog"
	"math"
	"slices"

	"github.com/spf13/cobra"

	"pdfs/fsck"
	"pdfs/internal/units"
)

// The exit codes of fsck(8).
const (
	fsckRepaired  exitCode = 1
	fsckDamaged   exitCode = 4
	fsckCannotRun exitCode = 8
)

const fsckExitHelp = `Exit status:
  0  clean            4  damage is left
  1  all is repaired  8  could not run`

type fsckRequest struct {
	repair, json bool
	lenient      bool // lost redundancy is no failure
	options      fsck.Options
}

func fsckCommand() *cobra.Command {
	var r fsckRequest
	cmd := &cobra.Command{
		Use:   "fsck [flags] DEVICE...",
		Short: "Check or repair a volume that is not mounted",
		Long: `Check the labels, the journal, every bucket and record, names against listings,
link counts, free space, and every part of every block. Nothing is written without
--repair. A crash needs no fsck, and pdfs scrub checks a mounted volume.

--repair restores redundancy, rebuilds free space and listings, and puts files that
have no name in lost+found. It can be interrupted and run again. What a missing
disk held is rebuilt on the others, so give all the disks that still work.

With --json, a path that is not UTF-8 is escaped, and "path_base64" has its bytes.

` + namingHelp + "\n\n" + fsckExitHelp,
		Example: `  pdfs fsck ./pool
  pdfs fsck --repair /dev/sd[b-i]`,
		Args: needs(1, math.MaxInt),
		RunE: func(_ *cobra.Command, paths []string) error { return r.run(paths) },
	}
	flags := cmd.Flags()
	flags.BoolVar(&r.repair, "repair", false, "mend what can be mended")
	flags.BoolVar(&r.options.Quick, "quick", false, "leave out the contents of files")
	flags.BoolVar(&r.options.Degraded, "degraded", false, "allow a repair with half of the disks or fewer")
	flags.BoolVar(&r.json, "json", false, "print the report as JSON")
	return cmd
}

func (r fsckRequest) run(paths []string) error {
	report, err := r.examine(paths)
	if err != nil {
		return err
	}
	if !r.json {
		r.print(report)
	} else if err := printJSON(fsckJSON{report.Clean(), report, problemsJSON(report.Problems), problemsJSON(report.Repaired)}); err != nil {
		return err
	}
	switch {
	case r.lenient && report.Unlisted == 0 && len(report.Inconsistencies()) == 0:
		return nil
	case !report.Clean():
		return fsckDamaged
	case len(report.Repaired) > 0:
		return fsckRepaired
	}
	return nil
}

func (r fsckRequest) examine(paths []string) (fsck.Report, error) {
	set, err := openDevices(paths, !r.repair)
	if err != nil {
		return fsck.Report{}, err
	}
	defer set.close()
	var bar meter
	r.options.Progress, r.options.Log = bar.show, terminalLog(slog.LevelError)
	work := fsck.Check
	if r.repair {
		work = fsck.Repair
	}
	report, err := work(set.devs, r.options)
	bar.clear()
	if err != nil {
		return report, set.explain(err)
	}
	set.warn()
	return report, nil
}

func (r fsckRequest) print(report fsck.Report) {
	if report.Recovered {
		fmt.Println("The volume was not unmounted, and was checked as its journal leaves it.")
	}
	for _, p := range report.Repaired {
		fmt.Println("repaired: " + printable(p.String()))
	}
	for _, p := range report.Problems {
		fmt.Println(printable(p.String()))
	}
	if report.Unlisted > 0 {
		fmt.Printf("... and %d more\n", report.Unlisted)
	}
	contents := units.Format(report.Bytes) + " of blocks"
	if r.options.Quick {
		contents = "no blocks"
	}
	fmt.Printf("Checked %s, %s and %s.\n", units.Count(int(report.Files), "file"), units.Count(int(report.Records), "record"), contents)

	left := units.Count(len(report.Problems)+int(report.Unlisted), "problem")
	switch {
	case report.Clean() && len(report.Repaired) > 0:
		fmt.Printf("Repaired %s. The volume is clean.\n", units.Count(len(report.Repaired), "problem"))
	case report.Clean():
		fmt.Println("The volume is clean.")
	case r.repair && slices.ContainsFunc(report.Problems, func(p fsck.Problem) bool { return p.Kind == fsck.Lost }):
		fmt.Printf("%s left. Restore the lost files from a backup, or delete them.\n", left)
	case r.repair:
		fmt.Printf("%s left.\n", left)
	case len(report.Inconsistencies()) == 0:
		fmt.Printf("Found %s of redundancy alone. Bring back any missing disks, and run pdfs fsck --repair.\n", left)
	default:
		fmt.Printf("Found %s. Bring back any missing disks, and run pdfs fsck --repair.\n", left)
	}
}

// fsckJSON is a report whose lists hide those of the fsck.Report in it.
type fsckJSON struct {
	Clean bool `json:"clean"`
	fsck.Report
	Problems []problemJSON `json:"problems"`
	Repaired []problemJSON `json:"repaired"`
}

type problemJSON struct {
	Kind   fsck.Kind `json:"kind"`
	Inode  uint64    `json:"inode,omitempty"`
	Path   string    `json:"path,omitempty"`
	Exact  []byte    `json:"path_base64,omitempty"`
	Detail string    `json:"detail"`
}

func problemsJSON(problems []fsck.Problem) []problemJSON {
	list := make([]problemJSON, len(problems))
	for i, p := range problems {
		path, exact := jsonPath(p.Path)
		list[i] = problemJSON{p.Kind, p.File, path, exact, printable(p.Detail)}
	}
	return list
}
