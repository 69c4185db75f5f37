package main

import (
	"errors"
	"fmt"

	"golang.org/x/sys/unix"

	"pdfs/internal/control"
	"pdfs/internal/mounts"
)

// connect connects to the daemon of the mount that dir lies in.
func connect(dir string) (*control.Client, mounts.Mount, error) {
	m, _, err := mounts.Find(dir)
	if err != nil {
		return nil, m, err
	}
	daemon, err := dialDaemon(m)
	return daemon, m, err
}

// dialDaemon connects to the daemon that serves m.
func dialDaemon(m mounts.Mount) (*control.Client, error) {
	daemon, err := control.Dial(m.Device, m.Owner)
	switch {
	case err == nil:
		return daemon, nil
	case !errors.Is(err, control.ErrNoDaemon):
		return nil, fmt.Errorf("%s: %w", m.Dir, err)
	case answers(m):
		return nil, fmt.Errorf("%s: its daemon cannot be reached: run this in the network namespace where it was mounted", m.Dir)
	}
	return nil, fmt.Errorf("%s: %w: run pdfs umount %[1]s, and mount it again", m.Dir, errDead)
}

var errDead = errors.New("its daemon has died")

// answers reports whether a request to m comes back.
func answers(m mounts.Mount) bool {
	var st unix.Statfs_t
	// For a user who is kept out, the kernel answers by itself, with zeros.
	return unix.Statfs(m.Dir, &st) == nil && st.Namelen != 0
}
