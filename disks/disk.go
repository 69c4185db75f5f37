package disks

import (
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"
)

// A disk that fails this many reads in a row is taken out, if it can be spared.
const maxReadErrors = 200

var (
	// ErrOut is the answer to I/O on a disk that is not in service.
	ErrOut = errors.New("disk is not in service")

	errLostWrite = errors.New("it does not keep what is written")
	errTimeout   = errors.New("no answer in time")
)

// Stats counts a disk's work since the array was opened.
type Stats struct {
	Reads, Writes, Flushes  int64
	ReadBytes, WriteBytes   int64
	ReadErrors, WriteErrors int64
	Damaged                 int64         // reads that succeeded with the wrong bytes
	Queued                  int           // requests waiting or under way
	Latency                 time.Duration // of recent reads
}

// Disk is one member of an array.
type Disk struct {
	Number int
	Domain int // equal for disks that may fail together

	array       *Array
	dev         Device // nil if missing
	closeDevice func() error
	member      atomic.Pointer[Member]
	keptUntil   atomic.Int64
	settled     atomic.Bool // the labels say that it is out and stale
	root        rootRef     // its copy of the root; under array.labels
	serial      uint64      // of its last label; under array.labels

	mu         sync.Mutex
	queue      queue
	reminded   bool // a timer will look at the queue
	speed      speed
	stats      Stats
	readErrors int   // in a row
	distrust   int   // this many of the next writes are read back
	flushed    int64 // stats.Writes when the last good flush began
}

func newDisk(a *Array, number int, m Member, dev Device, domain int) *Disk {
	d := &Disk{Number: number, Domain: domain, array: a, dev: dev, speed: speed{window: firstWindow}}
	m.Out = dev == nil
	d.member.Store(&m)
	d.closeDevice = func() error { return nil }
	if dev != nil {
		d.closeDevice = sync.OnceValue(dev.Close)
	}
	return d
}

// String names the disk for people.
func (d *Disk) String() string { return fmt.Sprintf("disk %d at %s", d.Number, d.Member().Path) }

// Member is the disk's present state.
func (d *Disk) Member() Member { return *d.member.Load() }

// InService reports whether the disk can be read and written. A nil disk cannot.
func (d *Disk) InService() bool { return d != nil && !d.member.Load().Out }

// Accepts reports whether new things may be placed on the disk.
func (d *Disk) Accepts() bool {
	return d.InService() && !d.member.Load().Leaving && !d.member.Load().Gone
}

func (d *Disk) update(change func(*Member)) {
	d.mu.Lock()
	defer d.mu.Unlock()
	m := d.Member()
	change(&m)
	d.member.Store(&m)
}

// Stats returns the disk's counters.
func (d *Disk) Stats() Stats {
	d.mu.Lock()
	defer d.mu.Unlock()
	s := d.stats
	s.Queued = d.queue.size
	return s
}

// NoteDamage counts a read whose bytes failed their check. The next writes are
// then read back: a disk that loses them must go, not be mended for ever.
func (d *Disk) NoteDamage() {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.stats.Damaged++
	d.distrust = 4
}

// takeOut ends the disk's service and fails all its requests, hung ones too.
func (d *Disk) takeOut(cause error) {
	d.mu.Lock()
	m := d.Member()
	wasOut := m.Out
	m.Out = true
	d.member.Store(&m)
	abandoned := d.queue.abandon()
	d.mu.Unlock()
	if !wasOut && cause != nil {
		d.array.Log().Error("disk is taken out of service", "disk", d.Number, "device", m.Path, "reason", cause)
	}
	for _, r := range abandoned {
		r.done(ErrOut)
	}
	d.array.scheduler.offer(d)
	_ = d.closeDevice() // so that it can be wiped or attached again; Close reports the error
}

// takeOutIfSpare leaves the disk in service if the volume cannot do without.
func (d *Disk) takeOutIfSpare(cause error) {
	d.array.health.Lock()
	defer d.array.health.Unlock()
	if d.array.MarginWithout(d) >= 0 {
		d.takeOut(cause)
	}
}

func (d *Disk) close() error {
	d.takeOut(nil)
	return d.closeDevice()
}

// Keep asks that for a while new parts go to other disks, so that this one's
// head stays where it is.
func (d *Disk) Keep(span time.Duration) {
	d.keptUntil.Store(int64(time.Since(d.array.scheduler.epoch) + span))
}

// Kept reports whether that holds now.
func (d *Disk) Kept() bool {
	return !d.array.opts.Patient && d.keptUntil.Load() > int64(time.Since(d.array.scheduler.epoch))
}
