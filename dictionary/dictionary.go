// Package dictionary maps keys to values on an array of disks, with every
// lookup in one round of reads (Berger et al., Deterministic load balancing and
// dictionaries in the parallel disk model, section 4.1).
//
// A key has one neighbour bucket in each stripe of the table, and its record
// is in m+1 of them. Changes wait in memory. A checkpoint places them greedily,
// writes the buckets that they touch beside the old ones, and then replaces
// the state that says which are current. So the table on disk is always whole,
// and only the checkpoint ever writes to it.
//
// The state holds a checksum of each summary, and a summary one of each of its
// buckets. A bucket that is read is therefore either current or known to be
// damaged: there is no such thing as a stale copy to vote on.
//
// [Static] and [Dynamic] are the paper's other two dictionaries. No volume uses them.
package dictionary

import (
	"cmp"
	"crypto/rand"
	"errors"
	"fmt"
	"math/bits"
	"sync"
	"sync/atomic"

	"github.com/klauspost/reedsolomon"

	"pdfs/disks"
	"pdfs/expander"
	"pdfs/internal/wire"
)

// The limits of a dictionary.
const (
	MinBucket = 4 << 10
	MaxBucket = 64 << 10
	MaxParity = maxStripes/2 - 1
)

var (
	// ErrNotFound means that the key is certainly absent.
	ErrNotFound = errors.New("key not found")
	// ErrUnreadable means that the buckets which could hold the key are damaged or missing.
	ErrUnreadable = fmt.Errorf("too many of the key's buckets are lost: %w", wire.ErrCorrupt)
	// ErrFull means that the table has no room and cannot grow.
	ErrFull = errors.New("the dictionary is full")
	// ErrTooLarge means that a key and its value take more than MaxRecord bytes.
	ErrTooLarge = errors.New("record is too large for a bucket")
)

// Options tune an open dictionary. The zero value works.
type Options struct {
	Summaries int64 // bytes of memory for summaries; default 64 MiB
	Records   int64 // bytes of memory for recently used records; default none
	Batch     int   // bytes of records that one checkpoint may move for upkeep; default 4 MiB
	Fixed     int   // if set, every stripe has this many buckets and never grows
	Parts     int   // of a new dictionary: code large values in up to this many data parts
	Salvage   bool  // give up buckets that cannot be read, even if they hold last copies
	Space     Space // default: all of the disks' data areas
}

// Dictionary is safe for concurrent use, except that Freeze, Checkpoint and
// Sync must not overlap.
type Dictionary struct {
	array *disks.Array
	opts  Options
	seed  expander.Seed
	shape shape
	// coders has one for each number of data parts that a value may have.
	coders []reedsolomon.Encoder

	table     atomic.Pointer[table]
	summaries *cache
	progress  atomic.Int64 // of the running checkpoint, in thousandths

	mu       sync.Mutex
	active   changeSet // since the last Freeze
	frozen   changeSet // being checkpointed, or left over for want of room
	full     bool
	records  *cache
	suspects map[place]bool // buckets that a lookup could not use
	mustHeal bool
	thorough atomic.Bool // see Restore
	watchers []*func(key, value []byte)
	found    int64 // damaged buckets and summaries that checkpoints have met
	counts   Counts
}

// Create makes an empty dictionary, in memory until its first checkpoint. Each
// record gets one more copy than the array has parity.
func Create(array *disks.Array, bucket int, o Options) (*Dictionary, error) {
	var seed expander.Seed
	_, _ = rand.Read(seed[:]) // never fails
	return CreateSeeded(array, bucket, seed, o)
}

// CreateSeeded is Create with a chosen graph. Whoever knows the seed can pick
// keys that overload a bucket.
func CreateSeeded(array *disks.Array, bucket int, seed expander.Seed, o Options) (*Dictionary, error) {
	if err := CheckBucket(bucket); err != nil {
		return nil, err
	}
	if array.Parity > MaxParity {
		return nil, fmt.Errorf("parity %d is above the limit of %d", array.Parity, MaxParity)
	}
	d := newDictionary(array, bucket, seed, o)
	t := &table{fill: defaultFill}
	t.adopt(array)
	if err := d.useParts(o.Parts); err != nil {
		return nil, err
	} else if homes := t.reach(1<<len(t.stripes)-1, array.PerDomain()); o.Parts > 1 && homes < o.Parts+array.Parity {
		return nil, fmt.Errorf("values in %d+%d parts need as many disks that fail apart, and there are %d", o.Parts, array.Parity, homes)
	}
	d.table.Store(t)
	return d, nil
}

