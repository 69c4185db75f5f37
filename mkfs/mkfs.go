// Package mkfs makes volumes. It checks all it can before it writes, so a
// refusal leaves every device as it was and no new file behind.
package mkfs

import (
	"errors"
	"fmt"
	"time"

	"pdfs/disks"
	"pdfs/volume"
)

// Options say what to make. The zero value suits blank devices that exist.
// Errors call the fields by their names on the command line.
type Options struct {
	// Data and Parity are the code. One that is nil is chosen for the number of disks.
	Data, Parity *int
	// Size is that of the sparse images made for paths that do not exist. With 0 none are made.
	Size int64
	// Bucket is the bucket size, or 0 for the default.
	Bucket int
	// Label is a name for the volume.
	Label string
	// Force overwrites devices that hold a filesystem, a partition table or a volume.
	Force bool
	// UID and GID own the root directory.
	UID, GID uint32
	// Wait is how long to wait for a device that another process holds.
	Wait time.Duration
}

// Disk is one disk of a new volume.
type Disk struct {
	Name    string
	Size    int64
	Created bool // the image did not exist before
}

// Result describes a new volume.
type Result struct {
	Volume volume.Info
	Disks  []Disk
}

// Make formats paths as one volume. A path is a block device, an image, or a
// folder that stands for the images in it.
//
// With Options.Size, a path that does not exist becomes an image. A folder with
// no images, given alone, is filled with as many as the code has parts. A lone
// path that does not exist is taken for such a folder, unless it has an
// extension or the code has a single part.
func Make(paths []string, o Options) (_ Result, err error) {
	if paths, err = members(paths, o); err != nil {
		return Result{}, err
	}
	existing, absent, err := split(paths, o.Size)
	if err != nil {
		return Result{}, err
	}

	// The locks are held from the probe to the end, so that what was checked is what is formatted.
	var devs []disks.Device
	var made creation
	defer func() {
		for _, d := range devs {
			_ = d.Close() // Format has flushed
		}
		if err != nil {
			made.undo()
		}
	}()
	if devs, err = open(existing, o.Wait); err != nil {
		return Result{}, err
	}
	layout, err := check(devs, absent, o)
	if err != nil {
		return Result{}, err
	}

	if err := made.images(absent, o.Size); err != nil {
		return Result{}, err
	}
	images, err := open(absent, 0)
	if err != nil {
		return Result{}, err
	}
	devs = append(devs, images...)
	var result Result
	for i, d := range devs {
		result.Disks = append(result.Disks, Disk{Name: d.Name(), Size: d.Size(), Created: i >= len(existing)})
	}
	if result.Volume, err = volume.Format(devs, layout, o.UID, o.GID); err != nil {
		return Result{}, err
	}
	return result, nil
}

// open opens all of paths or none: a new volume has no missing members.
func open(paths []string, wait time.Duration) ([]disks.Device, error) {
	devs, absent, err := disks.OpenDevices(paths, disks.OpenOptions{Wait: wait})
	if len(absent) == 0 {
		return devs, err
	}
	for _, d := range devs {
		_ = d.Close() // nothing was written
	}
	return nil, absent[0]
}

// check returns the layout for devs and for images at the paths absent, or why they cannot be formatted.
func check(devs []disks.Device, absent []string, o Options) (volume.Layout, error) {
	var sizes []int64
	for _, d := range devs {
		if d.Size() < disks.MinSize {
			return volume.Layout{}, tooSmall(d.Name(), d.Size())
		}
		sizes = append(sizes, d.Size())
	}
	for range absent {
		sizes = append(sizes, o.Size)
	}
	if len(sizes) == 0 {
		return volume.Layout{}, errors.New("no devices: give at least one")
	}
	layout := volume.Layout{Bucket: o.Bucket, Label: o.Label}
	layout.Data, layout.Parity = chooseCode(len(sizes), o.Data, o.Parity)
	if err := layout.Check(sizes); err != nil {
		return layout, err
	}
	if o.Force {
		return layout, nil
	}
	for _, d := range devs {
		holds, err := disks.Probe(d)
		if err != nil {
			return layout, err
		}
		if holds != "" {
			return layout, fmt.Errorf("%s holds %s: check the path, or add --force to overwrite it", d.Name(), holds)
		}
	}
	return layout, nil
}
