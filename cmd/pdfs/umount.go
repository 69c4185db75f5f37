package main

import (
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"pdfs/internal/control"
	"pdfs/internal/mounts"
)

func umountCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "umount DIR",
		Aliases: []string{"unmount"},
		Short:   "Unmount a volume",
		Long: `Unmount the volume at DIR, and return once all is durable and the disks are free.
A mount whose daemon has died is cleared. umount(8) works too; unless the helper
umount.fuse.pdfs is installed, it returns before the daemon has finished.`,
		Example:               "  pdfs umount ./mnt",
		Args:                  needs(1, 1),
		DisableFlagsInUseLine: true,
		RunE:                  func(_ *cobra.Command, args []string) error { return unmount(args[0]) },
	}
}

// mountAt finds the mount whose top is dir.
func mountAt(dir string) (mounts.Mount, error) {
	m, top, err := mounts.Find(dir)
	if err == nil && !top {
		err = fmt.Errorf("%s is not a mount point: the volume is mounted on %s", dir, m.Dir)
	}
	return m, err
}

func unmount(dir string) error {
	m, err := mountAt(dir)
	if err != nil {
		return err
	}
	daemon, err := dialDaemon(m)
	if errors.Is(err, errDead) {
		return clearDeadMount(m)
	} else if err != nil {
		return err
	}
	defer daemon.Close()
	return detachAndWait(daemon, m, dir)
}

// explainDetach words the result of unmounting dir.
func explainDetach(err error, dir string) error {
	if errors.Is(err, mounts.ErrBusy) {
		return fmt.Errorf("%s is busy: close its files and leave its directories (fuser -vm %[1]s lists who uses them)", dir)
	} else if err != nil {
		return fmt.Errorf("cannot unmount %s: %w", dir, err)
	}
	return nil
}

var errMountedElsewhere = errors.New("unmounted and synced, but the disks are not free: " +
	"the volume is also mounted elsewhere, as a bind mount or in another namespace; unmount it there")

// detachAndWait takes a connection made beforehand, which keeps the daemon there to tell how it ended.
func detachAndWait(daemon *control.Client, m mounts.Mount, dir string) error {
	if err := mounts.Detach(m.Dir, false); err != nil {
		return explainDetach(err, dir)
	}
	switch ending, err := control.Finish.Call(daemon, control.None{}, nil); {
	case errors.Is(err, control.ErrLost):
		return fmt.Errorf("%s: unmounted, but the daemon ended before its final flush: recent changes may be lost; see its log", dir)
	case err != nil:
		return fmt.Errorf("%s: %w", dir, err)
	case ending.Elsewhere:
		return fmt.Errorf("%s: %w", dir, errMountedElsewhere)
	}
	return nil
}

// clearDeadMount is lazy, as files that are still open on it are of no use to anyone.
func clearDeadMount(m mounts.Mount) error {
	if err := mounts.Detach(m.Dir, true); err != nil {
		return explainDetach(err, m.Dir)
	}
	say("warning: " + m.Dir + ": cleared the mount of a daemon that had died; changes that were not synced may be lost")
	return nil
}
