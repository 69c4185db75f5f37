package mkfs

import (
	"bytes"
	"fmt"
	"path/filepath"
	"time"

	"pdfs/disks"
)

// deviceSet is the devices that are to be written. Their locks are held from
// the probe to the end, so that what was checked is what is formatted.
type deviceSet struct {
	paths  []string
	devs   []disks.Device // by path; nil for an image that is yet to be made
	absent []string       // the paths of those
	size   int64
	made   creation
}

// gather opens the devices that exist, and writes nothing.
func gather(paths []string, o Options) (*deviceSet, error) {
	existing, absent, err := split(paths, o.Size)
	if err != nil {
		return nil, err
	}
	opened, err := open(existing, o.Wait)
	if err != nil {
		return nil, err
	}
	s := &deviceSet{paths: paths, devs: make([]disks.Device, len(paths)), absent: absent, size: o.Size}
	for i, path := range paths {
		if len(existing) > 0 && existing[0] == path {
			s.devs[i], opened, existing = opened[0], opened[1:], existing[1:]
		}
	}
	for _, d := range s.devs {
		if d != nil && d.Size() < disks.MinSize {
			s.close()
			return nil, tooSmall(d.Name(), d.Size())
		}
	}
	return s, nil
}

// open opens all of paths or none: a device that is to be written must be there.
func open(paths []string, wait time.Duration) ([]disks.Device, error) {
	devs, absent, err := disks.OpenDevices(paths, disks.OpenOptions{Wait: wait})
	switch {
	case len(absent) > 0:
		err = absent[0]
	case err == nil && len(devs) != len(paths):
		err = fmt.Errorf("%q names a folder: give image files or block devices", paths)
	default:
		return devs, err
	}
	(&deviceSet{devs: devs}).close()
	return nil, err
}

func (s *deviceSet) sizes() []int64 {
	sizes := make([]int64, len(s.devs))
	for i, d := range s.devs {
		if sizes[i] = s.size; d != nil {
			sizes[i] = d.Size()
		}
	}
	return sizes
}

// probe refuses a device that holds something, unless it is allowed to.
func (s *deviceSet) probe(allowed func(disks.Device) bool) error {
	for i, d := range s.devs {
		if d == nil || allowed(d) {
			continue
		}
		if holds, err := contents(s.paths[i], d); err != nil {
			return err
		} else if holds != "" {
			return fmt.Errorf("%s holds %s: check the path, or add --force to overwrite it", d.Name(), holds)
		}
	}
	return nil
}

// contents says what a device holds, or "". A folder stands for all files in it,
// so one that is neither blank nor named as an image may be there by mistake.
func contents(path string, d disks.Device) (string, error) {
	holds, err := disks.Probe(d)
	if holds != "" || err != nil || isNoImage(path) || filepath.Ext(path) == ".img" {
		return holds, err
	}
	start := disks.Buffer(disks.Unit)
	if err := d.Read([][]byte{start}, 0); err != nil || bytes.Count(start, []byte{0}) == len(start) {
		return "", err
	}
	return "data", nil
}

// create makes and opens the images that do not exist.
func (s *deviceSet) create() error {
	if err := s.made.images(s.absent, s.size); err != nil {
		return err
	}
	images, err := open(s.absent, 0)
	if err != nil {
		return err
	}
	for i, d := range s.devs {
		if d == nil {
			s.devs[i], images = images[0], images[1:]
		}
	}
	return nil
}

func (s *deviceSet) close() {
	for _, d := range s.devs {
		if d != nil {
			_ = d.Close() // whoever wrote has flushed
		}
	}
}
