package dictionary

import (
	"slices"
	"sync"

	"pdfs/internal/parallel"
)

// Step passes the records in one slice of the table to visit, while the
// dictionary is in use, and returns the number of slices. A record comes with its
// pending change, and may come more than once. Those that checkpoints move meanwhile may not come at all,
// but Watch sees them; and none is sure to if a disk fails. whole is false if a
// bucket could not be read; a checkpoint will then look into it. The calls do
// not overlap, and their arguments are valid only during the call. A record
// that visit keeps is cached, to save the Get that follows its read.
func (d *Dictionary) Step(index int, visit func(key, value []byte) (keep bool)) (steps int, whole bool) {
	for {
		t := d.table.Load()
		damaged := d.step(t, index, visit)
		if d.suspect(t, damaged) || len(damaged) == 0 {
			return t.longest(), len(damaged) == 0
		}
	}
}

func (d *Dictionary) step(t *table, index int, visit func(key, value []byte) bool) (damaged []place) {
	var mu sync.Mutex
	sound := func(seg *segment) bool { return seg.doubt == trusted && d.array.Disk(seg.disk).InService() }
	_ = parallel.All(len(t.stripes), func(s int) error {
		if index >= len(t.stripes[s].segments) || !d.array.Disk(t.stripes[s].segments[index].disk).InService() {
			return nil
		}
		d.readSegment(t, s, index, false, func(p place, _ bucketHead, records []record, err error) {
			mu.Lock()
			defer mu.Unlock()
			if err != nil {
				damaged = append(damaged, p)
			}
			for _, r := range records {
				digest, rest := d.seed.Digest(r.key), r.homes
				for rest.first() < s && !sound(t.neighbour(d.shape, digest, rest.first()).seg) {
					rest &= rest - 1
				}
				if rest.first() != s {
					continue
				}
				d.mu.Lock()
				newer := d.pending(digest)
				d.mu.Unlock()
				if value, err := d.whole(t, r); err != nil {
					damaged = append(damaged, p)
				} else if newer != nil && !newer.Deleted {
					visit(newer.Key, newer.Value)
				} else if newer == nil && visit(r.key, value) {
					d.mu.Lock()
					d.remember(t, digest, slices.Clone(value))
					d.mu.Unlock()
				}
			}
		})
		return nil
	})
	return damaged
}

// Watch passes every record that a checkpoint stores to visit, until stop.
func (d *Dictionary) Watch(visit func(key, value []byte)) (stop func()) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.watchers = append(slices.Clip(d.watchers), &visit)
	return func() {
		d.mu.Lock()
		defer d.mu.Unlock()
		d.watchers = slices.DeleteFunc(slices.Clone(d.watchers), func(w *func(key, value []byte)) bool { return w == &visit })
	}
}
