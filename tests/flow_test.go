package tests

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"pdfs/disks"
)

func TestEveryFileOutlivesTwoImages(t *testing.T) {
	e := newEnv(t)
	tree, large := "net", 96<<20+12345
	if testing.Short() {
		tree, large = "net/http", 12<<20+12345
	}
	source := filepath.Join(e.sh("go env GOROOT"), "src", tree)
	e.write("large", noise(1, large))
	require.NoError(t, os.Remove(e.path("mnt")))

	d := e.mount("--create", "./pool", "./mnt")
	require.Contains(t, d.stdout, "4 data + 2 parity")
	require.Contains(t, d.stdout, "the loss of any 2 disks")
	require.Empty(t, d.stderr)
	require.Equal(t, "fuse.pdfs", e.sh("findmnt -n -o FSTYPE mnt"))
	e.run("cp", "-a", source, "mnt/tree")
	e.run("cp", "-a", "large", "mnt/large")
	e.pdfs("umount", "./mnt")
	require.False(t, e.mounted("mnt"))
	require.Zero(t, d.wait())

	require.NoError(t, errors.Join(os.Remove(e.path("pool/disk1.img")), os.Remove(e.path("pool/disk4.img"))))
	d = e.mount("--create", "./pool", "./mnt")
	require.Empty(t, d.stdout, "the pool must not be made again")
	require.Regexp(t, `(?s)warning: .*disk1\.img.*warning: .*disk4\.img`, d.stderr)
	var space unix.Statfs_t
	require.NoError(t, unix.Statfs(e.path("mnt"), &space))
	require.Greater(t, int64(space.Bavail)*space.Frsize, int64(8<<30), "room for several more 2 GiB files")
	same := func(copy string) {
		e.run("diff", "-r", source, copy)
		list := "cd %s && find . -printf '%%p %%y %%m %%U %%G %%T@ %%l\n' | sort"
		require.Equal(t, e.sh(fmt.Sprintf(list, source)), e.sh(fmt.Sprintf(list, copy)))
	}
	same("mnt/tree")
	e.run("cmp", "large", "mnt/large")

	e.run("cp", "-a", source, "mnt/later")
	e.write("mnt/later.bin", noise(2, 5<<20))
	e.remount()
	same("mnt/later")
	e.holds("mnt/later.bin", noise(2, 5<<20))
	e.run("cmp", "large", "mnt/large")
	e.pdfs("umount", "mnt")
}

// sampleSizes reach from an empty file to one of several blocks.
var sampleSizes = []int{0, 1, 300, 4096, 8193, 100_000, 3<<20 + 17}

func (e *env) writeSamples() {
	for i, size := range sampleSizes {
		e.write(fmt.Sprint("mnt/sample", i), noise(byte(i), size))
	}
}

func (e *env) checkSamples() {
	e.t.Helper()
	for i, size := range sampleSizes {
		e.holds(fmt.Sprint("mnt/sample", i), noise(byte(i), size))
	}
}

func TestDefaultCodesSurviveWhatTheySay(t *testing.T) {
	for _, code := range []struct{ disks, data, parity int }{{1, 1, 0}, {2, 1, 1}, {3, 2, 1}, {12, 8, 3}} {
		t.Run(fmt.Sprintf("%d+%d", code.data, code.parity), func(t *testing.T) {
			e := newEnv(t)
			var images []string
			for i := range code.disks {
				images = append(images, fmt.Sprintf("pool/%d.img", i))
			}
			made := e.pdfs(append([]string{"mkfs", "--size", "64m"}, images...)...)
			require.Contains(t, made.stdout, fmt.Sprintf("%d data + %d parity", code.data, code.parity))
			e.mount("pool", "mnt")
			e.writeSamples()
			e.pdfs("umount", "mnt")

			// Listed but absent, and in another order.
			for _, image := range images[:code.parity] {
				require.NoError(t, os.Remove(e.path(image)))
			}
			slices.Reverse(images)
			d := e.mount(append(images, "-o", "degraded", "mnt")...)
			require.Equal(t, code.parity, strings.Count(d.stderr, "no such file"), d.stderr)
			e.checkSamples()
			e.pdfs("umount", "mnt")
		})
	}
}

