package volume

import (
	"cmp"
	"slices"
	"time"

	"pdfs/internal/parallel"
)

// Fsync makes a file or directory durable, with its names.
func (v *Volume) Fsync(id ID) error {
	others := v.dirSyncs.Load()
	dir, err := v.flushToSync(id)
	switch {
	case err != nil:
		return errno(err)
	case dir:
		v.dirSyncs.Add(1)
	case v.dirSyncs.Load() != others:
		// Clients queue in the kernel to sync a directory, one at a time. A
		// commit for this file alone would hold them all up.
		return v.store.SyncSoon()
	}
	return v.store.Sync()
}

// A buffer is flushed when it is this old. With the timed commit, that makes
// every change durable within four seconds and the time that the disks take.
const flushAfter = time.Second

func (v *Volume) flushLoop() {
	tick := time.NewTicker(flushAfter)
	defer tick.Stop()
	for failing := false; ; {
		age := flushAfter
		select {
		case <-v.ctx.Done():
			return
		case <-v.pressure:
			age = min(age, v.middleAge())
		case <-tick.C:
			v.credit.Store(0) // a disk may have gone
		}
		err := v.flushOlder(age)
		if err != nil && !failing {
			v.array.Log().Error("written data cannot be stored, and is kept in memory", "reason", err)
		}
		failing = err != nil
	}
}

// flush stores a locked node's buffer. If it cannot, the buffer stays.
func (v *Volume) flush(n *node) error {
	if n.buffer == nil {
		return nil
	}
	f, err := v.load(n)
	if err != nil {
		return err
	}
	return v.flushFile(f)
}

// flushFile is flush for a file that is loaded. After an error f is of no use.
func (v *Volume) flushFile(f *file) error {
	b := f.node.buffer
	if b == nil {
		return nil
	}
	err := v.transact(func(t *txn) error {
		err := t.write(f, b.bytes, b.off)
		if b.syncing {
			t.Await()
		}
		return err
	})
	if err == nil {
		v.discardBuffer(f.node)
	}
	return err
}

// flushToSync is flush for a file whose commit will be waited for. It reports
// whether the file is a directory.
func (v *Volume) flushToSync(id ID) (dir bool, err error) {
	n, err := v.node(id)
	if err != nil {
		return false, err
	}
	n.Lock()
	defer n.Unlock()
	if n.buffer != nil {
		n.buffer.syncing = true
	}
	return n.isDir, v.flush(n)
}

// middleAge is the mean age of the buffers.
func (v *Volume) middleAge() (age time.Duration) {
	v.mu.Lock()
	defer v.mu.Unlock()
	now := time.Now()
	for _, since := range v.dirty {
		age += now.Sub(since) / time.Duration(len(v.dirty))
	}
	return age
}

// flushOlder flushes the buffers that have at least this age.
func (v *Volume) flushOlder(age time.Duration) error {
	var due []*node
	v.mu.Lock()
	for n, since := range v.dirty {
		// A flush may wait for the reaper, so it must not hold a file that the reaper needs.
		if time.Since(since) >= age && !n.doomed {
			due = append(due, v.hold(n.id))
		}
	}
	v.mu.Unlock()
	// Files that were made together are then stored together.
	slices.SortFunc(due, func(a, b *node) int { return cmp.Compare(a.id, b.id) })
	return parallel.Limit(len(due), 8, func(i int) error {
		n := due[i]
		defer v.forget(n)
		n.Lock()
		defer n.Unlock()
		return v.flush(n)
	})
}
