package volume

import (
	"cmp"
	"errors"
	"io/fs"
	"os"
	"path"
	"syscall"
	"time"
)

// OpenFile opens a file as os.OpenFile does.
func (f *FS) OpenFile(name string, flag int, perm fs.FileMode) (*File, error) {
	exclusive := flag&os.O_CREATE != 0 && flag&os.O_EXCL != 0
	file := &File{fs: f, name: name, flag: flag}
	open := func(p place) error {
		switch {
		case p.found && exclusive:
			return syscall.EEXIST
		case p.found:
			return file.attach(p.Attr)
		case flag&os.O_CREATE == 0:
			return syscall.ENOENT
		}
		attr, err := f.v.Create(p.dir, p.name, syscall.S_IFREG|permissions(perm), 0, f.caller)
		file.id = attr.ID
		return err
	}
	for {
		// Without O_EXCL, EEXIST means that somebody else has just made it.
		if err := f.at(name, !exclusive, open); err == nil {
			return file, nil
		} else if exclusive || !errors.Is(err, syscall.EEXIST) {
			return nil, pathError("open", name, err)
		}
	}
}

// Create opens a file for reading and writing, and makes it or empties it.
func (f *FS) Create(name string) (*File, error) {
	return f.OpenFile(name, os.O_RDWR|os.O_CREATE|os.O_TRUNC, 0o666)
}

// WriteFile writes a whole file, as os.WriteFile does. To replace one so that
// readers and crashes see the old or the new, write another and Rename it.
func (f *FS) WriteFile(name string, data []byte, perm fs.FileMode) error {
	file, err := f.OpenFile(name, os.O_WRONLY|os.O_CREATE|os.O_TRUNC, perm)
	if err != nil {
		return err
	}
	_, err = file.Write(data)
	return cmp.Or(err, file.Close())
}

// add gives a path that does not exist to the file that bind returns a reference to.
func (f *FS) add(name string, bind func(place) (Attr, error)) error {
	return f.at(name, false, func(p place) error {
		if p.found {
			return syscall.EEXIST
		}
		attr, err := bind(p)
		if err == nil {
			f.v.Forget(attr.ID, 1)
		}
		return err
	})
}

// Mkdir makes a directory.
func (f *FS) Mkdir(name string, perm fs.FileMode) error {
	return pathError("mkdir", name, f.add(name, func(p place) (Attr, error) {
		return f.v.Create(p.dir, p.name, syscall.S_IFDIR|permissions(perm), 0, f.caller)
	}))
}

// MkdirAll makes a directory and its parents, as far as they do not exist.
func (f *FS) MkdirAll(name string, perm fs.FileMode) error {
	err := f.Mkdir(name, perm)
	if errors.Is(err, syscall.ENOENT) {
		if err = f.MkdirAll(path.Dir(name), perm); err != nil {
			return err
		}
		err = f.Mkdir(name, perm)
	}
	if errors.Is(err, syscall.EEXIST) {
		if info, statErr := f.Stat(name); statErr == nil && info.IsDir() {
			return nil
		}
	}
	return err
}

func linkError(op, from, to string, err error) error {
	if err == nil {
		return nil
	}
	return &os.LinkError{Op: op, Old: from, New: to, Err: err}
}

// Symlink makes name a symbolic link to target.
func (f *FS) Symlink(target, name string) error {
	return linkError("symlink", target, name, f.add(name, func(p place) (Attr, error) {
		return f.v.Symlink(p.dir, p.name, target, f.caller)
	}))
}

// Link gives the file at from the further name to.
func (f *FS) Link(from, to string) error {
	return linkError("link", from, to, f.with(from, false, func(old place) error {
		return f.add(to, func(p place) (Attr, error) { return f.v.Link(old.ID, p.dir, p.name) })
	}))
}

// Rename moves a name atomically, and replaces what is at to.
func (f *FS) Rename(from, to string) error {
	return linkError("rename", from, to, f.with(from, false, func(old place) error {
		return f.at(to, false, func(p place) error { return f.v.Rename(old.dir, old.name, p.dir, p.name, 0) })
	}))
}

// Remove removes a file or an empty directory.
func (f *FS) Remove(name string) error {
	return pathError("remove", name, f.with(name, false, func(p place) error {
		return f.v.remove(p.dir, p.name, p.is(syscall.S_IFDIR))
	}))
}

// RemoveAll removes name and all that is in it. It is no error if there is nothing.
func (f *FS) RemoveAll(name string) error {
	return pathError("removeall", name, ignoreMissing(f.with(name, false, func(p place) error {
		return f.removeTree(p.dir, p.name)
	})))
}

func (f *FS) removeTree(dir ID, name string) error {
	if err := f.v.Unlink(dir, name); !errors.Is(err, syscall.EISDIR) {
		return ignoreMissing(err)
	}
	attr, err := f.v.Lookup(dir, name)
	if err != nil {
		return ignoreMissing(err)
	}
	defer f.v.Forget(attr.ID, 1)
	var failure error
	err = f.v.ReadDir(attr.ID, firstCookie, func(e Entry) bool {
		failure = f.removeTree(attr.ID, e.Name)
		return failure == nil
	})
	if err := cmp.Or(failure, err); err != nil {
		return err
	}
	return ignoreMissing(f.v.Rmdir(dir, name))
}

func ignoreMissing(err error) error {
	if errors.Is(err, syscall.ENOENT) {
		return nil
	}
	return err
}

func (f *FS) change(op, name string, c Change) error {
	return pathError(op, name, f.with(name, true, func(p place) error {
		_, err := f.v.SetAttr(p.ID, c)
		return err
	}))
}

// Chmod sets a file's permissions.
func (f *FS) Chmod(name string, mode fs.FileMode) error {
	return f.change("chmod", name, Change{Mode: new(permissions(mode))})
}

// Chown sets a file's owner and group. -1 leaves one alone.
func (f *FS) Chown(name string, uid, gid int) error {
	c := Change{DropPrivileges: true}
	if uid != -1 {
		c.UID = new(uint32(uid))
	}
	if gid != -1 {
		c.GID = new(uint32(gid))
	}
	return f.change("chown", name, c)
}

// Chtimes sets a file's access and modification times. The zero time leaves one alone.
func (f *FS) Chtimes(name string, atime, mtime time.Time) error {
	var c Change
	if !atime.IsZero() {
		c.Atime = &atime
	}
	if !mtime.IsZero() {
		c.Mtime = &mtime
	}
	return f.change("chtimes", name, c)
}
