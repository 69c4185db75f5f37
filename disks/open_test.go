package disks

import (
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"
)

func closeAndName(t *testing.T, devs []Device) (names []string) {
	for _, d := range devs {
		names = append(names, d.Name())
		assert.NoError(t, d.Close())
	}
	return names
}

func TestOneWriterOrManyReaders(t *testing.T) {
	for _, path := range []string{tempImage(t), tempLoop(t, 512)} {
		writer := openFileDevice(t, path, OpenOptions{})
		requireBusy := func(o OpenOptions) {
			synctest.Test(t, func(t *testing.T) {
				_, err := OpenDevice(path, o)
				require.ErrorIs(t, err, ErrBusy)
				requireDeviceError(t, err, path, "in use: unmount it")
			})
		}
		requireBusy(OpenOptions{})
		requireBusy(OpenOptions{ReadOnly: true, Wait: time.Second})
		require.NoError(t, writer.Close())

		openFileDevice(t, path, OpenOptions{ReadOnly: true})
		reader := openFileDevice(t, path, OpenOptions{ReadOnly: true})
		requireBusy(OpenOptions{})
		require.NoError(t, reader.Read(inUnits(Buffer(Unit)), 0))
		requireDeviceError(t, reader.Write(inUnits(Buffer(Unit)), 0), path, "cannot write")
	}
}

func TestClaimedBlockDeviceIsInUse(t *testing.T) {
	path := tempLoop(t, 4096)
	claim, err := os.OpenFile(path, os.O_RDONLY|os.O_EXCL, 0) // what a mount does; it takes no flock
	require.NoError(t, err)
	synctest.Test(t, func(t *testing.T) {
		for _, readOnly := range []bool{false, true} {
			_, err := OpenDevice(path, OpenOptions{ReadOnly: readOnly})
			require.ErrorIs(t, err, ErrBusy)
		}
	})
	require.NoError(t, claim.Close())

	openFileDevice(t, path, OpenOptions{})
	_, err = os.OpenFile(path, os.O_RDONLY|os.O_EXCL, 0)
	require.ErrorIs(t, err, unix.EBUSY)
}

func TestRivalsWaitAndBothGetTheirTurn(t *testing.T) {
	paths := []string{tempImage(t), tempImage(t), tempImage(t)}
	backward := slices.Clone(paths)
	slices.Reverse(backward)
	synctest.Test(t, func(t *testing.T) {
		middle := openFileDevice(t, paths[1], OpenOptions{}) // in the order given, each would hold an end
		time.AfterFunc(time.Second, func() { assert.NoError(t, middle.Close()) })
		done := make(chan error)
		for _, order := range [][]string{paths, backward} {
			go func() {
				devs, _, err := OpenDevices(order, OpenOptions{Wait: 5 * time.Second})
				time.Sleep(time.Second)
				assert.Equal(t, order, closeAndName(t, devs))
				done <- err
			}()
		}
		assert.NoError(t, <-done)
		assert.NoError(t, <-done)
	})
}

func TestWriteProtectedBlockDevice(t *testing.T) {
	path := attachLoop(t, tempImage(t), 512, unix.LoopInfo64{Flags: unix.LO_FLAGS_READ_ONLY})
	_, err := OpenDevice(path, OpenOptions{})
	requireDeviceError(t, err, path, "is read-only")
	require.NoError(t, openFileDevice(t, path, OpenOptions{ReadOnly: true}).Read(inUnits(Buffer(Unit)), 0))
}

func TestExpandListsTheDevicesOfAFolder(t *testing.T) {
	dir := t.TempDir()
	in := func(name string) string { return filepath.Join(dir, name) }
	for _, name := range []string{"b", "a", ".hidden"} {
		imageIn(t, dir, name, Unit)
	}
	require.NoError(t, os.Mkdir(in("lost+found"), 0o700))
	require.NoError(t, unix.Mkfifo(in("fifo"), 0o600))
	for name, target := range map[string]string{"c": tempImage(t), "d": tempLoop(t, 512), "e": "gone", "null": os.DevNull, "up": ".."} {
		require.NoError(t, os.Symlink(target, in(name)))
	}
	got, err := Expand([]string{in("z"), dir + "/", in("lost+found"), in(".hidden")})
	require.NoError(t, err)
	require.Equal(t, []string{in("z"), in("a"), in("b"), in("c"), in("d"), in("e"), in(".hidden")}, got)
}

func TestOpenDevicesGoesOnWithoutAbsentOnes(t *testing.T) {
	a, b := tempImage(t), tempLoop(t, 512)
	devs, absent, err := OpenDevices([]string{a + "x", b, a + "\nx", a, a + "/x", ""}, OpenOptions{})
	require.NoError(t, err)
	require.Equal(t, []string{b, a}, closeAndName(t, devs))
	require.Len(t, absent, 4)
	require.ErrorIs(t, absent[0], fs.ErrNotExist)
	for i, name := range []string{a + "x", a + `\nx`, a + "/x", `""`} {
		require.ErrorContains(t, absent[i], name)
		require.NotContains(t, absent[i].Error(), "\n")
	}
}

func TestOpenDevicesRefusesAndLeavesNothingOpen(t *testing.T) {
	dir := t.TempDir()
	in := func(name string) string { return filepath.Join(dir, name) }
	a, b, busy := imageIn(t, dir, "a", MinSize), imageIn(t, dir, "b", MinSize), imageIn(t, dir, "busy", MinSize)
	openFileDevice(t, busy, OpenOptions{})
	require.NoError(t, os.Link(a, in("hard")))
	require.NoError(t, os.Symlink(a, in("soft")))
	require.NoError(t, unix.Mkfifo(in("fifo"), 0o600))
	loop := attachLoop(t, a, 512, unix.LoopInfo64{})
	for path, words := range map[string]string{
		a: "the same device", in("hard"): "the same device", in("soft"): "the same device", loop: "the same device",
		busy: "in use", in("fifo"): "not an image", os.DevNull: "not an image",
	} {
		devs, absent, err := OpenDevices([]string{a, path, b}, OpenOptions{})
		requireDeviceError(t, err, path, words)
		require.Empty(t, devs)
		require.Empty(t, absent)
		devs, _, err = OpenDevices([]string{a, b}, OpenOptions{})
		require.NoError(t, err)
		closeAndName(t, devs)
	}
	_, _, err := OpenDevices([]string{loop, loop}, OpenOptions{})
	require.ErrorIs(t, err, ErrTwice)
}

func TestLoopDevicesOverHalvesOfOneFileDiffer(t *testing.T) {
	image := tempImage(t)
	paths := []string{
		attachLoop(t, image, 512, unix.LoopInfo64{Sizelimit: MinSize / 2}),
		attachLoop(t, image, 512, unix.LoopInfo64{Offset: MinSize / 2}),
	}
	devs, _, err := OpenDevices(paths, OpenOptions{})
	require.NoError(t, err)
	require.Equal(t, paths, closeAndName(t, devs))
}

func TestPermissionDeniedIsNotAMissingDisk(t *testing.T) {
	path := tempImage(t)
	require.NoError(t, os.Chmod(path, 0))
	done := make(chan error)
	go func() {
		runtime.LockOSThread() // never unlocked, so the thread ends here with its user id
		assert.NoError(t, unix.Setfsuid(65534))
		_, _, err := OpenDevices([]string{path}, OpenOptions{})
		done <- err
	}()
	err := <-done
	require.ErrorIs(t, err, fs.ErrPermission)
	require.ErrorContains(t, err, path+": permission denied: run as root")
}
