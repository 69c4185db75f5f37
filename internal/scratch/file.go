// Package scratch holds more data than fits in memory: an external sort and a
// map, in temporary files under $TMPDIR. The files have no names, so none is
// left behind however the process ends. What is read back is verified, since
// it is on its way into a volume.
package scratch

import (
	"errors"
	"fmt"
	"io/fs"
	"os"

	"golang.org/x/sys/unix"
)

// Key orders the items of a Sorter, and names those of a Map.
type Key struct{ Hi, Lo uint64 }

var errDamaged = errors.New("what was read is not what was written")

// Check says why no temporary file can be made, if so.
func Check() error {
	f, err := create()
	discard(f)
	return err
}

func create() (*os.File, error) {
	// This leaves the directory's times alone, which matters if it is being loaded.
	f, err := os.OpenFile(os.TempDir(), os.O_RDWR|unix.O_TMPFILE, 0o600)
	if err == nil {
		return f, nil
	}
	if f, err = os.CreateTemp("", "pdfs-"); err != nil {
		return nil, explain(err)
	}
	if err := os.Remove(f.Name()); err != nil {
		discard(f)
		return nil, explain(err)
	}
	return f, nil
}

func discard(f *os.File) {
	if f != nil {
		_ = f.Close() // nothing in it is wanted
	}
}

func explain(err error) error {
	if err == nil {
		return nil
	} else if cause, ok := errors.AsType[*fs.PathError](err); ok {
		err = cause.Err
	}
	return fmt.Errorf("cannot keep temporary files in %s: %w: set TMPDIR to a directory with room", os.TempDir(), err)
}
