package main

import (
	"errors"
	"fmt"
	"math"
	"path/filepath"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"pdfs/disks"
	"pdfs/internal/control"
	"pdfs/internal/mounts"
)

func diskCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "disk add|remove|replace",
		Short: "Change the disks of a mounted volume",
		Long: `Change the disks of a mounted volume. Each command waits until the data has moved,
and exits with 0 only if all is then whole. After Ctrl-C or --no-wait the work goes
on in the background, and pdfs rebuild waits for it.`,
		Example: `  pdfs disk add /srv/mail /dev/sdj
  pdfs disk replace /srv/mail /dev/sdc /dev/sdk`,
		DisableFlagsInUseLine: true,
		// With no Run of its own, a mistyped subcommand would print help and succeed.
		RunE: func(cmd *cobra.Command, args []string) error { return needs(1, 0)(cmd, args) },
	}
	cmd.AddCommand(diskAddCommand(), diskRemoveCommand(), diskReplaceCommand())
	return cmd
}

func diskAddCommand() *cobra.Command {
	var r diskRequest
	cmd := &cobra.Command{
		Use:   "add [flags] DIR DEVICE...",
		Short: "Add disks, or bring missing ones back",
		Long: `Erase the devices, add them to the volume at DIR, and spread the data over them at
the rate of -o rebalance. All are checked as by mkfs before any is written.

One of the volume's own disks that has been missing is not erased, but brought up
to date. Bring back all such disks in one command: those still missing afterwards
are rebuilt on the others, and cease to be members.`,
		Example: `  pdfs disk add --domain shelf2 /srv/mail /dev/sdj /dev/sdk
  pdfs disk add --size 16G ./mnt ./pool/disk6.img`,
		Args: needs(2, math.MaxInt),
		RunE: func(_ *cobra.Command, args []string) error {
			if err := checkDomainName(r.Domain); err != nil {
				return err
			}
			return r.run(control.AddDisks, args[0], nil, args[1:])
		},
	}
	cmd.Flags().StringVar(&r.Domain, "domain", "", "put new disks in the failure domain `NAME`")
	r.addFlags(cmd, true)
	return cmd
}

func diskRemoveCommand() *cobra.Command {
	var r diskRequest
	cmd := &cobra.Command{
		Use:   "remove [flags] DIR DEVICE|NUMBER...",
		Short: "Move the data off disks, and take them out",
		Long: `Move all that the disks hold to the others, and end their membership. A removal is
refused if the files would not fit, or too few disks would be left for the parity.
An image is left where it is, without its labels. pdfs status shows the numbers.`,
		Example: `  pdfs disk remove /srv/mail /dev/sdc
  pdfs disk remove ./mnt 4 5`,
		Args: needs(2, math.MaxInt),
		RunE: func(_ *cobra.Command, args []string) error { return r.run(control.RemoveDisks, args[0], args[1:], nil) },
	}
	r.addFlags(cmd, false)
	return cmd
}

func diskReplaceCommand() *cobra.Command {
	var r diskRequest
	cmd := &cobra.Command{
		Use:   "replace [flags] DIR [OLD] NEW",
		Short: "Put a new disk in the place of another",
		Long: `Erase NEW, add it in the failure domain of OLD, and remove OLD, which may be in
service or not. OLD is a path or a number. It can be left out if just one disk is
missing or has failed, and is the same as NEW after a swap in the same bay. If a
rebuild has already ended its membership, NEW is just added.`,
		Example: `  pdfs disk replace /srv/mail /dev/sdc /dev/sdk
  pdfs disk replace --size 16G ./mnt ./pool/disk2.img`,
		Args: needs(2, 3),
		RunE: func(_ *cobra.Command, args []string) error {
			return r.run(control.ReplaceDisk, args[0], args[1:len(args)-1], args[len(args)-1:])
		},
	}
	r.addFlags(cmd, true)
	return cmd
}

// diskRequest is the client's side of one pdfs disk command.
type diskRequest struct {
	control.Change
	steps []control.Step
	json  bool
}

