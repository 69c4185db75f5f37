package disks

import (
	"cmp"
	"slices"
	"time"
)

const (
	maxMerge = 1 << 20
	// Background work yields to clients, but never for longer than this.
	patience = 40 * time.Millisecond
)

// depth is how many transfers of each class a device gets at once. Clients get
// many, for the device to reorder; the others few, so that they stay in order
// and a client never waits behind much.
var depth = [classes]int{Client: 32, flushing: 1, Queued: 2, Background: 2}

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

// transfer is adjacent requests that go to the device as one.
type transfer struct {
	requests []*request
	began    time.Time
	ticks    int // of the watchdog
}

// lane is the requests of one class, served in sweeps of rising position.
type lane struct {
	waiting []*request // sorted by offset
	head    int64
	running int
	served  time.Time
}

// queue decides what a disk does next. Disk.mu guards it.
type queue struct {
	lanes   [classes]lane
	running []*transfer
	size    int
}

func (l *lane) search(off int64) int {
	i, _ := slices.BinarySearchFunc(l.waiting, off, func(r *request, off int64) int { return cmp.Compare(r.off, off) })
	return i
}

func (q *queue) add(r *request) {
	l := &q.lanes[r.class]
	l.waiting = slices.Insert(l.waiting, l.search(r.off+1), r)
	q.size++
}

// next starts the most urgent transfer that may run now, if there is one.
func (q *queue) next() *transfer {
	for class := range classes {
		l := &q.lanes[class]
		if len(l.waiting) == 0 || l.running >= depth[class] {
			continue
		}
		now := time.Now()
		if class == Background && q.lanes[Client].running > 0 && now.Sub(l.served) < patience {
			continue
		}
		t := &transfer{requests: l.take(), began: now}
		l.running++
		l.served = now
		q.running = append(q.running, t)
		return t
	}
	return nil
}

func (l *lane) take() []*request {
	i := l.search(l.head) % len(l.waiting)
	first, j := l.waiting[i], i+1
	for ; j < len(l.waiting); j++ {
		if r := l.waiting[j]; r.op != first.op || r.off != l.waiting[j-1].end() || r.end()-first.off > maxMerge {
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
	q.size -= len(t.requests)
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
