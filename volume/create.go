package volume

import (
	"math"
	"syscall"

	"pdfs/internal/record"
)

const maxTarget = 4095

// Caller is who creates a file.
type Caller struct{ UID, GID, Umask uint32 }

// Create makes a file, directory, device node, FIFO or socket, as the S_IFMT
// bits of mode say, and takes a reference to it.
func (v *Volume) Create(dir ID, name string, mode, rdev uint32, c Caller) (Attr, error) {
	switch mode & syscall.S_IFMT {
	case syscall.S_IFCHR, syscall.S_IFBLK:
	case syscall.S_IFREG, syscall.S_IFDIR, syscall.S_IFIFO, syscall.S_IFSOCK:
		rdev = 0
	default:
		return Attr{}, syscall.EINVAL
	}
	if err := checkName(name); err != nil {
		return Attr{}, err
	}
	return v.create(dir, name, record.Inode{Mode: mode, Rdev: rdev}, "", c)
}

// CreateUnnamed makes a regular file without a name, as O_TMPFILE does.
func (v *Volume) CreateUnnamed(dir ID, mode uint32, c Caller) (Attr, error) {
	return v.create(dir, "", record.Inode{Mode: mode&^syscall.S_IFMT | syscall.S_IFREG}, "", c)
}

// Symlink makes a symbolic link, and takes a reference to it.
func (v *Volume) Symlink(dir ID, name, target string, c Caller) (Attr, error) {
	if err := checkName(name); err != nil {
		return Attr{}, err
	} else if target == "" {
		return Attr{}, syscall.ENOENT
	} else if len(target) > maxTarget {
		return Attr{}, syscall.ENAMETOOLONG
	}
	return v.create(dir, name, record.Inode{Mode: syscall.S_IFLNK | 0o777}, target, c)
}

func (v *Volume) create(dirID ID, name string, in record.Inode, target string, c Caller) (attr Attr, err error) {
	if err := v.admit(); err != nil {
		return Attr{}, err
	}
	err = v.edit(dirID, func(dir *file) error {
		v.mu.Lock()
		n := v.hold(ID(v.lastID.Add(1)))
		v.mu.Unlock()
		n.Lock() // its id is above the directory's
		defer n.Unlock()
		f := &file{Inode: in, node: n}
		if err := v.transact(func(t *txn) error { return t.create(dir, name, f, target, c) }); err != nil {
			v.forget(n)
			return err
		}
		attr = f.attr()
		return nil
	})
	return attr, err
}

func (t *txn) create(dir *file, name string, f *file, target string, c Caller) error {
	if err := t.v.requireFree(dir, name); err != nil {
		return err
	}
	f.ID, f.UID, f.GID, f.Code = uint64(f.node.id), c.UID, c.GID, dir.Code
	f.Mtime, f.Atime, f.Btime = t.now, t.now, t.now
	if f.Mode &= syscall.S_IFMT | 0o7777; dir.Mode&syscall.S_ISGID != 0 {
		if f.GID = dir.GID; f.IsDir() {
			f.Mode |= syscall.S_ISGID
		}
	}
	var err error
	if target != "" {
		err = t.write(f, []byte(target), 0)
	} else {
		err = t.inherit(dir, f, c.Umask)
	}
	if err != nil {
		return err
	}
	t.Raise(record.LastID, int64(f.ID))
	t.Add(record.Files, 1)
	if name == "" {
		t.Add(record.Orphan(f.ID), 1)
		t.save(f)
		return nil
	}
	if f.Links = 1; f.IsDir() {
		f.Links = 2
	}
	slot, err := t.list(dir, name, f)
	t.bind(dir, name, slot, f, true)
	return err
}

// Readlink returns the target of a symbolic link.
func (v *Volume) Readlink(id ID) (target string, err error) {
	err = v.view(id, func(f *file) error {
		if f.Type() != syscall.S_IFLNK {
			return syscall.EINVAL
		}
		p := make([]byte, min(f.Size, maxTarget))
		err := v.readBlock(f.First, p, 0)
		target = string(p)
		return err
	})
	return target, err
}

// Link gives a file another name, and takes a reference to it.
func (v *Volume) Link(id, dir ID, name string) (attr Attr, err error) {
	n, err := v.node(id)
	if err != nil {
		return Attr{}, err
	}
	parent, err := v.node(dir)
	if err != nil {
		return Attr{}, err
	}
	if err := checkName(name); err != nil {
		return Attr{}, err
	} else if err := v.admit(); err != nil {
		return Attr{}, err
	}
	defer lockAll(n, parent)()
	// As with rename, a name that survives a power cut shows the whole file.
	if err := v.flush(n); err != nil {
		return Attr{}, errno(err)
	}
	f, err := v.load(n)
	if err != nil {
		return Attr{}, err
	}
	into, err := v.load(parent)
	if err != nil {
		return Attr{}, err
	}
	if err := v.transact(func(t *txn) error { return t.link(f, into, name) }); err != nil {
		return Attr{}, errno(err)
	}
	v.mu.Lock()
	defer v.mu.Unlock()
	v.hold(id)
	return f.attr(), nil
}

func (t *txn) link(f, dir *file, name string) error {
	if err := t.v.requireFree(dir, name); err != nil {
		return err
	}
	switch {
	case f.IsDir():
		return syscall.EPERM
	case f.Links == math.MaxUint32:
		return syscall.EMLINK
	case f.Links == 0:
		t.Add(record.Orphan(f.ID), -1)
	case f.dir != 0:
		t.links = append(t.links, link{nameKey(f.dir, f.name), record.EncodeLink(f.slot, f.ID)})
		f.dir, f.name = 0, ""
	}
	f.Links++
	slot, err := t.list(dir, name, f)
	t.bind(dir, name, slot, f, f.Links == 1)
	return err
}
