package tests

import (
	"errors"
	"fmt"
	"runtime"
	"slices"
	"strconv"
	"testing"

	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"
)

// createUnderSignals makes args[1] files in the directory args[0], while its thread is sent signals.
// The Go runtime handles SIGURG. With FUSE an EINTR from the daemon comes through even so.
func createUnderSignals(args []string) error {
	n, err := strconv.Atoi(args[1])
	if err != nil {
		return err
	}
	runtime.LockOSThread()
	process, thread := unix.Getpid(), unix.Gettid()
	go func() {
		for unix.Tgkill(process, thread, unix.SIGURG) == nil {
			_ = unix.Nanosleep(&unix.Timespec{Nsec: 100_000}, nil)
		}
	}()
	for i := range n {
		// Not package os, which hides EINTR by trying again.
		name := fmt.Sprint(args[0], "/", i)
		fd, err := unix.Open(name+".tmp", unix.O_WRONLY|unix.O_CREAT|unix.O_EXCL, 0o644)
		if err != nil {
			return fmt.Errorf("creating %s: %w", name, err)
		}
		_, err = unix.Write(fd, []byte(strconv.Itoa(i)))
		if err := errors.Join(err, unix.Close(fd), unix.Link(name+".tmp", name), unix.Unlink(name+".tmp")); err != nil {
			return fmt.Errorf("%s: %w", name, err)
		}
	}
	return nil
}

func TestExclusiveCreatesUnderSignals(t *testing.T) {
	e, d := newMount(t, "debug")
	const n = 200
	e.together(e.child("create", "mnt", strconv.Itoa(n)))
	require.Contains(t, d.log(), "INTERRUPT", "no signal met a request")
	var want []string
	for i := range n {
		want = append(want, strconv.Itoa(i))
		e.holds("mnt/"+want[i], []byte(want[i]))
	}
	require.Equal(t, slices.Sorted(slices.Values(want)), e.list("mnt"))
}
