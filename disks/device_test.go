package disks

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"
)

func imageIn(t *testing.T, dir, name string, size int64) string {
	t.Helper()
	path := filepath.Join(dir, name)
	require.NoError(t, os.WriteFile(path, nil, 0o600))
	require.NoError(t, os.Truncate(path, size))
	return path
}

func tempImage(t *testing.T) string { return imageIn(t, t.TempDir(), "image", MinSize) }

// attachLoop returns a loop device that detaches itself, even if the test crashes.
func attachLoop(t *testing.T, image string, sector uint32, info unix.LoopInfo64) string {
	t.Helper()
	control, err := os.Open("/dev/loop-control")
	require.NoError(t, err, "loop devices need root")
	defer func() { assert.NoError(t, control.Close()) }()
	backing, err := os.OpenFile(image, os.O_RDWR, 0)
	require.NoError(t, err)
	defer func() { assert.NoError(t, backing.Close()) }()
	info.Flags |= unix.LO_FLAGS_AUTOCLEAR
	for range 100 {
		n, err := unix.IoctlRetInt(int(control.Fd()), unix.LOOP_CTL_GET_FREE)
		require.NoError(t, err)
		loop, err := os.OpenFile(fmt.Sprintf("/dev/loop%d", n), os.O_RDWR, 0)
		require.NoError(t, err)
		err = unix.IoctlLoopConfigure(int(loop.Fd()), &unix.LoopConfig{Fd: uint32(backing.Fd()), Size: sector, Info: info})
		if err == nil {
			t.Cleanup(func() { assert.NoError(t, loop.Close()) })
			return loop.Name()
		}
		require.NoError(t, loop.Close())
		require.ErrorIs(t, err, unix.EBUSY, "only a race for the same number is worth another try")
	}
	require.FailNow(t, "no free loop device")
	return ""
}

func tempLoop(t *testing.T, sector uint32) string {
	return attachLoop(t, tempImage(t), sector, unix.LoopInfo64{})
}

func mountScratch(t *testing.T, kind, options string) string {
	t.Helper()
	dir := t.TempDir()
	require.NoError(t, unix.Mount("none", dir, kind, 0, options), "mounting needs root")
	t.Cleanup(func() { assert.NoError(t, unix.Unmount(dir, unix.MNT_DETACH)) })
	return dir
}

func openFileDevice(t *testing.T, path string, o OpenOptions) *fileDevice {
	t.Helper()
	d, err := OpenDevice(path, o)
	require.NoError(t, err)
	t.Cleanup(func() { assert.NoError(t, d.Close()) })
	return d.(*fileDevice)
}

func noiseBuffer(units int) []byte {
	b := Buffer(units * Unit)
	_, _ = rand.NewChaCha8([32]byte{byte(units)}).Read(b) // never fails
	return b
}

func inUnits(b []byte) [][]byte { return slices.Collect(slices.Chunk(b, Unit)) }

// requireDeviceError checks that err is one line about path, and that FUSE
// would turn it into EIO.
func requireDeviceError(t *testing.T, err error, path, words string) {
	t.Helper()
	require.ErrorContains(t, err, path)
	require.ErrorContains(t, err, words)
	require.NotContains(t, err.Error(), "\n")
	require.NotErrorAs(t, err, new(unix.Errno))
}

func TestBufferIsAlignedAndZero(t *testing.T) {
	for _, n := range []int{0, 1, 100, Unit - 1, Unit, Unit + 1, 3 * Unit, 5 * Unit, 7 * Unit, 9 * Unit, 1 << 20} {
		for range 20 {
			b := Buffer(n)
			require.True(t, bytes.Equal(make([]byte, n), b))
			require.True(t, n == 0 || skew(b) == 0, "%d bytes", n)
		}
	}
}

