package disks

import (
	"bytes"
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
	for _, piece := range r.split() {
		d.queue.add(piece)
	}
	t := d.dispatch()
	d.mu.Unlock()
	if t != nil {
		go d.serve(t)
	}
}

// dispatch starts all that may run now, except the first, which it leaves to the
// caller. d.mu is held.
func (d *Disk) dispatch() *transfer {
	first := d.queue.next(&d.speed)
	for first != nil {
		other := d.queue.next(&d.speed)
		if other == nil {
			break
		}
		go d.serve(other)
	}
	if !d.reminded && d.queue.held() {
		d.reminded = true
		time.AfterFunc(slack[Queued], func() {
			d.mu.Lock()
			d.reminded = false
			t := d.dispatch()
			d.mu.Unlock()
			d.serve(t)
		})
	}
	return first
}

// serve carries out transfers for as long as the queue has one to give.
func (d *Disk) serve(t *transfer) {
	for t != nil {
		d.mu.Lock()
		writes, readBack := d.stats.Writes, d.distrust > 0 && t.requests[0].op == opWrite && t.requests[0].class != Client
		if readBack {
			d.distrust--
		}
		d.mu.Unlock()
		err := d.carryOut(t, readBack)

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
			r.done(r.err)
		}
		d.array.scheduler.offer(d)

		d.mu.Lock()
		t = d.dispatch()
		d.mu.Unlock()
	}
}

func (d *Disk) carryOut(t *transfer, readBack bool) error {
	first := t.requests[0]
	bufs := make([][]byte, len(t.requests))
	for i, r := range t.requests {
		bufs[i] = r.buf
	}
	switch first.op {
	case opRead:
		err := d.dev.Read(bufs, first.off)
		for i := 0; err != nil && i < len(bufs); i++ {
			// One bad sector must not fail the requests around it.
			if t.requests[i].err = err; len(bufs) > 1 {
				t.requests[i].err = d.dev.Read(bufs[i:i+1], t.requests[i].off)
			}
		}
		return err
	case opWrite:
		if d.write(bufs, first.off, readBack) == nil {
			return nil
		}
		return d.write(bufs, first.off, readBack)
	default:
		// Never retried: after a failed flush the writes may be gone for good.
		return d.dev.Flush()
	}
}

func (d *Disk) write(bufs [][]byte, off int64, readBack bool) error {
	if err := d.dev.Write(bufs, off); err != nil || !readBack {
		return err
	}
	back := Borrow(len(bufs[0]))
	defer back.Release()
	if d.dev.Read([][]byte{back.B}, off) != nil || !bytes.Equal(back.B, bufs[0]) {
		return errLostWrite
	}
	return nil
}

// count updates the statistics. writes had completed when t began.
func (d *Disk) count(t *transfer, writes int64, err error) {
	first, s := t.requests[0], &d.stats
	size := int64(t.size())
	if err == nil {
		d.speed.learn(t, time.Now())
	}
	switch {
	case err != nil && first.op == opRead:
		s.ReadErrors++
		d.readErrors++
	case err != nil:
		s.WriteErrors++
	case first.op == opRead:
		s.Reads++
		s.ReadBytes += size
		s.Latency += (time.Since(t.began) - s.Latency) / 8
		d.readErrors = 0
	case first.op == opWrite:
		s.Writes++
		s.WriteBytes += size
	default:
		s.Flushes++
		d.flushed = max(d.flushed, writes)
	}
}
