package volume

import (
	"cmp"
	"errors"
	"slices"
	"sync"

	"pdfs/disks"
	"pdfs/internal/payload"
	"pdfs/internal/record"
)

// jobSize is about the memory that a job takes.
const jobSize = 800

// job is a stored extent, and where it was seen. Work on it takes no lock until
// it has something to change, and then checks that the file still has it.
type job struct {
	key  record.Key
	file ID
	*payload.Extent
}

var errGone = errors.New("the block has moved or been deleted")

// jobsOf lists the wanted extents of a record.
func jobsOf(key, value []byte, wanted func(*payload.Extent) bool) (jobs []job) {
	if k := record.Kind(key[0]); k == record.KindSpace || k == record.KindListing || k == record.KindMap {
		return nil
	}
	r, _ := record.Decode(key, value) // what cannot be decoded is for fsck
	for _, p := range r.Block {
		if p.Extent != nil && wanted(p.Extent) {
			p.Extent.Sums = slices.Clone(p.Extent.Sums)
			jobs = append(jobs, job{r.Key, ID(r.File), p.Extent})
		}
	}
	return jobs
}

// survey goes through the table while the volume is in use.
type survey struct {
	wanted func(*payload.Extent) bool
	moving bool // the wanted extents' records are about to be changed
	// handle gets batches. With more, the table's other slices may hold their neighbours.
	handle func(batch []job, next int, more bool) error
}

// run starts at a slice of the table, and reports whether all could be read.
func (s survey) run(v *Volume, from int) (whole bool, err error) {
	var batch []job
	whole = true
	for index, steps, first := from, from+1, true; index < steps; index++ {
		if err := v.ctx.Err(); err != nil {
			return false, err
		}
		var ok bool
		steps, ok = v.store.Dict.Step(index, func(key, value []byte) bool {
			jobs := jobsOf(key, value, s.wanted)
			batch = append(batch, jobs...)
			return s.moving && (len(jobs) > 0 || v.isBeingFreed(key))
		})
		whole = whole && ok
		if last := index+1 >= steps; last || len(batch) >= v.maxJobs() {
			if err := s.handle(batch, index+1, !first || !last); err != nil {
				return false, err
			}
			batch, first = batch[:0], false
		}
	}
	return whole, nil
}

// isBeingFreed reports whether a key is of the bitmap of a disk that is being emptied.
func (v *Volume) isBeingFreed(key []byte) bool {
	if record.Kind(key[0]) != record.KindSpace {
		return false
	}
	k, err := record.DecodeKey(key)
	return err == nil && !v.array.Disk(int(k.ID)).Accepts()
}

func (v *Volume) maxJobs() int { return int(v.opts.Cache / 8 / jobSize) }

// runExact also covers the records that move while it runs. It reports whether
// every wanted extent that was there when it began has been handled.
func (s survey) runExact(v *Volume) (exact bool, err error) {
	var mu sync.Mutex
	var moved []job
	overflow := false
	stop := v.store.Dict.Watch(func(key, value []byte) {
		mu.Lock()
		defer mu.Unlock()
		if overflow = overflow || len(moved) > 4*v.maxJobs(); !overflow {
			moved = append(moved, jobsOf(key, value, s.wanted)...)
		}
	})
	defer stop()
	catchUp := func() error {
		mu.Lock()
		batch := moved
		moved = nil
		mu.Unlock()
		return s.handle(batch, 0, false)
	}
	each := survey{wanted: s.wanted, moving: s.moving, handle: func(batch []job, next int, more bool) error {
		return cmp.Or(s.handle(batch, next, more), catchUp())
	}}
	if exact, err = each.run(v, 0); err != nil {
		return false, err
	}
	err = cmp.Or(v.store.Checkpoint(), catchUp())
	mu.Lock()
	defer mu.Unlock()
	return exact && !overflow, err
}

// withJob runs use on the record that has the job's extent, as patch at, with
// the file locked. It returns errGone if it finds none.
func (v *Volume) withJob(j job, use func(r *record.Record, at int) error) error {
	_, _ = v.store.Dict.GetAs(disks.Background, j.key.Bytes()) // now, so as to hold up neither clients nor the file
	v.mu.Lock()
	n := v.hold(j.file)
	v.mu.Unlock()
	defer v.forget(n)
	n.Lock()
	defer n.Unlock()
	keys := []record.Key{j.key}
	v.mu.Lock()
	if n.placed && (j.key.Kind == record.KindName || j.key.Kind == record.KindInode) {
		keys = append(keys, homeKey(n.id, n.dir, n.name))
	}
	v.mu.Unlock()
	for _, key := range keys {
		value, err := v.get(key)
		if err != nil {
			return err
		} else if value == nil {
			continue
		}
		r, err := record.Decode(key.Bytes(), value)
		if err != nil {
			return err
		}
		if at := slices.IndexFunc(r.Block, func(p record.Patch) bool { return j.Same(p.Extent) }); at >= 0 && ID(r.File) == j.file {
			return use(&r, at)
		}
	}
	return errGone
}
