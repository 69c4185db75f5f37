package volume

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"pdfs/disks"
	"pdfs/internal/payload"
	"pdfs/internal/record"
	"pdfs/internal/space"
)

// A pass is repeated if disks failed or records moved under it.
const maxPasses = 8

// Rebuild restores full redundancy in the free space of the disks that remain
// (Sanders, Asynchronous scheduling of redundant disk arrays, section 7.3).
// It also brings stale disks up to date, empties those that are leaving, and
// spreads data to new ones. A disk that holds nothing any more stops being a
// member. It returns an error unless all is whole afterwards. If ctx ends first
// the rebuild goes on, after a restart too. show may be nil.
func (v *Volume) Rebuild(ctx context.Context, show func(Progress)) (Progress, error) {
	return v.await(ctx, &v.rebuild, true, show)
}

func (v *Volume) runRebuild(t *task) error {
	if err := v.setCounter(record.Rebuilding, 1); err != nil {
		return err
	}
	err := v.rebuildAll(t)
	if v.ctx.Err() != nil {
		return err
	}
	return cmp.Or(err, v.setCounter(record.Rebuilding, 0))
}

func (v *Volume) rebuildAll(t *task) error {
	var problem error
	for range maxPasses {
		before := v.memberships()
		m := newMover(v, t)
		exact, err := v.rebuildPass(t, m, before)
		if err != nil {
			return err
		}
		if exact = exact && slices.Equal(before, v.memberships()); exact && !m.full.Load() {
			if err := v.settleMembers(before); err != nil {
				return err
			}
		}
		if problem = v.unfinished(m); problem == nil || exact && m.moved.Load() == 0 {
			break
		}
	}
	if problem == nil && v.store.Count(record.Rebalancing) > 0 {
		problem = v.rebalance(t)
	}
	if t.snapshot().Lost > 0 || problem == nil {
		return v.verdict(t)
	}
	return problem
}

func (v *Volume) rebuildPass(t *task, m *mover, members []membership) (exact bool, err error) {
	t.update(func(p *Progress) { p.Lost = 0 })
	troubled := slices.ContainsFunc(members, membership.troubled)
	table := v.store.Dict.Status()
	if err := v.heal(t, !table.Healing && (troubled || table.Doubtful > 0)); err != nil {
		return false, err
	}
	// A pass that was under way may have begun before the trouble.
	if troubled && table.Healing {
		if err := v.heal(t, true); err != nil {
			return false, err
		}
	}
	stale, total := map[int]bool{}, int64(0)
	usage := v.store.Space.Usage(nil, true)
	for _, member := range members {
		if stale[member.Number] = member.stale; member.stale {
			total += usage[member.Number].Payload * int64(v.array.Data+v.array.Parity) * disks.Unit
		} else if member.out || member.leaving {
			total += usage[member.Number].Payload * disks.Unit
		}
	}
	t.stage("rebuilding blocks", 0, total)
	onStale := func(e *payload.Extent) bool {
		return slices.ContainsFunc(e.Runs(), func(r space.Run) bool { return stale[r.Disk] })
	}
	verified := true
	exact, err = survey{
		wanted: func(e *payload.Extent) bool { return m.lacks(e) || onStale(e) },
		moving: true,
		handle: func(batch []job, _ int, more bool) error {
			// A stale disk may have missed writes that were under way when it left.
			found, err := v.verifyAll(t, slices.DeleteFunc(slices.Clone(batch), func(j job) bool { return !onStale(j.Extent) }))
			verified = verified && found
			return cmp.Or(err, m.moveAll(slices.DeleteFunc(batch, func(j job) bool { return !m.lacks(j.Extent) }), more, m.lacks))
		},
	}.runExact(v)
	return exact && verified && !m.missed.Load(), cmp.Or(err, v.store.Checkpoint())
}

// settleMembers retires the disks that have been emptied, and trusts the stale
// ones again.
func (v *Volume) settleMembers(members []membership) error {
	// With too few disks for all copies, the table cannot prove itself whole.
	table := v.store.Dict.Status()
	if table.Doubtful > 0 && v.enoughDisks() {
		return nil
	}
	for _, m := range members {
		var err error
		if (m.out || m.leaving) && table.Doubtful == 0 && v.store.Space.Close(m.Number) {
			v.array.Log().Info("disk holds nothing, and is no longer a member", "disk", m.Number, "device", m.Member().Path)
			err = v.array.Retire(m.Disk)
		} else if m.stale {
			err = v.array.Update(m.Disk, func(now *disks.Member) { now.Stale = now.Out })
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (v *Volume) enoughDisks() bool {
	parity, _ := v.store.Payloads.Without(defaultCode(v.array), nil)
	return parity == v.array.Parity
}

// unfinished says why there is work left.
func (v *Volume) unfinished(m *mover) error {
	left := slices.ContainsFunc(v.memberships(), membership.troubled)
	switch {
	case m.full.Load():
		return errors.New("the disks have too little free space: delete files or add a disk, and run pdfs rebuild again")
	case !left:
		return nil
	case !v.enoughDisks():
		return fmt.Errorf("parity %d needs %d disks in service, in more than one domain: add or replace a disk", v.array.Parity, v.array.Parity+1)
	case v.store.Dict.Status().Doubtful > 0:
		return errors.New("some records have no copy left: bring missing disks back, or unmount and run pdfs fsck --repair")
	}
	return errors.New("some blocks could not be moved: run pdfs rebuild again, and if this persists unmount and run pdfs fsck")
}

func (m membership) troubled() bool { return m.out || m.stale || m.leaving }
