package volume

import (
	"syscall"
	"time"
)

// Attr is a file's attributes.
type Attr struct {
	ID                          ID
	Mode, Links, UID, GID, Rdev uint32
	Size                        int64
	Used                        int64 // bytes stored, before redundancy
	Atime, Mtime, Ctime, Btime  time.Time
}

func (f *file) attr() Attr {
	a := Attr{
		ID: f.node.id, Mode: f.Mode, Links: f.Links, UID: f.UID, GID: f.GID, Rdev: f.Rdev,
		Size: f.node.size, Used: f.Used, Atime: f.Atime, Mtime: f.Mtime, Ctime: f.Ctime, Btime: f.Btime,
	}
	if b := f.node.buffer; b != nil {
		a.Used += int64(len(b.bytes))
	}
	if f.IsDir() {
		a.Size = f.Entries
	}
	return a
}

// GetAttr returns a file's attributes. A directory's size is its number of names.
func (v *Volume) GetAttr(id ID) (Attr, error) {
	n, err := v.node(id)
	if err != nil {
		return Attr{}, err
	}
	defer n.unlock(n.lockToLoad())
	var f file
	if err := v.loadInto(&f, n, false); err != nil {
		return Attr{}, err
	}
	return f.attr(), nil
}

// Change is the attributes to set; nil leaves one alone.
type Change struct {
	Mode, UID, GID *uint32
	Size           *int64
	Atime, Mtime   *time.Time
	DropPrivileges bool // clear setuid, and setgid if the group may execute
}

// SetAttr changes a file's attributes, and returns them all.
func (v *Volume) SetAttr(id ID, c Change) (attr Attr, err error) {
	err = v.locked(id, func(n *node) error {
		if c.Size != nil {
			if err := n.requireSize(*c.Size, 0); err != nil {
				return err
			}
		}
		// A buffer that cannot be stored does not stop a truncation that cuts it off.
		if err := v.flush(n); err != nil && (c.Size == nil || *c.Size > n.buffer.off) {
			return err
		}
		f, err := v.load(n)
		if err != nil {
			return err
		}
		for done := false; !done && err == nil; {
			err = v.transact(func(t *txn) (err error) { done, err = t.change(f, c); return err })
			if err == nil && n.buffer != nil {
				v.discardBuffer(n)
				n.size = f.Size
			}
		}
		if err == nil && c.Atime != nil {
			v.cancelTouch(n)
		}
		attr = f.attr()
		return err
	})
	return attr, err
}

// change reports false if a truncation needs another step first.
func (t *txn) change(f *file, c Change) (done bool, err error) {
	t.save(f)
	if c.Size != nil {
		f.Mtime = t.now
		if done, err = t.shorten(f, *c.Size); !done || err != nil {
			return false, err
		}
		f.Size = *c.Size
	}
	if c.DropPrivileges {
		f.Mode &^= f.privileges()
	}
	if c.UID != nil {
		f.UID = *c.UID
	}
	if c.GID != nil {
		f.GID = *c.GID
	}
	if c.Atime != nil {
		f.Atime = *c.Atime
	}
	if c.Mtime != nil {
		f.Mtime = *c.Mtime
	}
	if c.Mode != nil {
		f.Mode = f.Type() | *c.Mode&0o7777
	}
	disarm := f.Capability && !f.IsDir() && (c.DropPrivileges || c.Size != nil || c.UID != nil || c.GID != nil)
	if !disarm && c.Mode != nil && (len(f.Xattrs) > 0 || f.XattrsAway) {
		x, err := t.v.xattrs(f)
		if err != nil || x[accessACL] == nil {
			return true, err
		}
	} else if !disarm {
		return true, nil
	}
	return true, t.editXattrs(f, func(x xattrs) error {
		if followMode(f, x); disarm {
			delete(x, capabilityName)
		}
		return nil
	})
}

// privileges is the mode bits that a write by an ordinary user clears.
func (f *file) privileges() uint32 {
	if f.IsDir() {
		return 0
	} else if f.Mode&syscall.S_IXGRP == 0 {
		return f.Mode & syscall.S_ISUID
	}
	return f.Mode & (syscall.S_ISUID | syscall.S_ISGID)
}

func (t *txn) dropPrivileges(f *file, setid bool) error {
	if setid {
		f.Mode &^= f.privileges()
	}
	if t.save(f); !f.Capability || f.IsDir() {
		return nil
	}
	return t.editXattrs(f, func(x xattrs) error {
		delete(x, capabilityName)
		return nil
	})
}

// DropPrivileges removes a file's capabilities, and with setid also what
// Change.DropPrivileges does. It changes nothing in a file that has none.
func (v *Volume) DropPrivileges(id ID, setid bool) error {
	return v.locked(id, func(n *node) error {
		f, err := v.load(n)
		if err != nil || !f.Capability && (!setid || f.privileges() == 0) {
			return err
		}
		return v.transact(func(t *txn) error { return t.dropPrivileges(f, setid) })
	})
}