func TestDeviceKeepsWhatIsWritten(t *testing.T) {
	for _, c := range []struct {
		name             string
		path             func(t *testing.T) string
		direct, buffered bool // what the kind of device is sure to be
	}{
		{"image", tempImage, false, false},
		{"image without O_DIRECT", func(t *testing.T) string { return imageIn(t, mountScratch(t, "ramfs", ""), "a", MinSize) }, false, true},
		{"512-byte sectors", func(t *testing.T) string { return tempLoop(t, 512) }, true, false},
		{"4096-byte sectors", func(t *testing.T) string { return tempLoop(t, 4096) }, true, false},
	} {
		t.Run(c.name, func(t *testing.T) {
			path := c.path(t)
			d := openFileDevice(t, path, OpenOptions{})
			require.Equal(t, path, d.Name())
			require.EqualValues(t, MinSize, d.Size())

			want := noiseBuffer(2*iovMax + 3)
			off := d.Size() - int64(len(want))
			require.NoError(t, d.Write(inUnits(want), off))
			require.NoError(t, d.Flush())
			got := Buffer(len(want))
			require.NoError(t, d.Read(append([][]byte{nil, got[:3*Unit], {}}, inUnits(got[3*Unit:])...), off))
			require.True(t, bytes.Equal(want, got))

			flags, err := unix.FcntlInt(uintptr(d.fd), unix.F_GETFL, 0)
			require.NoError(t, err)
			direct := flags&unix.O_DIRECT != 0
			assert.False(t, c.direct && !direct || c.buffered && direct, "O_DIRECT is %v", direct)
			flags, err = unix.FcntlInt(uintptr(d.fd), unix.F_GETFD, 0)
			require.NoError(t, err)
			assert.Equal(t, unix.FD_CLOEXEC, flags)

			require.NoError(t, d.Close())
			all, err := os.ReadFile(path)
			require.NoError(t, err)
			require.True(t, bytes.Equal(append(make([]byte, off), want...), all))
		})
	}
}

func TestDeviceRefusesBadTransfers(t *testing.T) {
	path := imageIn(t, t.TempDir(), "odd", 4*Unit+100)
	d := openFileDevice(t, path, OpenOptions{})
	b := noiseBuffer(2)
	for _, c := range []struct {
		buf   []byte
		off   int64
		words string
	}{
		{b, 512, "misaligned"}, {b[:512], 0, "misaligned"}, {b[1 : Unit+1], 0, "misaligned"},
		{b, -Unit, "outside"}, {b, 3 * Unit, "outside"}, {b, 1<<63 - Unit, "outside"},
	} {
		requireDeviceError(t, d.Write([][]byte{c.buf}, c.off), path, c.words)
		requireDeviceError(t, d.Read([][]byte{c.buf}, c.off), path, c.words)
	}
	all, err := os.ReadFile(path)
	require.NoError(t, err)
	require.Equal(t, make([]byte, 4*Unit+100), all)
}

func TestDeviceResumesShortAndInterruptedCalls(t *testing.T) {
	d := openFileDevice(t, tempImage(t), OpenOptions{})
	require.True(t, d.setDirect(false))
	rng := rand.New(rand.NewPCG(1, 2))
	stingy := func(call vectorCall) vectorCall {
		return func(fd int, bufs [][]byte, off int64) (int, error) {
			if rng.IntN(3) == 0 {
				return -1, unix.EINTR
			}
			bufs = slices.Clone(bufs[:1+rng.IntN(min(3, len(bufs)))])
			last := &bufs[len(bufs)-1]
			*last = (*last)[:1+rng.IntN(len(*last))]
			return call(fd, bufs, off)
		}
	}
	flushes := 0
	d.calls = deviceCalls{stingy(unix.Preadv), stingy(unix.Pwritev), func(fd int) error {
		if flushes++; flushes < 3 {
			return unix.EINTR
		}
		return unix.Fdatasync(fd)
	}}
	want, got := noiseBuffer(64), Buffer(64*Unit)
	bufs := inUnits(want)
	require.NoError(t, d.Write(bufs, Unit))
	require.Equal(t, inUnits(want), bufs, "the caller may send its buffers again")
	require.NoError(t, d.Flush())
	require.Equal(t, 3, flushes)
	require.NoError(t, d.Read(inUnits(got), Unit))
	require.Equal(t, want, got)
}

