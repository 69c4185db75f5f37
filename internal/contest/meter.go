package contest

import (
	"runtime"
	"runtime/debug"
	"runtime/metrics"
	"sync"
	"sync/atomic"

	"pdfs/disks"
	"pdfs/internal/simdisk"
)

// cost is what one operation asked of the disks.
type cost struct {
	rounds                       int
	reads, readBytes, writeBytes int64
}

// meter counts rounds from outside a dictionary, and without a clock. Its disks
// hold every request until the operation can go no further. All that is then
// queued is one round, and is let through.
type meter struct {
	array *disks.Array
	gates []*gate

	mu      sync.Mutex
	opened  *sync.Cond
	holding bool
}

// gate is a simulated disk behind a meter.
type gate struct {
	*simdisk.Disk
	meter  *meter
	credit int // requests that may pass
}

const diskSize = 1 << 38 // costs nothing until it is written

func newMeter(n int) (*meter, error) {
	m := &meter{}
	m.opened = sync.NewCond(&m.mu)
	var devs []disks.Device
	for _, sim := range simdisk.Set(n, diskSize) {
		g := &gate{Disk: sim, meter: m}
		m.gates, devs = append(m.gates, g), append(devs, g)
	}
	var err error
	m.array, err = disks.Create(devs, disks.Config{Data: 1}, nil, disks.Options{Patient: true})
	return m, err
}

// pass takes a transfer, which has a buffer for each request that was merged into it.
func (g *gate) pass(requests int) {
	m := g.meter
	m.mu.Lock()
	defer m.mu.Unlock()
	for m.holding && g.credit <= 0 {
		m.opened.Wait()
	}
	g.credit -= requests
}

func (g *gate) Read(bufs [][]byte, off int64) error {
	g.pass(len(bufs))
	return g.Disk.Read(bufs, off)
}

func (g *gate) Write(bufs [][]byte, off int64) error {
	g.pass(len(bufs))
	if err := g.Disk.Write(bufs, off); err != nil {
		return err
	}
	return g.Flush() // or the disk would keep every version, for a power cut
}

// alone leaves the process one thread until restore, as measure needs.
func alone() (restore func()) {
	threads := runtime.GOMAXPROCS(1)
	return func() { runtime.GOMAXPROCS(threads) }
}

// settle returns once all other goroutines are blocked. With one thread the
// count is exact, and with the collector off they can only be waiting for I/O.
func settle() {
	runnable := []metrics.Sample{{Name: "/sched/goroutines/runnable:goroutines"}}
	for metrics.Read(runnable); runnable[0].Value.Uint64() > 0; metrics.Read(runnable) {
		runtime.Gosched()
	}
}

// open lets through what is queued now, and reports whether there is any.
func (m *meter) open(holding bool) (queued bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.holding = holding
	for i, g := range m.gates {
		g.credit = m.array.Disk(i).Stats().Queued
		queued = queued || g.credit > 0
	}
	m.opened.Broadcast()
	return queued
}

func (m *meter) measure(operation func() error) (c cost, err error) {
	defer debug.SetGCPercent(debug.SetGCPercent(-1))
	settle()
	for _, g := range m.gates {
		g.ResetCounts()
	}
	m.open(true)
	var done atomic.Bool
	go func() {
		err = operation()
		done.Store(true)
	}()
	for settle(); !done.Load(); settle() {
		if m.open(true) {
			c.rounds++
		}
	}
	m.open(false)
	settle()
	for _, g := range m.gates {
		n := g.Counts()
		c.reads, c.readBytes, c.writeBytes = c.reads+n.Reads, c.readBytes+n.ReadBytes, c.writeBytes+n.WriteBytes
	}
	return c, err
}
