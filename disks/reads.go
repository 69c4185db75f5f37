package disks

import (
	"sync"
	"sync/atomic"
	"time"
)

// A read is overdue after this long, plus a few times what was expected.
const leastPatience = 25 * time.Millisecond

// Span is a range of one disk. Off is a multiple of Unit; Len is rounded up to one.
type Span struct {
	Disk int
	Off  int64
	Len  int
}

// Fetch is one read. When it has ended it has a buffer or an error.
type Fetch struct {
	Span
	ID  int // the caller's
	Buf *Buf
	Err error

	issued  bool
	request request
}

// Issued reports whether an option was chosen. It is settled after Withdraw.
func (f *Fetch) Issued() bool { return f.issued }

// Release returns the buffer to the pool.
func (f *Fetch) Release() {
	f.Buf.Release()
	f.Buf = nil
}

// Reads is the reads of one operation, which takes them as they end and may stop
// as soon as it has enough. It is for one goroutine at a time.
type Reads struct {
	array   *Array
	class   Class
	choices []*choice
	open    int // not yet returned by Next
	issued  atomic.Int32
	longest time.Duration // the longest expected wait
	timer   *time.Timer
	signal  chan struct{}

	mu     sync.Mutex
	ended  []*Fetch
	closed bool
}

// Reads starts an operation. It ends with Wait or Close.
func (a *Array) Reads(class Class) *Reads {
	return &Reads{array: a, class: class, signal: make(chan struct{}, 1)}
}

// Issue queues a read. f must stay where it is.
func (r *Reads) Issue(f *Fetch) {
	r.open++
	r.longest = max(r.longest, r.array.Disk(f.Disk).expect(r.class, f.Len))
	r.start(f)
}

func (r *Reads) start(f *Fetch) {
	buf := Borrow(f.Len)
	r.issued.Add(1)
	f.issued, f.request = true, request{op: opRead, class: r.class, off: f.Off, buf: buf.B, done: func(err error) {
		r.mu.Lock()
		defer r.mu.Unlock()
		switch {
		case err != nil:
			f.Err = err // and the buffer is dropped, since a hung read may still write to it
		case r.closed:
			buf.Release()
		default:
			f.Buf = buf
		}
		r.ended = append(r.ended, f)
		select {
		case r.signal <- struct{}{}:
		default:
		}
	}}
	r.array.Disk(f.Disk).submit(&f.request)
}

// Issued is the number of reads that have gone to disks.
func (r *Reads) Issued() int { return int(r.issued.Load()) }

// Open is the number of reads that Next has yet to return.
func (r *Reads) Open() int { return r.open }

// Next returns a read that has ended. It returns nil if none is open, or, once
// for each spell of waiting, if those that are open are overdue.
func (r *Reads) Next() *Fetch {
	for r.open > 0 {
		r.mu.Lock()
		if last := len(r.ended) - 1; last >= 0 {
			f := r.ended[last]
			r.ended, r.open = r.ended[:last], r.open-1
			r.mu.Unlock()
			return f
		}
		r.mu.Unlock()
		if r.array.opts.Patient {
			<-r.signal
			continue
		} else if r.timer == nil {
			r.timer = time.NewTimer(leastPatience + 3*r.longest)
		}
		select {
		case <-r.signal:
		case <-r.timer.C:
			r.timer, r.longest = nil, 2*r.longest+leastPatience
			return nil
		}
	}
	return nil
}

// Wait waits for all reads, however long they take, and closes r.
func (r *Reads) Wait() {
	for r.Open() > 0 {
		r.Next()
	}
	r.Close()
}

// Close abandons the reads that are still open.
func (r *Reads) Close() {
	r.Withdraw()
	if r.timer != nil {
		r.timer.Stop()
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, f := range r.ended {
		f.Release()
	}
	r.closed, r.ended = true, nil
}

// Round is one parallel I/O: it issues every read, and then waits for them all.
func (a *Array) Round(class Class, fetches []Fetch) {
	if len(fetches) == 0 {
		return
	}
	r := a.Reads(class)
	for i := range fetches {
		r.Issue(&fetches[i])
	}
	r.Wait()
}
