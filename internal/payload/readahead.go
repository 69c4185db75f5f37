package payload

import (
	"slices"
	"sync"
	"time"

	"pdfs/disks"
	"pdfs/internal/space"
)

const (
	// With a run of blocks under way, a stream has the next disks busy before it gets there.
	minReadahead = 32 << 20
	// An extent that nobody has come for in this time gives way to others.
	abandoned = time.Second
)

// readahead is extents whose reads have been issued before anybody asked. The
// reader that comes for one completes it. Nothing here can be out of date: an
// entry is found by the checksums that it must pass.
type readahead struct {
	mu           sync.Mutex
	byRun        map[space.Run]*prefetched
	order        []*prefetched
	size, budget int
}

type prefetched struct {
	sync.Mutex // held by the one reader
	*grid
	since  time.Time
	unread int
	users  int // the readers, and the list while it is in it
}

// ReadaheadBudget is the most bytes that Prefetch holds.
func (s *Store) ReadaheadBudget() int { return s.ahead.budget }

// Prefetch starts reading an extent, and does not wait. It reports false if too
// much has been read ahead already.
func (s *Store) Prefetch(e *Extent) bool {
	queued := s.Queued(e.Parts[0][0]) != nil
	a := &s.ahead
	a.mu.Lock()
	defer a.mu.Unlock()
	if queued || a.byRun[e.Parts[0][0]] != nil {
		return true
	}
	for len(a.order) > 0 && time.Since(a.order[0].since) > abandoned && a.size+e.Size > a.budget {
		a.remove(a.order[0])
	}
	if a.size+e.Size > a.budget {
		return false
	}
	p := &prefetched{grid: s.newGrid(disks.Readahead, e), since: time.Now(), unread: e.Size, users: 1}
	p.askFor(0, pieces(e.Size))
	a.byRun[e.Parts[0][0]], a.order, a.size = p, append(a.order, p), a.size+e.Size
	return true
}

// claim returns an extent's entry, locked, for a read of n bytes; or nil.
func (a *readahead) claim(e *Extent, n int) *prefetched {
	a.mu.Lock()
	p := a.byRun[e.Parts[0][0]]
	if p == nil || !p.Same(e) {
		a.mu.Unlock()
		return nil
	}
	p.users++
	if p.unread -= n; p.unread <= 0 {
		a.remove(p)
	}
	a.mu.Unlock()
	p.Lock()
	return p
}

func (a *readahead) done(p *prefetched) {
	p.Unlock()
	a.mu.Lock()
	defer a.mu.Unlock()
	p.leave()
}

func (a *readahead) remove(p *prefetched) {
	delete(a.byRun, p.Parts[0][0])
	a.order, a.size = slices.DeleteFunc(a.order, func(o *prefetched) bool { return o == p }), a.size-p.Size
	p.leave()
}

func (p *prefetched) leave() {
	if p.users--; p.users == 0 {
		p.release()
	}
}
