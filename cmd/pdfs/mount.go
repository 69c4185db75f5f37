package main

import (
	"errors"
	"fmt"
	"io/fs"
	"math"
	"os"
	"slices"

	"github.com/spf13/cobra"

	"pdfs/internal/mounts"
	"pdfs/mkfs"
	"pdfs/volume"
)

// poolImageSize is that of each image made by --create. They are sparse.
const poolImageSize = 16 << 30

// mountRequest is one use of the mount command.
type mountRequest struct {
	paths      []string
	dir        string
	create     bool
	foreground bool
	fake       bool // only check the request
	options    mountOptions
}

func mountCommand() *cobra.Command {
	var r mountRequest
	var options []string
	cmd := &cobra.Command{
		Use:   "mount [flags] DEVICE... DIR",
		Short: "Mount a volume",
		Long: `Mount the volume on the given devices at DIR. The command returns when the
filesystem is usable, and leaves a daemon behind. A device that is absent, blank or
unreadable is a missing member: the volume is mounted with a warning as long as it
is still whole.

` + namingHelp + `

Options for -o:
  ro                write nothing to the disks
  noatime           do not record access times (the default is relatime)
  allow_other       let other users in, as far as file permissions allow
  degraded          allow writing with half of the disks or fewer
  salvage           with ro: show an earlier state if the last changes are lost
  cache=SIZE        memory for caches, summaries and unwritten data (default 256M)
  grace=DURATION    start a rebuild when a disk has been out this long (default 10m)
  grace=off         start none unless a command asks for it
  timeout=DURATION  take out a disk that is silent this long (default 8s)
  rebalance=SIZE    move at most SIZE a second to even out the disks (default 100M)
  scheduler=NAME    how reads choose a disk: shortest-queue (default), lazy-queue,
                    lazy-sharing or matching
  device=PATH       one more DEVICE, for fstab
  wait=DURATION     with label= or uuid=: wait this long for all disks to appear
  metrics=HOST:PORT serve Prometheus metrics at /metrics on this address
  log=FILE          append the daemon's log to FILE, and not to syslog
  debug             log every request from the kernel
  nodev, nosuid, noexec, sync and their opposites, as in mount(8)`,
		Example: `  pdfs mount --create ./pool ./mnt
  pdfs mount -o noatime,allow_other,cache=4G /dev/sd[b-i] /srv/mail
  pdfs mount label=mail /srv/mail`,
		Args: needs(2, math.MaxInt),
		RunE: func(_ *cobra.Command, args []string) error {
			r.paths, r.dir = args[:len(args)-1], args[len(args)-1]
			return r.run(options)
		},
	}
	flags := cmd.Flags()
	flags.BoolVar(&r.create, "create", false, "first make DIR, and six sparse images (4+2) if the folder DEVICE is absent or empty")
	flags.BoolVar(&r.foreground, "foreground", false, "serve in this process, and log to the terminal")
	flags.StringArrayVarP(&options, "options", "o", nil, "mount options: `OPT,...`")
	return cmd
}

func (r mountRequest) run(options []string) (err error) {
	if r.options, err = parseMountOptions(options); err != nil {
		return err
	}
	r.paths = slices.Concat(r.paths, r.options.devices)
	if err := r.check(); err != nil || r.fake {
		return err
	}
	parent := waitingParent()
	if parent == nil && !r.foreground {
		return startInBackground()
	}
	return runDaemon(r, parent)
}

// check refuses what is wrong with the request itself, before any disk is opened.
func (r mountRequest) check() error {
	if named := isVolumeName(r.paths[0]); r.create && (len(r.paths) > 1 || named) {
		return errors.New("--create takes one folder: for several devices or a label, run pdfs mkfs first")
	} else if r.options.wait > 0 && !named {
		return errors.New("-o wait: name the volume, as in label=mail, before the paths to search")
	}
	if _, top, _ := mounts.Find(r.dir); top {
		return fmt.Errorf("%s already has a volume mounted: run pdfs umount %[1]s first", r.dir)
	}
	switch info, err := os.Stat(r.dir); {
	case errors.Is(err, fs.ErrNotExist) && r.create:
		return nil
	case errors.Is(err, fs.ErrNotExist):
		return fmt.Errorf("%s does not exist: make that directory first", r.dir)
	case err != nil:
		return fmt.Errorf("cannot mount on %s: %w", r.dir, errors.Unwrap(err))
	case !info.IsDir():
		return fmt.Errorf("%s is not a directory: give the mount point last", r.dir)
	}
	return nil
}

// createPool makes the default pool if the request asks for it and there is none.
func (r mountRequest) createPool() error {
	pool := r.paths[0]
	// Anything at all in the folder may be a sign that it is the wrong one.
	if entries, err := os.ReadDir(pool); !r.create || len(entries) > 0 || err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	o := mkfs.Options{Size: poolImageSize}
	made, err := makeVolume([]string{pool + "/"}, o)
	if err == nil {
		printMade(made, o)
	}
	return err
}

// open makes what --create asks for, and opens the volume.
func (r mountRequest) open(held *heldDevices) (*volume.Volume, error) {
	if err := r.createPool(); err != nil {
		return nil, err
	}
	paths, err := members(r.paths, r.options.wait)
	if err != nil {
		return nil, err
	}
	set, err := openDevices(paths, r.options.volume.ReadOnly)
	if errors.Is(err, errNoImages) {
		return nil, fmt.Errorf("%w, or use --create on an empty folder", err)
	} else if err != nil {
		return nil, err
	}
	for i, dev := range set.devs {
		set.devs[i] = held.hold(dev)
	}
	v, err := volume.Open(set.devs, r.options.volume)
	if err != nil {
		return nil, set.explain(err)
	}
	for _, err := range set.absent {
		r.options.volume.Log.Warn(err.Error())
	}
	if r.create {
		if err := os.MkdirAll(r.dir, 0o755); err != nil {
			return nil, errors.Join(err, v.Close())
		}
	}
	return v, nil
}

// absolutePaths mean the same after the daemon has left its working directory.
// The first is what df shows, and what mount -a knows a line of fstab by.
func (r mountRequest) absolutePaths() []string {
	paths := slices.Clone(r.paths)
	for i, path := range paths {
		if !isVolumeName(path) {
			paths[i] = absolute(path)
		}
	}
	return paths
}
