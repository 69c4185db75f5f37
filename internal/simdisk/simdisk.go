// Package simdisk is a disks.Device in memory, for tests. It counts I/O, takes
// time if asked to, fails in the ways that disks do, and can tell what a power
// cut would leave. It is sparse, so size costs nothing.
package simdisk

import (
	"errors"
	"fmt"
	"sync"
	"time"
	"unsafe"
)

var (
	// ErrIO is the EIO of a dead disk or a bad sector. Like the errors of real
	// devices, it carries no Errno.
	ErrIO = errors.New("input/output error")
	// ErrInvalid marks I/O that is misaligned or outside the disk.
	ErrInvalid = errors.New("misaligned or outside the disk")
)

// Counts is the I/O that a disk was asked for, whether or not it succeeded.
type Counts struct{ Reads, Writes, Flushes, ReadBytes, WriteBytes int64 }

// Disk is a simulated device. It is safe for concurrent use.
type Disk struct {
	name string
	size int64

	mu        sync.Mutex
	pages     table   // what a read sees
	unflushed []write // oldest first
	written   int     // writes stored so far, flushed or not
	bad       []span  // pages that cannot be read
	counts    Counts

	fault                 Fault
	changed               chan struct{} // closed when a Hung disk gets another fault
	readDelay, writeDelay time.Duration
	head                  head
	onWrite               func()
	skipFlush             func() bool
}

// New returns a healthy disk that reads as zeros.
func New(name string, size int64) *Disk {
	return &Disk{name: name, size: size, pages: table{leaves: map[int64]*leaf{}}}
}

// Set returns n new disks, named disk0, disk1 and so on.
func Set(n int, size int64) []*Disk {
	set := make([]*Disk, n)
	for i := range set {
		set[i] = New(fmt.Sprintf("disk%d", i), size)
	}
	return set
}

// Name returns the name given to New.
func (d *Disk) Name() string { return d.name }

// Size returns the size given to New.
func (d *Disk) Size() int64 { return d.size }

// Close does nothing, so the disk can go on to another mount.
func (d *Disk) Close() error { return nil }

// Read fills bufs from off onwards.
func (d *Disk) Read(bufs [][]byte, off int64) error {
	s, err := d.check("read", bufs, off)
	if err != nil {
		return err
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	d.counts.Reads++
	d.counts.ReadBytes += s.bytes()
	if d.await(d.readDelay+d.head.serve(s)) == Dead || d.unreadable(s) {
		return fmt.Errorf("%s: read at byte %d: %w", d.name, off, ErrIO)
	}
	n := s.first
	for _, b := range bufs {
		for ; len(b) > 0; b, n = b[pageSize:], n+1 {
			copy(b, d.pages.get(n).orZeros()[:])
		}
	}
	return nil
}

// Write stores bufs from off onwards. A power cut may undo it until a Flush.
func (d *Disk) Write(bufs [][]byte, off int64) error {
	s, err := d.check("write", bufs, off)
	if err != nil {
		return err
	}
	w := make(write, 0, s.end-s.first)
	for _, b := range bufs {
		for ; len(b) > 0; b = b[pageSize:] {
			w = append(w, change{page: s.first + int64(len(w)), after: newPage(b)})
		}
	}

	d.mu.Lock()
	d.counts.Writes++
	d.counts.WriteBytes += s.bytes()
	switch d.await(d.writeDelay + d.head.serve(s)) {
	case Dead:
		err = fmt.Errorf("%s: write at byte %d: %w", d.name, off, ErrIO)
	case Lying:
	case Misplacing:
		for i := range w {
			w[i].page = d.misplace(w[i].page)
		}
		d.store(w)
	default:
		d.store(w)
		d.heal(s)
	}
	hook := d.onWrite
	d.mu.Unlock()
	if hook != nil && err == nil {
		hook()
	}
	return err
}

func (d *Disk) store(w write) {
	for i, c := range w {
		w[i].before = d.pages.get(c.page)
		d.pages.set(c.page, c.after)
	}
	d.unflushed = append(d.unflushed, w)
	d.written++
}

// Flush makes durable the writes that completed before it began.
func (d *Disk) Flush() error {
	d.mu.Lock()
	d.counts.Flushes++
	covered, hook := d.written, d.skipFlush
	d.mu.Unlock()
	skip := hook != nil && hook()

	d.mu.Lock()
	defer d.mu.Unlock()
	if d.await(0) == Dead {
		return fmt.Errorf("%s: flush: %w", d.name, ErrIO)
	}
	if n := len(d.unflushed) - (d.written - covered); n > 0 && !skip {
		clear(d.unflushed[:n])
		d.unflushed = d.unflushed[n:]
	}
	return nil
}

// await spends the delay and sits out a hang, both without the lock, and
// returns the fault that the I/O then meets.
func (d *Disk) await(delay time.Duration) Fault {
	if delay > 0 {
		d.mu.Unlock()
		time.Sleep(delay)
		d.mu.Lock()
	}
	for d.fault == Hung {
		changed := d.changed
		d.mu.Unlock()
		<-changed
		d.mu.Lock()
	}
	return d.fault
}

// check applies the rules of O_DIRECT, and returns the pages of the transfer.
func (d *Disk) check(verb string, bufs [][]byte, off int64) (span, error) {
	ok, length := off >= 0 && off%pageSize == 0, int64(0)
	for _, b := range bufs {
		ok = ok && (len(b) == 0 || len(b)%pageSize == 0 && uintptr(unsafe.Pointer(&b[0]))%pageSize == 0)
		length += int64(len(b))
	}
	if !ok || length > d.size-off {
		return span{}, fmt.Errorf("%s: %s of %d bytes at byte %d: %w", d.name, verb, length, off, ErrInvalid)
	}
	return span{off / pageSize, (off + length) / pageSize}, nil
}

// Counts returns the I/O since New or ResetCounts.
func (d *Disk) Counts() Counts {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.counts
}

// ResetCounts starts counting again from zero.
func (d *Disk) ResetCounts() {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.counts = Counts{}
}

// SetDelay makes each read and write take this long, however many are under
// way. Flushes take no time. Under testing/synctest, elapsed time counts rounds.
func (d *Disk) SetDelay(read, write time.Duration) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.readDelay, d.writeDelay = read, write
}

// OnWrite has hook called, with no lock held, just before each successful Write
// returns. Calls may be concurrent. Nil removes the hook.
func (d *Disk) OnWrite(hook func()) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.onWrite = hook
}

// SkipFlush has hook called, with no lock held, in each Flush. If it returns
// true, the Flush succeeds and does nothing. Nil removes the hook.
func (d *Disk) SkipFlush(hook func() bool) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.skipFlush = hook
}
