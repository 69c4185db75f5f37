package mkfs

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"pdfs/internal/units"
)

// creation remembers the files and folders that were made, to take them back.
type creation struct{ paths []string }

// images makes sparse images, and the folders above them, durably.
func (c *creation) images(paths []string, size int64) error {
	for _, path := range paths {
		if err := c.image(path, size); err != nil {
			if cause, ok := errors.AsType[*fs.PathError](err); ok {
				err = cause.Err
			}
			return fmt.Errorf("cannot create %s with %s: %w: choose another place or --size", path, units.Format(size), err)
		}
	}
	return nil
}

func (c *creation) image(path string, size int64) error {
	if err := c.folder(parent(path)); err != nil {
		return err
	}
	// Whoever can read an image can read every file in the volume.
	f, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return err
	}
	err = errors.Join(c.add(path), f.Truncate(size), f.Sync())
	return errors.Join(err, f.Close())
}

func (c *creation) folder(path string) error {
	if !isAbsent(path) {
		return nil
	}
	if err := c.folder(parent(path)); err != nil {
		return err
	}
	if err := os.Mkdir(path, 0o755); err != nil {
		return err
	}
	return c.add(path)
}

// add records a new path and makes its name durable.
func (c *creation) add(path string) error {
	c.paths = append(c.paths, path)
	dir, err := os.Open(parent(path))
	if err != nil {
		return err
	}
	return errors.Join(dir.Sync(), dir.Close())
}

func (c *creation) undo() {
	for _, path := range slices.Backward(c.paths) {
		_ = os.Remove(path) // the error that led here is the one to report
	}
}

// parent is filepath.Dir without the cleaning, which resolves "link/.." wrongly.
func parent(path string) string {
	dir, _ := filepath.Split(strings.TrimRight(path, "/"))
	return cmp.Or(dir, ".")
}
