package tests

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"pdfs/disks"
)

// These tests check that each kind of request reaches the volume intact, and its answer the caller.

func TestNamesAndNodes(t *testing.T) {
	e, _ := newMount(t)
	e.write("mnt/a", []byte("A"))
	e.write("mnt/b", []byte("B"))
	e.sh("cd mnt; ln a hard; ln -s 'no where' soft; mkfifo fifo; mknod node b 259 70000; mkdir dir gone; rmdir gone; mv b dir/")
	rename := func(from, to string, flags uint) error {
		return unix.Renameat2(unix.AT_FDCWD, e.path(from), unix.AT_FDCWD, e.path(to), flags)
	}
	require.ErrorIs(t, rename("mnt/a", "mnt/dir/b", unix.RENAME_NOREPLACE), unix.EEXIST)
	require.ErrorIs(t, rename("mnt/a", "mnt/c", unix.RENAME_WHITEOUT), unix.EINVAL)
	require.NoError(t, rename("mnt/a", "mnt/dir/b", unix.RENAME_EXCHANGE))
	require.ErrorIs(t, unix.Rmdir(e.path("mnt/dir")), unix.ENOTEMPTY)
	require.ErrorIs(t, unix.Mkdir(e.path("mnt/"+strings.Repeat("n", 256)), 0o755), unix.ENAMETOOLONG)

	e.remount()
	require.Equal(t, "a dir fifo hard node soft", e.sh("echo $(ls mnt)"))
	e.holds("mnt/a", []byte("B"))
	e.holds("mnt/dir/b", []byte("A"))
	require.Equal(t, e.stat("mnt/hard").Ino, e.stat("mnt/dir/b").Ino)
	require.EqualValues(t, 2, e.stat("mnt/hard").Nlink)
	require.Equal(t, "no where", e.sh("readlink mnt/soft"))
	require.EqualValues(t, unix.S_IFIFO|0o644, e.stat("mnt/fifo").Mode)
	require.Equal(t, unix.Mkdev(259, 70000), e.stat("mnt/node").Rdev)
	var x unix.Statx_t
	require.NoError(t, unix.Statx(unix.AT_FDCWD, e.path("mnt/node"), 0, unix.STATX_ALL, &x))
	require.Equal(t, [2]uint32{259, 70000}, [2]uint32{x.Rdev_major, x.Rdev_minor})
}

func TestFilesWithoutNames(t *testing.T) {
	e, _ := newMount(t)
	content := noise(1, 1<<20)
	unnamed := e.open("mnt", os.O_RDWR|unix.O_TMPFILE)
	_, err := unnamed.Write(content)
	require.NoError(t, err)
	var st unix.Stat_t
	require.NoError(t, unix.Fstat(int(unnamed.Fd()), &st))
	require.Zero(t, st.Nlink)
	require.Empty(t, e.sh("ls -A mnt"))
	require.NoError(t, unix.Linkat(unix.AT_FDCWD, fmt.Sprint("/proc/self/fd/", unnamed.Fd()), unix.AT_FDCWD, e.path("mnt/named"), unix.AT_SYMLINK_FOLLOW))
	require.NoError(t, unnamed.Close())

	e.remount()
	deleted := e.open("mnt/named", os.O_RDONLY)
	require.NoError(t, os.Remove(e.path("mnt/named")))
	e.pdfs("sync", "mnt")
	got := make([]byte, len(content))
	_, err = deleted.ReadAt(got, 0)
	require.NoError(t, err)
	require.True(t, slices.Equal(content, got))
}

func TestTimes(t *testing.T) {
	e, _ := newMount(t)
	e.write("mnt/file", []byte("content"))
	created := e.stat("mnt/file").Ctim
	old := []unix.Timespec{{Sec: -86400, Nsec: 1}, {Sec: 1 << 33, Nsec: 999_999_999}}
	require.NoError(t, unix.UtimesNano(e.path("mnt/file"), old))

	e.remount()
	st := e.stat("mnt/file")
	require.Equal(t, old, []unix.Timespec{st.Atim, st.Mtim})
	var x unix.Statx_t
	require.NoError(t, unix.Statx(unix.AT_FDCWD, e.path("mnt/file"), 0, unix.STATX_BTIME, &x))
	require.NotZero(t, x.Mask&unix.STATX_BTIME)
	require.WithinRange(t, time.Unix(x.Btime.Sec, int64(x.Btime.Nsec)), time.Unix(e.birth("mnt"), 0), time.Unix(created.Unix()))

	// The kernel sends no time with these, and expects one to be set.
	for _, change := range []string{": >mnt/file", ": >mnt/file", "truncate -s 10 mnt/file"} {
		require.NoError(t, unix.UtimesNano(e.path("mnt/file"), old))
		e.sh(change)
		require.NotEqual(t, old[1], e.stat("mnt/file").Mtim, change)
	}
}

