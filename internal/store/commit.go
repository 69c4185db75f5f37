package store

import (
	"cmp"
	"context"
	"maps"
	"time"

	"pdfs/dictionary"
	"pdfs/disks"
	"pdfs/expander"
	"pdfs/internal/payload"
	"pdfs/internal/space"
	"pdfs/internal/wire"
)

const (
	commitEvery     = 2 * time.Second
	checkpointEvery = time.Minute
	maxPatience     = 20 * time.Millisecond
)

func (s *Store) nudge() {
	select {
	case s.wake <- struct{}{}:
	default:
	}
}

// Sync waits until every transaction so far is durable. Callers that wait at
// the same time share one commit.
func (s *Store) Sync() error { return s.sync(false) }

// SyncSoon is Sync for when somebody else is likely to ask for a commit. It waits
// for that, for as long as four commits take, before it asks for its own.
func (s *Store) SyncSoon() error { return s.sync(true) }

func (s *Store) sync(patient bool) error {
	if s.Array.ReadOnly() {
		return nil
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	target := s.applied
	if patient {
		defer time.AfterFunc(min(4*s.commitTime, maxPatience), func() {
			s.mu.Lock()
			defer s.mu.Unlock()
			s.want(target)
		}).Stop()
	} else {
		s.want(target)
	}
	for ; s.durable < target; s.changed.Wait() {
		if s.err != nil {
			return s.err
		}
	}
	return nil
}

func (s *Store) want(target uint64) {
	if max(s.wanted, s.durable) < target {
		s.wanted = target
		s.nudge()
	}
}

// Checkpoint waits until every transaction so far is in the table, and the
// table has had a step of upkeep.
func (s *Store) Checkpoint() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	target := s.begun + 1
	s.asked = max(s.asked, target)
	for s.nudge(); s.err == nil && s.done < target; {
		s.changed.Wait()
	}
	return s.err
}

// AwaitHealing checkpoints until the table's healing pass has ended.
func (s *Store) AwaitHealing(ctx context.Context, progress func(share float64)) error {
	for {
		if err := cmp.Or(ctx.Err(), s.Checkpoint()); err != nil {
			return err
		}
		status := s.Dict.Status()
		if !status.Healing && !s.Dict.NeedsUpkeep() {
			return nil
		}
		progress(status.Healed)
	}
}

// Reclaim makes all space that has been given up free, the table's included.
func (s *Store) Reclaim() error {
	s.mu.Lock()
	idle := s.checkpointed == s.applied && s.begun == s.done
	s.mu.Unlock()
	for !idle || s.Dict.NeedsUpkeep() && !s.Dict.Status().Healing {
		if err := s.Checkpoint(); err != nil {
			return err
		}
		idle = true
	}
	return s.Err()
}

// Admit says whether the table can take new records. When space is short it
// checkpoints early, so that the answer is never far out of date.
func (s *Store) Admit() error {
	if err := s.Err(); err != nil {
		return err
	}
	var room [disks.MaxGroups]space.Usage
	var free int64
	for n, u := range s.Space.Usage(room[:0], false) {
		if s.Array.Disk(n).Accepts() {
			free += u.Free * disks.Unit
		}
	}
	// A byte takes about three in each copy: two halves, two thirds full.
	active, frozen := s.Dict.Pending()
	if !s.Dict.Full() && int64(active+frozen) < free/int64(3*(s.Array.Parity+1))+128<<10 {
		return nil
	}
	if err := s.Reclaim(); err != nil {
		return err
	}
	if s.Dict.Full() {
		return payload.ErrFull
	}
	return nil
}

func (s *Store) commitLoop(ctx context.Context) {
	tick := time.NewTicker(commitEvery)
	defer tick.Stop()
	for {
		timed := false
		select {
		case <-ctx.Done():
			return
		case <-s.wake:
		case <-tick.C:
			timed = true
		}
		if err := s.commit(timed && s.Dict.NeedsUpkeep(), timed); err != nil {
			s.fail(err)
			return
		}
	}
}

// commit makes the open transactions durable, and begins a checkpoint if one is due.
func (s *Store) commit(upkeep, timed bool) error {
	s.mu.Lock()
	// This commit and the one that turns the journal must both fit, and
	// recovery must be able to hold the journal's bodies in memory.
	cramped := s.journal.Room() < 3*s.limit || s.journal.Bytes() > 4*s.limit
	for cramped && s.begun > s.done && s.err == nil {
		s.changed.Wait()
	}
	freeze := s.begun == s.done && (cramped || upkeep || s.asked > s.begun ||
		int64(s.journal.Room()) < s.Array.Area*3/4 || s.journal.Bytes() > 2*s.limit ||
		s.applied > s.checkpointed && (time.Since(s.lastCheckpoint) > checkpointEvery || timed && s.Dict.Full()))
	if err := s.err; err != nil || !freeze && !timed && s.wanted <= s.durable {
		s.mu.Unlock()
		return err
	}
	freed := s.Space.Seal(s.storePage)
	changes, recount, applied := s.open, s.recount, s.applied
	s.open, s.recount = make(map[expander.Digest]*dictionary.Change, min(len(changes), 64)), counters{}
	queued, unflushed := s.queued, s.unflushed
	s.queued, s.unflushed = nil, map[int]bool{}
	var frozen root
	if freeze {
		s.Dict.Freeze()
		frozen.counters = maps.Clone(s.counters)
		s.begun++
		s.asked, s.checkpointed = max(s.asked, s.begun), applied
	}
	s.mu.Unlock()

	began := time.Now()
	if len(changes)+len(recount) > 0 {
		var body wire.Writer
		recount.encode(&body)
		for _, c := range changes {
			body = c.Encode(body)
		}
		awaitAll(queued)
		flushes := s.Array.Batch(disks.Client)
		for disk := range unflushed {
			flushes.Flush(s.Array.Disk(disk))
		}
		flushes.Wait()
		if err := s.Array.Settle(); err != nil {
			return err // payloads may be lost, so nothing may name them
		}
		if err := s.journal.Append(body); err != nil {
			return err
		}
		s.Space.Reuse(freed)
	}
	s.mu.Lock()
	s.durable, s.commitTime = applied, time.Since(began)
	s.changed.Broadcast()
	s.mu.Unlock()

	if freeze {
		frozen.last = s.journal.Last()
		s.journal.Turn()
		s.workers.Go(func() { s.checkpoint(frozen) })
	}
	return nil
}

func (s *Store) storePage(id space.PageID, page []byte, regionUsed int64) {
	c := s.Dict.NewDelete(PageKey(id))
	if page != nil {
		c, _ = s.Dict.NewPut(c.Key, page) // a page fits the smallest bucket
	}
	s.record(c)
	s.setCounter(RegionCounter(id.Region()), regionUsed)
}

func (s *Store) checkpoint(r root) {
	err := s.Dict.Checkpoint(func(table []byte) error {
		r.table = table
		return s.Array.SaveRoot(r.encode())
	})
	if err != nil {
		s.fail(err)
		return
	}
	more := s.Dict.NeedsUpkeep()
	s.mu.Lock()
	defer s.mu.Unlock()
	s.done, s.lastCheckpoint = s.done+1, time.Now()
	if more || s.nearlyFull(s.pending()) {
		s.asked = s.begun + 1
	}
	s.changed.Broadcast()
	s.nudge()
}
