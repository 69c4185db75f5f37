package volume

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"pdfs/disks"
	"pdfs/internal/parallel"
	"pdfs/internal/payload"
	"pdfs/internal/record"
	"pdfs/internal/store"
)

// Scrub verifies every label, bucket and part, parity included, behind other
// I/O, and rewrites what is damaged. It returns an error unless all is whole
// afterwards. If ctx ends first the scrub goes on, after a restart too.
// show may be nil.
func (v *Volume) Scrub(ctx context.Context, show func(Progress)) (Progress, error) {
	return v.await(ctx, &v.scrub, false, show)
}

func (v *Volume) setCounter(c store.Counter, value int64) error {
	tx := v.store.Begin()
	tx.Set(c, value)
	return tx.Commit()
}

// heal waits for a healing pass over the table, which it starts if asked.
func (v *Volume) heal(t *task, start bool) error {
	damaged := v.store.Dict.Status().Damaged
	if t.stage("healing the table", 0, 1000); start {
		v.store.Dict.Heal()
	}
	err := v.store.AwaitHealing(v.ctx, func(share float64) { t.stage("healing the table", int64(1000*share), 1000) })
	t.update(func(p *Progress) { p.Repaired += v.store.Dict.Status().Damaged - damaged })
	return err
}

func (v *Volume) runScrub(t *task) error {
	cursor := v.store.Count(record.Scrubbing)
	for _, d := range v.array.InService() {
		// The checkpoints of healing rewrite both. The label before may have been torn by a power cut.
		if label, root := v.array.Flaws(d); label || root {
			t.update(func(p *Progress) { p.Repaired++ })
		}
	}
	// The table's pass resumes by itself once a checkpoint has begun it.
	if err := cmp.Or(v.setCounter(record.Scrubbing, max(cursor, 1)), v.heal(t, cursor <= 1 && !v.store.Dict.Status().Healing)); err != nil {
		return err
	}
	var total int64
	for _, u := range v.store.Space.Usage(nil, true) {
		total += u.Payload * disks.Unit
	}
	steps := max(1, v.store.Dict.Status().Steps)
	t.stage("verifying blocks", total/int64(steps)*max(0, cursor-1), total)
	all := survey{wanted: func(*payload.Extent) bool { return true }, handle: func(batch []job, next int, _ bool) error {
		// After a loss the cursor stays, so that a restart cannot make the scrub forget it.
		if _, err := v.verifyAll(t, batch); err != nil || t.snapshot().Lost > 0 {
			return err
		}
		return v.setCounter(record.Scrubbing, int64(next)+1)
	}}
	whole, err := all.run(v, int(max(0, cursor-1)))
	if err == nil && !whole {
		err = v.heal(t, false)
	}
	if err = cmp.Or(err, v.ctx.Err()); err != nil {
		return err
	}
	tx := v.store.Begin()
	tx.Set(record.Scrubbing, 0)
	tx.Set(record.Scrubbed, time.Now().Unix())
	if err := cmp.Or(tx.Commit(), v.store.Sync()); err != nil {
		return err
	}
	return v.verdict(t)
}

// lost is the blocks that the last scrub or rebuild found beyond repair.
func (v *Volume) lost() int64 { return max(v.scrub.lost.Load(), v.rebuild.lost.Load()) }

// verdict is the error of a task that has ended with the volume not whole.
func (v *Volume) verdict(t *task) error {
	lost := t.snapshot().Lost
	// A scrub sees all that a rebuild does, but not the other way round.
	if t.lost.Store(lost); t == &v.scrub {
		v.rebuild.lost.Store(0)
	}
	if lost > 0 {
		return fmt.Errorf("%d blocks are beyond repair: unmount, and pdfs fsck names the files", lost)
	} else if s := v.Status(); s.State != Healthy {
		return fmt.Errorf("the volume is %s: %s", s.State, s.Meaning)
	}
	return nil
}

// verifyAll verifies extents in the order of their places. It reports whether
// each that is damaged could be found again, to be mended.
func (v *Volume) verifyAll(t *task, batch []job) (exact bool, err error) {
	slices.SortFunc(batch, func(a, b job) int { return cmp.Compare(a.Parts[0][0].Start, b.Parts[0][0].Start) })
	gone := make([]bool, len(batch))
	err = parallel.Limit(len(batch), min(32, int(v.opts.Cache/8/payload.MaxSize)+1), func(i int) error {
		if err := v.ctx.Err(); err != nil {
			return err
		}
		err := v.verify(t, batch[i])
		if gone[i] = errors.Is(err, errGone); gone[i] {
			return nil
		}
		return err
	})
	return !slices.Contains(gone, true), err
}

func (v *Volume) verify(t *task, j job) error {
	d := v.store.Payloads.Verify(j.Extent, false)
	t.update(func(p *Progress) {
		p.Verified += int64(j.Size)
		for _, run := range j.Runs() {
			p.Done += int64(run.Span().Len)
		}
	})
	if len(d.Parts) == 0 && !d.Lost {
		return nil
	}
	return v.withJob(j, func(*record.Record, int) error {
		v.mend(t, j)
		return nil
	})
}

// mend rewrites what is damaged in an extent of a locked file.
func (v *Volume) mend(t *task, j job) {
	if d := v.store.Payloads.Verify(j.Extent, true); d.Lost {
		v.noteLost(t, j)
	} else {
		t.update(func(p *Progress) { p.Repaired += int64(len(d.Parts)) })
	}
}

func (v *Volume) noteLost(t *task, j job) {
	t.update(func(p *Progress) {
		if p.Lost++; p.Lost <= 100 {
			v.array.Log().Error("a block is beyond repair", "file", j.file, "block", j.key.Index)
		}
	})
}
