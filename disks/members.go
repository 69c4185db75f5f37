package disks

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
)

// CheckName says what is wrong with the name of a volume or a failure domain.
func CheckName(name string) error {
	if len(name) > maxName {
		return fmt.Errorf("has too long a name: use at most %d bytes", maxName)
	}
	return nil
}

// Returning reports whether dev has the label of a member, and so is for Reattach and not for Add.
func (a *Array) Returning(dev Device) bool {
	l, err := readLabel(dev)
	if err != nil || l.config.UUID != a.UUID || a.Disk(l.disk) == nil {
		return false
	}
	return !a.Disk(l.disk).Member().Gone
}

// Reattach puts a member that was out back into service, as stale. On success
// the array owns dev.
func (a *Array) Reattach(dev Device) (*Disk, error) {
	a.labels.Lock()
	defer a.labels.Unlock()
	l, err := readLabel(dev)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", dev.Name(), err)
	}
	old := a.Disk(l.disk)
	if l.config.UUID != a.UUID || old == nil || old.Member().Gone || dev.Size() < old.Member().Size {
		return nil, fmt.Errorf("%s is not a whole disk of this volume", dev.Name())
	} else if old.InService() {
		return nil, fmt.Errorf("%s is a copy of %s, which is in service", dev.Name(), old)
	} else if diverged(&a.last, l) {
		return nil, fmt.Errorf("%s and the mounted disks belong to one volume, but %w", dev.Name(), ErrDiverged)
	}
	m := old.Member()
	m.Stale, m.Path = true, dev.Name()
	d := newDisk(a, l.disk, m, dev, old.Domain)
	d.serial, d.root = l.serial, l.root
	// Its own label must not outrank ours if power fails before it has ours.
	return d, a.install(d, func(next *label) {
		if l.promised > next.promised {
			next.promised, next.gen = l.promised+1, generation{term: l.promised + 1}
		}
	})
}

// Add erases dev and makes it a member: in the place of like, which is then
// leaving, or else in the named domain, if any. On success the array owns dev.
func (a *Array) Add(dev Device, domain string, like *Disk) (*Disk, error) {
	a.labels.Lock()
	defer a.labels.Unlock()
	var members []Member
	for _, d := range a.Disks() {
		members = append(members, d.Member())
	}
	present := slices.DeleteFunc(slices.Clone(members), func(m Member) bool { return m.Gone })
	m := Member{Size: min(dev.Size(), MaxSize), Domain: domain, Path: dev.Name()}
	var err error
	switch {
	case dev.Size() < a.minDisk():
		err = fmt.Errorf("is too small: a disk of this volume needs %d MiB", a.minDisk()/mib)
	case len(present) >= MaxDisks && like == nil || len(present) > MaxDisks || len(members) >= maxMembers:
		err = errors.New("cannot be added: the volume has all the disks that it can have")
	case like != nil && !like.Member().Gone:
		m.Group, m.Domain = like.Member().Group, like.Member().Domain
	default:
		if err = CheckName(domain); err == nil {
			m.Group, err = groupFor(present, domain)
		}
	}
	if err != nil {
		return nil, fmt.Errorf("%s %w", dev.Name(), err)
	}
	if err := erase(dev); err != nil {
		return nil, err
	}
	d := newDisk(a, len(members), m, dev, len(members))
	if i := slices.IndexFunc(members, func(o Member) bool { return !o.Gone && o.Domain == m.Domain }); i >= 0 && m.Domain != "" {
		d.Domain = a.Disk(i).Domain
	}
	return d, a.install(d, func(*label) {
		if like != nil {
			like.update(func(m *Member) { m.Leaving = !m.Gone })
		}
	})
}

// install gives a disk the root, and then its place in the labels.
func (a *Array) install(d *Disk, change func(*label)) error {
	root, err := a.root()
	if err != nil {
		return err
	}
	a.writeRoot(root, []*Disk{d})
	b := a.Batch(Client)
	b.Flush(d)
	if b.Wait(); d.Number == len(a.Disks()) {
		// Its label comes first, or a power cut could leave a blank member, which counts as failed.
		own := a.last
		d.serial++
		own.disk, own.serial, own.root, own.members = d.Number, d.serial, d.root, append(slices.Clip(own.members), d.Member())
		for _, off := range labelOffsets(d.dev.Size(), d.serial) {
			b.Write(d, off, own.encode())
		}
		b.Wait()
	}
	if b.Flush(d); !b.Wait() || !d.InService() {
		return fmt.Errorf("%s cannot be written: check or replace it", d.dev.Name())
	}
	list := slices.Clone(a.Disks())
	if d.Number == len(list) {
		list = append(list, nil)
	}
	list[d.Number] = d
	a.disks.Store(&list)
	return a.relabel(change)
}

// Retire ends the membership of a disk that holds nothing, and frees its device.
func (a *Array) Retire(d *Disk) error {
	serving := d.InService()
	if err := a.Update(d, func(m *Member) { m.Gone, m.Stale, m.Leaving = true, false, false }); err != nil {
		return err
	}
	if serving {
		// Without its labels it can join any volume. A failure leaves it harmless.
		b := a.Batch(Client)
		for slot := range uint64(2) {
			for _, off := range labelOffsets(d.dev.Size(), slot) {
				b.Write(d, off, Buffer(Unit))
			}
		}
		b.Wait()
		b.Flush(d)
		b.Wait()
	}
	d.takeOut(nil)
	return nil
}

// groupFor keeps the rule of assignGroups for one more disk.
func groupFor(members []Member, domain string) (int, error) {
	var size [MaxGroups]int
	var ours, others, split [MaxGroups]bool // the group has: the domain; another; part of one
	for _, m := range members {
		size[m.Group]++
		if m.Domain != "" && m.Domain == domain {
			ours[m.Group] = true
		} else {
			others[m.Group] = true
		}
		split[m.Group] = split[m.Group] || m.Domain != "" && slices.ContainsFunc(members, func(o Member) bool { return o.Domain == m.Domain && o.Group != m.Group })
	}
	for _, fits := range []func(g int) bool{
		func(g int) bool { return ours[g] && others[g] },
		func(g int) bool { return size[g] == 0 },
		func(g int) bool { return ours[g] },
		func(g int) bool { return !split[g] },
	} {
		var groups []int
		for g := range MaxGroups {
			if fits(g) {
				groups = append(groups, g)
			}
		}
		if len(groups) > 0 {
			return slices.MinFunc(groups, func(a, b int) int { return cmp.Compare(size[a], size[b]) }), nil
		}
	}
	return 0, errors.New("cannot start a new domain, because the others have all the stripes: name one of them with --domain")
}
