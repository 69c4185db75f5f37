package loadbalance

import (
	"slices"
	"time"
)

// Option is a disk that has a part of a request, and the time to read it there.
type Option struct {
	Disk int
	Cost time.Duration
}

// Request asks for any Need of its Options, on distinct disks. Of several options
// on one disk the cheapest counts. From Add until it is cancelled or all its parts
// have started, a request must not be changed or copied; then it can be used again.
type Request struct {
	Options []Option
	Need    int
	// Release orders requests, and delays are counted from it. It need not have
	// passed: a later one gives a lower priority, which rises with age (Sanders, 5.5).
	Release time.Duration
	// ID is the caller's own.
	ID uint64

	arrival uint64  // from 1; orders equal releases
	left    int     // parts not started
	state   []state // by option
	few     [16]state
}

type state uint8

const (
	closed  state = iota // started, or of no use: not in its disk's queue
	spare                // in the queue, but not expected to be read
	planned              // in the queue, and expected to be read
)

func (r *Request) before(other *Request) bool {
	return r.Release < other.Release || r.Release == other.Release && r.arrival < other.arrival
}

// usable reports whether an option is the first of the cheapest on its disk.
func (r *Request) usable(option int) bool {
	o := r.Options[option]
	for i, other := range r.Options {
		if other.Disk == o.Disk && (other.Cost < o.Cost || other.Cost == o.Cost && i < option) {
			return false
		}
	}
	return true
}

// part is one option of a request.
type part struct {
	*Request
	option int
}

func (p part) disk() int           { return p.Options[p.option].Disk }
func (p part) cost() time.Duration { return p.Options[p.option].Cost }
func (p part) is(s state) bool     { return p.state[p.option] == s }

// queue is a disk's adjacency list in the paper's allocation graph. Its planned
// parts are the disk's edges in the schedule graph.
type queue struct {
	parts            []part // by release
	offered, planned time.Duration
	idle             time.Duration
	busy             bool // it took a part when last asked, and so has work in hand
	// declined is the last arrival at the time the disk was asked, if it then took
	// nothing. It may never be asked again, so no request up to that may count on it.
	declined uint64
}

// free returns when the disk should have done the work in hand. One that is late
// is expected to be as late again, so that work soon avoids a disk that hangs.
func (q *queue) free(now time.Duration) time.Duration {
	if q.busy && q.idle < now {
		return now + (now - q.idle)
	}
	return max(q.idle, now)
}

// position returns the number of parts that are before r.
func (q *queue) position(r *Request) int {
	low, high := 0, len(q.parts)
	for low < high {
		if middle := (low + high) / 2; q.parts[middle].before(r) {
			low = middle + 1
		} else {
			high = middle
		}
	}
	return low
}

// ahead returns the planned work that is before r.
func (q *queue) ahead(r *Request) time.Duration {
	i := q.position(r)
	if i > len(q.parts)/2 {
		return q.planned - plannedWork(q.parts[i:])
	}
	return plannedWork(q.parts[:i])
}

func plannedWork(parts []part) (sum time.Duration) {
	for _, p := range parts {
		if p.is(planned) {
			sum += p.cost()
		}
	}
	return sum
}

// set changes the state of a part, and keeps the list and its sums in step.
func (q *queue) set(p part, to state) {
	from := p.state[p.option]
	if from == to {
		return
	}
	p.state[p.option] = to
	if from == planned {
		q.planned -= p.cost()
	} else if to == planned {
		q.planned += p.cost()
	}
	if from == closed {
		q.parts = slices.Insert(q.parts, q.position(p.Request), p)
		q.offered += p.cost()
	} else if to == closed {
		i := q.position(p.Request)
		q.parts = slices.Delete(q.parts, i, i+1)
		q.offered -= p.cost()
	}
}
