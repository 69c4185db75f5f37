package volume

import (
	"errors"
	"syscall"

	"pdfs/internal/record"
)

// Lookup finds a name in a directory, and takes a reference to its file.
func (v *Volume) Lookup(dir ID, name string) (Attr, error) {
	parent, err := v.node(dir)
	if err != nil {
		return Attr{}, err
	}
	n, err := v.child(parent, name)
	if err != nil {
		return Attr{}, err
	}
	attr, err := v.GetAttr(n.id)
	if err != nil {
		v.forget(n)
	}
	return attr, err
}

// child takes a reference to the file that a name stands for. The directory's
// lock keeps the name from moving before the node knows where it is.
func (v *Volume) child(dir *node, name string) (*node, error) {
	if err := checkName(name); err != nil {
		return nil, err
	}
	dir.RLock()
	defer dir.RUnlock()
	if dir.known && !dir.isDir {
		return nil, syscall.ENOTDIR
	}
	e, err := v.entry(dir.id, name)
	if err != nil {
		return nil, err
	}
	v.mu.Lock()
	defer v.mu.Unlock()
	n := v.hold(ID(e.ID))
	if !n.placed && e.Inode != nil {
		v.place(n, dir.id, name)
	}
	n.placed = true
	return n, nil
}

// binding is a name in a locked directory, with its locked file if it has one.
type binding struct {
	dirID ID
	name  string
	dir   *file
	file  *file
	slot  int64
}

// withNames locks the names' directories and files, and runs change.
func (v *Volume) withNames(change func() error, names ...*binding) error {
	if err := v.store.Err(); err != nil {
		return errno(err)
	}
	for {
		if err := v.tryNames(change, names); !errors.Is(err, errMoved) {
			return errno(err)
		}
	}
}

var errMoved = errors.New("a name changed before it was locked")

func (v *Volume) tryNames(change func() error, names []*binding) error {
	nodes := make([]*node, 0, 4) // directory, file, directory, file
	for _, b := range names {
		dir, err := v.node(b.dirID)
		if err != nil {
			return err
		}
		n, err := v.child(dir, b.name)
		if err == nil {
			defer v.forget(n)
		} else if !errors.Is(err, syscall.ENOENT) {
			return err
		}
		nodes = append(nodes, dir, n)
	}
	defer lockAll(nodes...)()
	for i, b := range names {
		e, err := v.entry(b.dirID, b.name)
		if err != nil && !errors.Is(err, syscall.ENOENT) {
			return err
		}
		if n := nodes[2*i+1]; (n == nil) != (err != nil) || n != nil && n.id != ID(e.ID) {
			return errMoved
		}
		b.slot = e.Slot
	}
	files := make([]*file, len(nodes))
	for i, n := range nodes {
		for j := range i {
			if nodes[j] == n {
				files[i] = files[j]
			}
		}
		if n != nil && files[i] == nil {
			var err error
			if files[i], err = v.load(n); err != nil {
				return err
			}
		}
	}
	for i, b := range names {
		b.dir, b.file = files[2*i], files[2*i+1]
	}
	return change()
}

// requireLive is the error for adding a name to a file.
func (f *file) requireLive() error {
	if !f.IsDir() {
		return syscall.ENOTDIR
	} else if f.Links == 0 {
		return syscall.ENOENT
	}
	return nil
}

// requireFree is the error for adding this name to a locked directory.
func (v *Volume) requireFree(dir *file, name string) error {
	if err := dir.requireLive(); err != nil {
		return err
	}
	switch _, err := v.entry(dir.node.id, name); {
	case err == nil:
		return syscall.EEXIST
	case !errors.Is(err, syscall.ENOENT):
		return err
	}
	return nil
}

// bind makes a listed name stand for f. embed moves the inode into the name.
func (t *txn) bind(dir *file, name string, slot int64, f *file, embed bool) {
	if embed {
		f.dir, f.name, f.slot = dir.node.id, name, slot
	} else {
		t.links = append(t.links, link{nameKey(dir.node.id, name), record.EncodeLink(slot, f.ID)})
	}
	if f.IsDir() {
		dir.Links++
	}
	dir.Mtime = t.now
	t.save(dir)
	t.save(f)
}

// unbind takes a name from its file, and reports whether the inode was in it.
// The listing and the file's link count are left to the caller.
func (t *txn) unbind(b *binding) (embedded bool) {
	f := b.file
	if embedded = f.dir != 0; embedded {
		f.dir, f.name = 0, ""
	} else {
		t.links = append(t.links, link{key: nameKey(b.dirID, b.name)})
	}
	if f.IsDir() {
		b.dir.Links--
	}
	b.dir.Mtime = t.now
	t.save(b.dir)
	t.save(f)
	return embedded
}

// dropLink counts a name less. A file with none left becomes an orphan.
func (t *txn) dropLink(f *file) {
	if f.Links--; f.IsDir() || f.Links == 0 {
		f.Links = 0
		t.Add(record.Orphan(f.ID), 1)
	}
}
