// Package source reads a tree of files that is to be loaded. It goes by
// descriptors, so it follows no symbolic link and has no limit on a path's
// length. It leaves access times alone where it may. Every error has the path.
package source

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"strings"

	"golang.org/x/sys/unix"
)

var errChanged = errors.New("it changed meanwhile: stop what writes to the tree, or load a snapshot of it")

// Identity tells one file from all others.
type Identity struct{ Device, Inode uint64 }

// File is a name in the tree, with the attributes that it had when it was found.
type File struct {
	Name string // of the top, its path
	unix.Statx_t

	parent *File
	fd     int // negative unless open
}

// Top opens the directory at path, which may be a symbolic link to it.
func Top(path string) (*File, error) {
	f := &File{Name: path}
	if err := f.open(unix.AT_FDCWD, unix.O_DIRECTORY); err != nil {
		return nil, err
	}
	if err := stat(f.fd, "", &f.Statx_t); err != nil {
		f.Close()
		return nil, f.Fail(err)
	}
	return f, nil
}

// Identify is the identity of the file at path.
func Identify(path string) (Identity, error) {
	var f File
	err := retry(func() error { return unix.Statx(unix.AT_FDCWD, path, 0, unix.STATX_INO, &f.Statx_t) })
	return f.Identity(), err
}

func stat(dir int, name string, st *unix.Statx_t) error {
	return retry(func() error {
		return unix.Statx(dir, name, unix.AT_SYMLINK_NOFOLLOW|unix.AT_EMPTY_PATH, unix.STATX_BASIC_STATS|unix.STATX_BTIME, st)
	})
}

func retry(call func() error) error {
	for {
		if err := call(); !errors.Is(err, unix.EINTR) {
			return err
		}
	}
}

// Type is the S_IFMT bits.
func (f *File) Type() uint32 { return uint32(f.Mode) & unix.S_IFMT }

// Identity is the same for all names of a file.
func (f *File) Identity() Identity { return Identity{unix.Mkdev(f.Dev_major, f.Dev_minor), f.Ino} }

// Path starts with that of the top.
func (f *File) Path() string {
	if f.parent == nil {
		return f.Name
	}
	return strings.TrimRight(f.parent.Path(), "/") + "/" + f.Name
}

// Fail adds the file's path to an error, which may be nil.
func (f *File) Fail(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("cannot load %s: %w", f.Path(), err)
}

// Open opens a regular file or a directory, while its own directory is open.
// Anything else needs no opening.
func (f *File) Open() error {
	if f.Type() != unix.S_IFREG && f.Type() != unix.S_IFDIR {
		return nil
	}
	// If a FIFO has taken the name, this must not hang.
	return f.open(f.parent.fd, unix.O_NOFOLLOW|unix.O_NONBLOCK|unix.O_NOCTTY)
}

func (f *File) open(dir, flags int) error {
	return f.Fail(retry(func() (err error) {
		if f.fd, err = unix.Openat(dir, f.Name, flags|unix.O_CLOEXEC|unix.O_NOATIME, 0); errors.Is(err, unix.EPERM) {
			f.fd, err = unix.Openat(dir, f.Name, flags|unix.O_CLOEXEC, 0)
		}
		return err
	}))
}

// Verify fails if an open file is no longer as it was found, so that a mix of
// its old and new contents never passes for it.
func (f *File) Verify() error {
	if f.fd < 0 {
		return nil
	}
	var now File
	if err := stat(f.fd, "", &now.Statx_t); err != nil {
		return f.Fail(err)
	} else if now.Identity() != f.Identity() || now.Mtime != f.Mtime || now.Size != f.Size {
		return f.Fail(errChanged)
	}
	return nil
}

// Close does nothing to a file that is not open.
func (f *File) Close() {
	if f.fd >= 0 {
		_ = unix.Close(f.fd) // it was only read
		f.fd = -1
	}
}

// Each passes the names in an open directory to visit, and stops at its first
// error. A directory of any size takes the same memory.
func (f *File) Each(visit func(*File) error) error {
	buf := make([]byte, 8<<10)
	for {
		var n int
		if err := retry(func() (err error) { n, err = unix.Getdents(f.fd, buf); return err }); err != nil || n == 0 {
			return f.Fail(err)
		}
		_, _, names := unix.ParseDirent(buf[:n], -1, nil)
		for _, name := range names {
			child := &File{Name: name, parent: f, fd: -1}
			if err := stat(f.fd, name, &child.Statx_t); errors.Is(err, unix.ENOENT) {
				return child.Fail(errChanged)
			} else if err != nil {
				return child.Fail(err)
			} else if err := visit(child); err != nil {
				return err
			}
		}
	}
}

// Target is that of a symbolic link, whose directory is open.
func (f *File) Target() ([]byte, error) {
	p, n := make([]byte, unix.PathMax), 0
	err := retry(func() (err error) { n, err = unix.Readlinkat(f.parent.fd, f.Name, p); return err })
	if err == nil && n == len(p) {
		err = unix.ENAMETOOLONG
	}
	return p[:max(0, n)], f.Fail(err)
}

// Range is the bytes [From, To) of a file.
type Range struct{ From, To int64 }

// NextData is the first range of an open file, from off on, that is not a hole.
// It is empty if there is none.
func (f *File) NextData(off int64) (Range, error) {
	const page = 4096 // no hole is smaller
	size := int64(f.Size)
	if off >= size || size <= page && f.Blocks > 0 {
		return Range{min(off, size), size}, nil
	}
	from, err := unix.Seek(f.fd, off, unix.SEEK_DATA)
	if errors.Is(err, unix.ENXIO) {
		return Range{size, size}, nil
	} else if errors.Is(err, unix.EINVAL) || errors.Is(err, unix.EOPNOTSUPP) {
		return Range{off, size}, nil // the filesystem does not tell
	} else if err != nil {
		return Range{}, f.Fail(err)
	}
	to, err := unix.Seek(f.fd, from, unix.SEEK_HOLE)
	if err == nil && (from < off || to <= from) {
		err = errChanged
	}
	return Range{min(from, size), min(to, size)}, f.Fail(err)
}

// Read fills p from an open file.
func (f *File) Read(p []byte, off int64) error {
	for len(p) > 0 {
		var n int
		if err := retry(func() (err error) { n, err = unix.Pread(f.fd, p, off); return err }); err != nil {
			return f.Fail(err)
		} else if n == 0 {
			return cmp.Or(f.Verify(), f.Fail(io.ErrUnexpectedEOF))
		}
		p, off = p[n:], off+int64(n)
	}
	return nil
}
