package volume

import (
	"cmp"
	"errors"
	"fmt"

	"pdfs/disks"
	"pdfs/internal/record"
)

// These calls change the membership durably and return. The data then moves in
// the background; Rebuild waits for that.

// Returning reports whether a device is one of the volume's own disks, which
// AddDisk would take back as it is instead of erasing it.
func (v *Volume) Returning(dev disks.Device) bool { return v.array.Returning(dev) }

// AddDisk erases a device and makes it a member, in a failure domain if one is
// named. It returns the disk's number. It owns dev, and closes it on failure.
func (v *Volume) AddDisk(dev disks.Device, domain string) (int, error) {
	if domain != "" && v.Info().Ring {
		return 0, errors.Join(errors.New("a volume with the ring layout cannot have domains"), dev.Close())
	}
	return v.addDisk(dev, domain, nil)
}

// ReplaceDisk is AddDisk in the place of a disk, which then leaves.
func (v *Volume) ReplaceDisk(old int, dev disks.Device) (int, error) {
	d := v.array.Disk(old)
	if d == nil {
		return 0, errors.Join(fmt.Errorf("the volume has no disk %d", old), dev.Close())
	}
	return v.addDisk(dev, d.Member().Domain, d)
}

func (v *Volume) addDisk(dev disks.Device, domain string, old *disks.Disk) (number int, err error) {
	v.reshaping.Lock()
	defer v.reshaping.Unlock()
	var d *disks.Disk
	if err = errno(v.store.Err()); err == nil && v.Returning(dev) {
		d, err = v.array.Reattach(dev)
	} else if err == nil {
		if err = v.checkReplacement(old, dev); err == nil {
			d, err = v.array.Add(dev, domain, old)
		}
	}
	if err != nil {
		return 0, errors.Join(err, dev.Close())
	}
	if old != nil && old.Number != d.Number && !old.Member().Gone {
		err = v.array.Update(old, func(m *disks.Member) { m.Leaving = true })
	}
	tx := v.store.Begin()
	tx.Add(record.Rebalancing, 1)
	return d.Number, cmp.Or(err, tx.Commit(), v.store.Sync())
}

// checkReplacement refuses a smaller disk if the difference would not fit elsewhere.
func (v *Volume) checkReplacement(old *disks.Disk, dev disks.Device) error {
	if old == nil || !old.InService() || dev.Size() >= old.Member().Size {
		return nil
	}
	u := v.store.Space.Usage(nil, false)[old.Number]
	if short := (old.Member().Size - dev.Size()) / disks.Unit; u.Available() < short && v.checkRemoval([]int{old.Number}) != nil {
		return fmt.Errorf("%s is too small for what %s holds: use a larger disk, or delete files", dev.Name(), old)
	}
	return nil
}

// RemoveDisks marks disks as leaving, unless the volume could not do without them.
func (v *Volume) RemoveDisks(numbers ...int) error {
	v.reshaping.Lock()
	defer v.reshaping.Unlock()
	if err := errno(v.store.Err()); err != nil {
		return err
	}
	for _, n := range numbers {
		if d := v.array.Disk(n); d == nil || d.Member().Gone {
			return fmt.Errorf("the volume has no disk %d", n)
		}
	}
	if err := cmp.Or(v.Sync(), v.checkRemoval(numbers)); err != nil {
		return err
	}
	for _, n := range numbers {
		if err := v.array.Update(v.array.Disk(n), func(m *disks.Member) { m.Leaving = true }); err != nil {
			return err
		}
	}
	return nil
}

func (v *Volume) checkRemoval(numbers []int) error {
	parity, spare := v.store.Payloads.Without(defaultCode(v.array), numbers)
	if parity < v.array.Parity {
		return fmt.Errorf("too few disks would be left for parity %d: add one first, or use pdfs disk replace", v.array.Parity)
	} else if spare < 0 {
		return fmt.Errorf("the files would not fit on the other disks: delete about %d MiB, or add a disk first", -spare>>20+1)
	}
	return nil
}
