package tests

import (
	"errors"
	"fmt"
	"os"
	"testing"

	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"
)

// writeUntilFull writes a new file until ENOSPC, and returns what was accepted. All of that must then sync.
func (e *env) writeUntilFull(name string) (accepted []byte) {
	e.t.Helper()
	f := e.open(name, os.O_WRONLY|os.O_CREATE|os.O_EXCL)
	for i := byte(0); ; i++ {
		piece := noise(i, 1<<20)
		n, err := f.Write(piece)
		if accepted = append(accepted, piece[:n]...); err != nil {
			require.ErrorIs(e.t, err, unix.ENOSPC)
			require.NoError(e.t, errors.Join(f.Sync(), f.Close()))
			return accepted
		}
	}
}

func TestFillingWithData(t *testing.T) {
	e, _ := newMountOf(t, "32M")
	e.writeSamples()
	promised, _ := e.space()
	content := e.writeUntilFull("mnt/first")
	require.InEpsilon(t, promised, len(content), 0.05, "df")
	e.remount()
	e.holds("mnt/first", content)

	e.sh("truncate -s -100001 mnt/first; sync mnt/first")
	e.holds("mnt/first", content[:len(content)-100_001])
	require.NoError(t, os.Remove(e.path("mnt/first")))
	content = e.writeUntilFull("mnt/second")
	require.InEpsilon(t, promised, len(content), 0.05, "the space is back at once")
	e.remount()
	e.holds("mnt/second", content)
	e.checkSamples()
}

func TestFillingWithEmptyFiles(t *testing.T) {
	e, _ := newMountOf(t, "16M")
	// Data and long names leave room for few enough files to be quick.
	free, _ := e.space()
	ballast := noise(1, int(free)-scaled(4<<20, 2<<20))
	e.write("mnt/ballast", ballast)
	require.NoError(t, os.Mkdir(e.path("mnt/dir"), 0o755))
	path := func(i int) string { return e.path(fmt.Sprintf("mnt/dir/%0250d", i)) }
	create := func(i int) error { return unix.Mknod(path(i), unix.S_IFREG|0o644, 0) }
	n := 0
	for ; ; n++ {
		if err := create(n); err != nil {
			require.ErrorIs(t, err, unix.ENOSPC)
			break
		}
	}
	require.Greater(t, n, 500)
	e.pdfs("sync", "mnt")
	e.remount()
	require.Len(t, e.list("mnt/dir"), n, "the create that failed must leave nothing")
	for i := range n {
		require.NoError(t, unix.Unlink(path(i)))
	}
	for i := range 200 {
		require.NoError(t, create(n+i))
	}
	e.holds("mnt/ballast", ballast)

	// What the table took must serve for data again. A listing keeps its pages until its directory goes.
	require.NoError(t, os.RemoveAll(e.path("mnt/dir")))
	require.NoError(t, os.Remove(e.path("mnt/ballast")))
	content := e.writeUntilFull("mnt/again")
	require.InEpsilon(t, free, len(content), 0.1, "%d bytes fit, of %d at first", len(content), free)
	e.remount()
	e.holds("mnt/again", content)
}