func TestDeviceFallsBackToBufferedOnce(t *testing.T) {
	d := openFileDevice(t, tempLoop(t, 512), OpenOptions{})
	d.calls.write = func(fd int, bufs [][]byte, off int64) (int, error) {
		if flags, _ := unix.FcntlInt(uintptr(fd), unix.F_GETFL, 0); flags&unix.O_DIRECT != 0 || off > 0 {
			return -1, unix.EINVAL
		}
		return unix.Pwritev(fd, bufs, off)
	}
	want, got := noiseBuffer(1), Buffer(Unit)
	require.NoError(t, d.Write(inUnits(want), 0))
	require.NoError(t, d.Read(inUnits(got), 0))
	require.Equal(t, want, got)
	requireDeviceError(t, d.Write(inUnits(want), Unit), d.name, "invalid argument")
}

func TestFailedFlushNeverTurnsIntoSuccess(t *testing.T) {
	for _, errno := range []unix.Errno{unix.ENOSYS, unix.EINVAL, unix.EOPNOTSUPP, unix.EIO, unix.ENOSPC} {
		d := openFileDevice(t, tempImage(t), OpenOptions{})
		d.calls.flush = func(int) error { return errno }
		requireDeviceError(t, d.Flush(), d.name, errno.Error())
		d.calls.flush = unix.Fdatasync
		requireDeviceError(t, d.Flush(), d.name, errno.Error())
	}
}

func TestImageThatShrankIsNotReadAsZeros(t *testing.T) {
	for _, size := range []int64{0, Unit, Unit + 100} {
		d := openFileDevice(t, tempImage(t), OpenOptions{})
		require.NoError(t, os.Truncate(d.name, size))
		requireDeviceError(t, d.Read(inUnits(Buffer(2*Unit)), 0), d.name, "unexpected EOF")
	}
}

func TestSparseImageOnFullFilesystem(t *testing.T) {
	d := openFileDevice(t, imageIn(t, mountScratch(t, "tmpfs", "size=64k"), "a", MinSize), OpenOptions{})
	requireDeviceError(t, d.Write(inUnits(noiseBuffer(32)), 0), d.name, "make room")
}

func TestCloseLeavesTheDescriptorToHungIO(t *testing.T) {
	path := tempImage(t)
	d := openFileDevice(t, path, OpenOptions{})
	entered, resume, done := make(chan struct{}), make(chan struct{}), make(chan error)
	hang := func(call vectorCall) vectorCall {
		return func(fd int, bufs [][]byte, off int64) (int, error) {
			entered <- struct{}{}
			<-resume
			return call(fd, bufs, off)
		}
	}
	d.calls.read, d.calls.write = hang(unix.Preadv), hang(unix.Pwritev)
	want := noiseBuffer(1)
	go func() { done <- d.Read(inUnits(Buffer(Unit)), 0) }()
	go func() { done <- d.Write(inUnits(want), 0) }()
	<-entered
	<-entered

	require.NoError(t, d.Close())
	for _, err := range []error{d.Read(inUnits(want), 0), d.Write(inUnits(want), 0), d.Flush()} {
		require.ErrorIs(t, err, os.ErrClosed)
	}
	bystander := openFileDevice(t, tempImage(t), OpenOptions{}) // would get the number, were it free
	_, err := OpenDevice(path, OpenOptions{})
	require.ErrorIs(t, err, ErrBusy, "the late write could still land")

	close(resume)
	require.NoError(t, errors.Join(<-done, <-done))
	next := openFileDevice(t, path, OpenOptions{})
	require.NoError(t, d.Close(), "and next, which now has the number, stays open")
	got := Buffer(Unit)
	require.NoError(t, bystander.Read(inUnits(got), 0))
	require.Equal(t, make([]byte, Unit), got)
	require.NoError(t, next.Read(inUnits(got), 0))
	require.Equal(t, want, got)
}