// CheckBucket says what is wrong with a bucket size.
func CheckBucket(size int) error {
	if size < MinBucket || size > MaxBucket || bits.OnesCount(uint(size)) != 1 {
		return fmt.Errorf("a bucket of %d bytes is not possible: use 4K, 8K, 16K, 32K or 64K", size)
	}
	return nil
}

func newDictionary(array *disks.Array, bucket int, seed expander.Seed, o Options) *Dictionary {
	o.Summaries, o.Batch = cmp.Or(o.Summaries, 64<<20), cmp.Or(o.Batch, 4<<20)
	if o.Space == nil {
		o.Space = &wholeDisks{array: array, taken: map[location]bool{}}
	}
	return &Dictionary{
		array: array, opts: o, seed: seed, shape: shapeOf(bucket),
		summaries: newCache(o.Summaries), records: newCache(o.Records),
		suspects: map[place]bool{},
	}
}

// Bucket is the size of a bucket.
func (d *Dictionary) Bucket() int { return d.shape.bucket }

// MaxRecord is the most bytes that a key and its value may take together. The
// key counts once for each of Parts.
func (d *Dictionary) MaxRecord() int { return max(d.shape.maxRecord(), d.shape.bucket*3/8*d.Parts()) }

// Digest is the 128 bits that stand for a key in the graph.
func (d *Dictionary) Digest(key []byte) expander.Digest { return d.seed.Digest(key) }

// Get returns the key's value, which the caller must not change.
func (d *Dictionary) Get(key []byte) ([]byte, error) { return d.GetAs(disks.Client, key) }

// InMemory reports whether a Get would be answered from a cached record or a pending change.
func (d *Dictionary) InMemory(key []byte) bool {
	digest := d.seed.Digest(key)
	d.mu.Lock()
	defer d.mu.Unlock()
	_, cached := d.records.get(digest)
	return cached || d.pending(digest) != nil
}

// GetAs is Get with reads of any class.
func (d *Dictionary) GetAs(class disks.Class, key []byte) ([]byte, error) {
	digest := d.seed.Digest(key)
	for {
		d.mu.Lock()
		c, t := d.pending(digest), d.table.Load()
		value, cached := d.records.get(digest)
		if d.counts.Lookups++; c != nil || cached {
			d.counts.Cached++
		}
		d.mu.Unlock()
		switch {
		case c != nil && c.Deleted:
			return nil, ErrNotFound
		case c != nil:
			return c.Value, nil
		case cached:
			return value, nil
		}

		value, met, err := d.lookup(class, t, key, digest)

		d.mu.Lock()
		d.counts.Rounds, d.counts.Reads = d.counts.Rounds+met.rounds, d.counts.Reads+met.reads
		current := t == d.table.Load()
		if err == nil {
			d.remember(t, digest, value)
		}
		d.mu.Unlock()
		if len(met.damaged) > 0 {
			d.suspect(t, met.damaged)
		}
		// A later checkpoint may have reused what the old table points to.
		if current || !errors.Is(err, ErrUnreadable) {
			return value, err
		}
	}
}

// remember caches a value that was read from t, unless it is out of date. d.mu is held.
func (d *Dictionary) remember(t *table, digest expander.Digest, value []byte) {
	if t == d.table.Load() && d.pending(digest) == nil {
		d.records.put(digest, value)
	}
}

// suspect has a checkpoint look into buckets of t, unless t has been replaced.
func (d *Dictionary) suspect(t *table, damaged []place) (current bool) {
	d.mu.Lock()
	defer d.mu.Unlock()
	current = t == d.table.Load()
	for i := 0; current && i < len(damaged) && len(d.suspects) < maxSuspects; i++ {
		d.suspects[damaged[i]] = true
	}
	return current
}

// Put sets a key's value. It is durable after the next Sync.
func (d *Dictionary) Put(key, value []byte) error {
	if d.Full() {
		return ErrFull
	}
	c, err := d.NewPut(key, value)
	if err == nil {
		d.Apply(c)
	}
	return err
}

// Delete removes a key, if it is there. It works on a full dictionary too.
func (d *Dictionary) Delete(key []byte) { d.Apply(d.NewDelete(key)) }

// Sync makes all changes durable, for a dictionary that has the array's root to
// itself. Open it again with the array's Root.
func (d *Dictionary) Sync() error {
	d.Freeze()
	for {
		if err := d.Checkpoint(d.array.SaveRoot); err != nil || !d.NeedsUpkeep() {
			return err
		}
	}
}

// Full reports whether the last checkpoint left records without a bucket. They
// are safe in its state, and the next checkpoint tries again.
func (d *Dictionary) Full() bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.full
}
