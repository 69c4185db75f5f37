package volume

import (
	"cmp"
	"context"
	"maps"
	"slices"

	"golang.org/x/sync/errgroup"
	"golang.org/x/sync/semaphore"

	"pdfs/disks"
	"pdfs/internal/parallel"
	"pdfs/internal/payload"
	"pdfs/internal/record"
	"pdfs/internal/space"
)

const (
	groupBlocks = 64   // a group is within so many blocks of a file
	groupChoice = 64   // the next group is one of so many, in the order of the disks
	maxMoves    = 1024 // under way at once

	reading              = 24 << 20 // bytes of their reads, beside the cache
	minMaking, maxMaking = 16 << 20, 256 << 20
)

// makingBudget is the memory for new parts: what summaries leave unused of the
// cache, and a little beside it. All disks stay busy if it holds a run for each.
func (v *Volume) makingBudget() int64 {
	unused := storeOptions(v.opts.Cache).Summaries - v.store.Dict.Status().SummaryBytes
	return min(max(unused+min(v.opts.Cache/8, 32<<20), minMaking), maxMaking)
}

// blocksAround is the blocks that were written as one run with a job's.
func blocksAround(j job) (first, count int64) {
	count = min(j.RunBlocks(), groupBlocks)
	return j.key.Index / count * count, count
}

// group is blocks of one file on the same disks, which mostly lie together.
type group []job

func sameDisks(a, b job) bool {
	return slices.EqualFunc(a.Parts, b.Parts, func(a, b []space.Run) bool { return a[0].Disk == b[0].Disk })
}

// groupsOf orders the groups by their place on the disks.
func groupsOf(batch []job) (groups []group) {
	type span struct {
		file  ID
		index int64
	}
	within := map[span][]int{}
	for _, j := range batch {
		first, _ := blocksAround(j)
		s := span{j.file, first}
		if i := slices.IndexFunc(within[s], func(g int) bool { return sameDisks(groups[g][0], j) }); i < 0 {
			within[s], groups = append(within[s], len(groups)), append(groups, group{j})
		} else if g := &groups[within[s][i]]; !slices.ContainsFunc(*g, func(o job) bool { return o.Same(j.Extent) }) {
			*g = append(*g, j)
		}
	}
	slices.SortFunc(groups, func(a, b group) int { return cmp.Compare(a[0].Parts[0][0].Start, b[0].Parts[0][0].Start) })
	return groups
}

// moveAll works through a batch, a group at a time so that transfers are long.
// With more, it also takes in the blocks around each job, which would come in
// other batches.
func (m *mover) moveAll(batch []job, more bool, wanted func(*payload.Extent) bool) error {
	budget := m.makingBudget()
	memory := semaphore.NewWeighted(budget)
	workers, ctx := errgroup.WithContext(m.ctx)
	var ready []group
	for rest := groupsOf(batch); len(rest)+len(ready) > 0 && ctx.Err() == nil; {
		if len(ready) <= groupChoice/2 {
			fresh := rest[:min(len(rest), groupChoice/2)]
			if more {
				_ = parallel.Limit(len(fresh), 8, func(i int) error { fresh[i] = m.complete(fresh[i], wanted); return nil })
			}
			ready, rest = append(ready, fresh...), rest[len(fresh):]
		}
		next := m.idlest(ready)
		g := ready[next]
		ready = slices.Delete(ready, next, next+1)
		if m.outlook = m.load; len(rest) == 0 {
			m.outlook = m.foresee(ready)
		}
		for plans := m.planGroup(g); len(plans) > 0; {
			count, weight := 0, int64(0)
			for ; count < len(plans) && weight < budget/4; count++ {
				weight = min(budget, weight+max(plans[count].memory(), budget/maxMoves))
			}
			run := plans[:count]
			plans = plans[count:]
			_ = memory.Acquire(context.Background(), weight) // a plan holds space, which only carrying it out gives back
			workers.Go(func() error {
				defer memory.Release(weight)
				return m.carryOut(run)
			})
		}
	}
	return cmp.Or(workers.Wait(), m.ctx.Err())
}

// idlest is the group whose disks have had the least to do. Taking that one next
// keeps all disks busy with few groups under way.
func (m *mover) idlest(groups []group) int {
	loads := make([]int64, len(groups))
	for i, g := range groups {
		for _, part := range m.sources(g[0].Extent, m.homeless(g[0].Extent), m.load) {
			loads[i] += m.load[g[0].Disk(part)] / int64(g[0].Data)
		}
	}
	return slices.Index(loads, slices.Min(loads))
}

// foresee is the load with the reads that some groups are likely to add. Planning
// the last groups by it lets all disks end together.
func (m *mover) foresee(groups []group) map[int]int64 {
	load := maps.Clone(m.load)
	for _, g := range groups {
		parts := m.readable(g[0].Extent)
		for _, part := range parts {
			load[g[0].Disk(part)] += int64(len(g) * g[0].Size / len(parts))
		}
	}
	return load
}

// complete adds the wanted extents of the group's other blocks.
func (m *mover) complete(g group, wanted func(*payload.Extent) bool) group {
	if g[0].key.Kind != record.KindBlock {
		return g
	}
	first, count := blocksAround(g[0])
	found := make([][]job, count)
	_ = parallel.All(len(found), func(i int) error {
		key := blockKey(g[0].file, first+int64(i))
		if slices.ContainsFunc(g, func(j job) bool { return j.key == key }) {
			return nil
		}
		if value, _ := m.store.Dict.GetAs(disks.Background, key.Bytes()); value != nil {
			found[i] = slices.DeleteFunc(jobsOf(key.Bytes(), value, wanted), func(j job) bool { return !sameDisks(g[0], j) })
		}
		return nil
	})
	return append(g, slices.Concat(found...)...)
}
