package main

import (
	"errors"
	"fmt"
	"math"
	"os"

	"github.com/spf13/cobra"

	"pdfs/disks"
	"pdfs/internal/control"
	"pdfs/internal/mounts"
	"pdfs/volume"
)

func statusCommand() *cobra.Command {
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "status [flags] DIR | DEVICE...",
		Short: "Show a volume's health, and what to do next",
		Long: `Show the state of the volume that is mounted at DIR, or lies on the devices:

  healthy   all files have their full redundancy
  degraded  all files can be read, with less to spare
  failed    some files may give errors

It writes nothing, and knows only of damage that has been met: pdfs scrub and pdfs
fsck look for more. The counts of errors start at the mount.

` + namingHelp + `

Exit status: 0 whenever a state is shown, whichever it is; 1 if none can be.`,
		Example: `  pdfs status /srv/mail
  pdfs status --json /dev/sd[b-i]`,
		Args: needs(1, math.MaxInt),
		RunE: func(_ *cobra.Command, args []string) error {
			r, err := findStatus(args)
			if err != nil {
				return err
			} else if r.advise(); asJSON {
				return printJSON(r)
			}
			r.print()
			return nil
		},
	}
	cmd.Flags().BoolVar(&asJSON, "json", false, "print the status as JSON")
	return cmd
}

// statusReport is what pdfs status prints.
type statusReport struct {
	volume.Status
	Advice string `json:"advice,omitempty"`
	Next   string `json:"next,omitempty"` // a command line, with DIR and NEW left for the user to choose

	UUID   string `json:"uuid"`
	Label  string `json:"label"`
	Mount  string `json:"mount,omitempty"`
	Data   int    `json:"data"`
	Parity int    `json:"parity"`
	Layout string `json:"layout,omitempty"`
	Size   int64  `json:"size"`
	Free   int64  `json:"free"`
	Files  int64  `json:"files"`

	dir        string   // Mount, not escaped
	paths      []string // of the devices, if they were given
	unopenable bool     // not even read-only, without salvage
}

func newStatusReport(h control.Health) statusReport {
	return statusReport{
		Status: h.Status, UUID: h.Info.UUID, Label: h.Info.Label, Data: h.Info.Data, Parity: h.Info.Parity,
		Layout: layoutName(h.Info.Ring), Size: h.Usage.Total, Free: h.Usage.Free, Files: h.Usage.Files,
	}
}

func findStatus(args []string) (statusReport, error) {
	if m, top, err := mounts.Find(args[0]); err == nil && len(args) == 1 && (top || !isFile(args[0])) {
		return mountedStatus(m)
	}
	paths, err := members(args, 0)
	if err != nil {
		return statusReport{}, err
	} else if m, ok := holder(paths, false); ok {
		return mountedStatus(m)
	}
	set, err := openDevices(paths, true)
	if errors.Is(err, disks.ErrBusy) {
		if m, ok := holder(paths, true); ok {
			return mountedStatus(m)
		}
	}
	if errors.Is(err, errNoImages) {
		return statusReport{}, fmt.Errorf("%s has no volume mounted, and %w", args[0], errNoImages)
	} else if err != nil {
		return statusReport{}, err
	}
	defer set.close()
	r, err := offlineStatus(set.devs)
	if err != nil {
		return r, set.explain(err)
	}
	r.paths, r.ReadOnly = args, false
	return r, nil
}

func isFile(path string) bool {
	info, err := os.Stat(path)
	return err == nil && !info.IsDir()
}

func mountedStatus(m mounts.Mount) (statusReport, error) {
	daemon, err := dialDaemon(m)
	if err != nil {
		return statusReport{}, err
	}
	defer daemon.Close()
	h, err := control.Status.Call(daemon, control.None{}, nil)
	if err != nil {
		return statusReport{}, fmt.Errorf("%s: %w", m.Dir, err)
	}
	r := newStatusReport(h)
	r.dir, r.Mount = m.Dir, printable(m.Dir)
	return r, nil
}

// offlineStatus returns an error only if the devices are not those of one volume.
func offlineStatus(devs []disks.Device) (statusReport, error) {
	v, cause := volume.Open(disks.Borrowed(devs), volume.Options{ReadOnly: true})
	if cause == nil {
		return newStatusReport(healthOf(v)), v.Close()
	}
	r := statusReport{unopenable: true}
	r.State, r.Meaning, r.Disks = volume.Failed, printable(cause.Error()), []volume.DiskStatus{}
	if errors.Is(cause, disks.ErrDiverged) {
		return r, nil
	}
	array, err := disks.Assemble(disks.Borrowed(devs), disks.Options{ReadOnly: true})
	if err != nil {
		return r, err
	}
	r.UUID, r.Label, r.Data, r.Parity = array.UUID.String(), printable(array.Name), array.Data, array.Parity
	r.Remedy = volume.RepairRemedy
	for _, d := range array.Disks() {
		m := d.Member()
		disk := volume.DiskStatus{Number: d.Number, Path: m.Path, Domain: m.Domain, State: "ok", Size: m.Size}
		switch {
		case m.Gone:
			continue
		case m.Out:
			disk.State, r.Remedy = "missing", volume.ReturnRemedy
		case m.Stale:
			disk.State = "stale"
		}
		r.Disks = append(r.Disks, disk)
	}
	return r, array.Close()
}
