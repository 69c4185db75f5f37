package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"time"

	"pdfs/disks"
	"pdfs/internal/control"
	"pdfs/mkfs"
	"pdfs/volume"
)

// reshaping is the daemon's side of one pdfs disk command.
type reshaping struct {
	*daemon
	control.Change
	status volume.Status // when it began
	report func(control.Step)
}

func (d *daemon) reshape(do func(reshaping) error) func(context.Context, control.Change, func(control.Step)) (control.None, error) {
	return func(_ context.Context, c control.Change, report func(control.Step)) (control.None, error) {
		h, err := d.health()
		if err != nil {
			return control.None{}, err
		} else if h.Status.ReadOnly {
			return control.None{}, errReadOnly
		}
		changed := false
		err = do(reshaping{d, c, h.Status, func(s control.Step) {
			changed = true
			d.log.Info("disk "+string(s.Action), "disk", s.Number, "device", s.Path)
			report(s)
		}})
		if changed && (c.Start || err != nil) {
			gone, cancel := context.WithCancel(context.Background())
			cancel()
			_, _ = d.volume.Rebuild(gone, nil) // starts it; pdfs status tells how it ends
		}
		if err != nil {
			err = errors.New(printable(err.Error()))
		}
		return control.None{}, err
	}
}

func (r reshaping) add() error {
	return r.join(func(dev disks.Device) (int, error) {
		// Taken for a disk that fails alone, it could share its fate with too many parts.
		all := !slices.ContainsFunc(r.status.Disks, func(d volume.DiskStatus) bool { return d.Domain == "" })
		if all && r.Domain == "" && !r.volume.Returning(dev) {
			_ = dev.Close() // nothing was written
			return 0, fmt.Errorf("%s needs a failure domain, as all disks of the volume have one: use pdfs disk add --domain NAME", dev.Name())
		}
		return r.volume.AddDisk(dev, r.Domain)
	})
}

func (r reshaping) replace() error {
	if len(r.New) != 1 || len(r.Old) > 1 {
		return errors.New("one disk is replaced by one device: give a single path, not a folder")
	}
	candidates := slices.DeleteFunc(slices.Clone(r.status.Disks), inService)
	if len(r.Old) == 1 {
		old, err := r.find(r.Old[0], r.status.Disks)
		if errors.Is(err, errNoSuchDisk) {
			old, err = r.find(r.Old[0], r.status.Former)
		}
		// Where a retired disk was is forgotten at the unmount, but a bay named twice is no typing error.
		if err != nil && len(candidates) == 0 && len(r.status.Former) > 0 && bytes.Equal(r.Old[0].Path, r.New[0].Path) {
			return r.add()
		} else if errors.Is(err, errNoSuchDisk) {
			return fmt.Errorf("%w; if it has left already, use pdfs disk add", err)
		} else if err != nil {
			return err
		} else if slices.Contains(r.status.Former, old) {
			r.Domain = old.Domain
			return r.add()
		}
		candidates = []volume.DiskStatus{old}
	}
	switch {
	case len(candidates) > 1:
		return fmt.Errorf("%d disks are missing or failed: say which to replace, as in pdfs disk replace DIR %d NEW", len(candidates), candidates[0].Number)
	case len(candidates) == 0 && len(r.status.Former) == 0:
		return errors.New("no disk is missing or failed: say which to replace, or use pdfs disk add")
	case len(candidates) == 0: // a rebuild has retired it
		return r.add()
	}
	old, number := candidates[0], -1
	err := r.join(func(dev disks.Device) (_ int, err error) {
		if r.volume.Returning(dev) && inService(old) {
			_ = dev.Close() // nothing was written
			return 0, fmt.Errorf("%s is itself a disk of this volume: bring it back with pdfs disk add", dev.Name())
		}
		number, err = r.volume.ReplaceDisk(old.Number, dev)
		return number, err
	})
	if err == nil && number != old.Number {
		r.report(control.Step{Action: control.Leaving, Number: old.Number, Path: old.Path})
	}
	return err
}

