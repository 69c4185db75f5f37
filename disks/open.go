package disks

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"golang.org/x/sys/unix"
)

var (
	// ErrBusy marks a device that is mounted, or locked by another process.
	ErrBusy = errors.New("in use")
	// ErrTwice marks one device given under two paths.
	ErrTwice = errors.New("the same device")
)

const (
	lockPoll = 10 * time.Millisecond
	// udevGrace is the least wait for a block device, which udev locks for a
	// moment whenever a writer has closed it.
	udevGrace = time.Second
)

// OpenOptions says how to open devices.
type OpenOptions struct {
	// ReadOnly shares the device with other readers, and refuses writes.
	ReadOnly bool
	// Wait is how long to wait for a lock that another process holds.
	Wait time.Duration
}

// absentError marks a fault of the device, as opposed to one of the command:
// the volume may do without the device.
type absentError struct{ error }

func (e absentError) Unwrap() error { return e.error }

// OpenDevice opens and locks a block device or an image file. It bypasses the
// page cache where that is possible.
func OpenDevice(path string, o OpenOptions) (Device, error) {
	st, err := statDevice(path)
	if err != nil {
		return nil, err
	}
	block := st.Mode&unix.S_IFMT == unix.S_IFBLK
	if block {
		o.Wait = max(o.Wait, udevGrace)
	}
	deadline := time.Now().Add(o.Wait)
	fd, err := openLocked(path, block, o.ReadOnly)
	for isBusy(err) && time.Now().Before(deadline) {
		time.Sleep(lockPoll)
		fd, err = openLocked(path, block, o.ReadOnly)
	}
	if err != nil {
		return nil, openError(path, err)
	}
	size, err := unix.Seek(fd, 0, io.SeekEnd)
	if err != nil {
		err = openError(path, err)
	} else if block {
		err = checkBlockDevice(path, fd, o.ReadOnly)
	}
	if err != nil {
		_ = unlockAndClose(fd) // nothing was written
		return nil, err
	}
	return newFileDevice(printablePath(path), fd, size), nil
}

func statDevice(path string) (st unix.Stat_t, err error) {
	if err := uninterrupted(func() error { return unix.Stat(path, &st) }); err != nil {
		return st, openError(path, err)
	}
	if kind := st.Mode & unix.S_IFMT; kind != unix.S_IFREG && kind != unix.S_IFBLK {
		return st, fmt.Errorf("%s is not an image file or a block device: check the path", printablePath(path))
	}
	return st, nil
}

// openLocked makes one attempt. The kernel refuses O_EXCL on a block device
// that is mounted, or is part of an array or of another pdfs volume.
func openLocked(path string, block, readOnly bool) (int, error) {
	flags, lock := unix.O_RDWR, unix.LOCK_EX
	if readOnly {
		flags, lock = unix.O_RDONLY, unix.LOCK_SH
	}
	switch {
	case block && readOnly: // readers share, so they only try the claim
		fd, err := openDescriptor(path, flags|unix.O_EXCL)
		if err != nil {
			return -1, err
		}
		_ = unix.Close(fd) // nothing was written
	case block:
		flags |= unix.O_EXCL
	}
	fd, err := openDescriptor(path, flags)
	if err != nil {
		return -1, err
	}
	if err := uninterrupted(func() error { return unix.Flock(fd, lock|unix.LOCK_NB) }); err != nil {
		_ = unix.Close(fd) // nothing was written
		return -1, err
	}
	return fd, nil
}

func openDescriptor(path string, flags int) (fd int, err error) {
	err = uninterrupted(func() error {
		fd, err = unix.Open(path, flags|unix.O_CLOEXEC, 0)
		return err
	})
	return fd, err
}

func checkBlockDevice(path string, fd int, readOnly bool) error {
	sector, err := unix.IoctlGetUint32(fd, unix.BLKSSZGET)
	if err != nil {
		return openError(path, err)
	}
	if sector > Unit { // a torn write would damage Units that it was not meant for
		return fmt.Errorf("%s has sectors of %d bytes: use a device with sectors of at most %d", printablePath(path), sector, Unit)
	}
	// Linux opens a read-only device for writing, and then fails each write.
	protected, err := unix.IoctlGetUint32(fd, unix.BLKROGET)
	if err == nil && protected != 0 && !readOnly {
		err = unix.EROFS
	}
	return openError(path, err)
}

func isBusy(err error) bool {
	return errors.Is(err, unix.EBUSY) || errors.Is(err, unix.EWOULDBLOCK) || errors.Is(err, unix.ETXTBSY)
}

