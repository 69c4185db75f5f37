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
umount(8) works too, but returns before the daemon has finished and cannot report
a failed write. A mount whose daemon has died is cleared.`,
		Example:               "  pdfs umount ./mnt",
		Args:                  needs(1, 1),
		DisableFlagsInUseLine: true,
		RunE:                  func(_ *cobra.Command, args []string) error { return unmount(args[0]) },
	}
}

func unmount(dir string) error {
	m, top, err := mounts.Find(dir)
	if err != nil {
		return err
	}
	if !top {
		return fmt.Errorf("%s is not a mount point: the volume is mounted on %s", dir, m.Dir)
	}
	// Connected first, so that the daemon stays to tell how it ended.
	daemon, err := dialDaemon(m)
	if errors.Is(err, errDead) {
		return clearDeadMount(m)
	} else if err != nil {
		return err
	}
	defer daemon.Close()

	if err := mounts.Detach(m.Dir, false); errors.Is(err, mounts.ErrBusy) {
		return fmt.Errorf("%s is busy: close its files and leave its directories (fuser -vm %[1]s lists who uses them)", dir)
	} else if err != nil {
		return fmt.Errorf("cannot unmount %s: %w", dir, err)
	}
	if _, err := control.Finish.Call(daemon, control.None{}, nil); errors.Is(err, control.ErrLost) {
		return fmt.Errorf("%s: unmounted, but the daemon ended before its final flush: recent changes may be lost; see its log", dir)
	} else if err != nil {
		return fmt.Errorf("%s: %w", dir, err)
	}
	return nil
}

// clearDeadMount is lazy, as files that are still open on it are of no use to anyone.
func clearDeadMount(m mounts.Mount) error {
	if err := mounts.Detach(m.Dir, true); err != nil {
		return fmt.Errorf("cannot unmount %s: %w", m.Dir, err)
	}
	say("warning: " + m.Dir + ": cleared the mount of a daemon that had died; changes that were not synced may be lost")
	return nil
}
