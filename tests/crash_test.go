package tests

import (
	"errors"
	"fmt"
	"os"
	"testing"

	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"
)

// Killing the daemon shows that a sync through the kernel reaches the disks. It
// cannot show a missing flush: the tests of package volume cut simulated disks for that.

func TestASyncedFileSurvivesUnderOneOfItsNames(t *testing.T) {
	e, d := newMount(t)
	e.sh("mkdir mnt/incoming mnt/active")
	for i, size := range sampleSizes {
		from, to := fmt.Sprint("mnt/incoming/", i), fmt.Sprint("mnt/active/", i)
		f := e.open(from, os.O_WRONLY|os.O_CREATE|os.O_EXCL)
		e.writeAt(f, noise(byte(i), size), 0)
		number := e.stat(from).Ino
		require.NoError(t, errors.Join(f.Sync(), f.Close(), os.Rename(e.path(from), e.path(to))))
		d = d.crash()
		name := e.sh(fmt.Sprint("find mnt -name ", i))
		require.Contains(t, []string{from, to}, name)
		require.Equal(t, number, e.stat(name).Ino)
		e.holds(name, noise(byte(i), size))
	}
}

func TestADirectorySurvivesOnceItsParentIsSynced(t *testing.T) {
	e, d := newMount(t)
	e.sh("mkdir mnt/dir; sync mnt")
	d = d.crash()
	require.Empty(t, e.list("mnt/dir"))
	require.EqualValues(t, 3, e.stat("mnt").Nlink)
	e.sh("mkdir mnt/dir/inner; echo text >mnt/dir/file; sync mnt/dir/file")
	d.crash()
	require.Equal(t, []string{"file", "inner"}, e.list("mnt/dir"))
	e.sh("rm -r mnt/dir")
}

func TestAReplacedFileIsOldOrWhole(t *testing.T) {
	e, d := newMount(t)
	for i, size := range sampleSizes {
		e.sh("echo old >mnt/file; sync mnt/file")
		e.write("mnt/new", noise(byte(i), size))
		// Syncing the directory makes the rename durable, and so must bring the content with it.
		e.sh("mv mnt/new mnt/file; sync mnt")
		d = d.crash()
		e.holds("mnt/file", noise(byte(i), size))
	}
}

func TestDeletedOpenFilesAreReclaimedAfterAKill(t *testing.T) {
	e, d := newMount(t)
	const size = 16 << 20
	empty, files := e.space()
	for _, f := range []*os.File{e.open("mnt/deleted", os.O_RDWR|os.O_CREATE), e.open("mnt", os.O_RDWR|unix.O_TMPFILE)} {
		e.writeAt(f, noise(1, size), 0)
		require.NoError(t, f.Sync())
	}
	e.sh("rm mnt/deleted; sync mnt")
	held, _ := e.space()
	require.Less(t, held, empty-size*3/2)
	d.kill()
	e.pdfs("umount", "mnt")

	// A read-only mount must neither replay the journal to the disks nor free the files.
	before := e.snapshot()
	e.mount("-o", "ro", "pool", "mnt")
	require.Empty(t, e.list("mnt"))
	e.pdfs("umount", "mnt")
	require.Equal(t, before, e.snapshot())

	e.mount("pool", "mnt")
	e.until("the space is back", func() bool {
		free, left := e.space()
		return left == files && free > empty-size/4
	})
}
