package disks

import (
	"cmp"
	"crypto/rand"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"
)

// ErrDiverged means that two sets of disks were written to separately.
var ErrDiverged = errors.New("they were written to separately and cannot be mixed; mount one side alone, and wipe and replace the other")

// Create makes an array of blank devices. c.UUID and c.Area are chosen here.
// domains is nil, or has a name (or "") for each device. The devices become a
// volume at the first SaveRoot, so that an unfinished one never looks whole.
func Create(devs []Device, c Config, domains []string, o Options) (*Array, error) {
	members := make([]Member, len(devs))
	smallest := int64(MaxSize)
	for i, dev := range devs {
		if dev.Size() < MinSize {
			return nil, fmt.Errorf("%s is too small: a disk needs %d MiB", dev.Name(), MinSize/mib)
		}
		members[i] = Member{Size: min(dev.Size(), MaxSize), Path: dev.Name()}
		if domains != nil {
			members[i].Domain = domains[i]
		}
		if err := cmp.Or(CheckName(members[i].Domain), CheckName(c.Name)); err != nil {
			return nil, err
		}
		smallest = min(smallest, dev.Size())
	}
	assignGroups(members)
	_, _ = rand.Read(c.UUID[:]) // never fails
	c.UUID[6], c.UUID[8] = c.UUID[6]&0x0f|0x40, c.UUID[8]&0x3f|0x80
	c.Area = AreaFor(smallest)
	for _, dev := range devs {
		if err := erase(dev); err != nil {
			return nil, err
		}
	}
	a := newArray(&label{config: c, promised: 1, gen: generation{term: 1}, session: randomID()}, o)
	a.start(members, devs)
	return a, nil
}

// erase clears both ends, where old labels and other tools' signatures are.
func erase(dev Device) error {
	zeros := [][]byte{Buffer(mib)}
	return errors.Join(dev.Write(zeros, 0), dev.Write(zeros, dev.Size()/Unit*Unit-mib), dev.Flush())
}

// found is a device and its label.
type found struct {
	dev   Device
	label *label
	err   error
}

// Assemble finds the members of one volume among devs, and writes nothing.
// It owns the devices, and closes them if it fails.
func Assemble(devs []Device, o Options) (*Array, error) {
	list, err := readLabels(devs, cmp.Or(o.Timeout, DefaultTimeout))
	var a *Array
	if err == nil {
		a, err = assemble(list, o)
	}
	if err != nil {
		for _, dev := range devs {
			_ = dev.Close() // nothing was written
		}
		return nil, err
	}
	if err := a.checkWritable(); err != nil && !o.ReadOnly {
		return nil, errors.Join(err, a.Close())
	}
	a.warnOfMembers(list)
	return a, nil
}

func readLabels(devs []Device, timeout time.Duration) ([]found, error) {
	type answer struct {
		i int
		found
	}
	list := make([]found, len(devs))
	answers := make(chan answer, len(devs))
	for i, dev := range devs {
		list[i] = found{dev: dev, err: errTimeout}
		go func() {
			l, err := readLabel(dev)
			answers <- answer{i, found{dev, l, err}}
		}()
	}
	deadline := time.NewTimer(timeout)
	defer deadline.Stop()
	for range devs {
		select {
		case a := <-answers:
			if list[a.i] = a.found; errors.Is(a.err, ErrNewer) {
				return nil, fmt.Errorf("%s: %w", a.dev.Name(), a.err)
			}
		case <-deadline.C:
			return list, nil
		}
	}
	return list, nil
}

