package extract

import (
	"cmp"
	"fmt"
	"io/fs"
	"os"
	"slices"
	"strings"

	"golang.org/x/sys/unix"
)

func (c *copier) setAttributes(f File) {
	xattrs, err := c.readXattrs(f)
	if err != nil {
		c.fail(f.Path, fmt.Errorf("its extended attributes, which cannot be read: %w", err))
		f.Mode &^= 0o077 // an ACL among them may have kept others out
	}
	err = c.setOwnerAndXattrs(&f, xattrs)
	if err = cmp.Or(err, c.setModeAndTimes(f)); err != nil {
		c.locked(func() { c.Lacking(f.Path, err) })
	}
}

type xattr struct {
	name  string
	value []byte
}

func (c *copier) readXattrs(f File) ([]xattr, error) {
	names, err := c.v.ListXattr(f.ID)
	xattrs := make([]xattr, len(names))
	for i, name := range names {
		xattrs[i].name = name
		if xattrs[i].value, err = c.v.GetXattr(f.ID, name); err != nil {
			return nil, err
		}
	}
	return xattrs, err
}

// setOwnerAndXattrs takes setuid and setgid out of f unless the copy has the same owner.
// An ordinary user keeps the copies, and gets the attributes that such a user may set.
func (c *copier) setOwnerAndXattrs(f *File, xattrs []xattr) (err error) {
	to, root := c.destination(*f), os.Geteuid() == 0
	owned := int(f.UID) == os.Geteuid()
	if root || owned {
		chownErr := os.Lchown(to, int(f.UID), int(f.GID))
		if owned = chownErr == nil; root {
			err = chownErr
		}
	}
	if !owned && !f.isDir() {
		f.Mode &^= unix.S_ISUID | unix.S_ISGID
	}
	for _, x := range slices.Backward(xattrs) { // user.* first: an ACL may take away the right to set them
		if !root && !strings.HasPrefix(x.name, "user.") && !strings.HasPrefix(x.name, "system.") {
			continue
		}
		if xattrErr := unix.Lsetxattr(to, x.name, x.value, 0); xattrErr != nil && err == nil {
			err = fmt.Errorf("attribute %s: %w", x.name, xattrErr)
		}
	}
	return err
}

func (c *copier) setModeAndTimes(f File) (err error) {
	to := c.destination(f)
	if f.FileMode().Type() != fs.ModeSymlink {
		err = os.Chmod(to, f.FileMode())
	}
	atime, atimeErr := unix.TimeToTimespec(f.Atime)
	mtime, mtimeErr := unix.TimeToTimespec(f.Mtime)
	if err := cmp.Or(atimeErr, mtimeErr); err != nil {
		return err
	}
	return cmp.Or(err, os.NewSyscallError("utimensat", unix.UtimesNanoAt(unix.AT_FDCWD, to, []unix.Timespec{atime, mtime}, unix.AT_SYMLINK_NOFOLLOW)))
}
