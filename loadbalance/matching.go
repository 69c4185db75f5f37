package loadbalance

import (
	"math"
	"time"
)

const (
	// bucketsPerCost is the paper's 1/β: delays this close count as equal.
	bucketsPerCost = 10
	// maxReached bounds one search. Beyond it the best path so far is taken.
	maxReached = 1024
)

// search looks for the augmenting path whose longest delay is least (Sanders, 3.1).
// The time slots of a disk are its planned parts in order, and a free one after
// them. A request that is reached can move to a slot of another of its disks, or to
// a later one of its own, and so reaches the request in that slot.
//
// Only one part of a request ever enters a given disk, so every path is legal in
// the sense of section 6.2. With unequal costs the slots are an estimate (7.2).
type search struct {
	reached   []displaced
	frontiers []frontier // by disk
	touched   []int
	last      move // to the best free slot so far
	lastDelay time.Duration
}

// move plans a part in place of reached[from], or of nothing if from is -1.
type move struct {
	to   part
	from int
}

// displaced is a planned part, and the move that takes its slot.
type displaced struct {
	part
	by move
}

// frontier is a disk's first slot that is not reached.
type frontier struct {
	entrant move // of those that can enter, the one that would be delayed least
	next    int
	start   time.Duration
}

// match plans one more part of a request. Shortest queue would choose p, to end at end.
func (s *Scheduler) match(p part, end, now time.Duration) {
	// A delay below the mean is not worth a search.
	limit := min(s.planned/time.Duration(len(s.disks)), end-p.Release)

	h := &s.search
	h.frontiers, h.lastDelay = extend(h.frontiers, len(s.disks)), math.MaxInt64
	s.offer(part{p.Request, -1}, -1, now)
	for h.lastDelay > limit && len(h.reached) < maxReached {
		count, least := len(h.reached), h.lastDelay
		for i := 0; i < len(h.touched) && h.lastDelay > limit; i++ {
			least = min(least, s.advance(h.touched[i], limit, now))
		}
		if len(h.reached) == count {
			limit = max(least, limit+p.cost()/bucketsPerCost)
		}
	}

	for m := h.last; ; m = h.reached[m.from].by {
		if m.from < 0 {
			s.set(m.to, planned)
			break
		}
		s.set(h.reached[m.from].part, spare)
		s.set(m.to, planned)
	}
	for _, disk := range h.touched {
		h.frontiers[disk] = frontier{}
	}
	clear(h.reached)
	h.reached, h.touched, h.last = h.reached[:0], h.touched[:0], move{}
}

// offer lets the request of p, which is reached[from], enter the disks that it may use.
func (s *Scheduler) offer(p part, from int, now time.Duration) {
	h := &s.search
	for i, o := range p.Options {
		to := part{p.Request, i}
		if i != p.option && (!to.is(spare) || !s.open(to)) {
			continue
		}
		q, f := &s.disks[o.Disk], &h.frontiers[o.Disk]
		if rival := f.entrant.to; rival.Request == nil {
			f.start, h.touched = q.free(now), append(h.touched, o.Disk)
		} else if delay(to, 0) >= delay(rival, 0) {
			continue
		}
		f.entrant = move{to, from}
		if d := delay(to, q.free(now)+q.planned); d < h.lastDelay {
			h.last, h.lastDelay = f.entrant, d
		}
	}
}

// advance reaches a disk's next slot if that delays its entrant by limit at most,
// and returns that delay.
func (s *Scheduler) advance(disk int, limit, now time.Duration) time.Duration {
	h, parts := &s.search, s.disks[disk].parts
	f := &h.frontiers[disk]
	for f.next < len(parts) && !parts[f.next].is(planned) {
		f.next++
	}
	d := delay(f.entrant.to, f.start)
	if f.next == len(parts) {
		return math.MaxInt64
	} else if d <= limit {
		p := parts[f.next]
		f.next, f.start = f.next+1, f.start+p.cost()
		h.reached = append(h.reached, displaced{p, f.entrant})
		s.offer(p, len(h.reached)-1, now)
	}
	return d
}
