package fsck

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"pdfs/disks"
	"pdfs/internal/store"
	"pdfs/volume"
)

// Fixes uncover further problems, but only a few layers deep.
const maxPasses = 64

// Repair checks a volume, mends what it can, and checks again. Every step is a
// transaction, so it may be interrupted and run again. The devices stay open.
//
// The order matters. Free space comes first, so that nothing is written over
// live data. Records that are lost are given up last, once the files that they
// belonged to have been marked, so that no loss ever looks like a hole.
func Repair(devs []disks.Device, o Options) (Report, error) {
	c, err := check(devs, o)
	if err != nil {
		return Report{}, err
	}
	r := repairer{devs: devs, opts: o, seen: map[Problem]bool{}}
	if c.Clean() && c.Recovered {
		// After a cut, only a few labels may name what was checked. Opening brings all up to it.
		return c.Report, r.write(store.Options{}, func(*mender) error { return nil })
	} else if c.Clean() {
		return c.Report, nil
	}
	r.note(c)
	failure := r.mendRecords(c)
	if failure == nil {
		failure = r.restoreRedundancy()
	}
	if c, err = check(devs, o); err != nil {
		return Report{}, err
	}
	if failure != nil && slices.ContainsFunc(c.Problems, func(p Problem) bool { return p.Kind != Lost }) {
		c.report(Disk, 0, "the repair could not be finished: "+failure.Error())
	}
	return r.compare(c.Report), nil
}

type repairer struct {
	devs  []disks.Device
	opts  Options
	found []Problem
	seen  map[Problem]bool
}

func (r *repairer) note(c *checker) {
	for _, p := range c.Problems {
		if !r.seen[p] {
			r.seen[p], r.found = true, append(r.found, p)
			// If the repair is interrupted, the next may find no trace of it.
			if p.isLoss() && r.opts.Log != nil {
				r.opts.Log.Error("beyond repair", "problem", p.String())
			}
		}
	}
}

// compare sorts what was found into what is repaired and what remains. A loss
// remains even if nothing shows it any longer.
func (r *repairer) compare(final Report) Report {
	type subject struct {
		Kind
		file uint64
	}
	remains, listed := map[subject]bool{}, map[Problem]bool{}
	for _, p := range final.Problems {
		remains[subject{p.Kind, p.File}], listed[p] = true, true
	}
	for _, p := range r.found {
		switch {
		case listed[p]:
		case p.isLoss():
			final.Problems = append(final.Problems, p)
		case !remains[subject{p.Kind, p.File}]:
			final.Repaired = append(final.Repaired, p)
		}
	}
	return final
}

func (r *repairer) write(so store.Options, change func(*mender) error) error {
	return withStore(r.devs, disks.Options{Degraded: r.opts.Degraded, Log: r.opts.Log}, so, func(s *store.Store) error {
		return change(&mender{s})
	})
}

func (r *repairer) mendRecords(c *checker) (err error) {
	quick := r.opts
	quick.Quick = true
	for range maxPasses {
		fixes, so := c.fixes, store.Options{}
		if c.count[Space] > 0 {
			fixes, so.Truth = []fix{c.space.rewrite}, c.space.truth
		} else if len(fixes) == 0 {
			fixes = c.listingFixes
		}
		if len(fixes) == 0 {
			return nil
		}
		err = r.write(so, func(m *mender) (err error) {
			for i := 0; i < len(fixes) && err == nil; i++ {
				r.progress("repairing", int64(i+1), int64(len(fixes)))
				err = fixes[i](m)
			}
			return err
		})
		if err != nil {
			return err
		}
		if c, err = check(r.devs, quick); err != nil {
			return err
		}
		r.note(c)
	}
	return errors.New("the records did not settle")
}

func (r *repairer) progress(stage string, done, total int64) {
	if r.opts.Progress != nil {
		r.opts.Progress(stage, done, total)
	}
}

func (r *repairer) saw(kinds ...Kind) bool {
	return slices.ContainsFunc(r.found, func(p Problem) bool { return slices.Contains(kinds, p.Kind) })
}

func (r *repairer) restoreRedundancy() error {
	ctx := context.Background()
	err := r.write(store.Options{}, func(m *mender) error {
		if r.saw(Copies) {
			m.Dict.Restore()
		} else if r.saw(Bucket) {
			m.Dict.Heal()
		}
		return m.AwaitHealing(ctx, func(share float64) { r.progress("healing the table", int64(1000*share), 1000) })
	})
	if err != nil || !r.saw(Disk, Part, Lost) {
		return err
	}
	v, err := volume.Open(disks.Borrowed(r.devs), volume.Options{Degraded: r.opts.Degraded, NoAtime: true, Log: r.opts.Log})
	if err != nil {
		return err
	}
	show := func(p volume.Progress) { r.progress(p.Stage, p.Done, p.Total) }
	if !r.opts.Quick {
		_, err = v.Scrub(ctx, show)
	}
	if r.saw(Disk, Part) {
		_, rebuildErr := v.Rebuild(ctx, show)
		err = cmp.Or(err, rebuildErr)
	}
	return cmp.Or(v.Close(), err)
}
