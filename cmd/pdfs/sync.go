package main

import (
	"errors"
	"fmt"

	"github.com/spf13/cobra"
	"golang.org/x/sys/unix"

	"pdfs/internal/control"
)

func syncCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "sync DIR",
		Short: "Make everything written so far durable",
		Long: `Return once everything written to the volume at DIR is durable, pages changed
through mmap included. The kernel does not pass sync(1) on to a FUSE filesystem.`,
		Example:               "  pdfs sync ./mnt",
		Args:                  needs(1, 1),
		DisableFlagsInUseLine: true,
		RunE:                  func(_ *cobra.Command, args []string) error { return syncVolume(args[0]) },
	}
}

func syncVolume(dir string) error {
	daemon, m, err := connect(dir)
	if err != nil {
		return err
	}
	defer daemon.Close()
	pushErr := syncFilesystem(m.Dir)
	if _, err := control.Sync.Call(daemon, control.None{}, nil); err != nil {
		return fmt.Errorf("%s: sync failed: %w", dir, err)
	}
	switch {
	case errors.Is(pushErr, unix.EACCES):
		// Even root is kept out of a user's mount.
		return fmt.Errorf("%s: synced, except for pages changed through mmap: for those, run this as the user who mounted it", dir)
	case pushErr != nil:
		return fmt.Errorf("%s: pages changed through mmap were not all written: %w", dir, pushErr)
	}
	return nil
}

// syncFilesystem has the kernel start writing out the dirty pages of the mount at dir.
func syncFilesystem(dir string) error {
	fd, err := unix.Open(dir, unix.O_RDONLY|unix.O_CLOEXEC, 0)
	if err != nil {
		return err
	}
	defer func() { _ = unix.Close(fd) }()
	return unix.Syncfs(fd)
}