func assemble(all []found, o Options) (*Array, error) {
	list := slices.DeleteFunc(slices.Clone(all), func(f found) bool { return f.err != nil })
	if len(all) == 0 {
		return nil, errors.New("no device could be opened: check the paths")
	}
	if len(list) == 0 {
		return nil, fmt.Errorf("%s: %w, and no other device has a label: check the paths, or run pdfs mkfs", all[0].dev.Name(), all[0].err)
	}
	if err := refuseStrangers(list); err != nil {
		return nil, err
	}
	newest := slices.MaxFunc(list, func(a, b found) int {
		return cmp.Or(a.label.gen.compare(b.label.gen), cmp.Compare(a.label.promised, b.label.promised))
	})
	l := *newest.label
	members := slices.Clone(l.members)
	devs := make([]Device, len(members))
	own := make([]*label, len(members))
	for _, f := range list {
		i := f.label.disk
		l.promised = max(l.promised, f.label.promised)
		switch {
		case diverged(newest.label, f.label):
			return nil, fmt.Errorf("%s and %s belong to one volume, but %w", newest.dev.Name(), f.dev.Name(), ErrDiverged)
		case i >= len(members) || members[i].Gone || f.dev.Size() < members[i].Size:
			continue
		case devs[i] != nil:
			return nil, fmt.Errorf("%s and %s are both disk %d of the volume: give only one of them", devs[i].Name(), f.dev.Name(), i)
		}
		devs[i], own[i], members[i].Path = f.dev, f.label, f.dev.Name()
		if !members[i].Out && f.label.gen.compare(l.floor) < 0 {
			members[i].Stale = true // it acknowledged a label that it does not have
		}
	}
	for _, f := range all {
		if !slices.Contains(devs, f.dev) {
			_ = f.dev.Close() // nothing was written
		}
	}
	a := newArray(&l, o)
	a.start(members, devs)
	for i, d := range a.Disks() {
		if own[i] != nil {
			d.serial, d.root = own[i].serial, own[i].root
		}
	}
	return a, nil
}

// refuseStrangers names a device that is not of the volume most devices are of.
func refuseStrangers(list []found) error {
	votes := map[UUID]int{}
	for _, f := range list {
		votes[f.label.config.UUID]++
	}
	ours := slices.MaxFunc(list, func(a, b found) int { return votes[a.label.config.UUID] - votes[b.label.config.UUID] })
	for _, f := range list {
		if id := f.label.config.UUID; id != ours.label.config.UUID {
			return fmt.Errorf("%s is a disk of another volume (%s) than %s: leave it out", f.dev.Name(), id, ours.dev.Name())
		}
	}
	return nil
}

// diverged reports whether other comes from a history that newest does not
// include. A mount writes only after all its disks have its label, so two
// histories that share a disk in service are in fact one.
func diverged(newest, other *label) bool {
	if other.disk < len(newest.members) {
		m := newest.members[other.disk]
		if m.Gone || m.session == other.session && other.gen.compare(m.seen) <= 0 {
			return false // newest knows of all that this disk has seen
		}
	}
	for i, m := range other.members[:min(len(other.members), len(newest.members))] {
		if n := newest.members[i]; !m.Out && !m.Gone && !n.Out && !n.Gone {
			return false
		}
	}
	return true
}

func (a *Array) checkWritable() error {
	var failed []string
	members := 0
	for _, d := range a.Disks() {
		if m := d.Member(); !m.Gone {
			members++
			if m.Out || m.Stale {
				failed = append(failed, d.String())
			}
		}
	}
	if a.Margin() < 0 {
		return fmt.Errorf("%d of %d disks are missing or stale, with parity %d (%s): %w; bring them back, or mount with -o ro to save what can be read",
			len(failed), members, a.Parity, strings.Join(failed, ", "), ErrFailed)
	}
	if serving := len(a.InService()); 2*serving <= members && !a.opts.Degraded {
		return fmt.Errorf("only %d of %d disks are here (missing: %s): if the others are not in use elsewhere, mount with -o degraded",
			serving, members, strings.Join(failed, ", "))
	}
	return nil
}

func (a *Array) warnOfMembers(list []found) {
	for _, f := range list {
		if !slices.ContainsFunc(a.Disks(), func(d *Disk) bool { return d.dev == f.dev }) {
			a.Log().Warn("device is left untouched", "device", f.dev.Name(), "reason", cmp.Or(f.err, errors.New("removed from the volume, or cut short")))
		}
	}
	for _, d := range a.Disks() {
		switch m := d.Member(); {
		case m.Gone:
		case m.Out:
			a.Log().Warn("disk is missing", "disk", d.Number, "last_seen", m.Path)
		case m.Stale:
			a.Log().Warn("disk has missed writes and needs a rebuild", "disk", d.Number, "device", m.Path)
		}
	}
}
