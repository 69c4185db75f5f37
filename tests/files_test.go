package tests

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"pdfs/disks"
)

// noise returns n bytes that depend only on seed.
func noise(seed byte, n int) []byte {
	p := make([]byte, n)
	_, _ = rand.NewChaCha8([32]byte{seed}).Read(p) // never fails
	return p
}

func (e *env) write(name string, content []byte) {
	e.t.Helper()
	require.NoError(e.t, os.WriteFile(e.path(name), content, 0o644))
}

func (e *env) read(name string) []byte {
	e.t.Helper()
	content, err := os.ReadFile(e.path(name))
	require.NoError(e.t, err)
	return content
}

// holds checks a file's content, without printing it.
func (e *env) holds(name string, want []byte) {
	e.t.Helper()
	got := e.read(name)
	require.True(e.t, bytes.Equal(want, got), "%s differs: it has %d bytes, and should have %d", name, len(got), len(want))
}

// open opens a file until it is closed or the test ends.
func (e *env) open(name string, flags int) *os.File {
	e.t.Helper()
	f, err := os.OpenFile(e.path(name), flags, 0o644)
	require.NoError(e.t, err)
	e.t.Cleanup(func() { _ = f.Close() })
	return f
}

func (e *env) stat(name string) (st unix.Stat_t) {
	e.t.Helper()
	require.NoError(e.t, unix.Lstat(e.path(name), &st))
	return st
}

// mapFile maps a whole file, shared and writable, until the test ends.
func (e *env) mapFile(name string) []byte {
	e.t.Helper()
	f := e.open(name, os.O_RDWR)
	memory, err := unix.Mmap(int(f.Fd()), 0, int(e.stat(name).Size), unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
	// Left open, it would be closed by every child, and each close writes out the pages.
	require.NoError(e.t, errors.Join(err, f.Close()))
	e.t.Cleanup(func() { assert.NoError(e.t, unix.Munmap(memory)) })
	return memory
}

// snapshot describes everything in the folder that is not mounted, so that any write changes it.
func (e *env) snapshot() map[string]string {
	e.t.Helper()
	all := make(map[string]string)
	require.NoError(e.t, filepath.WalkDir(e.dir, func(path string, entry fs.DirEntry, err error) error {
		if err != nil {
			return err
		}
		name, _ := filepath.Rel(e.dir, path)
		all[name] = entry.Type().String()
		if entry.IsDir() && e.mounted(name) {
			all[name] = "mounted"
			return fs.SkipDir
		} else if entry.Type().IsRegular() {
			st := e.stat(name)
			all[name] = fmt.Sprintf("%d bytes, changed %v, %x", st.Size, st.Ctim, e.digest(name))
		}
		return nil
	}))
	return all
}

// digest hashes the data in a sparse file, and where it lies.
func (e *env) digest(name string) []byte {
	f, sum := e.open(name, os.O_RDONLY), sha256.New()
	defer func() { _ = f.Close() }()
	for end := int64(0); ; {
		start, err := f.Seek(end, unix.SEEK_DATA)
		if errors.Is(err, unix.ENXIO) {
			return sum.Sum(nil)
		}
		require.NoError(e.t, err)
		end, err = f.Seek(start, unix.SEEK_HOLE)
		require.NoError(e.t, err)
		// By block, and without zeros: merely reading can turn a preallocated hole into "data".
		zeros, block := make([]byte, 4096), make([]byte, 4096)
		for at := start; at < end; at += 4096 {
			n, err := f.ReadAt(block, at)
			require.True(e.t, err == nil || errors.Is(err, io.EOF), err)
			if !bytes.Equal(block[:n], zeros[:n]) {
				sum.Write(fmt.Append(nil, at))
				sum.Write(block[:n])
			}
		}
	}
}

// loop makes a block device over a new image, and returns its path. It detaches itself when nothing has it open.
func (e *env) loop(image string, size int64, sector uint32) string {
	e.t.Helper()
	backing := e.open(image, os.O_RDWR|os.O_CREATE|os.O_EXCL)
	require.NoError(e.t, backing.Truncate(size))
	control, err := os.Open("/dev/loop-control")
	require.NoError(e.t, err)
	defer func() { _ = control.Close() }()
	for {
		n, err := unix.IoctlRetInt(int(control.Fd()), unix.LOOP_CTL_GET_FREE)
		require.NoError(e.t, err)
		number, err := os.ReadFile(fmt.Sprintf("/sys/block/loop%d/dev", n))
		require.NoError(e.t, err)
		var major, minor uint32
		_, err = fmt.Sscanf(string(number), "%d:%d", &major, &minor)
		require.NoError(e.t, err)
		path := fmt.Sprint("/dev/loop", n)
		if err := unix.Mknod(path, unix.S_IFBLK|0o600, int(unix.Mkdev(major, minor))); !errors.Is(err, unix.EEXIST) {
			require.NoError(e.t, err)
		}
		device, err := os.OpenFile(path, os.O_RDWR, 0)
		require.NoError(e.t, err)
		err = unix.IoctlLoopConfigure(int(device.Fd()), &unix.LoopConfig{
			Fd: uint32(backing.Fd()), Size: sector, Info: unix.LoopInfo64{Flags: unix.LO_FLAGS_AUTOCLEAR},
		})
		if errors.Is(err, unix.EBUSY) { // somebody else took it first
			require.NoError(e.t, device.Close())
			continue
		}
		e.t.Cleanup(func() { _ = device.Close() })
		require.NoError(e.t, err)
		return path
	}
}

// overlay mounts something on path until the test ends.
func (e *env) overlay(source, path, kind string, flags uintptr, options string) {
	e.t.Helper()
	require.NoError(e.t, unix.Mount(source, path, kind, flags, options))
	e.t.Cleanup(func() { _ = unix.Unmount(path, unix.MNT_DETACH) }) // the test may have done it
}

// list returns the names in a directory, sorted.
func (e *env) list(dir string) (names []string) {
	e.t.Helper()
	entries, err := os.ReadDir(e.path(dir))
	require.NoError(e.t, err)
	for _, entry := range entries {
		names = append(names, entry.Name())
	}
	return names
}

func (e *env) writeAt(f *os.File, p []byte, at int64) {
	e.t.Helper()
	_, err := f.WriteAt(p, at)
	require.NoError(e.t, err)
}

// holdsAt checks a range of a file with one read, which must not be short.
func (e *env) holdsAt(f *os.File, want []byte, at int64) {
	e.t.Helper()
	got := disks.Buffer(len(want))
	n, err := unix.Pread(int(f.Fd()), got, at)
	require.NoError(e.t, err)
	require.Equal(e.t, len(want), n, "the length of a read at %d", at)
	require.True(e.t, bytes.Equal(want, got), "%s differs in the %d bytes at %d", f.Name(), n, at)
}

func (e *env) seek(f *os.File, from int64, whence int) int64 {
	e.t.Helper()
	at, err := f.Seek(from, whence)
	require.NoError(e.t, err)
	return at
}

// space returns the free bytes of mnt and the number of its files, as df does.
func (e *env) space() (free, files int64) {
	e.t.Helper()
	var st unix.Statfs_t
	require.NoError(e.t, unix.Statfs(e.path("mnt"), &st))
	return int64(st.Bavail) * st.Frsize, int64(st.Files - st.Ffree)
}