func (r reshaping) remove() error {
	var steps []control.Step
	var numbers []int
	for _, given := range r.Old {
		disk, err := r.find(given, r.status.Disks)
		if err != nil {
			return err
		} else if !slices.Contains(numbers, disk.Number) {
			numbers = append(numbers, disk.Number)
			steps = append(steps, control.Step{Action: control.Leaving, Number: disk.Number, Path: disk.Path})
		}
	}
	if err := r.whileOpen(func() error { return r.volume.RemoveDisks(numbers...) }); err != nil {
		return err
	}
	for _, step := range steps {
		r.report(step)
	}
	return nil
}

// join checks all new devices as mkfs does, and then passes each to add, which owns it.
func (r reshaping) join(add func(disks.Device) (int, error)) error {
	var paths []string
	for _, given := range r.New {
		path := string(given.Path)
		if id, _ := identify(path); id != given.ID {
			return fmt.Errorf("%s is not the same device to the daemon: run this as the user and in the mount namespace that mounted the volume", path)
		} else if r.held.name(id) != "" {
			return fmt.Errorf("%s is already a disk of this volume, and in service: see pdfs status", path)
		}
		paths = append(paths, path)
	}
	return whenFree(paths, func(wait time.Duration) error {
		o := mkfs.Options{Size: r.Size, Force: r.Force, Wait: wait}
		return mkfs.Extend(paths, o, r.volume.Returning, func(i int, dev disks.Device) error {
			step, err := r.admit(dev, add)
			if errors.Is(err, disks.ErrDiverged) && !r.Force {
				return fmt.Errorf("%w (--force wipes %s)", err, dev.Name())
			} else if err == nil {
				step.Unlisted = !r.listed(paths[i])
				r.report(step)
			}
			return err
		})
	})
}

func (r reshaping) admit(dev disks.Device, add func(disks.Device) (int, error)) (control.Step, error) {
	dev = r.held.hold(dev)
	step, taken := control.Step{Action: control.Added, Path: dev.Name()}, false
	if r.volume.Returning(dev) {
		step.Action = control.Returned
	}
	err := r.whileOpen(func() (err error) {
		taken = true
		step.Number, err = add(dev)
		return err
	})
	if !taken {
		_ = dev.Close() // nothing was written
	}
	return step, err
}

// listed reports whether the paths that were given to mount lead to a device.
func (d *daemon) listed(path string) bool {
	id, _ := identify(path)
	paths, _ := members(d.paths, 0)
	expanded, _ := disks.Expand(paths)
	return firstHeld(expanded, control.Description{Devices: []control.DeviceID{id}}) >= 0
}

var errNoSuchDisk = errors.New("is not a disk of this volume: pdfs status lists them")

// find picks a disk by its number, by the device that is at a path, or by where it was last seen.
func (r reshaping) find(given control.Device, among []volume.DiskStatus) (volume.DiskStatus, error) {
	number, notNumber := strconv.Atoi(string(given.Given))
	held := r.held.name(given.ID)
	found := slices.DeleteFunc(slices.Clone(among), func(d volume.DiskStatus) bool {
		switch {
		case notNumber == nil:
			return d.Number != number
		case held != "":
			return d.Path != held || !inService(d)
		}
		return pathOf(d.Path) != string(given.Path) && pathOf(d.Path) != string(given.Given)
	})
	switch {
	case len(found) == 0:
		return volume.DiskStatus{}, fmt.Errorf("%s %w", given.Given, errNoSuchDisk)
	case len(found) > 1 && slices.Contains(r.status.Disks, found[0]):
		return volume.DiskStatus{}, fmt.Errorf("disks %d and %d were both seen at %s: give the number", found[0].Number, found[1].Number, given.Given)
	}
	return found[len(found)-1], nil
}

func inService(d volume.DiskStatus) bool { return d.State != "missing" && d.State != "failed" }
