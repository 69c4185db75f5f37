// Package volume is the pdfs filesystem as a library: names, attributes, reads,
// writes and sync, on a set of disks.
//
// Files are known by ID. Each call that returns the Attr of a name takes a
// reference to the file, and Forget drops references. An ID is valid while it
// has one, and a file without a name lives until its last is dropped. Root
// needs none.
//
// An error either wraps a syscall.Errno, or stands for EIO. The volume checks
// no permissions.
package volume

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"pdfs/disks"
	"pdfs/internal/record"
	"pdfs/internal/store"
	"pdfs/loadbalance"
)

// The memory budgets, in bytes.
const (
	DefaultCache = 256 << 20
	MinCache     = 4 << 20
)

// The defaults for upkeep.
const (
	DefaultGrace     = 10 * time.Minute
	DefaultRebalance = 100 << 20
)

// Options say how a volume is opened.
type Options struct {
	ReadOnly bool          // write nothing; any number of disks may be missing
	Degraded bool          // allow writing with half of the disks or fewer
	NoAtime  bool          // never update access times; the default is relatime
	Salvage  bool          // with ReadOnly: open even if the last changes are lost
	Cache    int64         // bounds caches, summaries and unwritten data; zero means DefaultCache
	Timeout  time.Duration // a disk silent for this long is taken out; zero means disks.DefaultTimeout
	// Grace is how long a disk may be missing before a rebuild starts by itself.
	// Zero means DefaultGrace; if it is negative, none ever does.
	Grace time.Duration
	// Rebalance bounds the bytes per second that move to even out the disks.
	// Zero means DefaultRebalance.
	Rebalance int64
	Patient   bool               // see disks.Options
	Scheduler loadbalance.Policy // how reads choose among the disks that can serve them
	Log       *slog.Logger       // nil is silent
}

// Volume is an open filesystem. It is safe for concurrent use, up to Close.
type Volume struct {
	opts   Options
	array  *disks.Array
	store  *store.Store
	lastID atomic.Uint64
	ctx    context.Context // ends when Close begins
	stop   context.CancelFunc
	chores sync.WaitGroup
	closed func() error

	mu     sync.Mutex // never held across I/O
	nodes  map[ID]*node
	dirty  map[*node]time.Time // the files with a buffer, and since when
	staked int64               // the space that their buffers count on
	reaper
	accesses map[*node]time.Time // reads that have yet to be noted

	streams  streams
	dirSyncs atomic.Uint64 // fsyncs of directories so far

	scrub, rebuild task
	reshaping      sync.Mutex // held while disks are added or marked as leaving

	buffered atomic.Int64  // bytes in buffers
	pressure chan struct{} // they take over half of their memory
	credit   atomic.Int64  // bytes of space that buffers may still count on
}

// storeOptions divides the memory budget. An eighth is left for file buffers.
func storeOptions(cache int64) store.Options {
	return store.Options{Summaries: cache * 7 / 16, Records: cache / 8, Pending: int(cache / 12), WritePool: int(min(cache/8, 64<<20))}
}

// Open assembles a volume from its disks, in any order, and recovers it if it
// was not closed. It owns the devices, and closes them if it fails.
func Open(devs []disks.Device, o Options) (*Volume, error) {
	o.Cache, o.Grace, o.Rebalance = cmp.Or(o.Cache, DefaultCache), cmp.Or(o.Grace, DefaultGrace), cmp.Or(o.Rebalance, DefaultRebalance)
	array, err := disks.Assemble(devs, disks.Options{ReadOnly: o.ReadOnly, Degraded: o.Degraded, Timeout: o.Timeout, Policy: o.Scheduler, Patient: o.Patient, Log: o.Log})
	if err != nil {
		return nil, err
	}
	v, err := open(array, o)
	if err != nil {
		return nil, errors.Join(err, array.Close())
	}
	return v, nil
}

func open(array *disks.Array, o Options) (*Volume, error) {
	if o.Cache < MinCache {
		return nil, fmt.Errorf("a cache of %d bytes is too small: give at least %d MiB", o.Cache, MinCache>>20)
	}
	if o.Salvage && !o.ReadOnly {
		return nil, errors.New("salvage needs a read-only mount: add -o ro")
	}
	so := storeOptions(o.Cache)
	so.Salvage = o.Salvage
	s, err := store.Open(array, so)
	if errors.Is(err, store.ErrJournal) {
		return nil, fmt.Errorf("%w: bring missing disks back, or mount with -o ro,salvage to read an earlier state", err)
	} else if err != nil {
		return nil, err
	}
	v := &Volume{opts: o, array: array, store: s, dirty: map[*node]time.Time{}, pressure: make(chan struct{}, 1)}
	v.nodes = map[ID]*node{Root: {id: Root, refs: 1, placed: true}}
	v.accesses = map[*node]time.Time{}
	v.reaped = sync.NewCond(&v.mu)
	v.scrub.work, v.rebuild.work = v.runScrub, v.runRebuild
	v.closed = sync.OnceValue(v.close)
	v.ctx, v.stop = context.WithCancel(context.Background())
	v.lastID.Store(uint64(s.Count(record.LastID)))
	if s.Count(record.RingLayout) != 0 {
		s.Payloads.UseRing()
	}
	if !o.ReadOnly {
		v.resumeOrphans()
		v.chores.Go(v.flushLoop)
		v.chores.Go(v.upkeepLoop)
	}
	return v, nil
}

// Sync makes everything so far durable.
func (v *Volume) Sync() error {
	return errno(errors.Join(v.flushOlder(0), v.store.Sync()))
}

// Close makes everything durable and frees the disks.
func (v *Volume) Close() error { return v.closed() }

func (v *Volume) close() error {
	err := v.flushOlder(0)
	v.mu.Lock()
	v.stop()
	v.mu.Unlock()
	v.chores.Wait()
	return cmp.Or(err, v.store.Close(), v.array.Close())
}
