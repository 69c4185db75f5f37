package volume

import (
	"math"
	"time"
)

// So many accesses may wait to be noted. One more is left to the file's next read.
const maxAccesses = 256

// freshUntil is relatime's rule: an access time is updated if it is not after
// the last change, or is a day old.
func (f *file) freshUntil() uint32 {
	if !f.Atime.After(later(f.Mtime, f.Ctime)) {
		return 0
	}
	return seconds(f.Atime.Add(24 * time.Hour))
}

func seconds(t time.Time) uint32 { return uint32(min(max(t.Unix(), 0), math.MaxUint32)) }

// atimeDue reports whether reading a locked node should update its access time.
func (v *Volume) atimeDue(n *node) bool {
	return !v.opts.NoAtime && !v.opts.ReadOnly && n.buffer == nil && seconds(time.Now()) >= n.fresh
}

// touch notes that a file was read. Failing to is no reason to fail the read.
func (v *Volume) touch(n *node) {
	n.RLock()
	due, key := v.atimeDue(n), homeKey(n.id, n.dir, n.name)
	if n.RUnlock(); !due || v.store.Dict.Full() {
		return
	} else if v.store.Dict.InMemory(key.Bytes()) {
		v.setAtime(n, time.Now)
	} else {
		v.touchLater(n)
	}
}

// touchLater is for an inode that has left the cache since the read fetched it.
// The reader must not wait another round.
func (v *Volume) touchLater(n *node) {
	v.mu.Lock()
	defer v.mu.Unlock()
	if _, waiting := v.accesses[n]; waiting || len(v.accesses) >= maxAccesses || v.ctx.Err() != nil {
		return
	}
	v.accesses[v.hold(n.id)] = time.Now()
	v.chores.Go(func() {
		v.setAtime(n, func() time.Time {
			v.mu.Lock()
			defer v.mu.Unlock()
			return v.accesses[n]
		})
		v.mu.Lock()
		defer v.mu.Unlock()
		delete(v.accesses, n)
		v.drop(n, 1)
	})
}

// cancelTouch keeps an earlier read of a locked node from replacing a time that has been set.
func (v *Volume) cancelTouch(n *node) {
	v.mu.Lock()
	defer v.mu.Unlock()
	if _, waiting := v.accesses[n]; waiting {
		v.accesses[n] = time.Time{}
	}
}

// setAtime asks for the time once it has the lock. Zero leaves the file alone.
func (v *Volume) setAtime(n *node, when func() time.Time) {
	_ = v.edit(n.id, func(f *file) error {
		if f.Atime = when(); f.Atime.IsZero() || !v.atimeDue(n) {
			return nil
		}
		err := v.transact(func(t *txn) error { t.keep(f); return nil })
		if err != nil || !later(f.Mtime, f.Ctime).Before(time.Now()) {
			n.fresh = max(n.fresh, seconds(f.Atime.Add(time.Minute))) // or every read would try again
		}
		return err
	})
}
