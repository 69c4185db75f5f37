package volume

import (
	"encoding/binary"
	"slices"
	"syscall"
)

const (
	accessACL  = "system.posix_acl_access"
	defaultACL = "system.posix_acl_default"
)

// acl is a POSIX ACL as Linux passes it: a version, then entries of a 16-bit
// tag, 16 bits of permissions and a 32-bit id.
type acl []byte

const (
	aclVersion, aclHeader, aclEntry = 2, 4, 8

	tagOwner, tagGroup, tagMask, tagOther = 0x01, 0x04, 0x10, 0x20
)

// permissions points at the permission bits of the entry with a tag, or is nil.
func (a acl) permissions(tag uint16) *byte {
	for at := aclHeader; at+aclEntry <= len(a); at += aclEntry {
		if binary.LittleEndian.Uint16(a[at:]) == tag {
			return &a[at+2]
		}
	}
	return nil
}

// classes points at the entries that the mode's three digits stand for, the
// lowest first. It reports whether the ACL is well formed.
func (a acl) classes() ([3]*byte, bool) {
	c := [3]*byte{a.permissions(tagOther), a.permissions(tagMask), a.permissions(tagOwner)}
	if c[1] == nil && len(a) == aclHeader+3*aclEntry {
		c[1] = a.permissions(tagGroup)
	}
	return c, !slices.Contains(c[:], nil) && len(a)%aclEntry == aclHeader && binary.LittleEndian.Uint32(a) == aclVersion
}

// apply gives the file's mode the ACL's permissions, and keeps the ACL unless
// the mode says it all.
func (a acl) apply(f *file, x xattrs, classes [3]*byte) {
	f.Mode &^= 0o777
	for digit, bits := range classes {
		f.Mode |= uint32(*bits&7) << (3 * digit)
	}
	if x[accessACL] = a; len(a) == aclHeader+3*aclEntry {
		delete(x, accessACL)
	}
}

func setACL(f *file, x xattrs, name string, value acl) error {
	classes, ok := value.classes()
	switch {
	case len(value) <= aclHeader:
		delete(x, name)
	case !ok:
		return syscall.EINVAL
	case f.Type() == syscall.S_IFLNK:
		return syscall.EOPNOTSUPP
	case name == accessACL:
		value.apply(f, x, classes)
	case !f.IsDir():
		return syscall.EACCES
	default:
		x[name] = value
	}
	return nil
}

// inherit gives a new file its directory's default ACL, or else applies the umask.
func (t *txn) inherit(dir, f *file, umask uint32) error {
	var inherited acl
	if len(dir.Xattrs) > 0 || dir.XattrsAway {
		x, err := t.v.xattrs(dir)
		if err != nil {
			return err
		}
		inherited = x[defaultACL]
	}
	access := slices.Clone(inherited)
	classes, ok := access.classes()
	if !ok {
		f.Mode &^= umask & 0o777
		return nil
	}
	return t.editXattrs(f, func(x xattrs) error {
		for digit, bits := range classes {
			*bits &= byte(f.Mode >> (3 * digit) & 7)
		}
		if access.apply(f, x, classes); f.IsDir() {
			x[defaultACL] = inherited
		}
		return nil
	})
}

// followMode brings the access ACL, if there is one, in line with the mode.
func followMode(f *file, x xattrs) {
	access := acl(slices.Clone(x[accessACL]))
	if classes, ok := access.classes(); ok {
		for digit, bits := range classes {
			*bits = byte(f.Mode >> (3 * digit) & 7)
		}
		x[accessACL] = access
	}
}
