package volume

import (
	"cmp"
	"errors"
	"slices"
	"sync/atomic"

	"pdfs/dictionary"
	"pdfs/disks"
	"pdfs/internal/parallel"
	"pdfs/internal/payload"
	"pdfs/internal/record"
	"pdfs/internal/space"
)

// mover gives extents new parts, or a new code.
type mover struct {
	*Volume
	task      *task
	rebuilder *payload.Rebuilder

	load    map[int]int64 // bytes planned to be read and written, by disk
	outlook map[int]int64 // the same, and near the end those that are likely to follow
	balance

	moved        atomic.Int64
	full, missed atomic.Bool
}

func newMover(v *Volume, t *task) *mover {
	return &mover{Volume: v, task: t, rebuilder: v.store.Payloads.NewRebuilder(reading), load: map[int]int64{}}
}

// homeless is the parts that are on disks out of service, or leaving.
func (m *mover) homeless(e *payload.Extent) (parts []int) {
	for part := range e.Parts {
		if !m.array.Disk(e.Disk(part)).Accepts() {
			parts = append(parts, part)
		}
	}
	return parts
}

// lacks reports whether an extent could have more parity than it can count on.
func (m *mover) lacks(e *payload.Extent) bool {
	homeless := len(m.homeless(e))
	if homeless == 0 && e.FewerParity == 0 {
		return false
	}
	_, parity := m.store.Payloads.Reach(e)
	return parity > e.Parity()-homeless || homeless > 0 && parity >= m.array.Parity
}

// move is the plan for one extent: new space for some parts, computed from
// others. Without New, the extent is coded anew.
type move struct {
	job
	*payload.Move
	on []int // the disks of the new parts
}

func recoding(j job) move { return move{job: j, Move: &payload.Move{Old: j.Extent}} }

// memory is what a move holds while it waits for disks.
func (plan move) memory() int64 {
	if plan.New == nil {
		return int64(2 * plan.Size)
	}
	return plan.Memory()
}

// planGroup plans in order, so that what lay together does so again.
func (m *mover) planGroup(g group) (moves []move) {
	slices.SortFunc(g, func(a, b job) int { return cmp.Compare(a.key.Index, b.key.Index) })
	last := recoding(job{})
	for _, j := range g {
		if plan, ok := m.plan(j, last); ok {
			moves, last = append(moves, plan), plan
			m.depart(plan, 1)
		}
	}
	return moves
}

func (m *mover) plan(j job, last move) (move, bool) {
	plan := recoding(j)
	plan.Moved = m.homeless(j.Extent)
	if _, parity := m.store.Payloads.Reach(j.Extent); parity > j.Parity() || m.share > 0 && m.narrow(j.Extent) {
		return recoding(j), true
	}
	follows := last.New != nil && sameDisks(last.job, j)
	optional := len(plan.Moved) == 0
	if optional {
		if plan.Moved = []int{m.crowdedPart(j.Extent)}; plan.Moved[0] < 0 {
			return plan, false
		} else if follows {
			plan.Moved = last.Moved
		}
	}
	if follows && slices.Equal(plan.Moved, last.Moved) && m.allAccept(last.on) {
		plan.on, plan.From = last.on, last.From
		plan.New, _ = m.store.Payloads.Reserve(j.Extent, plan.Moved, plan.on, last.New)
	}
	if plan.New == nil {
		work := m.outlook
		if m.store.Count(record.Rebalancing) > 0 {
			work = nil // a new disk should fill up, or its share would move twice
		}
		plan.on = m.store.Payloads.Spare(j.Extent, plan.Moved, seedFor(j.file, j.key.Index), work)
		if plan.on != nil && (!optional || m.shares()[plan.on[0]] < m.share) {
			plan.From = m.sources(j.Extent, plan.Moved, m.outlook)
			plan.New, _ = m.store.Payloads.Reserve(j.Extent, plan.Moved, plan.on, nil)
		}
	}
	if plan.New == nil {
		return recoding(j), !optional
	}
	for _, part := range plan.From {
		m.load[j.Disk(part)] += int64(j.Size / j.Data)
	}
	for _, disk := range plan.on {
		m.load[disk] += int64(j.Size / j.Data)
	}
	return plan, true
}

