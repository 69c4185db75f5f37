package disks

import (
	"errors"
	"fmt"
	"io"
	"os"
	"sync"
	"sync/atomic"
	"unsafe"

	"golang.org/x/sys/unix"
)

const (
	// Unit divides every offset, length and buffer address given to a Device.
	// It suits both 512-byte and 4096-byte sectors.
	Unit = 4096
	// MinSize is the size of the smallest disk.
	MinSize = 16 << 20
	// MaxDisks is the largest number of disks in a volume.
	MaxDisks = 256
	// labelMagic is the first 8 bytes of a label.
	labelMagic = "pdfsdisk"
)

// iovMax is the most buffers that Linux takes in one call.
const iovMax = 1024

// Device is storage addressed in Units. It is safe for concurrent use.
type Device interface {
	// Name is what messages call the device.
	Name() string
	// Size is in bytes. A last, partial Unit cannot be used.
	Size() int64
	// Read fills all of bufs from off onwards, or fails.
	Read(bufs [][]byte, off int64) error
	// Write stores all of bufs from off onwards, or fails.
	Write(bufs [][]byte, off int64) error
	// Flush makes durable every Write that returned before it was called.
	Flush() error
	// Close frees the device. It neither flushes nor waits for I/O under way.
	Close() error
}

// Buffer returns n zero bytes whose address is a multiple of Unit.
//
//go:noinline
func Buffer(n int) []byte { // if inlined, the bytes could live on a stack, which moves
	// The allocator aligns whole Units by itself, though it does not promise to.
	if b := make([]byte, n); skew(b) == 0 {
		return b
	}
	b := make([]byte, n+Unit)
	return b[(Unit-skew(b))%Unit:][:n:n]
}

func skew(b []byte) int { return int(uintptr(unsafe.Pointer(unsafe.SliceData(b))) % Unit) }

// vectorCall is preadv or pwritev.
type vectorCall func(fd int, bufs [][]byte, off int64) (int, error)

// deviceCalls are the system calls of an open device. Tests make them misbehave.
type deviceCalls struct {
	read, write vectorCall
	flush       func(fd int) error
}

// fileDevice is a block device or an image file.
type fileDevice struct {
	name   string
	size   int64
	fd     int
	calls  deviceCalls
	direct atomic.Bool // fd has O_DIRECT

	mu     sync.Mutex
	users  int // calls that are using fd
	closed bool

	flushMu  sync.Mutex
	flushErr error
}

func newFileDevice(name string, fd int, size int64) *fileDevice {
	d := &fileDevice{name: name, size: size, fd: fd, calls: deviceCalls{unix.Preadv, unix.Pwritev, unix.Fdatasync}}
	d.setDirect(true)
	return d
}

func (d *fileDevice) Name() string { return d.name }
func (d *fileDevice) Size() int64  { return d.size }

func (d *fileDevice) Read(bufs [][]byte, off int64) error {
	return d.explain("read", off, d.move(d.calls.read, bufs, off))
}

func (d *fileDevice) Write(bufs [][]byte, off int64) error {
	return d.explain("write", off, d.move(d.calls.write, bufs, off))
}

// Flush fails for good once it has failed: Linux reports lost writes to one
// caller, once, and then flushes successfully without them.
func (d *fileDevice) Flush() error {
	if !d.enter() {
		return deviceError(d.name, "flush", os.ErrClosed)
	}
	defer d.leave()
	d.flushMu.Lock()
	defer d.flushMu.Unlock()
	if d.flushErr == nil {
		d.flushErr = deviceError(d.name, "flush", uninterrupted(func() error { return d.calls.flush(d.fd) }))
	}
	return d.flushErr
}

// Close leaves the descriptor to the last call that is using it. So the number
// is not reused under that call, and the lock keeps the next owner of the
// device safe from a late write.
func (d *fileDevice) Close() error {
	d.mu.Lock()
	idle := !d.closed && d.users == 0
	d.closed = true
	d.mu.Unlock()
	if !idle {
		return nil
	}
	return deviceError(d.name, "close", unlockAndClose(d.fd))
}

