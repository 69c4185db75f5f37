package volume

import (
	"maps"
	"slices"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"

	"pdfs/internal/record"
)

const (
	capabilityName = "security.capability"

	maxXattrValue = 64 << 10
	maxXattrs     = 256 << 10 // all of one file, names included
	maxXattrNames = 64 << 10  // what listxattr can return
	inlineXattrs  = 256       // larger sets get a record of their own
)

type xattrs = record.Xattrs

func xattrKey(f *file) record.Key { return record.Key{Kind: record.KindXattr, ID: f.ID} }

func (v *Volume) xattrBlock(f *file) (record.Block, error) {
	value, err := v.get(xattrKey(f))
	if err != nil {
		return nil, err
	} else if value == nil {
		return nil, inconsistent("the extended attributes", f.node.id)
	}
	return record.DecodeBlock(value)
}

func (v *Volume) xattrs(f *file) (xattrs, error) {
	encoded := f.Xattrs
	if f.XattrsAway {
		b, err := v.xattrBlock(f)
		if err != nil {
			return nil, err
		}
		_, size := b.Bounds()
		encoded = make([]byte, size)
		if err := v.readBlock(b, encoded, 0); err != nil {
			return nil, err
		}
	}
	return record.DecodeXattrs(encoded)
}

func (t *txn) dropXattrs(f *file) error {
	if f.XattrsAway {
		b, err := t.v.xattrBlock(f)
		if err != nil {
			return err
		}
		_, dropped := b.Cut(0)
		t.free(dropped)
		t.put(xattrKey(f), nil)
	}
	f.Xattrs, f.XattrsAway, f.Capability = nil, false, false
	return nil
}

// editXattrs may be called once for a file in a transaction.
func (t *txn) editXattrs(f *file, change func(xattrs) error) error {
	x, err := t.v.xattrs(f)
	if err != nil {
		return err
	}
	if err := change(x); err != nil {
		return err
	}
	encoded, names := x.Encode(), 0
	for name := range x {
		names += len(name) + 1
	}
	if len(encoded) > maxXattrs || names > maxXattrNames {
		return syscall.ENOSPC
	}
	if err := t.dropXattrs(f); err != nil {
		return err
	}
	t.save(f)
	if _, f.Capability = x[capabilityName]; len(encoded) <= inlineXattrs {
		f.Xattrs = encoded
		return nil
	}
	p, err := t.patch(f, encoded, 0, -1)
	f.XattrsAway = true
	t.put(xattrKey(f), record.Block{p}.Encode())
	return err
}

func checkXattrName(name string) error {
	space, rest, _ := strings.Cut(name, ".")
	switch {
	case name == "" || len(name) > record.MaxName:
		return syscall.ERANGE
	case name == accessACL || name == defaultACL:
	case space != "user" && space != "trusted" && space != "security":
		return syscall.EOPNOTSUPP
	case rest == "":
		return syscall.EINVAL
	}
	return nil
}

// GetXattr returns the value of an extended attribute, or ENODATA.
func (v *Volume) GetXattr(id ID, name string) (value []byte, err error) {
	err = v.view(id, func(f *file) error {
		if name == CodeXattr {
			value = formatCode(f.Code)
			return nil
		} else if len(f.Xattrs) == 0 && !f.XattrsAway || name == capabilityName && !f.Capability {
			return syscall.ENODATA
		}
		x, err := v.xattrs(f)
		found, ok := x[name]
		if value = slices.Clone(found); err == nil && !ok {
			return syscall.ENODATA
		}
		return err
	})
	return value, err
}

// ListXattr returns the names of a file's extended attributes, sorted.
func (v *Volume) ListXattr(id ID) (names []string, err error) {
	err = v.view(id, func(f *file) error {
		x, err := v.xattrs(f)
		names = slices.Sorted(maps.Keys(x))
		return err
	})
	return names, err
}

// SetXattr sets an extended attribute. flags may have unix.XATTR_CREATE or
// unix.XATTR_REPLACE. Setting the access ACL also sets the mode.
func (v *Volume) SetXattr(id ID, name string, value []byte, flags int) error {
	if name == CodeXattr {
		code, err := v.parseCode(value)
		if err != nil {
			return err
		}
		return v.setCode(id, code)
	}
	if err := checkXattrName(name); err != nil {
		return err
	} else if len(value) > maxXattrValue {
		return syscall.E2BIG
	} else if err := v.admit(); err != nil {
		return err
	}
	return v.changeXattrs(id, func(f *file, x xattrs) error {
		switch _, exists := x[name]; {
		case exists && flags&unix.XATTR_CREATE != 0:
			return syscall.EEXIST
		case !exists && flags&unix.XATTR_REPLACE != 0:
			return syscall.ENODATA
		case name == accessACL || name == defaultACL:
			return setACL(f, x, name, value)
		}
		x[name] = value
		return nil
	})
}

// RemoveXattr removes an extended attribute.
func (v *Volume) RemoveXattr(id ID, name string) error {
	if name == CodeXattr {
		return v.resetCode(id)
	}
	return v.changeXattrs(id, func(_ *file, x xattrs) error {
		if _, exists := x[name]; !exists && name != accessACL && name != defaultACL {
			return syscall.ENODATA
		}
		delete(x, name)
		return nil
	})
}

func (v *Volume) changeXattrs(id ID, change func(*file, xattrs) error) error {
	defer v.stake(0)()
	return v.edit(id, func(f *file) error {
		return v.transact(func(t *txn) error {
			return t.editXattrs(f, func(x xattrs) error { return change(f, x) })
		})
	})
}