func (m *mover) allAccept(numbers []int) bool {
	return !slices.ContainsFunc(numbers, func(n int) bool { return !m.array.Disk(n).Accepts() })
}

func (m *mover) readable(e *payload.Extent) (parts []int) {
	for part := range e.Parts {
		if m.array.Disk(e.Disk(part)).InService() {
			parts = append(parts, part)
		}
	}
	return parts
}

// sources is the parts to compute some others from: those whose disks have the least work.
func (m *mover) sources(e *payload.Extent, moved []int, work map[int]int64) []int {
	parts := m.readable(e)
	// Parity from other parity takes twice the memory, so it must save a disk a whole run.
	load := func(part int) int64 {
		if e.Data > 1 && part >= e.Data && slices.ContainsFunc(moved, func(part int) bool { return part >= e.Data }) {
			return work[e.Disk(part)] + e.RunBlocks()*int64(e.Size/e.Data)
		}
		return work[e.Disk(part)]
	}
	slices.SortStableFunc(parts, func(a, b int) int { return cmp.Compare(load(a), load(b)) })
	return parts[:min(len(parts), e.Data)]
}

// carryOut writes the new parts of moves that lie together.
func (m *mover) carryOut(plans []move) error {
	var run []*payload.Move
	for _, plan := range plans {
		if m.pace(plan); plan.New != nil {
			run = append(run, plan.Move)
		}
	}
	stopped := m.ctx.Err()
	if stopped == nil {
		m.rebuilder.Run(run)
	}
	return parallel.All(len(plans), func(i int) error { return m.finish(plans[i], cmp.Or(stopped, plans[i].Err)) })
}

// finish swaps the new parts into the file's record, unless the move has failed
// with err. The old ones are freed by the same transaction, so after the new are durable.
func (m *mover) finish(plan move, err error) error {
	defer m.depart(plan, -1)
	tx := m.store.Begin()
	fresh, old := plan.New, plan.RunsOf(plan.Moved)
	var runs []space.Run
	if fresh != nil {
		runs = fresh.RunsOf(plan.Moved)
		tx.Claim(runs)
	} else if err == nil {
		err = m.withRoom(func() (err error) {
			fresh, err = m.store.Payloads.Recode(plan.Extent, payload.Hint{Seed: seedFor(plan.file, plan.key.Index)})
			return err
		})
		if err == nil {
			runs, old = fresh.Runs(), plan.Runs()
			tx.Claim(runs)
		}
	}
	if failure := err; err == nil || errors.Is(err, payload.ErrLost) {
		err = m.withJob(plan.job, func(r *record.Record, at int) error {
			if failure != nil {
				m.noteLost(m.task, plan.job)
				return nil
			}
			r.Block[at].Extent = fresh
			tx.Put(r.Bytes(), r.Value())
			tx.Free(old)
			if err := tx.Commit(); err != nil {
				return err
			}
			if m.count(runs); plan.Damaged {
				m.mend(m.task, job{plan.key, plan.file, fresh})
			}
			return nil
		})
	}
	tx.Abort()
	switch {
	case errors.Is(err, payload.ErrFull), errors.Is(err, dictionary.ErrTooLarge):
		m.full.Store(true)
	case errors.Is(err, errGone), errors.Is(err, disks.ErrOut):
		m.missed.Store(true)
	case err != nil:
		return err
	}
	return nil
}

func (m *mover) count(runs []space.Run) {
	var bytes int64
	for _, r := range runs {
		bytes += int64(r.Span().Len)
	}
	m.moved.Add(bytes)
	m.task.update(func(p *Progress) { p.Moved, p.Done = p.Moved+bytes, p.Done+bytes })
}
