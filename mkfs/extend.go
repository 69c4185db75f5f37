package mkfs

import (
	"errors"
	"slices"

	"pdfs/disks"
)

// Extend prepares devices to join a volume that exists. It refuses what Make
// would, except for those that own says are the volume's, and creates images as
// Make does. Only then does it pass each to join, which must close it in the
// end. Of the options it uses Size, Force and Wait. With Force, a device that
// join refuses with disks.ErrDiverged is wiped, and passed again.
//
// It stops at the first error, and takes back the new images that have not joined.
func Extend(paths []string, o Options, own func(disks.Device) bool, join func(i int, dev disks.Device) error) (err error) {
	set, err := gather(paths, o)
	if err != nil {
		return err
	}
	defer func() {
		if set.close(); err != nil {
			set.made.paths = slices.DeleteFunc(set.made.paths, inUse)
			set.made.undo() // a folder stays if an image in it does
		}
	}()
	if err := set.probe(func(d disks.Device) bool { return o.Force || own(d) }); err != nil {
		return err
	}
	if err := set.create(); err != nil {
		return err
	}
	for i, dev := range set.devs {
		set.devs[i] = nil
		err := join(i, dev)
		if errors.Is(err, disks.ErrDiverged) && o.Force {
			if dev, err = wipe(paths[i]); err == nil {
				err = join(i, dev)
			}
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// inUse reports whether an image may be a disk of a volume: it is locked, or has a label.
func inUse(path string) bool {
	dev, err := disks.OpenDevice(path, disks.OpenOptions{ReadOnly: true})
	if err != nil {
		return errors.Is(err, disks.ErrBusy)
	}
	defer func() { _ = dev.Close() }()
	holds, err := disks.Probe(dev)
	return holds != "" || err != nil
}

// wipe opens a device and clears both its ends, where labels and signatures are.
func wipe(path string) (disks.Device, error) {
	const length = 1 << 20
	dev, err := disks.OpenDevice(path, disks.OpenOptions{})
	if err != nil {
		return nil, err
	}
	zeros := [][]byte{disks.Buffer(length)}
	if err := errors.Join(dev.Write(zeros, 0), dev.Write(zeros, dev.Size()/disks.Unit*disks.Unit-length), dev.Flush()); err != nil {
		return nil, errors.Join(err, dev.Close())
	}
	return dev, nil
}