func openError(path string, err error) error {
	name := printablePath(path)
	var errno unix.Errno
	if errors.As(err, &errno) {
		err = errno // without a second copy of the path
	}
	switch {
	case err == nil:
		return nil
	case isBusy(err):
		return fmt.Errorf("%s is %w: unmount it, or stop the program that holds it", name, ErrBusy)
	case errors.Is(err, fs.ErrPermission):
		return fmt.Errorf("%s: %w: run as root, or as a user with access to it", name, err)
	case errno == unix.EROFS:
		return fmt.Errorf("%s is read-only: make it writable, or mount with -o ro", name)
	case errno == unix.EMFILE, errno == unix.ENFILE, errno == unix.ENOMEM, errno == unix.ENOLCK:
		return fmt.Errorf("%s: %w: raise the limit, and try again", name, err)
	}
	return absentError{fmt.Errorf("%s: %w: check the path and the device", name, err)}
}

// printablePath keeps a message on one line, whatever the path holds.
func printablePath(path string) string {
	if quoted := strconv.Quote(path); path == "" || quoted[1:len(quoted)-1] != path {
		return quoted
	}
	return path
}

// Expand replaces each folder in paths by the images and block devices in it,
// sorted by name and without dot files. It follows symbolic links. It keeps
// paths and links that lead nowhere, since they stand for missing disks.
func Expand(paths []string) ([]string, error) {
	var out []string
	for _, path := range paths {
		if info, err := os.Stat(path); err != nil || !info.IsDir() {
			out = append(out, path)
			continue
		}
		entries, err := os.ReadDir(path)
		if err != nil {
			return nil, openError(path, err)
		}
		for _, e := range entries {
			if strings.HasPrefix(e.Name(), ".") {
				continue
			}
			// Not filepath.Join, which would resolve "link/.." wrongly.
			child := strings.TrimRight(path, "/") + "/" + e.Name()
			if info, err := os.Stat(child); err != nil || info.Mode().IsRegular() || info.Mode().Type() == fs.ModeDevice {
				out = append(out, child)
			}
		}
	}
	return out, nil
}

// OpenDevices expands paths and opens the devices, which it returns in that
// order. Each that is absent or unreadable gets a line in absent. Any other
// trouble, such as ErrBusy or ErrTwice, is an error and leaves nothing open.
func OpenDevices(paths []string, o OpenOptions) (devs []Device, absent []error, err error) {
	if paths, err = Expand(paths); err != nil {
		return nil, nil, err
	}
	errs := make([]error, len(paths))
	index := make(map[deviceIdentity]int)
	for i, path := range paths {
		st, err := statDevice(path)
		if errs[i] = err; isAbsent(err) {
			continue
		} else if err != nil {
			return nil, nil, err
		}
		id := identifyDevice(st)
		if first, twice := index[id]; twice {
			return nil, nil, fmt.Errorf("%s and %s are %w: give it once", printablePath(paths[first]), printablePath(path), ErrTwice)
		}
		index[id] = i
	}

	// Everyone locks in the same order, so that of two rivals one gets all.
	devs = make([]Device, len(paths))
	deadline := time.Now().Add(o.Wait)
	for _, id := range slices.SortedFunc(maps.Keys(index), deviceIdentity.compare) {
		i := index[id]
		o.Wait = time.Until(deadline)
		if devs[i], errs[i] = OpenDevice(paths[i], o); errs[i] != nil && !isAbsent(errs[i]) {
			err = errs[i]
			break
		}
	}
	devs = slices.DeleteFunc(devs, func(d Device) bool { return d == nil })
	if err != nil {
		for _, d := range devs {
			_ = d.Close() // nothing was written
		}
		return nil, nil, err
	}
	return devs, slices.DeleteFunc(errs, func(err error) bool { return err == nil }), nil
}

func isAbsent(err error) bool { return errors.As(err, new(absentError)) }

// deviceIdentity is equal for two paths that lead to the same bytes.
type deviceIdentity struct{ device, inode, offset uint64 }

func (a deviceIdentity) compare(b deviceIdentity) int {
	return cmp.Or(cmp.Compare(a.device, b.device), cmp.Compare(a.inode, b.inode), cmp.Compare(a.offset, b.offset))
}

// identifyDevice takes a loop device for the file behind it.
func identifyDevice(st unix.Stat_t) deviceIdentity {
	if st.Mode&unix.S_IFMT != unix.S_IFBLK {
		return deviceIdentity{device: st.Dev, inode: st.Ino}
	}
	loop := func(attribute string) string {
		dir := fmt.Sprintf("/sys/dev/block/%d:%d/loop", unix.Major(st.Rdev), unix.Minor(st.Rdev))
		text, _ := os.ReadFile(filepath.Join(dir, attribute)) // empty for other devices
		return strings.TrimSuffix(string(text), "\n")
	}
	var backing unix.Stat_t
	offset, err := strconv.ParseUint(loop("offset"), 10, 64)
	if err != nil || unix.Stat(loop("backing_file"), &backing) != nil || backing.Rdev == st.Rdev {
		return deviceIdentity{device: st.Rdev}
	}
	id := identifyDevice(backing)
	id.offset += offset
	return id
}