func (e *env) birth(name string) int64 {
	var x unix.Statx_t
	require.NoError(e.t, unix.Statx(unix.AT_FDCWD, e.path(name), 0, unix.STATX_BTIME, &x))
	require.Positive(e.t, x.Btime.Sec)
	return x.Btime.Sec
}

func TestHolesAndCopies(t *testing.T) {
	e, _ := newMount(t)
	const far, size = 1 << 40, 16 << 20
	content := noise(1, size)
	sparse := e.open("mnt/sparse", os.O_RDWR|os.O_CREATE)
	_, err := sparse.WriteAt(content, far)
	require.NoError(t, err)
	seek := func(from int64, whence int) int64 {
		at, err := sparse.Seek(from, whence)
		require.NoError(t, err)
		return at
	}
	require.EqualValues(t, far, seek(size, unix.SEEK_DATA))
	require.EqualValues(t, far+size, seek(far, unix.SEEK_HOLE))
	_, err = sparse.Seek(far+size, unix.SEEK_DATA)
	require.ErrorIs(t, err, unix.ENXIO)

	require.NoError(t, unix.Fallocate(int(sparse.Fd()), unix.FALLOC_FL_PUNCH_HOLE|unix.FALLOC_FL_KEEP_SIZE, far+100, 5000))
	clear(content[100:5100])
	require.NoError(t, unix.Fallocate(int(sparse.Fd()), unix.FALLOC_FL_ZERO_RANGE, far+size-10, 30))
	content = append(content[:size-10], make([]byte, 30)...)

	copied := e.open("mnt/copy", os.O_WRONLY|os.O_CREATE)
	for from := int64(far); from < far+int64(len(content)); {
		n, err := unix.CopyFileRange(int(sparse.Fd()), &from, int(copied.Fd()), nil, 1<<30, 0)
		require.NoError(t, err)
		require.Positive(t, n)
	}
	require.NoError(t, errors.Join(sparse.Close(), copied.Close()))
	e.remount()
	e.holds("mnt/copy", content)
	require.Less(t, e.stat("mnt/sparse").Blocks*512, int64(4*size))
}

func TestAppendsFromSeveralProcesses(t *testing.T) {
	e, _ := newMount(t)
	e.sh("for w in 1 2 3 4; do (for i in $(seq 100); do echo $w.$i >>mnt/log; done) & done; wait")
	e.remount()
	require.Equal(t, "400 400", e.sh("echo $(wc -l <mnt/log) $(sort -u mnt/log | wc -l)"))
}

func TestSyncedWritesOutliveTheDaemon(t *testing.T) {
	for name, c := range map[string]struct {
		flags int
		write func(*os.File, []byte) (int, error)
	}{
		"O_SYNC":       {os.O_SYNC, (*os.File).Write},
		"O_DSYNC":      {unix.O_DSYNC, (*os.File).Write},
		"direct":       {unix.O_DSYNC | unix.O_DIRECT, (*os.File).Write},
		"asynchronous": {unix.O_DSYNC | unix.O_DIRECT, writeAsync},
	} {
		t.Run(name, func(t *testing.T) {
			e, d := newMount(t)
			content := disks.Buffer(64 << 10)
			copy(content, noise(1, len(content)))
			f := e.open("mnt/file", os.O_WRONLY|os.O_CREATE|c.flags)
			// The kernel waits for a write that extends the file, however it was submitted.
			require.NoError(t, f.Truncate(int64(len(content))))
			n, err := c.write(f, content)
			require.NoError(t, err)
			require.Len(t, content, n)
			d.kill()
			e.remount()
			e.holds("mnt/file", content)
		})
	}
}

