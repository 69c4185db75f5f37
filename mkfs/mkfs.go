// Package mkfs makes volumes. It checks all it can before it writes, so a
// refusal leaves every device as it was and no new file behind.
package mkfs

import (
	"context"
	"errors"
	"fmt"
	"slices"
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
	// Block is the block size of new files, or 0 for the default.
	Block int64
	// Parts, if set, codes small files over several buckets; see volume.Layout.
	Parts int
	// Profile names the work that Data, Bucket and Block are chosen for, where
	// they are not given: "mail", "web", "media", or "" for no work in particular.
	Profile string
	// From is nil, or a tree to fill the volume with. Its top gives the root
	// directory's owner. The volume's own images are left out of it.
	From *volume.Tree
	// Label is a name for the volume.
	Label string
	// Domains are the failure domains. Their devices need not be among the paths too.
	Domains []Domain
	// Ring places large files by a ring block design instead of greedily.
	Ring bool
	// Force overwrites devices that hold a filesystem, a partition table or a volume,
	// and files that are neither blank at their start nor named *.img.
	Force bool
	// UID and GID own the root directory.
	UID, GID uint32
	// Wait is how long to wait for a device that another process holds.
	Wait time.Duration
}

// Disk is one disk of a new volume.
type Disk struct {
	Path    string
	Size    int64
	Created bool // the image did not exist before
	Domain  string
}

// Result describes a new volume.
type Result struct {
	Volume volume.Info
	Disks  []Disk         // by number
	Loaded *volume.Loaded // nil without Options.From
}

// Make formats paths as one volume. A path is a block device, an image, or a
// folder that stands for the images in it.
//
// With Options.Size, a path that does not exist becomes an image. A folder with
// no images, given alone, is filled with as many as the code has parts. A lone
// path that does not exist is taken for such a folder, unless it has an
// extension or the code has a single part.
//
// Only the loading of Options.From takes long, and stops when ctx ends.
func Make(ctx context.Context, paths []string, o Options) (_ Result, err error) {
	profile, err := profileNamed(o.Profile)
	if err != nil {
		return Result{}, err
	} else if o.From != nil && isAbsent(o.From.Dir) { // or making the images might make it
		return Result{}, fmt.Errorf("--from %s does not exist: check the path", o.From.Dir)
	}
	paths, domains, err := membersAndDomains(paths, o)
	if err != nil {
		return Result{}, err
	}
	set, err := gather(paths, o)
	if err != nil {
		return Result{}, err
	}
	defer func() {
		if set.close(); err != nil {
			set.made.undo()
		}
	}()
	if len(paths) == 0 {
		return Result{}, errors.New("no devices: give at least one")
	}
	layout, sizes := profile.layout(len(paths), domains, o), set.sizes()
	if err := layout.Check(sizes); err != nil {
		return Result{}, err
	}
	if err := set.probe(func(disks.Device) bool { return o.Force }); err != nil {
		return Result{}, err
	}

	var result Result
	for i, d := range set.devs {
		result.Disks = append(result.Disks, Disk{Path: paths[i], Size: sizes[i], Created: d == nil})
		if domains != nil {
			result.Disks[i].Domain = domains[i]
		}
	}
	if err := set.create(); err != nil {
		return Result{}, err
	}
	if o.From == nil {
		result.Volume, err = volume.Format(set.devs, layout, o.UID, o.GID)
	} else {
		tree := *o.From
		tree.Omit, result.Loaded = slices.Concat(tree.Omit, set.made.paths, slices.DeleteFunc(paths, isNoImage)), new(volume.Loaded)
		result.Volume, *result.Loaded, err = volume.Load(ctx, set.devs, layout, tree)
	}
	if err != nil {
		return Result{}, err
	}
	return result, nil
}
