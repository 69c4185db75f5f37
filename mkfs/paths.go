package mkfs

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"pdfs/disks"
	"pdfs/internal/units"
)

// members turns the paths that were given into one path for each disk.
// Only a path that is alone can be a folder to fill.
func members(paths []string, alone bool, o Options) ([]string, error) {
	var all []string
	for _, path := range paths {
		found, err := disks.Expand([]string{path})
		if err != nil {
			return nil, err
		}
		switch empty := len(found) == 0 || isAbsent(path) && meansFolder(path, alone, o); {
		case !empty:
			all = append(all, found...)
		case !alone:
			return nil, fmt.Errorf("%s holds no images: leave it out, or give it alone with --size", path)
		case o.Size == 0:
			return nil, fmt.Errorf("%s holds no images: check the path, or add --size (such as --size 10G) to create them", path)
		default:
			// An impossible code still gets a disk count, and Layout.Check says what is wrong with it.
			for i := range max(1, min(poolDisks(o.Data, o.Parity), disks.MaxDisks)) {
				all = append(all, fmt.Sprintf("%s/disk%d.img", strings.TrimRight(path, "/"), i))
			}
		}
	}
	return all, nil
}

// meansFolder guesses what a path that does not exist should become.
func meansFolder(path string, alone bool, o Options) bool {
	if strings.HasSuffix(path, "/") {
		return true
	}
	// With only one disk to go by, would the code be just what was asked for?
	k, m := chooseCode(1, o.Data, o.Parity)
	oneDisk := k+m == 1 && (o.Data != nil || o.Parity != nil)
	return alone && o.Size != 0 && path != "" && filepath.Ext(path) == "" && !oneDisk
}

func isAbsent(path string) bool {
	_, err := os.Lstat(path)
	return errors.Is(err, fs.ErrNotExist)
}

// isNoImage is true of a block device, whose node a tree may well hold.
func isNoImage(path string) bool {
	info, err := os.Stat(path)
	return err == nil && !info.Mode().IsRegular()
}

// split tells the paths that exist from those that will be images of the given size.
func split(paths []string, size int64) (existing, absent []string, err error) {
	seen := make(map[string]bool)
	for _, path := range paths {
		if !isAbsent(path) {
			existing = append(existing, path)
			continue
		}
		full, err := filepath.Abs(path)
		switch {
		case err != nil:
			return nil, nil, err
		case strings.HasPrefix(full, "/dev/") && !strings.HasPrefix(full, "/dev/shm/"):
			// A mistyped device would become an image in memory, gone at the next boot.
			return nil, nil, fmt.Errorf("%s does not exist: check the device's name, as no image is made in /dev", path)
		case size == 0:
			return nil, nil, fmt.Errorf("%s does not exist: check the path, or add --size (such as --size 10G) to create it", path)
		case size < disks.MinSize:
			return nil, nil, tooSmall("--size", size)
		case seen[full]:
			return nil, nil, fmt.Errorf("%s is given twice: give it once", path)
		}
		seen[full] = true
		absent = append(absent, path)
	}
	return existing, absent, nil
}

func tooSmall(name string, size int64) error {
	return fmt.Errorf("%s is too small at %s: make it at least %s", name, units.Format(size), units.Format(disks.MinSize))
}