func TestXattrs(t *testing.T) {
	e, _ := newMount(t, "allow_other")
	e.write("mnt/file", nil)
	path, large := e.path("mnt/file"), noise(1, 60_000)
	require.NoError(t, errors.Join(
		unix.Setxattr(path, "user.large", large, unix.XATTR_CREATE),
		unix.Setxattr(path, "user.empty", nil, 0),
		unix.Setxattr(path, "user.gone", []byte("x"), 0),
		unix.Setxattr(path, "trusted.secret", []byte("x"), 0),
		unix.Removexattr(path, "user.gone")))
	require.ErrorIs(t, unix.Setxattr(path, "user.large", nil, unix.XATTR_CREATE), unix.EEXIST)
	require.ErrorIs(t, unix.Setxattr(path, "user.gone", nil, unix.XATTR_REPLACE), unix.ENODATA)

	e.remount("allow_other")
	buf := make([]byte, 64<<10)
	for name, want := range map[string][]byte{"user.large": large, "user.empty": {}} {
		n, err := unix.Getxattr(path, name, nil)
		require.NoError(t, err)
		require.Len(t, want, n)
		n, err = unix.Getxattr(path, name, buf)
		require.NoError(t, err)
		require.True(t, slices.Equal(want, buf[:n]))
	}
	_, err := unix.Getxattr(path, "user.large", buf[:10])
	require.ErrorIs(t, err, unix.ERANGE)
	n, err := unix.Listxattr(path, buf)
	require.NoError(t, err)
	require.ElementsMatch(t, []string{"user.large", "user.empty", "trusted.secret", ""}, strings.Split(string(buf[:n]), "\x00"))
	listed := e.as(nobody).sh("getfattr -m - mnt/file")
	require.Contains(t, listed, "user.large")
	require.NotContains(t, listed, "trusted")
}

func TestPermissionsAndACLs(t *testing.T) {
	e, _ := newMount(t, "allow_other")
	user := e.as(nobody)
	e.sh(`cd mnt; umask 077; echo secret >private; mkdir shared; setfacl -m u:nobody:rwx,d:u:nobody:rw shared; echo hello >shared/file
		echo x >setgid; chown nobody:root setgid; chmod 2755 setgid`)
	require.Contains(t, user.try("cat", "mnt/private").stderr, "Permission denied")
	require.EqualValues(t, 0o660, e.stat("mnt/shared/file").Mode&0o7777, "a default ACL overrides the umask")
	require.Equal(t, "hello", user.sh("cat mnt/shared/file"))
	user.sh("umask 0; mkdir mnt/shared/own; setfacl -m u:1:r mnt/setgid")
	require.EqualValues(t, nobody, e.stat("mnt/shared/own").Uid)
	require.EqualValues(t, 0o755, e.stat("mnt/setgid").Mode&0o7777, "the owner is not in the file's group")
}

func TestChangingAFileDropsItsPrivileges(t *testing.T) {
	e, _ := newMount(t, "allow_other")
	e.write("mnt/source", []byte("content"))
	for _, change := range []string{
		"echo >>mnt/file",
		": >mnt/file",
		"truncate -s 1 mnt/file",
		"fallocate -l 1M mnt/file",
		"dd if=/dev/zero of=mnt/file bs=4096 count=1 conv=notrunc oflag=direct",
		"cat mnt/source 1<>mnt/file", // by copy_file_range
	} {
		e.sh("echo content >mnt/file; chmod 6777 mnt/file; " + change)
		require.EqualValues(t, 0o6777, e.stat("mnt/file").Mode&0o7777, "root: %s", change)
		e.as(nobody).sh(change)
		// Asking for the mode alone is answered as exec would be: from the kernel's cache, if it may.
		var x unix.Statx_t
		require.NoError(t, unix.Statx(unix.AT_FDCWD, e.path("mnt/file"), 0, unix.STATX_MODE, &x))
		require.EqualValues(t, 0o777, x.Mode&0o7777, change)
	}
	e.sh("chmod 6777 mnt/file; chown nobody mnt/file")
	require.EqualValues(t, 0o777, e.stat("mnt/file").Mode&0o7777)
}
