package volume

import (
	"io"
	"io/fs"
	"os"
	"path"
	"sync"
	"sync/atomic"
	"syscall"
)

// File is an open file or directory of an FS, with the methods of os.File. It
// is safe for concurrent use, and stays usable after it has lost its name.
//
// There is no page cache behind it: each read goes to the disks, so read in
// large pieces.
type File struct {
	fs     *FS
	name   string
	flag   int
	id     ID
	closed atomic.Bool

	mu     sync.Mutex
	offset int64
	cookie uint64 // where a listing goes on
}

var _ interface {
	fs.ReadDirFile
	io.ReadWriteSeeker
	io.ReaderAt
	io.WriterAt
} = (*File)(nil)

// attach takes a reference of its own to a file that the caller holds.
func (f *File) attach(a Attr) error {
	v := f.fs.v
	switch writes := !f.only(os.O_RDONLY); {
	case a.is(syscall.S_IFDIR) && (writes || f.flag&os.O_CREATE != 0):
		return syscall.EISDIR
	case writes && v.opts.ReadOnly:
		return syscall.EROFS
	case writes && f.flag&os.O_TRUNC != 0:
		if _, err := v.SetAttr(a.ID, Change{Size: new(int64)}); err != nil {
			return err
		}
	}
	v.mu.Lock()
	defer v.mu.Unlock()
	f.id = v.hold(a.ID).id
	return nil
}

func (f *File) only(access int) bool { return f.flag&syscall.O_ACCMODE == access }

// anyAccess is no access mode, for calls that every open file allows.
const anyAccess = -1

// do runs a call, unless the file is closed or has the access mode that bars it.
func (f *File) do(op string, barred int, call func(*Volume) error) error {
	if f.closed.Load() {
		return pathError(op, f.name, fs.ErrClosed)
	} else if f.only(barred) {
		return pathError(op, f.name, syscall.EBADF)
	}
	return pathError(op, f.name, call(f.fs.v))
}

// Name is the path that the file was opened by.
func (f *File) Name() string { return f.name }

// ID is for the methods of Volume, and is valid until Close.
func (f *File) ID() ID { return f.id }

// Close makes nothing durable: that takes Sync, or a few seconds.
func (f *File) Close() error {
	if f.closed.Swap(true) {
		return pathError("close", f.name, fs.ErrClosed)
	}
	f.fs.v.Forget(f.id, 1)
	return nil
}

// Stat describes the file as it is now.
func (f *File) Stat() (fs.FileInfo, error) {
	info := fileInfo{path: f.name}
	err := f.do("stat", anyAccess, func(v *Volume) (err error) { info.attr, err = v.GetAttr(f.id); return err })
	if err != nil {
		return nil, err
	}
	return info, nil
}

// Sync makes the file durable, with its names.
func (f *File) Sync() error {
	return f.do("sync", anyAccess, func(v *Volume) error { return v.Fsync(f.id) })
}

// Truncate sets the file's size.
func (f *File) Truncate(size int64) error {
	return f.do("truncate", os.O_RDONLY, func(v *Volume) error {
		_, err := v.SetAttr(f.id, Change{Size: &size})
		return err
	})
}

// ReadAt implements io.ReaderAt.
func (f *File) ReadAt(p []byte, off int64) (n int, err error) {
	err = f.do("read", os.O_WRONLY, func(v *Volume) (err error) { n, err = v.Read(f.id, p, off); return err })
	if err == nil && n < len(p) {
		err = io.EOF
	}
	return n, err
}

// Read implements io.Reader.
func (f *File) Read(p []byte) (int, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	n, err := f.ReadAt(p, f.offset)
	if f.offset += int64(n); n > 0 {
		return n, nil
	}
	return 0, err
}

// WriteAt implements io.WriterAt, except on a file opened with O_APPEND.
func (f *File) WriteAt(p []byte, off int64) (n int, err error) {
	err = f.do("write", os.O_RDONLY, func(v *Volume) (err error) {
		if f.flag&os.O_APPEND != 0 {
			return syscall.EINVAL
		} else if n, err = v.Write(f.id, p, off); err != nil {
			return err
		}
		return f.syncIfAsked()
	})
	return n, err
}

// Write implements io.Writer. Appends through one FS never overlap.
func (f *File) Write(p []byte) (n int, err error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.flag&os.O_APPEND == 0 {
		n, err = f.WriteAt(p, f.offset)
	} else {
		err = f.do("write", os.O_RDONLY, func(v *Volume) (err error) {
			if n, err = f.writeAtEnd(v, p); err != nil {
				return err
			}
			return f.syncIfAsked()
		})
	}
	f.offset += int64(n)
	return n, err
}

func (f *File) writeAtEnd(v *Volume, p []byte) (int, error) {
	turn := &f.fs.appending[f.id%ID(len(f.fs.appending))]
	turn.Lock()
	defer turn.Unlock()
	end, err := v.regularSize(f.id)
	if err != nil {
		return 0, err
	}
	f.offset = end
	return v.Write(f.id, p, end)
}

func (f *File) syncIfAsked() error {
	if f.flag&syscall.O_DSYNC == 0 { // which is part of O_SYNC
		return nil
	}
	return f.fs.v.Fsync(f.id)
}

// Seek implements io.Seeker. Going to the start of a directory restarts its listing.
func (f *File) Seek(offset int64, whence int) (int64, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	err := f.do("seek", anyAccess, func(v *Volume) (err error) {
		var from int64
		switch whence {
		case io.SeekStart:
		case io.SeekCurrent:
			from = f.offset
		case io.SeekEnd:
			from, err = v.regularSize(f.id)
		default:
			err = syscall.EINVAL
		}
		if err != nil {
			return err
		} else if from+offset < 0 {
			return syscall.EINVAL
		}
		if f.offset = from + offset; whence == io.SeekStart {
			f.cookie = 0
		}
		return nil
	})
	return f.offset, err
}

// ReadDir implements fs.ReadDirFile. Names come in the order of their slots.
func (f *File) ReadDir(n int) ([]fs.DirEntry, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	entries := []fs.DirEntry{}
	err := f.do("readdir", anyAccess, func(v *Volume) error {
		return v.ReadDir(f.id, f.cookie, func(e Entry) bool {
			if f.cookie = e.Next; e.Next > firstCookie {
				entries = append(entries, dirEntry{f.fs, path.Join(f.name, e.Name), fileMode(e.Mode)})
			}
			return n <= 0 || len(entries) < n
		})
	})
	if err == nil && n > 0 && len(entries) == 0 {
		err = io.EOF
	}
	return entries, err
}
