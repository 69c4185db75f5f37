package main

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"pdfs/disks"
	"pdfs/internal/control"
	"pdfs/internal/mounts"
)

const (
	// leavingWait is for a daemon that was unmounted and is still writing out.
	leavingWait = time.Minute
	// strangerWait is for a holder that does not answer: a daemon that has just been killed, or another program.
	strangerWait = 2 * time.Second
)

// whenFree runs open, which locks the devices at paths and may wait for them.
// umount(8) returns before the daemon has let go, so a daemon on its way out is
// waited for. One that is still mounted is reported at once.
func whenFree(paths []string, open func(wait time.Duration) error) error {
	if err := open(0); !errors.Is(err, disks.ErrBusy) {
		return err
	}
	wait := strangerWait
	expanded, _ := disks.Expand(paths)
	mounted, _ := mounts.All()
	for _, daemon := range control.DescribeAll() {
		held := slices.IndexFunc(expanded, func(path string) bool {
			id, ok := identify(path)
			return ok && slices.Contains(daemon.Devices, id)
		})
		if held < 0 {
			continue
		}
		for _, m := range mounted {
			if m.Device == daemon.Mount {
				return fmt.Errorf("%s is in use by the volume mounted on %s: run pdfs umount %[2]s first", expanded[held], m.Dir)
			}
		}
		wait = leavingWait
	}
	return open(wait)
}

// identifyAll identifies the devices at paths that exist.
func identifyAll(paths []string) []control.DeviceID {
	expanded, _ := disks.Expand(paths)
	var ids []control.DeviceID
	for _, path := range expanded {
		if id, ok := identify(path); ok {
			ids = append(ids, id)
		}
	}
	return ids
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
