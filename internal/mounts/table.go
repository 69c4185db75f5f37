// Package mounts attaches, finds and detaches pdfs mounts in the kernel's
// mount table. It never asks the filesystem itself, so it works on a mount
// whose daemon is dead or hung, and from inside that daemon.
package mounts

import (
	"errors"
	"fmt"
	"os"
	"strconv"
	"strings"

	"github.com/moby/sys/mountinfo"
	"golang.org/x/sys/unix"
)

// Type is the filesystem type in the mount table.
const Type = "fuse." + subtype

const subtype = "pdfs"

// ErrNotMounted means that a path does not lie in a pdfs mount.
var ErrNotMounted = errors.New("no pdfs volume is mounted there")

// Mount is one pdfs entry of the mount table.
type Mount struct {
	Dir    string // absolute, with no symlink in it
	Device string // "major:minor": names the connection to the daemon, and is reused after it ends
	Owner  int    // the user who mounted it

	ReadOnly bool // the volume, and not merely this view of it
}

// All lists the pdfs mounts that this process can see.
func All() ([]Mount, error) {
	return list(mountinfo.FSTypeFilter(Type))
}

// Find returns the mount that path lies in, and whether path is its top.
func Find(path string) (m Mount, top bool, err error) {
	fd, err := unix.Open(path, unix.O_PATH|unix.O_CLOEXEC, 0)
	if err != nil {
		return Mount{}, false, fmt.Errorf("%s: %w", path, err)
	}
	defer func() { _ = unix.Close(fd) }()
	resolved, err := os.Readlink("/proc/self/fd/" + strconv.Itoa(fd))
	if err != nil {
		return Mount{}, false, err
	}
	info, err := os.ReadFile("/proc/self/fdinfo/" + strconv.Itoa(fd))
	if err != nil {
		return Mount{}, false, err
	}
	id := numberAfter(string(info), "mnt_id:")
	found, err := list(func(i *mountinfo.Info) (skip, stop bool) {
		return i.ID != id || i.FSType != Type, i.ID == id
	})
	if err != nil {
		return Mount{}, false, err
	}
	if len(found) == 0 {
		return Mount{}, false, fmt.Errorf("%s: %w", path, ErrNotMounted)
	}
	return found[0], found[0].Dir == resolved, nil
}

func list(filter mountinfo.FilterFunc) ([]Mount, error) {
	entries, err := mountinfo.GetMounts(filter)
	var all []Mount
	for _, e := range entries {
		all = append(all, Mount{
			Dir:    e.Mountpoint,
			Device: fmt.Sprintf("%d:%d", e.Major, e.Minor),
			Owner:  numberAfter(e.VFSOptions, "user_id="),

			ReadOnly: strings.HasPrefix(e.VFSOptions, "ro,"),
		})
	}
	return all, err
}

// numberAfter returns the number that follows key in text, or -1.
func numberAfter(text, key string) int {
	_, rest, _ := strings.Cut(text, key)
	var n int
	if _, err := fmt.Sscanf(rest, "%d", &n); err != nil {
		return -1
	}
	return n
}