func (r *diskRequest) addFlags(cmd *cobra.Command, joining bool) {
	cmd.Flags().BoolVar(&r.Start, "no-wait", false, "return while the data is still moving")
	cmd.Flags().BoolVar(&r.json, "json", false, "print the steps and the result as JSON")
	if joining {
		cmd.Flags().Var((*sizeFlag)(&r.Size), "size", "create images that do not exist, of `SIZE` each")
		cmd.Flags().BoolVarP(&r.Force, "force", "f", false, "overwrite a filesystem, a partition table, another volume or a file of data")
	}
}

func (r *diskRequest) run(change control.Command[control.Change, control.Step, control.None], dir string, leaving, joining []string) error {
	daemon, m, err := connect(dir)
	if err != nil {
		return err
	}
	defer daemon.Close()
	for _, arg := range leaving {
		devices := []control.Device{{Given: []byte(arg)}}
		if _, notNumber := strconv.Atoi(arg); notNumber != nil {
			if devices, err = resolve(arg, m); err != nil {
				return err
			}
		}
		r.Old = append(r.Old, devices...)
	}
	for _, arg := range joining {
		devices, err := resolve(arg, m)
		if err != nil {
			return err
		}
		r.New = append(r.New, devices...)
	}
	if _, err := change.Call(daemon, r.Change, r.print); errors.Is(err, control.ErrLost) {
		return fmt.Errorf("%s: %w: see pdfs status for what was changed", dir, err)
	} else if err != nil {
		return err
	}
	if r.Start && r.json {
		return printJSON(map[string][]control.Step{"steps": r.steps})
	} else if r.Start {
		fmt.Printf("The data moves in the background. To wait for it: pdfs rebuild %s\n", shellWord(dir))
		return nil
	}
	if err := rebuildTask.await(daemon, dir, r.json, r.steps); err != nil || r.json {
		return err
	}
	for _, step := range r.steps {
		if step.Action == control.Leaving {
			fmt.Printf("Disk %d is no longer part of the volume.\n", step.Number)
		}
	}
	return nil
}

func (r *diskRequest) print(s control.Step) {
	if r.steps = append(r.steps, s); r.json {
		return
	}
	path := printable(s.Path)
	switch s.Action {
	case control.Added:
		fmt.Printf("Added %s as disk %d.\n", path, s.Number)
	case control.Returned:
		fmt.Printf("Disk %d is back at %s, and is being brought up to date.\n", s.Number, path)
	case control.Leaving:
		fmt.Printf("Disk %d at %s is leaving.\n", s.Number, path)
	}
	if s.Unlisted {
		fmt.Printf("It is not among the paths that were mounted: give %s too at the next mount.\n", path)
	}
}

// resolve describes the devices that an argument stands for to a daemon, which has another working directory.
func resolve(arg string, m mounts.Mount) (devices []control.Device, err error) {
	paths, err := disks.Expand([]string{arg})
	switch {
	case err != nil:
		return nil, err
	case arg == "":
		return nil, errors.New("a device has an empty name: check the command")
	case len(paths) == 0 || strings.HasSuffix(paths[0], "/"):
		return nil, fmt.Errorf("%s %w", arg, errNoImages)
	}
	for _, path := range paths {
		if liesIn(absolute(path), m) {
			return nil, fmt.Errorf("%s lies in the volume itself: give a device outside %s", path, m.Dir)
		}
		id, _ := identify(path)
		devices = append(devices, control.Device{Given: []byte(path), Path: []byte(absolute(path)), ID: id})
	}
	return devices, nil
}

// liesIn reports whether an absolute path is in a mount, or would be once it is made.
func liesIn(path string, m mounts.Mount) bool {
	for ; path != "/"; path = filepath.Dir(path) {
		if target, err := filepath.EvalSymlinks(path); err == nil {
			found, _, err := mounts.Find(target)
			return err == nil && found.Device == m.Device
		}
	}
	return false
}
