package disks

import (
	"errors"
	"time"
)

var errReadOnly = errors.New("write to a read-only array")

func (d *Disk) submit(r *request) {
	if d == nil {
		r.done(ErrOut)
		return
	}
	if r.op != opRead && d.array.opts.ReadOnly {
		r.done(errReadOnly)
		return
	}
	d.mu.Lock()
	if !d.InService() {
		d.mu.Unlock()
		r.done(ErrOut)
		return
	}
	d.queue.add(r)
	t := d.queue.next()
	d.mu.Unlock()
	if t != nil {
		go d.serve(t)
	}
}

// serve carries out transfers for as long as the queue has one to give.
func (d *Disk) serve(t *transfer) {
	for t != nil {
		d.mu.Lock()
		writes := d.stats.Writes
		d.mu.Unlock()
		err := d.carryOut(t)

		d.mu.Lock()
		d.count(t, writes, err)
		failing := d.readErrors >= maxReadErrors
		d.mu.Unlock()

		// The disk is out before anybody hears that its write has ended, and
		// before a second flush could succeed in place of a failed one.
		if err != nil && t.requests[0].op != opRead {
			d.takeOut(err)
		} else if err != nil && failing {
			d.takeOutIfSpare(err)
		}

		d.mu.Lock()
		ours := d.queue.retire(t)
		d.mu.Unlock()
		if !ours {
			return
		}
		for _, r := range t.requests {
			r.done(err)
		}

		d.mu.Lock()
		t = d.queue.next()
		for other := d.queue.next(); other != nil; other = d.queue.next() {
			go d.serve(other)
		}
		d.mu.Unlock()
	}
}

func (d *Disk) carryOut(t *transfer) error {
	first := t.requests[0]
	bufs := make([][]byte, len(t.requests))
	for i, r := range t.requests {
		bufs[i] = r.buf
	}
	switch first.op {
	case opRead:
		return d.dev.Read(bufs, first.off)
	case opWrite:
		if d.dev.Write(bufs, first.off) == nil {
			return nil
		}
		return d.dev.Write(bufs, first.off)
	default:
		// Never retried: after a failed flush the writes may be gone for good.
		return d.dev.Flush()
	}
}

// count updates the statistics. writes had completed when t began.
func (d *Disk) count(t *transfer, writes int64, err error) {
	first, s := t.requests[0], &d.stats
	bytes := t.requests[len(t.requests)-1].end() - first.off
	switch {
	case err != nil && first.op == opRead:
		s.ReadErrors++
		d.readErrors++
	case err != nil:
		s.WriteErrors++
	case first.op == opRead:
		s.Reads++
		s.ReadBytes += bytes
		s.Latency += (time.Since(t.began) - s.Latency) / 8
		d.readErrors = 0
	case first.op == opWrite:
		s.Writes++
		s.WriteBytes += bytes
	default:
		s.Flushes++
		d.flushed = max(d.flushed, writes)
	}
}
