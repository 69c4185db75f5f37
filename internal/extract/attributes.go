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
	err := c.setOwnerAndXattrs(&f)
	if err = cmp.Or(err, c.setModeAndTimes(f)); err != nil {
		c.locked(func() { c.Lacking(f.Path, err) })
	}
}

// setOwnerAndXattrs takes setuid and setgid out of f unless the copy has the same owner.
// An ordinary user keeps the copies, and gets the attributes that such a user may set.
func (c *copier) setOwnerAndXattrs(f *File) (err error) {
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
	names, listErr := c.v.ListXattr(f.ID)
	for _, name := range slices.Backward(names) { // user.* first: an ACL may take away the right to set them
		if !root && !strings.HasPrefix(name, "user.") && !strings.HasPrefix(name, "system.") {
			continue
		}
		value, xattrErr := c.v.GetXattr(f.ID, name)
		if xattrErr == nil {
			xattrErr = unix.Lsetxattr(to, name, value, 0)
		}
		if xattrErr != nil && err == nil {
			err = fmt.Errorf("attribute %s: %w", name, xattrErr)
		}
	}
	return cmp.Or(err, listErr)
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
