package volume

import (
	"errors"
	"sync"
	"time"

	"pdfs/internal/record"
)

const (
	maxReapers = 8
	// Unlinks wait when this many files are still to be freed.
	maxBacklog  = 1024
	forgetDelay = 20 * time.Millisecond
)

// reaper frees files that have neither names nor references, in the background
// and in steps. Each is marked on disk until it is gone, so a restart resumes.
// Volume.mu guards it.
type reaper struct {
	doomed   []*node
	reapers  int
	reaped   *sync.Cond
	unlinked time.Time // when a file last lost its last name
}

var errClosing = errors.New("the volume is closing")

func (v *Volume) resumeOrphans() {
	orphans := v.store.Counters(record.OrphanKind)
	v.mu.Lock()
	defer v.mu.Unlock()
	for _, c := range orphans {
		n := v.hold(ID(c.N()))
		n.placed, n.orphan = true, true
		v.drop(n, 1)
	}
}

// reapLater takes over a node that has lost its last reference, under v.mu.
func (v *Volume) reapLater(n *node) bool {
	if n.doomed || v.ctx.Err() != nil {
		return false
	}
	n.doomed, n.refs = true, 1
	if v.doomed = append(v.doomed, n); v.reapers < min(maxReapers, 1+len(v.doomed)/4) {
		v.reapers++
		v.chores.Go(v.reapAll)
	}
	return true
}

func (v *Volume) reapAll() {
	v.mu.Lock()
	defer v.mu.Unlock()
	for len(v.doomed) > 0 {
		n := v.doomed[0]
		v.doomed = v.doomed[1:]
		v.mu.Unlock()
		if err := v.reap(n); err != nil && !errors.Is(err, errClosing) && v.store.Err() == nil {
			v.array.Log().Error("the space of a deleted file cannot be freed", "file", n.id, "reason", err)
		}
		v.mu.Lock()
		v.drop(n, 1)
		v.reaped.Broadcast()
	}
	v.reapers--
}

// awaitReaper waits until at most backlog files wait to be freed, or with zero
// until all have been.
func (v *Volume) awaitReaper(backlog int) {
	v.mu.Lock()
	defer v.mu.Unlock()
	for len(v.doomed) > backlog || backlog == 0 && v.reapers > 0 {
		v.reaped.Wait()
	}
}

func (v *Volume) unlinkedLately() bool {
	v.mu.Lock()
	defer v.mu.Unlock()
	return time.Since(v.unlinked) < 5*forgetDelay
}

func (v *Volume) reap(n *node) error {
	n.Lock()
	defer n.Unlock()
	if n.buffer != nil {
		v.discardBuffer(n)
	}
	f, err := v.load(n)
	if err != nil {
		return err
	} else if f.Links != 0 {
		return inconsistent("the orphan mark", n.id)
	}
	for done := false; !done; {
		if v.ctx.Err() != nil {
			return errClosing
		}
		if err := v.transact(func(t *txn) (err error) { done, err = t.reap(f); return err }); err != nil {
			return err
		}
	}
	return nil
}

// reap frees some of a file, and reports whether that was the rest.
func (t *txn) reap(f *file) (done bool, err error) {
	for f.Pages, f.Roomy = 0, 0; f.Kept > 0 && !t.Large(); {
		f.Kept--
		t.put(pageKey(f.node.id, f.Kept), nil)
	}
	if done, err = t.shorten(f, 0); err != nil || !done || f.Kept > 0 {
		t.keep(f)
		return false, err
	}
	if err := t.dropXattrs(f); err != nil {
		return false, err
	}
	t.files = nil
	t.put(inodeKey(f.node.id), nil)
	t.Add(record.Orphan(f.ID), -1)
	t.Add(record.Files, -1)
	return true, nil
}
