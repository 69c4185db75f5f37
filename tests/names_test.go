package tests

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"
	"golang.org/x/sys/unix"
)

// nextEntry reads one name, and the cookie that leads to those after it. At the end the name is empty.
func (e *env) nextEntry(dir *os.File) (name string, cookie int64) {
	buf := make([]byte, 64)
	n, err := unix.Getdents(int(dir.Fd()), buf)
	require.NoError(e.t, err)
	if n == 0 {
		return "", 0
	}
	// In a linux_dirent64 the cookie is at byte 8, and the name at byte 19.
	return unix.ByteSliceToString(buf[19:n]), e.seek(dir, int64(binary.NativeEndian.Uint64(buf[8:])), io.SeekStart)
}

func TestListingAMaildirWhileMessagesMove(t *testing.T) {
	e, _ := newMount(t)
	e.sh("mkdir mnt/new")
	var untouched, moving []string
	for i, name := range e.fill("mnt/cur", 400) {
		if i%2 == 0 {
			untouched = append(untouched, name)
		} else {
			moving = append(moving, name)
		}
	}
	// move changes the flags of one message, and delivers another.
	moves := 0
	move := func() error {
		moves++
		i := moves * 7 % len(moving)
		old, fresh := moving[i], fmt.Sprint("fresh", moves)
		moving[i] = fmt.Sprint(old[:8], ":2,", strings.Repeat("S", moves%9), moves)
		err := os.Rename(e.path("mnt/cur/"+old), e.path("mnt/cur/"+moving[i]))
		if moves%4 != 0 {
			return err
		}
		return errors.Join(err, os.WriteFile(e.path("mnt/new/"+fresh), nil, 0o600), os.Rename(e.path("mnt/new/"+fresh), e.path("mnt/cur/"+fresh)))
	}
	onlyUntouched := func(names []string) []string {
		return slices.DeleteFunc(append([]string{}, names...), func(name string) bool { return !slices.Contains(untouched, name) })
	}

	// With a move after every entry, a listing that chased renamed names would never end.
	dir := e.open("mnt/cur", os.O_RDONLY)
	var seen []string
	var cookies []int64
	for name, cookie := e.nextEntry(dir); name != ""; name, cookie = e.nextEntry(dir) {
		seen, cookies = append(seen, name), append(cookies, cookie)
		require.Less(t, len(seen), 4000, "the listing does not end")
		require.NoError(t, move())
	}
	require.ElementsMatch(t, untouched, onlyUntouched(seen))
	require.NoError(t, dir.Close())

	e.remount()
	var mover errgroup.Group
	mover.Go(func() (err error) {
		for i := 0; i < 1000 && err == nil; i++ {
			err = move()
		}
		return err
	})
	dir = e.open("mnt/cur", os.O_RDONLY)
	for i := 0; i < len(cookies); i += scaled(1, 7) {
		e.seek(dir, cookies[i], io.SeekStart)
		require.Equal(t, onlyUntouched(seen[i+1:]), onlyUntouched(e.remainingNames(dir)), "resuming after %q", seen[i])
	}
	require.NoError(t, mover.Wait())
}

func TestNamesAreBytes(t *testing.T) {
	e, _ := newMount(t)
	names := []string{"\xff\xfe\x80", "line\nbreak", "\x01", " ", "caf\u00e9", "cafe\u0301", "CASE", "case",
		strings.Repeat("n", 255), strings.Repeat("n", 254) + "\xff"}
	for _, name := range names {
		e.write("mnt/"+name, []byte(name))
	}
	long, short := e.path("mnt/"+strings.Repeat("n", 256)), e.path("mnt/case")
	for _, err := range []error{
		os.WriteFile(long, nil, 0o644), os.Mkdir(long, 0o755), os.Symlink("target", long), os.Link(short, long),
		os.Rename(short, long), unix.Mkfifo(long, 0o644), unix.Unlink(long), unix.Access(long, unix.F_OK),
	} {
		require.ErrorIs(t, err, unix.ENAMETOOLONG)
	}
	e.remount()
	require.ElementsMatch(t, names, e.list("mnt"))
	for _, name := range names {
		e.holds("mnt/"+name, []byte(name))
	}
}

func TestALinkOutlivesTheFirstName(t *testing.T) {
	e, _ := newMount(t)
	e.writeSamples()
	var numbers []uint64
	for i := range sampleSizes {
		numbers = append(numbers, e.stat(fmt.Sprint("mnt/sample", i)).Ino)
	}
	e.sh("cd mnt; mkdir first; mv sample* first; ln first/* .")
	e.remount()
	e.sh("rm -r mnt/first")
	for range 2 {
		e.checkSamples()
		for i, number := range numbers {
			st := e.stat(fmt.Sprint("mnt/sample", i))
			require.Equal(t, number, st.Ino)
			require.EqualValues(t, 1, st.Nlink)
		}
		e.remount()
	}
}

func TestARenamedDirectoryKeepsItsInodeNumbers(t *testing.T) {
	e, _ := newMount(t)
	e.sh("cd mnt; mkdir -p old/tree/inner new; echo text >old/tree/inner/file")
	const numbers = "; find . -printf '%p %i %n\n'"
	before := e.sh("cd mnt/old/tree" + numbers)
	e.sh("mv mnt/old/tree mnt/new/moved")
	e.remount()
	require.Equal(t, before, e.sh("cd mnt/new/moved"+numbers))
	require.Equal(t, "2 3", e.sh("echo $(stat -c %h mnt/old mnt/new)"))
}

func TestSocketsFIFOsAndDevicesWork(t *testing.T) {
	e, _ := newMount(t, "dev")
	fd, err := unix.Socket(unix.AF_UNIX, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	require.NoError(t, err)
	address, got := &unix.SockaddrUnix{Name: e.path("mnt/socket")}, make([]byte, 5)
	require.NoError(t, errors.Join(unix.Bind(fd, address), unix.Sendto(fd, []byte("hello"), 0, address)))
	_, err = unix.Read(fd, got)
	require.NoError(t, errors.Join(err, unix.Close(fd)))
	require.Equal(t, "hello", string(got))
	e.sh("mkfifo mnt/fifo; mknod mnt/zero c 1 5")

	e.remount("dev")
	require.EqualValues(t, unix.S_IFSOCK, e.stat("mnt/socket").Mode&unix.S_IFMT)
	require.Equal(t, "through", e.sh("echo through >mnt/fifo & cat mnt/fifo; wait"))
	require.Equal(t, "\x00\x00\x00", e.sh("head -c 3 mnt/zero"))
}
