package loadbalance

import (
	"fmt"
	"time"
)

// Scheduler decides which disks serve which requests, after Sanders, "Asynchronous
// scheduling of redundant disk arrays", for any k of n parts (section 6). It has no
// clock, so times are the caller's, and it is not safe for concurrent use.
//
// After Add, the caller asks Next for each of the request's disks that has room,
// soonest idle first. After each completion it asks Next for that disk, until the
// answer is nil or the disk is full. No request is then stranded, because of one
// invariant: each part that has not started is planned on a disk that will be
// asked again. The lazy policies use that plan only as an estimate.
//
// One rule is added to the paper, under every policy: a disk declines a request
// that enough others should finish sooner. With equal costs an idle disk never does.
type Scheduler struct {
	policy   Policy
	disks    []queue
	arrivals uint64
	planned  time.Duration // on all disks
	search   search
}

// NewScheduler returns a scheduler with no requests, and with all disks idle.
func NewScheduler(p Policy) *Scheduler { return &Scheduler{policy: p} }

func (s *Scheduler) queue(disk int) *queue {
	if disk >= len(s.disks) {
		s.disks = extend(s.disks, disk+1)
	}
	return &s.disks[disk]
}

// SetIdle says when the work that a disk has already been handed should end.
func (s *Scheduler) SetIdle(disk int, at time.Duration) { s.queue(disk).idle = at }

// Waiting estimates the work in the scheduler that a disk will get.
func (s *Scheduler) Waiting(disk int) time.Duration { return s.queue(disk).planned }

// Add queues a request. It panics, with nothing changed, if the request is queued
// already or has fewer distinct disks than it needs.
func (s *Scheduler) Add(r *Request, now time.Duration) {
	if r.left > 0 {
		panic("loadbalance: the request is queued already")
	} else if r.Need <= 0 {
		return
	}
	r.check()
	s.arrivals++
	r.arrival, r.left, r.state = s.arrivals, r.Need, extend(r.few[:0], len(r.Options))
	for i, o := range r.Options {
		if r.usable(i) {
			s.queue(o.Disk).set(part{r, i}, spare)
		}
	}
	for range r.Need {
		if p, end := s.soonest(r, now); s.policy == Matching {
			s.match(p, end, now)
		} else {
			s.set(p, planned)
		}
	}
}

func (r *Request) check() {
	disks := 0
	for i := 0; i < len(r.Options) && disks < r.Need; i++ {
		if r.usable(i) {
			disks++
		}
	}
	if disks < r.Need {
		panic(fmt.Sprintf("loadbalance: a request needs %d disks and has %d", r.Need, disks))
	}
}

// Next returns the request and the option that a disk with room should start, and
// moves the disk's idle time on by the cost. It returns nil if it should start none.
func (s *Scheduler) Next(disk int, now time.Duration) (r *Request, option int) {
	q := s.queue(disk)
	q.busy = false
	var p part
	switch s.policy {
	case LazyQueue:
		p = s.first(q, now)
	case LazySharing:
		p = s.share(q, now)
	default:
		if p = s.firstPlanned(q, now); p.Request == nil {
			p = s.first(q, now) // stealing
		}
	}
	if p.Request == nil {
		q.declined = s.arrivals
		return nil, 0
	}
	q.idle, q.busy, q.declined = q.free(now)+p.cost(), true, 0
	s.start(p, now)
	return p.Request, p.option
}

// Cancel drops the parts of a request that have not started.
func (s *Scheduler) Cancel(r *Request) {
	if r.left > 0 {
		s.close(r)
	}
}

func (s *Scheduler) close(r *Request) {
	r.left = 0
	for i := range r.Options {
		s.set(part{r, i}, closed)
	}
}

func (s *Scheduler) start(p part, now time.Duration) {
	if p.left == 1 {
		s.close(p.Request)
		return
	}
	if p.is(spare) {
		s.set(s.latest(p.Request, now), spare)
	}
	s.set(p, closed)
	p.left--
}

func (s *Scheduler) first(q *queue, now time.Duration) part {
	for _, p := range q.parts {
		if !s.decline(p, now) {
			return p
		}
	}
	return part{}
}

func (s *Scheduler) firstPlanned(q *queue, now time.Duration) part {
	for _, p := range q.parts {
		if p.is(planned) && !s.decline(p, now) {
			return p
		}
	}
	return part{}
}

// decline reports whether other disks should finish the request sooner than p's
// disk would by taking it next. If so, it sees that the request is planned on such.
func (s *Scheduler) decline(p part, now time.Duration) bool {
	end, rivals := s.disks[p.disk()].free(now)+p.cost(), 0
	for i := range p.Options {
		if other := (part{p.Request, i}); i != p.option && s.open(other) && s.endsBefore(other, end, now) {
			rivals++
		}
	}
	if rivals < p.left {
		return false
	}
	for i := range p.Options {
		if slow := (part{p.Request, i}); slow.is(planned) && !s.endsBefore(slow, end, now) {
			better, _ := s.soonest(p.Request, now)
			s.set(slow, spare)
			s.set(better, planned)
		}
	}
	return true
}

func (s *Scheduler) set(p part, to state) {
	q := &s.disks[p.disk()]
	s.planned -= q.planned
	q.set(p, to)
	s.planned += q.planned
}

// open reports whether a part is queued on a disk that will be asked again.
func (s *Scheduler) open(p part) bool {
	return !p.is(closed) && p.arrival > s.disks[p.disk()].declined
}

// end returns when a part should be done, if it waits its turn.
func (s *Scheduler) end(p part, now time.Duration) time.Duration {
	q := &s.disks[p.disk()]
	return q.free(now) + q.ahead(p.Request) + p.cost()
}

// endsBefore compares end with a time, mostly without walking the queue.
func (s *Scheduler) endsBefore(p part, t, now time.Duration) bool {
	q := &s.disks[p.disk()]
	room := t - q.free(now) - p.cost()
	return room > 0 && (q.planned < room || q.ahead(p.Request) < room)
}

// soonest is the shortest queue rule: it returns the spare part that would end first.
func (s *Scheduler) soonest(r *Request, now time.Duration) (best part, end time.Duration) {
	for i := range r.Options {
		if p := (part{r, i}); p.is(spare) && s.open(p) {
			if t := s.end(p, now); best.Request == nil || t < end {
				best, end = p, t
			}
		}
	}
	return best, end
}

// latest returns the planned part that would end last.
func (s *Scheduler) latest(r *Request, now time.Duration) (worst part) {
	var end time.Duration
	for i := range r.Options {
		if p := (part{r, i}); p.is(planned) {
			if t := s.end(p, now); worst.Request == nil || t > end {
				worst, end = p, t
			}
		}
	}
	return worst
}
