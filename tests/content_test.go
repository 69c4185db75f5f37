package tests

import (
	"bytes"
	"errors"
	"io"
	"os"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"pdfs/disks"
)

func TestSharedMappingsAgreeWithReadAndWrite(t *testing.T) {
	e, _ := newMount(t)
	want := noise(1, 3<<20+100)
	e.write("mnt/file", want)
	d := e.remount()
	first, second, f := e.mapFile("mnt/file"), e.mapFile("mnt/file"), e.open("mnt/file", os.O_RDWR)
	for i, at := range []int{0, 4090, 1<<20 - 2500, len(want) - 5000} {
		mapped, written := noise(byte(2+i), 5000), noise(byte(20+i), 100)
		copy(first[at:], mapped)
		copy(want[at:], mapped)
		e.holds("mnt/file", want)
		e.writeAt(f, written, int64(at+50))
		copy(want[at+50:], written)
		require.True(t, bytes.Equal(want, second))
	}
	first[7]++
	want[7]++
	require.NoError(t, unix.Msync(first, unix.MS_SYNC))
	d.crash()
	e.holds("mnt/file", want)
}

// Parts and checksummed pieces begin at multiples of 4 KiB in a full block, and anywhere in the last.
func TestColdReadsAcrossEveryBoundary(t *testing.T) {
	e, _ := newMount(t)
	want := noise(1, scaled(5<<20, 2<<20)+70_001)
	e.write("mnt/file", want)
	e.damaged = true
	for _, lost := range []string{"", "pool/disk0.img pool/disk3.img"} {
		e.pdfs("umount", "mnt")
		e.sh("rm -f " + lost)
		e.mount("pool", "mnt")
		// Direct reads reach the daemon as they are, and the kernel keeps nothing of them.
		f := e.open("mnt/file", os.O_RDONLY|unix.O_DIRECT)
		for edge := len(want) &^ 4095; edge > 0; edge -= 4096 {
			e.holdsAt(f, want[edge-1:edge+1], int64(edge-1))
			e.holdsAt(f, want[edge-4000:min(edge+20_000, len(want))], int64(edge-4000))
		}
		for _, left := range []int{0, 1, 4095} {
			n, err := unix.Pread(int(f.Fd()), make([]byte, 8192), int64(len(want)-left))
			require.NoError(t, err)
			require.Equal(t, left, n)
		}
		require.NoError(t, f.Close())
		e.holds("mnt/file", want)
	}
}

func TestDirectAndBufferedIOAgree(t *testing.T) {
	e, _ := newMount(t)
	want := noise(1, 2<<20)
	e.write("mnt/file", want)
	e.holds("mnt/file", want)
	direct, buffered := e.open("mnt/file", os.O_RDWR|unix.O_DIRECT), e.open("mnt/file", os.O_RDWR)
	piece := disks.Buffer(64 << 10)
	copy(piece, noise(2, len(piece)))
	e.writeAt(direct, piece, 1<<20-4096)
	copy(want[1<<20-4096:], piece)
	e.holds("mnt/file", want)
	e.writeAt(buffered, []byte("buffered"), 4090)
	copy(want[4090:], "buffered")
	e.holdsAt(direct, want, 0)
}

func TestUnflushedBytesAreData(t *testing.T) {
	e, _ := newMount(t)
	f := e.open("mnt/file", os.O_RDWR|os.O_CREATE)
	require.NoError(t, f.Truncate(1<<30))
	const written, mapped = 100<<20 + 5, 500<<20 + 5
	isData := func(from, at int64) {
		t.Helper()
		start := e.seek(f, from, unix.SEEK_DATA)
		require.LessOrEqual(t, start, at)
		require.Greater(t, start, at-16<<20, "the hole before it is not data")
		require.Greater(t, e.seek(f, start, unix.SEEK_HOLE), at)
	}
	e.writeAt(f, []byte("x"), written)
	isData(0, written)
	require.Positive(t, e.stat("mnt/file").Blocks, "tar takes a file without blocks for all hole")
	// Of a store through a mapping, the kernel tells the daemon nothing until it writes the page.
	memory := e.mapFile("mnt/file")
	memory[mapped] = 'x'
	require.NoError(t, unix.Msync(memory, unix.MS_SYNC))
	isData(200<<20, mapped)
}

func TestTheLargestFile(t *testing.T) {
	e, _ := newMount(t)
	const size = 1 << 60
	offsets, piece := []int64{0, 1 << 32, 1 << 45, size - 4096}, noise(1, 4096)
	f := e.open("mnt/file", os.O_RDWR|os.O_CREATE)
	for _, at := range offsets {
		e.writeAt(f, piece, at)
	}
	_, err := f.WriteAt(piece, size)
	require.ErrorIs(t, err, unix.EFBIG)
	require.ErrorIs(t, f.Truncate(size+1), unix.EFBIG)
	require.NoError(t, f.Close())

	e.remount()
	f = e.open("mnt/file", os.O_RDWR)
	require.EqualValues(t, size, e.seek(f, 0, io.SeekEnd))
	require.Less(t, e.stat("mnt/file").Blocks*512, int64(32<<20))
	end := int64(0)
	for _, at := range offsets {
		require.InDelta(t, 0, at-e.seek(f, end, unix.SEEK_DATA), 16<<20)
		e.holdsAt(f, piece, at)
		end = e.seek(f, at, unix.SEEK_HOLE)
	}
	require.EqualValues(t, size, end)
	e.holdsAt(f, make([]byte, 1<<20), 1<<50)

	// None of these would end if it cost the file's length.
	require.NoError(t, unix.Fallocate(int(f.Fd()), unix.FALLOC_FL_PUNCH_HOLE|unix.FALLOC_FL_KEEP_SIZE, 1<<40, 1<<59))
	e.holdsAt(f, make([]byte, 4096), 1<<45)
	require.NoError(t, errors.Join(f.Truncate(1<<33), f.Truncate(size)))
	e.holdsAt(f, make([]byte, 4096), size-4096)
	e.holdsAt(f, piece, 1<<32)
	require.NoError(t, errors.Join(f.Close(), os.Remove(e.path("mnt/file"))))
	e.until("it is freed", func() bool { _, files := e.space(); return files == 1 })
}

func TestAChosenTimeOutlivesTheFlush(t *testing.T) {
	e, _ := newMount(t)
	old := time.Unix(1_000_000_000, 123_456_789)
	for _, size := range sampleSizes {
		f := e.open("mnt/file", os.O_WRONLY|os.O_CREATE|os.O_TRUNC)
		e.writeAt(f, noise(1, size), 0)
		require.NoError(t, errors.Join(os.Chtimes(f.Name(), old, old), f.Close()))
		e.remount()
		require.Equal(t, unix.NsecToTimespec(old.UnixNano()), e.stat("mnt/file").Mtim, "%d bytes", size)
	}
}

func TestAccessTimes(t *testing.T) {
	e, _ := newMount(t)
	e.write("mnt/file", []byte("content"))
	moves := func(option string) bool {
		before := e.stat("mnt/file")
		e.remount(option)
		e.read("mnt/file")
		e.remount()
		after := e.stat("mnt/file")
		require.Equal(t, [2]unix.Timespec{before.Mtim, before.Ctim}, [2]unix.Timespec{after.Mtim, after.Ctim})
		return after.Atim != before.Atim
	}
	require.False(t, moves("noatime"))
	require.False(t, moves("ro"))
	require.True(t, moves("relatime"), "the first read after a change")
	require.False(t, moves("relatime"), "the second read")
	e.sh("echo more >>mnt/file")
	require.True(t, moves("relatime"), "the first read after another change")
}
