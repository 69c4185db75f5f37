package store

import (
	"cmp"
	"slices"
	"time"

	"pdfs/dictionary"
	"pdfs/disks"
	"pdfs/internal/payload"
	"pdfs/internal/space"
)

// pageSize is what a changed page of the bitmap adds to the pending changes.
const pageSize = space.PageBytes + 200

// Tx is changes that become visible together, and durable together.
type Tx struct {
	store          *Store
	changes        []*dictionary.Change
	claimed, freed []space.Run
	queued         []<-chan struct{}
	counts         []count
	size           int
	durable        int // of the claimed
	err            error

	// Guard, if set, runs at the instant of Commit, with no other commit
	// under way, and may refuse it. It must not block.
	Guard func() error
}

type count struct {
	counter Counter
	by      int64
	combine func(now, by int64) int64
}

// Begin starts a transaction. It ends with Commit or Abort.
func (s *Store) Begin() *Tx { return &Tx{store: s} }

// Put sets a key. A failure is reported by Commit.
func (tx *Tx) Put(key, value []byte) {
	c, err := tx.store.Dict.NewPut(key, value)
	if tx.err = cmp.Or(tx.err, err); err == nil {
		tx.changes, tx.size = append(tx.changes, c), tx.size+c.Size()
	}
}

// Delete removes a key.
func (tx *Tx) Delete(key []byte) {
	c := tx.store.Dict.NewDelete(key)
	tx.changes, tx.size = append(tx.changes, c), tx.size+c.Size()
}

// Claim records the space of an extent as used. If the transaction fails, it is
// given back.
func (tx *Tx) Claim(runs []space.Run) {
	tx.claimed = append(tx.claimed, runs...)
	if written := tx.store.Payloads.Queued(runs[0]); written != nil {
		tx.queued = append(tx.queued, written)
	}
}

// Await waits until the extents claimed so far are durable. A transaction that
// is about to be synced does so first, so as not to hold up a shared commit.
func (tx *Tx) Await() {
	awaitAll(tx.queued)
	flushes := tx.store.Array.Batch(disks.Client)
	for _, run := range tx.claimed {
		flushes.Flush(tx.store.Array.Disk(run.Disk))
	}
	flushes.Wait() // a disk that fails is out, which the commit takes into account
	tx.queued, tx.durable = nil, len(tx.claimed)
}

func awaitAll(writes []<-chan struct{}) {
	for _, written := range writes {
		<-written
	}
}

// Free gives up used space.
func (tx *Tx) Free(runs []space.Run) { tx.freed = append(tx.freed, runs...) }

// Add changes a counter.
func (tx *Tx) Add(c Counter, by int64) {
	tx.counts = append(tx.counts, count{c, by, func(now, by int64) int64 { return now + by }})
}

// Set gives a counter a value.
func (tx *Tx) Set(c Counter, v int64) {
	tx.counts = append(tx.counts, count{c, v, func(_, v int64) int64 { return v }})
}

// Raise makes a counter at least v.
func (tx *Tx) Raise(c Counter, v int64) {
	tx.counts = append(tx.counts, count{c, v, func(now, v int64) int64 { return max(now, v) }})
}

// Large reports whether work that can be split should go on in a new transaction.
func (tx *Tx) Large() bool { return tx.size+len(tx.freed)*pageSize > tx.store.limit/8 }

// Abort gives back the space that was claimed. After Commit it does nothing.
func (tx *Tx) Abort() {
	if len(tx.claimed) > 0 {
		awaitAll(tx.queued) // or a late write could land on the space's next owner
		tx.store.Space.Cancel(tx.claimed)
		tx.claimed = nil
	}
}

// Commit applies all of the transaction, or none. It is durable after Sync.
func (tx *Tx) Commit() error {
	s, err := tx.store, tx.err
	if err == nil {
		err = s.Space.Pin(tx.freed)
	}
	if err == nil {
		if err = s.apply(tx); err != nil {
			s.Space.Unpin(tx.freed)
		}
	}
	if err != nil {
		tx.Abort()
	}
	tx.claimed = nil
	return err
}

func (s *Store) apply(tx *Tx) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	for s.err == nil && !s.hasRoom() {
		// A checkpoint signals its end, but not its progress.
		again := time.AfterFunc(time.Millisecond, func() {
			s.mu.Lock()
			defer s.mu.Unlock()
			s.changed.Broadcast()
		})
		s.changed.Wait()
		again.Stop()
	}
	if s.err != nil {
		return s.err
	}
	// What a full table leaves over must fit the root, so only deleting goes on.
	if _, frozen := s.Dict.Pending(); int64(frozen) > s.Array.Area/2 && s.Dict.Full() && len(tx.freed) == 0 &&
		!slices.ContainsFunc(tx.changes, func(c *dictionary.Change) bool { return c.Deleted }) {
		return payload.ErrFull
	}
	if tx.Guard != nil {
		if err := tx.Guard(); err != nil {
			return err
		}
	}
	s.Space.Apply(tx.claimed, tx.freed)
	for _, run := range tx.claimed[tx.durable:] {
		s.unflushed[run.Disk] = true
	}
	// Writes end roughly in order, so this keeps the list short between commits.
	for len(s.queued) > 0 && isClosed(s.queued[0]) {
		s.queued = s.queued[1:]
	}
	s.queued = append(s.queued, tx.queued...)
	s.record(tx.changes...)
	for _, c := range tx.counts {
		s.setCounter(c.counter, c.combine(s.counters[c.counter], c.by))
	}
	s.applied++
	return nil
}

func isClosed(c <-chan struct{}) bool {
	select {
	case <-c:
		return true
	default:
		return false
	}
}

func (s *Store) record(changes ...*dictionary.Change) {
	s.Dict.Apply(changes...)
	for _, c := range changes {
		s.open[c.Digest] = c
	}
}

func (s *Store) setCounter(c Counter, v int64) {
	s.counters.set(c, v)
	s.recount[c] = v
}

func (s *Store) pending() int {
	active, _ := s.Dict.Pending()
	return active + s.Space.Dirty()*pageSize
}

// nearlyFull says when pending changes call for a checkpoint. That is late, because one
// costs nearly as much for half of them. The rest is room for writers until it begins.
func (s *Store) nearlyFull(pending int) bool { return pending > s.limit-s.limit/8 }

// hasRoom lets changes in at the pace of the running checkpoint, so that writers
// faster than the disks are slowed evenly, and none waits for the whole of it.
func (s *Store) hasRoom() bool {
	pending := s.pending()
	// Crashes in a row must not pile up more changes than the root can hold.
	if _, frozen := s.Dict.Pending(); int64(pending+frozen) > s.Array.Area/2 && s.asked > s.done && !s.Dict.Full() {
		return false
	}
	if s.begun > s.done {
		return float64(pending) < float64(s.limit)*(0.25+0.75*s.Dict.Progress())
	}
	if s.nearlyFull(pending) && s.asked == s.begun {
		s.asked++
		s.nudge()
	}
	return pending < s.limit
}