func (d *fileDevice) enter() bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	if !d.closed {
		d.users++
	}
	return !d.closed
}

func (d *fileDevice) leave() {
	d.mu.Lock()
	d.users--
	last := d.closed && d.users == 0
	d.mu.Unlock()
	if last {
		_ = unlockAndClose(d.fd) // Close has returned, so there is nobody to tell
	}
}

// unlockAndClose does not leave the lock to close, because a child process
// shares it between fork and exec.
func unlockAndClose(fd int) error {
	_ = unix.Flock(fd, unix.LOCK_UN) // close drops the lock in any case
	return unix.Close(fd)
}

// setDirect turns O_DIRECT on or off, if the file allows it.
func (d *fileDevice) setDirect(on bool) bool {
	flags := 0
	if on {
		flags = unix.O_DIRECT
	}
	_, err := unix.FcntlInt(uintptr(d.fd), unix.F_SETFL, flags)
	if err == nil {
		d.direct.Store(on)
	}
	return err == nil
}

// move repeats call until all of bufs has been transferred.
func (d *fileDevice) move(call vectorCall, bufs [][]byte, off int64) error {
	if err := checkTransfer(bufs, off, d.size); err != nil {
		return err
	}
	if !d.enter() {
		return os.ErrClosed
	}
	defer d.leave()
	for bufs = skipBytes(bufs, 0); len(bufs) > 0; {
		direct := d.direct.Load()
		n, err := call(d.fd, bufs[:min(len(bufs), iovMax)], off)
		switch {
		case errors.Is(err, unix.EINTR):
		case errors.Is(err, unix.EINVAL) && direct && d.setDirect(false):
			// Some filesystems accept O_DIRECT and then refuse the transfers.
		case err != nil:
			return err
		case n == 0:
			return io.ErrUnexpectedEOF
		default:
			bufs, off = skipBytes(bufs, n), off+int64(n)
		}
	}
	return nil
}

// checkTransfer holds buffered devices to the rules of direct ones, and keeps
// an image from growing.
func checkTransfer(bufs [][]byte, off, size int64) error {
	aligned, length := off%Unit == 0, int64(0)
	for _, b := range bufs {
		aligned = aligned && (len(b) == 0 || len(b)%Unit == 0 && skew(b) == 0)
		length += int64(len(b))
	}
	switch {
	case !aligned:
		return errors.New("misaligned transfer")
	case off < 0 || length > size-off:
		return errors.New("transfer outside the device")
	}
	return nil
}

// skipBytes returns bufs without its first n bytes, and leaves bufs as it is.
func skipBytes(bufs [][]byte, n int) [][]byte {
	for len(bufs) > 0 && n >= len(bufs[0]) {
		bufs, n = bufs[1:], n-len(bufs[0])
	}
	if n > 0 {
		return append([][]byte{bufs[0][n:]}, bufs[1:]...)
	}
	return bufs
}

func (d *fileDevice) explain(verb string, off int64, err error) error {
	if err == nil {
		return nil
	}
	return deviceError(d.name, fmt.Sprintf("%s at byte %d", verb, off), err)
}

// deviceError keeps the words of err and drops its Errno, which would mean
// something else to a client of the volume: FUSE takes ENOSYS from fsync for success.
func deviceError(name, action string, err error) error {
	advice := "check the device, and replace it if this goes on"
	switch {
	case err == nil:
		return nil
	case errors.Is(err, os.ErrClosed):
		return fmt.Errorf("%s: cannot %s: %w", name, action, os.ErrClosed)
	case errors.Is(err, unix.ENOSPC), errors.Is(err, unix.EDQUOT):
		advice = "make room on the storage that holds it"
	case errors.Is(err, unix.ENOSYS), errors.Is(err, unix.EOPNOTSUPP):
		advice = "move it to storage that supports this"
	}
	return fmt.Errorf("%s: cannot %s (%s): %s", name, action, err.Error(), advice)
}

func uninterrupted(call func() error) error {
	for {
		if err := call(); !errors.Is(err, unix.EINTR) {
			return err
		}
	}
}
