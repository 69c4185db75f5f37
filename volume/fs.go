package volume

import (
	"cmp"
	"errors"
	"io/fs"
	"slices"
	"strings"
	"sync"
	"syscall"
)

const (
	maxLinksFollowed = 40
	maxWholeFile     = 4 << 30 // so that a huge sparse file does not end the program
)

// FS is a volume by path: an fs.FS that can also write, with the methods of
// os.Root. It is safe for concurrent use while the volume is open.
//
// Paths are those of fs.ValidPath. Symbolic links are followed, but one that is
// absolute or leads out of the volume gives fs.ErrPermission.
//
// Do not write through an FS to a volume that is also served by FUSE: the
// kernel would go on using what it has cached.
type FS struct {
	v      *Volume
	caller Caller
	// appending keeps appends apart, by file.
	appending [64]sync.Mutex
}

var _ interface {
	fs.ReadDirFS
	fs.ReadFileFS
	fs.ReadLinkFS
	fs.StatFS
} = (*FS)(nil)

// NewFS returns the files of v. Those that it creates belong to c.
func NewFS(v *Volume, c Caller) *FS { return &FS{v: v, caller: c} }

// place is where a path leads.
type place struct {
	dir   ID
	name  string // empty if the path is "." or a link has ended in "." or ".."
	found bool
	Attr
}

// at runs do with references to a path's directory, and to its file if there is
// one. follow says whether to follow a symbolic link at the end.
func (f *FS) at(path string, follow bool, do func(place) error) error {
	if !fs.ValidPath(path) {
		return fs.ErrInvalid
	}
	w := walk{v: f.v, dirs: []ID{Root}, rest: strings.Split(path, "/")}
	defer func() {
		for _, id := range w.held {
			f.v.Forget(id, 1)
		}
	}()
	p, err := w.run(follow)
	if err != nil {
		return err
	}
	return do(p)
}

// with is at for a file that must exist.
func (f *FS) with(path string, follow bool, do func(place) error) error {
	return f.at(path, follow, func(p place) error {
		if !p.found {
			return syscall.ENOENT
		}
		return do(p)
	})
}

// walk is a path that is being resolved.
type walk struct {
	v     *Volume
	dirs  []ID // from the root to where it stands
	rest  []string
	held  []ID
	links int
}

func (w *walk) run(follow bool) (place, error) {
	for len(w.rest) > 0 {
		p := place{dir: w.dirs[len(w.dirs)-1], name: w.rest[0], found: true}
		w.rest = w.rest[1:]
		if p.name == "" || p.name == "." {
			continue
		} else if p.name == ".." {
			if w.dirs = w.dirs[:len(w.dirs)-1]; len(w.dirs) == 0 {
				return p, syscall.EACCES
			}
			continue
		}
		var err error
		last := len(w.rest) == 0
		if p.Attr, err = w.v.Lookup(p.dir, p.name); last && errors.Is(err, syscall.ENOENT) {
			return place{dir: p.dir, name: p.name}, nil
		} else if err != nil {
			return p, err
		}
		switch w.held = append(w.held, p.ID); {
		case p.is(syscall.S_IFLNK) && (follow || !last):
			if err := w.follow(p.ID); err != nil {
				return p, err
			}
		case last:
			return p, nil
		case !p.is(syscall.S_IFDIR):
			return p, syscall.ENOTDIR
		default:
			w.dirs = append(w.dirs, p.ID)
		}
	}
	attr, err := w.v.GetAttr(w.dirs[len(w.dirs)-1])
	return place{dir: attr.ID, found: true, Attr: attr}, err
}

func (w *walk) follow(link ID) error {
	target, err := w.v.Readlink(link)
	switch w.links++; {
	case err != nil:
		return err
	case w.links > maxLinksFollowed:
		return syscall.ELOOP
	case strings.HasPrefix(target, "/"):
		return syscall.EACCES
	}
	w.rest = append(strings.Split(target, "/"), w.rest...)
	return nil
}

func pathError(op, path string, err error) error {
	if err == nil {
		return nil
	}
	return &fs.PathError{Op: op, Path: path, Err: err}
}

// Open opens a file or directory for reading. The result is a *File.
func (f *FS) Open(name string) (fs.File, error) {
	file, err := f.OpenFile(name, syscall.O_RDONLY, 0)
	if err != nil {
		return nil, err
	}
	return file, nil
}

// Stat describes a file. The Sys method of the result returns an Attr.
func (f *FS) Stat(name string) (fs.FileInfo, error) { return f.stat("stat", name, true) }

// Lstat is Stat, except that it describes a symbolic link itself.
func (f *FS) Lstat(name string) (fs.FileInfo, error) { return f.stat("lstat", name, false) }

func (f *FS) stat(op, name string, follow bool) (info fs.FileInfo, err error) {
	err = f.with(name, follow, func(p place) error {
		info = fileInfo{name, p.Attr}
		return nil
	})
	return info, pathError(op, name, err)
}

// ReadLink returns the target of a symbolic link.
func (f *FS) ReadLink(name string) (target string, err error) {
	err = f.with(name, false, func(p place) (err error) {
		target, err = f.v.Readlink(p.ID)
		return err
	})
	return target, pathError("readlink", name, err)
}

// ReadFile returns all of a file, as it was at one moment. Above 4 GiB it gives EFBIG.
func (f *FS) ReadFile(name string) (data []byte, err error) {
	err = f.with(name, true, func(p place) error {
		if p.Size > maxWholeFile {
			return syscall.EFBIG
		}
		// A byte more than expected shows that the file has grown.
		for size := p.Size + 1; ; size *= 2 {
			data = make([]byte, size)
			n, err := f.v.Read(p.ID, data, 0)
			if data = data[:n]; int64(n) < size {
				return err
			}
		}
	})
	return data, pathError("read", name, err)
}

// ReadDir lists a directory, sorted by name. It looks no name up until Info is called.
func (f *FS) ReadDir(name string) ([]fs.DirEntry, error) {
	dir, err := f.OpenFile(name, syscall.O_RDONLY, 0)
	if err != nil {
		return nil, err
	}
	entries, err := dir.ReadDir(-1)
	slices.SortFunc(entries, func(a, b fs.DirEntry) int { return strings.Compare(a.Name(), b.Name()) })
	return entries, cmp.Or(err, dir.Close())
}
