package tests

import (
	"encoding/binary"
	"errors"
	"os"
	"os/exec"
	"testing"

	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"
)

const contenders, turns = 8, 100

// lockKinds take or release an exclusive lock on a whole file, and wait for it.
var lockKinds = map[string]func(f *os.File, take bool) error{
	"fcntl": recordLock(unix.F_SETLKW),
	"OFD":   recordLock(unix.F_OFD_SETLKW),
	"flock": func(f *os.File, take bool) error {
		if take {
			return unix.Flock(int(f.Fd()), unix.LOCK_EX)
		}
		return unix.Flock(int(f.Fd()), unix.LOCK_UN)
	},
}

func recordLock(command int) func(*os.File, bool) error {
	return func(f *os.File, take bool) error {
		lock := unix.Flock_t{Type: unix.F_UNLCK}
		if take {
			lock.Type = unix.F_WRLCK
		}
		return unix.FcntlFlock(f.Fd(), command, &lock)
	}
}

// contend counts up the number in the file args[1], under locks of the kind args[0].
func contend(args []string) error {
	f, err := os.OpenFile(args[1], os.O_RDWR, 0)
	if err != nil {
		return err
	}
	lock, count := lockKinds[args[0]], make([]byte, 8)
	for range turns {
		if err := lock(f, true); err != nil {
			return err
		}
		_, readErr := f.ReadAt(count, 0)
		_, writeErr := f.WriteAt(binary.LittleEndian.AppendUint64(nil, binary.LittleEndian.Uint64(count)+1), 0)
		if err := errors.Join(readErr, writeErr, f.Sync(), lock(f, false)); err != nil {
			return err
		}
	}
	return f.Close()
}

func TestEightProcessesTakeALockInTurn(t *testing.T) {
	for kind := range lockKinds {
		t.Run(kind, func(t *testing.T) {
			e, _ := newMount(t)
			e.write("mnt/count", make([]byte, 8))
			// A lock belongs to the file, whichever name led to it.
			e.sh("ln mnt/count mnt/link")
			var all []*exec.Cmd
			for i := range contenders {
				all = append(all, e.child("contend", kind, []string{"mnt/count", "mnt/link"}[i%2]))
			}
			e.together(all...)
			require.EqualValues(t, contenders*turns, binary.LittleEndian.Uint64(e.read("mnt/count")))
		})
	}
}

func TestLocksCoverRangesAndEndAtClose(t *testing.T) {
	e, _ := newMount(t)
	first, second := e.open("mnt/file", os.O_RDWR|os.O_CREATE), e.open("mnt/file", os.O_RDWR)
	lock := func(f *os.File, kind int16, start int64) error {
		return unix.FcntlFlock(f.Fd(), unix.F_OFD_SETLK, &unix.Flock_t{Type: kind, Start: start, Len: 10})
	}
	require.NoError(t, errors.Join(lock(first, unix.F_WRLCK, 0), lock(first, unix.F_RDLCK, 10), lock(second, unix.F_RDLCK, 10)))
	require.ErrorIs(t, lock(second, unix.F_RDLCK, 9), unix.EAGAIN)
	require.ErrorIs(t, lock(second, unix.F_WRLCK, 19), unix.EAGAIN)
	require.NoError(t, first.Close())
	require.NoError(t, lock(second, unix.F_WRLCK, 5))
}
