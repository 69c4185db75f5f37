package volume

import (
	"errors"
	"syscall"
	"time"

	"pdfs/dictionary"
	"pdfs/internal/record"
)

// file is a working copy of a locked node's inode.
type file struct {
	record.Inode
	node *node
	// Where the inode is to be saved, as in node.
	dir  ID
	name string
	slot int64
}

func nameKey(dir ID, name string) record.Key {
	return record.Key{Kind: record.KindName, ID: uint64(dir), Name: name}
}

func inodeKey(id ID) record.Key { return record.Key{Kind: record.KindInode, ID: uint64(id)} }

func homeKey(id, dir ID, name string) record.Key {
	if dir == 0 {
		return inodeKey(id)
	}
	return nameKey(dir, name)
}

// get returns nil for a key that is absent. No record of a volume is empty.
func (v *Volume) get(k record.Key) ([]byte, error) {
	var room [80]byte
	value, err := v.store.Dict.Get(k.Append(room[:0]))
	if errors.Is(err, dictionary.ErrNotFound) {
		return nil, nil
	}
	return value, err
}

func (v *Volume) entry(dir ID, name string) (record.Entry, error) {
	value, err := v.get(nameKey(dir, name))
	if err != nil {
		return record.Entry{}, err
	} else if value == nil {
		return record.Entry{}, syscall.ENOENT
	}
	return record.DecodeEntry(value)
}

// load reads a node's inode. The node is locked, for writing unless it is known.
func (v *Volume) load(n *node) (*file, error) {
	f := new(file)
	if err := v.loadInto(f, n, true); err != nil {
		return nil, err
	}
	return f, nil
}

// loadInto is load, for a caller that may do without block 0.
func (v *Volume) loadInto(f *file, n *node, whole bool) (err error) {
	f.node, f.dir, f.name = n, n.dir, n.name
	var value []byte
	if f.dir != 0 {
		e, err := v.entry(f.dir, f.name)
		if errors.Is(err, syscall.ENOENT) {
			return inconsistent("the name", n.id)
		} else if err != nil {
			return err
		}
		if value, f.slot = e.Inode, e.Slot; value == nil {
			f.dir, f.name = 0, "" // it got a second name while it was being looked up
		}
	}
	if f.dir == 0 {
		if value, err = v.get(inodeKey(n.id)); err != nil {
			return err
		}
	}
	if whole {
		err = f.Decode(value)
	} else {
		err = f.DecodeAttrs(value)
	}
	if err != nil || ID(f.ID) != n.id {
		return inconsistent("the inode", n.id)
	}
	if !n.known {
		v.mu.Lock()
		v.adopt(f)
		v.mu.Unlock()
	}
	if b := n.buffer; b != nil {
		f.Mtime, f.Ctime = b.mtime, later(f.Ctime, b.mtime)
	}
	return nil
}

// adopt brings a node in line with its inode, under v.mu.
func (v *Volume) adopt(f *file) {
	n := f.node
	if f.IsDir() && !n.isDir {
		n.isDir, n.dir = true, 0 // so that place takes the reference to the parent
	}
	v.place(n, f.dir, f.name)
	if f.Links == 0 && !n.orphan {
		v.unlinked = time.Now()
	}
	n.known, n.orphan, n.regular, n.block = true, f.Links == 0, f.Type() == syscall.S_IFREG, int32(f.Code.Block)
	if n.size, n.fresh = f.Size, f.freshUntil(); n.buffer != nil {
		n.size, n.fresh = max(n.size, n.buffer.end()), 0
	}
}

func later(a, b time.Time) time.Time {
	if a.After(b) {
		return a
	}
	return b
}

// lockToLoad locks a node for reading, unless loading will change it.
func (n *node) lockToLoad() (shared bool) {
	if n.RLock(); n.known {
		return true
	}
	n.RUnlock()
	n.Lock()
	return false
}

func (n *node) unlock(shared bool) {
	if shared {
		n.RUnlock()
	} else {
		n.Unlock()
	}
}

// view runs look on a file that is locked for reading.
func (v *Volume) view(id ID, look func(*file) error) error {
	n, err := v.node(id)
	if err != nil {
		return err
	}
	defer n.unlock(n.lockToLoad())
	f, err := v.load(n)
	if err != nil {
		return err
	}
	return look(f)
}

// locked runs change on a node that is locked for writing.
func (v *Volume) locked(id ID, change func(*node) error) error {
	n, err := v.node(id)
	if err != nil {
		return err
	}
	if err := v.store.Err(); err != nil {
		return errno(err)
	}
	n.Lock()
	defer n.Unlock()
	return errno(change(n))
}

// edit runs change on a file that is locked for writing and has no buffer.
func (v *Volume) edit(id ID, change func(*file) error) error {
	return v.locked(id, func(n *node) error {
		if err := v.flush(n); err != nil {
			return err
		}
		f, err := v.load(n)
		if err != nil {
			return err
		}
		return change(f)
	})
}

// requireRegular is the error for file I/O on anything else.
func (n *node) requireRegular() error {
	switch {
	case n.regular:
		return nil
	case n.isDir || n.id == Root:
		return syscall.EISDIR
	}
	return syscall.EINVAL
}
