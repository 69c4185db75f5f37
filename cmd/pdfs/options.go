package main

import (
	"errors"
	"fmt"
	"net"
	"slices"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"pdfs/fuse"
	"pdfs/internal/mounts"
	"pdfs/internal/units"
	"pdfs/loadbalance"
	"pdfs/volume"
)

// mountOptions is what -o says.
type mountOptions struct {
	volume  volume.Options
	fuse    fuse.Options
	logFile string
	metrics string // the address to serve them on
	devices []string
	wait    time.Duration // for the disks of a named volume
}

// opposites name the flag of mounts.Flags that they clear.
var opposites = map[string]string{
	"rw": "ro", "atime": "noatime", "relatime": "noatime", "dev": "nodev", "exec": "noexec", "suid": "nosuid", "async": "sync",
}

// passedAlong are meant for mount(8) and fstab, or ask for nothing that matters here.
var passedAlong = []string{
	"", "defaults", "auto", "noauto", "nofail", "_netdev", "user", "users", "nouser", "owner", "group", "comment",
	"default_permissions", "acl", "user_xattr", "diratime", "nodiratime", "lazytime", "nolazytime",
	"norelatime", "nostrictatime", "iversion", "noiversion", "nomand", "silent", "loud",
}

// parseMountOptions reads comma-separated lists, in which later options win.
func parseMountOptions(lists []string) (mountOptions, error) {
	o := mountOptions{volume: volume.Options{Cache: volume.DefaultCache}}
	for option := range strings.SplitSeq(strings.Join(lists, ","), ",") {
		if err := o.set(option); err != nil {
			return o, fmt.Errorf("-o %s: %w", option, err)
		}
	}
	o.volume.ReadOnly = o.fuse.Flags&unix.MS_RDONLY != 0
	o.volume.NoAtime = o.fuse.Flags&unix.MS_NOATIME != 0
	if o.volume.Salvage && !o.volume.ReadOnly {
		return o, errors.New("-o salvage: needs a read-only mount: add -o ro")
	}
	return o, nil
}

var errUnknownOption = errors.New("unknown option: see pdfs mount --help")

// knownOptions leaves out the options that mean nothing to pdfs.
func knownOptions(lists []string) []string {
	return slices.DeleteFunc(strings.Split(strings.Join(lists, ","), ","), func(option string) bool {
		return errors.Is(new(mountOptions).set(option), errUnknownOption)
	})
}

// minTimeout keeps a typing error from taking healthy disks out.
const minTimeout = 100 * time.Millisecond

func parseDuration(text string, least time.Duration) (time.Duration, error) {
	d, err := time.ParseDuration(text)
	if err != nil {
		return 0, errors.New("give a time with its unit, such as 30s, 10m or 2h")
	} else if d < least {
		return 0, fmt.Errorf("too short: give at least %v", least)
	}
	return d, nil
}

func (o *mountOptions) set(option string) (err error) {
	name, value, _ := strings.Cut(option, "=")
	switch {
	case mounts.Flags[option] != 0:
		o.fuse.Flags |= mounts.Flags[option]
	case opposites[option] != "":
		o.fuse.Flags &^= mounts.Flags[opposites[option]]
	case option == "remount":
		err = errors.New("the options of a mount cannot be changed: unmount, and mount again")
	case option == "allow_other":
		o.fuse.AllowOther = true
	case option == "debug":
		o.fuse.Debug = true
	case option == "degraded":
		o.volume.Degraded = true
	case option == "salvage":
		o.volume.Salvage = true
	case option == "grace=off":
		o.volume.Grace = -1
	case name == "grace":
		o.volume.Grace, err = parseDuration(value, 0)
		o.volume.Grace = max(o.volume.Grace, 1) // zero would mean the default
	case name == "timeout":
		o.volume.Timeout, err = parseDuration(value, minTimeout)
	case name == "scheduler":
		o.volume.Scheduler, err = loadbalance.ParsePolicy(value)
	case name == "rebalance":
		err = (*sizeFlag)(&o.volume.Rebalance).Set(strings.TrimSuffix(value, "/s"))
	case name == "cache":
		if o.volume.Cache, err = units.Parse(value); err == nil && o.volume.Cache < volume.MinCache {
			err = fmt.Errorf("too small: give at least %s", units.Format(volume.MinCache))
		}
	case name == "log":
		if o.logFile = value; value == "" {
			err = errors.New("give a file, as in log=/var/log/pdfs.log")
		}
	case name == "device":
		if o.devices = append(o.devices, value); value == "" {
			err = errors.New("give a path, as in device=/dev/sdc")
		}
	case name == "wait":
		o.wait, err = parseDuration(value, 0)
	case name == "metrics":
		o.metrics = value
		if _, port, bad := net.SplitHostPort(value); bad != nil || port == "" {
			err = errors.New("give an address with its port, as in metrics=127.0.0.1:9567")
		}
	case slices.Contains(passedAlong, name), strings.HasPrefix(strings.ToLower(name), "x-"):
	default:
		err = errUnknownOption
	}
	return err
}
