package main

import (
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"pdfs/internal/control"
)

// absolute is filepath.Abs, except that it leaves "link/.." for the kernel to resolve.
func absolute(path string) string {
	if dir, err := os.Getwd(); err == nil && !filepath.IsAbs(path) {
		path = dir + "/" + path
	}
	if slices.Contains(strings.Split(path, "/"), "..") {
		return path
	}
	return filepath.Clean(path)
}

// nameOf is what package disks calls the device at path: an unusual path is quoted.
func nameOf(path string) string {
	if quoted := strconv.Quote(path); quoted[1:len(quoted)-1] != path {
		return quoted
	}
	return path
}

// pathOf undoes nameOf.
func pathOf(name string) string {
	if path, err := strconv.Unquote(name); err == nil && name[0] == '"' {
		return path
	}
	return name
}

func identify(path string) (control.DeviceID, bool) {
	var st unix.Stat_t
	if unix.Stat(path, &st) != nil {
		return control.DeviceID{}, false
	}
	if st.Mode&unix.S_IFMT == unix.S_IFBLK {
		return control.DeviceID{Device: st.Rdev}, true
	}
	return control.DeviceID{Device: st.Dev, Inode: st.Ino}, true
}

// sameDevice is for folders such as /dev/disk/by-id, which have several links to each disk.
func sameDevice(a, b string) bool {
	idA, okA := identify(a)
	idB, okB := identify(b)
	return okA && okB && idA == idB
}
