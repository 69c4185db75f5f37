package disks

import (
	"sync"
	"sync/atomic"
)

// Class says how urgent a request is.
type Class int

// The classes, most urgent first.
const (
	Client     Class = iota // somebody is waiting
	flushing                // flushes, one at a time
	Queued                  // payload writes, which a later commit waits for
	Checkpoint              // writers are admitted at its pace
	Readahead               // somebody will probably be waiting soon
	Background              // sweeps and repair
	classes
)

func (c Class) upkeep() bool { return c == Checkpoint || c == Background }

// Batch is a set of writes and flushes that are awaited together. A disk that
// fails one is taken out, so callers ask the array, not the batch, what is left.
type Batch struct {
	class  Class
	wg     sync.WaitGroup
	failed atomic.Bool
}

// Batch starts an empty batch.
func (a *Array) Batch(class Class) *Batch { return &Batch{class: class} }

func (b *Batch) done(err error) {
	if err != nil {
		b.failed.Store(true)
	}
	b.wg.Done()
}

// Write queues a write of buf, which must stay unchanged until Wait returns.
func (b *Batch) Write(d *Disk, off int64, buf []byte) {
	b.wg.Add(1)
	d.Write(b.class, off, buf, b.done)
}

// Flush queues a flush, unless the disk has no completed write that needs one.
func (b *Batch) Flush(d *Disk) {
	d.mu.Lock()
	clean := d.flushed == d.stats.Writes
	d.mu.Unlock()
	if !clean {
		b.wg.Add(1)
		d.submit(&request{op: opFlush, class: flushing, done: b.done})
	}
}

// Wait reports whether everything succeeded. If not, a hung device may still
// hold the buffers, and they must not be used again.
func (b *Batch) Wait() bool {
	b.wg.Wait()
	return !b.failed.Load()
}

// Write queues a write, and calls done, which must not block, when it has ended.
func (d *Disk) Write(class Class, off int64, buf []byte, done func(error)) {
	d.submit(&request{op: opWrite, class: class, off: off, buf: buf, done: done})
}
