package main

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"pdfs/fuse"
	"pdfs/internal/mounts"
	"pdfs/internal/units"
	"pdfs/volume"
)

// mountOptions is what -o says.
type mountOptions struct {
	volume  volume.Options
	fuse    fuse.Options
	logFile string
}

// opposites name the flag of mounts.Flags that they clear.
var opposites = map[string]string{
	"rw": "ro", "atime": "noatime", "relatime": "noatime", "dev": "nodev", "exec": "noexec", "suid": "nosuid", "async": "sync",
}

// passedAlong are meant for mount(8) and fstab, or ask for nothing that matters here.
var passedAlong = []string{
	"", "defaults", "auto", "noauto", "nofail", "_netdev", "user", "users", "nouser", "owner", "group", "comment",
	"default_permissions", "acl", "user_xattr", "diratime", "nodiratime", "lazytime", "nolazytime",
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
	return o, nil
}

func (o *mountOptions) set(option string) (err error) {
	name, value, _ := strings.Cut(option, "=")
	switch {
	case mounts.Flags[option] != 0:
		o.fuse.Flags |= mounts.Flags[option]
	case opposites[option] != "":
		o.fuse.Flags &^= mounts.Flags[opposites[option]]
	case option == "allow_other":
		o.fuse.AllowOther = true
	case option == "debug":
		o.fuse.Debug = true
	case option == "degraded":
		o.volume.Degraded = true
	case name == "cache":
		if o.volume.Cache, err = units.Parse(value); err == nil && o.volume.Cache < volume.MinCache {
			err = fmt.Errorf("too small: give at least %s", units.Format(volume.MinCache))
		}
	case name == "log":
		if o.logFile = value; value == "" {
			err = errors.New("give a file, as in log=/var/log/pdfs.log")
		}
	case slices.Contains(passedAlong, name), strings.HasPrefix(strings.ToLower(name), "x-"):
	default:
		err = errors.New("unknown option: see pdfs mount --help")
	}
	return err
}
