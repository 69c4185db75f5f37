package disks

import (
	"fmt"
	"slices"

	"github.com/cespare/xxhash/v2"

	"pdfs/internal/wire"
)

// Root reads the value last given to SaveRoot, from any disk that has it whole.
func (a *Array) Root() ([]byte, error) {
	a.labels.Lock()
	defer a.labels.Unlock()
	return a.root()
}

func (a *Array) root() ([]byte, error) {
	for _, d := range a.InService() {
		// A disk whose label is one behind may have it in its other slot.
		for _, slot := range []int{d.root.slot, 1 - d.root.slot} {
			if root, ok := a.readRoot(d, slot); ok {
				return root, nil
			}
		}
	}
	return nil, fmt.Errorf("no disk holds the volume's root: %w", wire.ErrCorrupt)
}

func (a *Array) readRoot(d *Disk, slot int) ([]byte, bool) {
	ref := a.last.root
	f := []Fetch{{Span: Span{d.Number, a.rootStart(slot), max(1, ref.length)}}}
	a.Round(Client, f)
	defer f[0].Release()
	if f[0].Err != nil || xxhash.Sum64(f[0].Buf.B[:ref.length]) != ref.sum {
		return nil, false
	}
	return slices.Clone(f[0].Buf.B[:ref.length]), true
}

// Begin starts writing to an assembled array. Every disk first takes the newest
// label and promises the new term. Only then does a label carry that term, so
// a mount that was cut short can never outrank a later one that wrote data.
func (a *Array) Begin() error {
	a.labels.Lock()
	defer a.labels.Unlock()
	if a.opts.ReadOnly {
		return errReadOnly
	}
	root, err := a.root()
	if err != nil {
		return err
	}
	a.writeRoot(root, slices.DeleteFunc(a.InService(), func(d *Disk) bool { return d.root.sum == a.last.root.sum }))
	l := a.last
	l.promised++
	l.members = slices.Clone(l.members)
	for i, d := range a.Disks() {
		l.members[i].Stale = d.Member().Stale // adopting the label erases the evidence
	}
	a.writeLabels(&l)
	a.last = l
	return a.relabel(func(l *label) { l.gen, l.session = generation{term: l.promised}, randomID() })
}

// SaveRoot replaces the root, atomically, after all completed writes.
func (a *Array) SaveRoot(root []byte) error {
	a.labels.Lock()
	defer a.labels.Unlock()
	if int64(len(root)) > a.Area {
		return fmt.Errorf("a root of %d bytes does not fit its slot of %d", len(root), a.Area)
	}
	if a.opts.ReadOnly {
		return errReadOnly
	} else if a.Margin() < 0 {
		return ErrFailed
	}
	ref := a.writeRoot(root, a.InService())
	return a.relabel(func(l *label) { l.root = ref })
}

// writeRoot uses the slot that each disk's label does not name, and flushes.
func (a *Array) writeRoot(root []byte, to []*Disk) rootRef {
	ref, buf := rootRef{length: len(root), sum: xxhash.Sum64(root)}, padded(root)
	b := a.Batch(Client)
	for _, d := range to {
		d.root = rootRef{1 - d.root.slot, ref.length, ref.sum}
		b.Write(d, a.rootStart(d.root.slot), buf)
	}
	b.Wait()
	a.Flush()
	return ref
}

func padded(p []byte) []byte {
	buf := Buffer(Units(max(1, len(p))) * Unit)
	copy(buf, p)
	return buf
}

// Settle records which disks have missed writes. It must succeed before those
// writes are called durable: else such a disk could later pass for current.
func (a *Array) Settle() error {
	for _, d := range a.Disks() {
		if m := d.Member(); m.Out && !m.Gone && !d.settled.Load() {
			if err := a.Update(d, func(m *Member) { m.Stale = true }); err != nil {
				return err
			}
			d.settled.Store(true)
		}
	}
	if a.Margin() < 0 {
		return ErrFailed
	}
	return nil
}

// Update changes a member and writes the labels.
func (a *Array) Update(d *Disk, change func(*Member)) error {
	a.labels.Lock()
	defer a.labels.Unlock()
	d.update(change)
	return a.relabel(func(*label) {})
}

// Relabel writes the labels again. That mends damaged ones, and lets the next
// mount tell a disk that lost the previous label from one cut off by power.
func (a *Array) Relabel() error {
	a.labels.Lock()
	defer a.labels.Unlock()
	return a.relabel(func(*label) {})
}

// relabel writes the next generation, until the members that it names as in
// service are those that have it.
func (a *Array) relabel(change func(*label)) error {
	for {
		if a.opts.ReadOnly {
			return errReadOnly
		} else if a.Margin() < 0 {
			return ErrFailed
		}
		l := a.last
		l.floor = l.gen
		l.gen.step++
		change(&l)
		change = func(*label) {}
		l.members = make([]Member, len(a.Disks()))
		for i, d := range a.Disks() {
			d.update(func(m *Member) {
				if !m.Out {
					m.session, m.seen = l.session, l.gen
				}
				l.members[i] = *m
			})
		}
		a.writeLabels(&l)
		a.last = l
		if !slices.ContainsFunc(a.Disks(), func(d *Disk) bool { return d.InService() == l.members[d.Number].Out }) {
			return nil
		}
	}
}

// writeLabels uses each disk's older slot, so a torn write spares the newer.
func (a *Array) writeLabels(l *label) {
	b := a.Batch(Client)
	for _, d := range a.InService() {
		if d.Member().Gone {
			continue
		}
		d.serial++
		own := *l
		own.disk, own.serial, own.root.slot = d.Number, d.serial, d.root.slot
		buf := own.encode()
		for _, off := range labelOffsets(d.dev.Size(), d.serial) {
			b.Write(d, off, buf)
		}
	}
	b.Wait()
	a.Flush()
}
