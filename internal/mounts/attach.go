package mounts

import (
	"errors"
	"fmt"
	"os"
	"strings"

	"golang.org/x/sys/unix"
)

// ErrBusy means that a mount cannot be detached because it is in use.
var ErrBusy = errors.New("busy")

// Options say how a mount is attached.
type Options struct {
	Source     string  // the first column of df
	Flags      uintptr // any of Flags
	AllowOther bool    // let in users other than the one who mounts
	MaxRead    int     // bytes in one read request
}

// Flags are the mount flags that root and fusermount both understand, by name.
var Flags = map[string]uintptr{
	"ro":      unix.MS_RDONLY,
	"noatime": unix.MS_NOATIME,
	"nodev":   unix.MS_NODEV,
	"noexec":  unix.MS_NOEXEC,
	"nosuid":  unix.MS_NOSUID,
	"sync":    unix.MS_SYNCHRONOUS,
}

// Attach mounts a new FUSE connection on dir, an absolute path, and returns its
// descriptor. That is close-on-exec: a child that kept it past the daemon's
// death would hang every client. Root needs no fusermount.
func Attach(dir string, o Options) (fd int, err error) {
	// Without default_permissions nobody would check any: the volume does not.
	options := []string{"default_permissions", fmt.Sprintf("max_read=%d", o.MaxRead)}
	if o.AllowOther {
		options = append(options, "allow_other")
	}
	if os.Geteuid() != 0 {
		return attachAsUser(dir, o, options)
	}
	fd, err = unix.Open("/dev/fuse", unix.O_RDWR|unix.O_CLOEXEC, 0)
	if err != nil {
		return -1, fmt.Errorf("/dev/fuse: %w: run modprobe fuse, or give the container this device", err)
	}
	options = append(options, fmt.Sprintf("fd=%d,rootmode=%o,user_id=0,group_id=%d", fd, unix.S_IFDIR, os.Getegid()))
	if err := unix.Mount(o.Source, dir, Type, o.Flags, strings.Join(options, ",")); err != nil {
		_ = unix.Close(fd)
		if errors.Is(err, unix.EPERM) {
			err = fmt.Errorf("%w: mounting needs CAP_SYS_ADMIN", err)
		}
		return -1, fmt.Errorf("cannot mount on %s: %w", dir, err)
	}
	return fd, nil
}

// Abort is Detach, after failing every request that waits for the daemon. It needs root.
func Abort(dir string, lazy bool) error { return unmount(dir, unix.MNT_FORCE, lazy) }

// Detach unmounts dir. With lazy it succeeds even while files are open: they
// keep working, and the connection ends when the last of them is closed.
func Detach(dir string, lazy bool) error {
	if os.Geteuid() != 0 {
		return detachAsUser(dir, lazy)
	}
	return unmount(dir, 0, lazy)
}

func unmount(dir string, flags int, lazy bool) error {
	if lazy {
		flags |= unix.MNT_DETACH
	}
	err := unix.Unmount(dir, flags|unix.UMOUNT_NOFOLLOW)
	if errors.Is(err, unix.EBUSY) {
		return ErrBusy
	}
	return err
}
