package main

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"time"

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
		held := firstHeld(expanded, daemon)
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

// holder finds the mount whose daemon has locked one of the devices at paths.
// Other users' daemons could claim anything, so they are asked only if strangers is set.
func holder(paths []string, strangers bool) (mounts.Mount, bool) {
	expanded, _ := disks.Expand(paths)
	mounted, _ := mounts.All()
	for _, m := range mounted {
		if m.Owner != os.Geteuid() && !strangers {
			continue
		}
		description, err := control.DescribeMount(m.Device, m.Owner)
		if err == nil && firstHeld(expanded, description) >= 0 {
			return m, true
		}
	}
	return mounts.Mount{}, false
}

// firstHeld is the index of the first of paths that a daemon has locked, or -1.
func firstHeld(paths []string, daemon control.Description) int {
	return slices.IndexFunc(paths, func(path string) bool {
		id, ok := identify(path)
		return ok && slices.Contains(daemon.Devices, id)
	})
}