func TestBlockDevices(t *testing.T) {
	for _, sector := range []uint32{512, 4096} {
		t.Run(fmt.Sprint(sector, "-byte sectors"), func(t *testing.T) {
			e := newEnv(t)
			var devices []string
			for i := range int64(3) {
				// Unequal, and with small sectors not a multiple of 4096.
				devices = append(devices, e.loop(fmt.Sprint(i, ".img"), (64+16*i)<<20+int64(sector), sector))
			}
			require.Equal(t, fmt.Sprint(sector), e.sh("cat /sys/block/"+filepath.Base(devices[0])+"/queue/logical_block_size"))
			e.pdfs(append([]string{"mkfs"}, devices...)...)
			e.mount(append(devices, "mnt")...)
			e.writeSamples()
			e.refuses([]string{"mkfs", "--force", devices[1]}, devices[1], "in use")
			e.pdfs("umount", "mnt")

			e.mount(devices[2], devices[0], "mnt")
			e.checkSamples()
			e.pdfs("umount", "mnt")
		})
	}
}

func TestTerabyteImagesStaySparse(t *testing.T) {
	e := newEnv(t)
	require.Contains(t, e.pdfs("mkfs", "--size", "1.5T", "./pool").stdout, "1.5 TiB")
	e.mount("pool", "mnt")
	var space unix.Statfs_t
	require.NoError(t, unix.Statfs(e.path("mnt"), &space))
	require.InEpsilon(t, 4*1.5*(1<<40), int64(space.Bavail)*space.Frsize, 0.1)
	e.writeSamples()
	e.remount()
	e.checkSamples()
	e.pdfs("umount", "mnt")
	for i := range 6 {
		st := e.stat(fmt.Sprintf("pool/disk%d.img", i))
		require.Equal(t, int64(3<<39), st.Size)
		require.Less(t, st.Blocks*512, int64(128<<20), "formatting must not write in proportion to the disk")
	}
}

func TestDamageBeyondRepairIsEIO(t *testing.T) {
	e := newEnv(t)
	e.pdfs("mkfs", "--size", "64M", "only.img")
	e.mount("only.img", "mnt")
	damaged, whole := noise(1, 3<<20), noise(2, 3<<20)
	e.write("mnt/damaged", damaged)
	e.write("mnt/whole", whole)
	e.pdfs("umount", "mnt")

	const at = 2<<20 + 100
	image, needle := e.read("only.img"), damaged[at:][:32]
	require.True(t, bytes.Contains(image, needle))
	e.write("only.img", bytes.ReplaceAll(image, needle, make([]byte, len(needle))))

	d := e.mount("only.img", "mnt")
	got, err := os.ReadFile(e.path("mnt/damaged"))
	require.ErrorIs(t, err, unix.EIO)
	require.LessOrEqual(t, len(got), at)
	require.True(t, bytes.HasPrefix(damaged, got), "what came before the error must be right")
	_, err = e.open("mnt/damaged", os.O_RDONLY|unix.O_DIRECT).ReadAt(disks.Buffer(4096), at/4096*4096)
	require.ErrorIs(t, err, unix.EIO)
	e.holds("mnt/whole", whole)
	require.Contains(t, d.log(), "op=read")
}

func TestReadOnlyMountWritesNothing(t *testing.T) {
	e, _ := newMount(t)
	e.writeSamples()
	e.pdfs("umount", "mnt")
	before := e.snapshot()
	e.mount("-o", "ro", "pool", "mnt")
	e.checkSamples()
	require.ErrorIs(t, os.WriteFile(e.path("mnt/new"), nil, 0o644), unix.EROFS)
	e.pdfs("sync", "mnt")
	e.pdfs("umount", "mnt")
	require.Equal(t, before, e.snapshot())
}
