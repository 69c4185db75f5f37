package disks

import (
	"cmp"
	"slices"
	"sync"
	"time"
)

const (
	maxMerge = 1 << 20
	// While clients are about, they must not wait behind a long transfer of upkeep.
	politeMerge, clientsAbout = 256 << 10, 100 * time.Millisecond
	// A transfer this old has reached the device, so the next cannot overtake it.
	headStart = 500 * time.Microsecond
)

// slack is how much later than a client's a class's requests are due (Sanders,
// section 5.5). Until then they yield to more urgent ones; so none starves.
var slack = [classes]time.Duration{
	Queued: 4 * time.Millisecond, Checkpoint: 10 * time.Millisecond, Readahead: 15 * time.Millisecond, Background: 50 * time.Millisecond,
}

type op uint8

const (
	opRead op = iota
	opWrite
	opFlush
)

type request struct {
	op    op
	class Class
	off   int64
	buf   []byte
	done  func(error)
	err   error // of a read; a write that fails ends with its disk
}

func (r *request) end() int64 { return r.off + int64(len(r.buf)) }

// split cuts a long request of upkeep into pieces, between which clients can go.
// If there are none, the queue merges the pieces again.
func (r *request) split() (pieces []*request) {
	if !r.class.upkeep() || len(r.buf) <= politeMerge {
		return []*request{r}
	}
	var mu sync.Mutex
	var failure error
	left := (len(r.buf) + politeMerge - 1) / politeMerge
	done := func(err error) {
		mu.Lock()
		defer mu.Unlock()
		if failure, left = cmp.Or(failure, err), left-1; left == 0 {
			r.done(failure)
		}
	}
	for at := 0; at < len(r.buf); at += politeMerge {
		pieces = append(pieces, &request{op: r.op, class: r.class, off: r.off + int64(at), buf: r.buf[at:min(at+politeMerge, len(r.buf))], done: done})
	}
	return pieces
}

// transfer is adjacent requests that go to the device as one.
type transfer struct {
	requests []*request
	began    time.Time
	beside   int  // transfers that were under way then
	follows  bool // it needs no seek
	ticks    int  // of the watchdog
}

func (t *transfer) size() int { return int(t.requests[len(t.requests)-1].end() - t.requests[0].off) }

// lane is the requests of one class, served in sweeps of rising position.
type lane struct {
	waiting []*request // sorted by offset
	bytes   int        // of those
	head    int64
	running int
	served  time.Time
}

// queue decides what a disk does next. Disk.mu guards it.
type queue struct {
	lanes         [classes]lane
	running       []*transfer
	size, started int   // requests
	head          int64 // where the last transfer ends
}

func (l *lane) search(off int64) int {
	i, _ := slices.BinarySearchFunc(l.waiting, off, func(r *request, off int64) int { return cmp.Compare(r.off, off) })
	return i
}

func (q *queue) add(r *request) {
	l := &q.lanes[r.class]
	if len(l.waiting)+l.running == 0 {
		l.served = time.Now()
	}
	l.waiting = slices.Insert(l.waiting, l.search(r.off+1), r)
	l.bytes += len(r.buf)
	q.size++
}

// depth is how many transfers of a class the device may have. Clients get many.
// The others stay in order and leave room, unless the device is parallel.
func (q *queue) depth(class Class, window int, now time.Time) int {
	switch {
	case class == Client:
		return maxWindow
	case class == flushing:
		return 1
	case window > 2*firstWindow:
		return window / 4
	case now.Sub(q.lanes[class].served) > headStart && (class == Queued || now.Sub(q.lanes[Client].served) > clientsAbout || class == Readahead):
		return 2
	}
	return 1
}

// next starts the most urgent transfer that may run now, if there is one.
func (q *queue) next(speed *speed) *transfer {
	if q.size == q.started {
		return nil
	}
	now, contested := time.Now(), false
	for class := range classes {
		l := &q.lanes[class]
		resting := class == Background && now.Sub(q.lanes[Client].served) < speed.rest()
		yields := (contested || resting) && now.Sub(l.served) < slack[class]
		contested = contested || len(l.waiting)+l.running > 0
		if len(l.waiting) == 0 || yields || l.running >= q.depth(class, speed.window, now) {
			continue
		}
		limit := int64(maxMerge)
		if class == Readahead {
			limit = maxMerge / 2 // so that the reader can begin on it sooner
		} else if class.upkeep() && now.Sub(q.lanes[Client].served) < clientsAbout {
			limit = politeMerge
		}
		t := &transfer{requests: l.take(limit), began: now, beside: len(q.running)}
		l.running++
		l.served, l.bytes = now, l.bytes-t.size()
		if class != flushing {
			t.follows, q.head = t.requests[0].off == q.head, l.head
		}
		q.running, q.started = append(q.running, t), q.started+len(t.requests)
		return t
	}
	return nil
}

// held reports whether requests wait for time to pass, and not for a completion
// in their lane. A timer must then start them.
func (q *queue) held() bool {
	return q.size > q.started && slices.ContainsFunc(q.lanes[Queued:], func(l lane) bool { return len(l.waiting) > 0 && l.running < 2 })
}

func (l *lane) take(limit int64) []*request {
	i := l.search(l.head) % len(l.waiting)
	first, j := l.waiting[i], i+1
	for ; j < len(l.waiting); j++ {
		if r := l.waiting[j]; r.op != first.op || r.off != l.waiting[j-1].end() || r.end()-first.off > limit {
			break
		}
	}
	run := slices.Clone(l.waiting[i:j])
	l.waiting = slices.Delete(l.waiting, i, j)
	l.head = run[len(run)-1].end()
	return run
}

// retire reports false for a transfer that was abandoned meanwhile.
func (q *queue) retire(t *transfer) bool {
	i := slices.Index(q.running, t)
	if i < 0 {
		return false
	}
	q.running = slices.Delete(q.running, i, i+1)
	q.lanes[t.requests[0].class].running--
	q.size, q.started = q.size-len(t.requests), q.started-len(t.requests)
	return true
}

func (q *queue) abandon() []*request {
	var all []*request
	for _, l := range q.lanes {
		all = append(all, l.waiting...)
	}
	for _, t := range q.running {
		all = append(all, t.requests...)
	}
	*q = queue{}
	return all
}

// tick ages the transfers under way, and returns the age of the oldest.
func (q *queue) tick() (oldest int) {
	for _, t := range q.running {
		t.ticks++
		oldest = max(oldest, t.ticks)
	}
	return oldest
}

// age is how long the oldest read or write has been under way.
func (q *queue) age(now time.Time) time.Duration {
	for _, t := range q.running {
		if t.requests[0].op != opFlush {
			return now.Sub(t.began)
		}
	}
	return 0
}
