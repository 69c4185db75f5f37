package disks

import (
	"fmt"
	"io"
	"slices"

	"golang.org/x/sys/unix"
)

// Features lists the feature flags that this build understands.
func Features() []string { return slices.Clone(knownFeatures) }

// Identity is what a device's label says about it.
type Identity struct {
	UUID UUID
	Name string

	label *label
}

// Identify reads the label of the device at path. It takes no lock, so it
// neither waits for a device that is in use nor keeps anybody from one.
func Identify(path string) (Identity, error) {
	if _, err := statDevice(path); err != nil {
		return Identity{}, err
	}
	fd, err := openDescriptor(path, unix.O_RDONLY|unix.O_NONBLOCK) // or a drive would load its tray
	if err != nil {
		return Identity{}, openError(path, err)
	}
	size, _ := unix.Seek(fd, 0, io.SeekEnd) // what has no size has no label
	dev := newFileDevice(printablePath(path), fd, size)
	defer func() { _ = dev.Close() }()
	l, err := readLabel(dev)
	if err != nil {
		return Identity{}, fmt.Errorf("%s: %w", dev.Name(), err)
	}
	return Identity{UUID: l.config.UUID, Name: l.config.Name, label: l}, nil
}

// Complete reports whether disks of one volume are all that it last had in service.
func Complete(found []Identity) bool {
	if len(found) == 0 {
		return false
	}
	newest := slices.MaxFunc(found, func(a, b Identity) int { return a.label.gen.compare(b.label.gen) })
	for number, m := range newest.label.members {
		if !m.Out && !m.Gone && !slices.ContainsFunc(found, func(id Identity) bool { return id.label.disk == number }) {
			return false
		}
	}
	return true
}
