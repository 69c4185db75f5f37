// Package disks is the only package that touches a device. It opens block
// devices and image files, knows them by their labels, queues their I/O,
// takes failing ones out of service, and keeps the root: one small value from
// which the layers above find everything else.
package disks

import (
	"crypto/rand"
	"encoding/binary"
	"errors"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"pdfs/internal/parallel"
	"pdfs/loadbalance"
)

// DefaultTimeout is how long a disk may stay silent before it is taken out.
const DefaultTimeout = 8 * time.Second

// ErrFailed means that more disks have failed than the parity covers.
var ErrFailed = errors.New("more disks have failed than the volume can bear")

// Options say how an array is used.
type Options struct {
	ReadOnly bool               // write nothing; any number of disks may be missing
	Degraded bool               // allow writing with half of the disks or fewer
	Timeout  time.Duration      // zero means DefaultTimeout
	Policy   loadbalance.Policy // how clients' reads choose among disks
	// Patient waits for a slow disk, instead of reading and writing round it.
	// The I/O that is done then does not depend on timing.
	Patient bool
	Log     *slog.Logger // nil is silent
}

// Array is the disks of one volume.
type Array struct {
	Config
	opts  Options
	disks atomic.Pointer[[]*Disk]
	stop  chan struct{}
	once  sync.Once

	scheduler scheduler
	slow      atomic.Pointer[slowDisks]

	health sync.Mutex // makes "can we spare this disk" and taking it out one step

	labels sync.Mutex // held while labels or the root are written
	last   label      // as last written or found
}

func newArray(l *label, o Options) *Array {
	if o.Timeout == 0 {
		o.Timeout = DefaultTimeout
	}
	if o.Log == nil {
		o.Log = slog.New(slog.DiscardHandler)
	}
	return &Array{
		Config: l.config, opts: o, last: *l, stop: make(chan struct{}),
		scheduler: scheduler{policy: loadbalance.NewScheduler(o.Policy), epoch: time.Now(), choices: map[uint64]*choice{}},
	}
}

// start puts the members into service; devs has nil for a missing one.
func (a *Array) start(members []Member, devs []Device) {
	list := make([]*Disk, len(members))
	for i, m := range members {
		list[i] = newDisk(a, i, m, devs[i], domainOf(members, i))
	}
	a.disks.Store(&list)
	go a.watch()
}

// Disks lists the members by number, those out of service and gone included.
func (a *Array) Disks() []*Disk { return *a.disks.Load() }

// Disk returns a member by its number, or nil if there never was one.
func (a *Array) Disk(number int) *Disk {
	if list := a.Disks(); number >= 0 && number < len(list) {
		return list[number]
	}
	return nil
}

// InService lists the disks that can be read and written.
func (a *Array) InService() []*Disk {
	var list []*Disk
	for _, d := range a.Disks() {
		if d.InService() {
			list = append(list, d)
		}
	}
	return list
}

// ReadOnly reports whether the array was opened that way.
func (a *Array) ReadOnly() bool { return a.opts.ReadOnly }

// Patient reports whether the array was opened that way.
func (a *Array) Patient() bool { return a.opts.Patient }

// Log is where the array and the layers above it report.
func (a *Array) Log() *slog.Logger { return a.opts.Log }

// PerDomain is the most parts or copies of one thing that a domain may hold.
func (a *Array) PerDomain() int { return max(1, a.Parity) }

// Margin is how many more disks may fail. It is negative once data may be lost.
func (a *Array) Margin() int { return a.MarginWithout() }

// MarginWithout is what Margin would be if some disks failed.
func (a *Array) MarginWithout(victims ...*Disk) int {
	margin, serving := a.Parity, 0
	failed := map[int]int{}
	for _, d := range a.Disks() {
		switch m := d.Member(); {
		case m.Gone:
		case !m.Out && !m.Stale && !slices.Contains(victims, d):
			serving++
		case failed[d.Domain] < a.PerDomain():
			failed[d.Domain]++
			margin--
		}
	}
	return min(margin, serving-1)
}

// Flush makes every completed write durable. A disk that cannot is taken out.
func (a *Array) Flush() {
	b := a.Batch(Client)
	for _, d := range a.Disks() {
		b.Flush(d)
	}
	b.Wait()
}

// Close frees the devices. It does not flush.
func (a *Array) Close() (err error) {
	a.once.Do(func() {
		close(a.stop)
		list := a.Disks()
		err = parallel.All(len(list), func(i int) error { return list[i].close() })
	})
	return err
}

func randomID() uint64 {
	var b [8]byte
	_, _ = rand.Read(b[:]) // never fails
	return binary.LittleEndian.Uint64(b[:])
}
