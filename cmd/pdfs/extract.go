package main

import (
	"errors"
	"fmt"
	"log/slog"
	"math"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"pdfs/internal/extract"
	"pdfs/internal/store"
	"pdfs/internal/units"
	"pdfs/volume"
)

// readRequest is what the commands that read files without a mount have in common.
type readRequest struct {
	paths         []string
	salvage, json bool
}

func (r *readRequest) addFlags(cmd *cobra.Command) {
	cmd.Flags().StringArrayVarP(&r.paths, "path", "p", nil, "take only `PATH`, from the volume's root; may be repeated")
	cmd.Flags().BoolVar(&r.salvage, "salvage", false, "read an earlier state if the last changes are lost")
}

// withVolume opens a volume read-only for the time of a call.
func (r readRequest) withVolume(devices []string, use func(*volume.Volume) error) error {
	set, err := openDevices(devices, true)
	if err != nil {
		return err
	}
	v, err := volume.Open(set.devs, volume.Options{ReadOnly: true, Salvage: r.salvage, Log: terminalLog(slog.LevelWarn)})
	if errors.Is(err, store.ErrJournal) {
		return fmt.Errorf("%w (here, use --salvage)", err)
	} else if err != nil {
		return set.explain(err)
	}
	defer func() { _ = v.Close() }() // nothing was written
	set.warn()
	return use(v)
}

func extractCommand() *cobra.Command {
	var r readRequest
	cmd := &cobra.Command{
		Use:   "extract [flags] DEVICE... DIR",
		Short: "Copy files out of a volume, without FUSE or root",
		Long: `Copy the files of a volume that is not mounted into DIR, which must be absent or
empty. Each keeps its path, mode, times, links, holes and extended attributes, and
for root its owner. The devices are only read, and any number may be missing.

A file that cannot be read in full is named and left out, and the others are still
copied. With --json, a path that is not UTF-8 is escaped, and "path_base64" has its
bytes.

` + namingHelp + `

Exit status: 0 if all files were copied, 1 if not. An attribute that DIR cannot hold
is only a warning.`,
		Example: `  pdfs extract ./pool ./copy
  pdfs extract --path alice/Maildir --path bob /dev/sd[b-i] /tmp/rescued`,
		Args: needs(2, math.MaxInt),
		RunE: func(_ *cobra.Command, args []string) error {
			return r.withVolume(args[:len(args)-1], func(v *volume.Volume) error { return r.extract(v, args[len(args)-1]) })
		},
	}
	r.addFlags(cmd)
	cmd.Flags().BoolVar(&r.json, "json", false, "print the result as JSON")
	return cmd
}

type extractReport struct {
	extract.Totals
	Failed  []troubleJSON `json:"failed"`
	Lacking []troubleJSON `json:"lacking_attributes"`
}

type troubleJSON struct {
	Path   string `json:"path"`
	Exact  []byte `json:"path_base64,omitempty"`
	Detail string `json:"detail"`
}

func (r readRequest) extract(v *volume.Volume, dir string) (err error) {
	var bar meter
	report := extractReport{Failed: []troubleJSON{}, Lacking: []troubleJSON{}}
	note := func(list *[]troubleJSON, prefix string) func(string, error) {
		return func(path string, err error) {
			say(fmt.Sprintf("%s%s: %v", prefix, path, err))
			t := troubleJSON{Detail: printable(err.Error())}
			t.Path, t.Exact = jsonPath(path)
			*list = append(*list, t)
		}
	}
	// Only the whole volume's size is known, and that roughly: a file counts as the bytes of a seek.
	const perFile = 64 << 10
	usage := v.Usage()
	report.Totals, err = extract.Copy(v, dir, extract.Options{
		Paths: r.paths, Failed: note(&report.Failed, "not copied: "), Lacking: note(&report.Lacking, "warning: "),
		Progress: func(t extract.Totals) {
			bar.show("copying", t.Bytes+perFile*t.Files, usage.Total-usage.Free+perFile*usage.Files)
		},
	})
	if bar.clear(); err != nil {
		return err
	}
	if r.json {
		slices.SortFunc(report.Failed, func(a, b troubleJSON) int { return strings.Compare(a.Path, b.Path) })
		err = printJSON(report)
	} else {
		fmt.Printf("Copied %s and %s to %s.\n", units.Count(int(report.Files), "file"), units.Format(report.Bytes), printable(dir))
	}
	if err == nil && len(report.Failed) > 0 {
		return fmt.Errorf("%s could not be copied in full", units.Count(len(report.Failed), "file"))
	}
	return err
}
