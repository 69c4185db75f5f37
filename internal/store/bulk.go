package store

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"sync"

	"pdfs/dictionary"
	"pdfs/internal/payload"
	"pdfs/internal/scratch"
	"pdfs/internal/space"
)

// Changed pages of the bitmap leave memory when there are this many.
const maxDirtyPages = 16

// Bulk fills a new store without the journal. It is safe for concurrent use.
type Bulk struct {
	Store *Store // for its payloads and its limits

	mu     sync.Mutex
	table  *dictionary.Builder
	queued []<-chan struct{}

	// The bitmap's pages are records too, but change until the last extent is written.
	paging sync.Mutex
	pages  *scratch.Map
}

// Load stores what fill puts, in about this much memory. It is for the
// transaction of Format, whose Commit reports a failure.
func (tx *Tx) Load(ctx context.Context, memory int, progress func(stage string, done, total int64), fill func(*Bulk) error) {
	s := tx.store
	s.Payloads = payload.New(s.Array, s.Space, min(memory/4, 64<<20))
	b := &Bulk{Store: s, table: s.Dict.NewBuilder(memory), pages: scratch.NewMap(space.PageBytes)}
	defer b.table.Close()
	defer b.pages.Close()
	s.bulk = b
	err := fill(b)
	awaitAll(b.queued)
	if err == nil {
		err = b.finish(ctx, progress)
	}
	s.bulk, tx.err = nil, cmp.Or(tx.err, err)
}

// Put adds a record. No key may come twice.
func (b *Bulk) Put(key, value []byte) error {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.table.Add(key, value)
}

// Claim records the space of an extent as used.
func (b *Bulk) Claim(runs []space.Run) error {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.Store.Space.Apply(runs, nil)
	for len(b.queued) > 0 && isClosed(b.queued[0]) {
		b.queued = b.queued[1:]
	}
	if written := b.Store.Payloads.Queued(runs[0]); written != nil {
		b.queued = append(b.queued, written)
	}
	if b.Store.Space.Dirty() >= maxDirtyPages {
		return cmp.Or(b.sealPages(), b.requireAllDisks())
	}
	return nil
}

func (b *Bulk) sealPages() (err error) {
	b.Store.Space.Seal(func(id space.PageID, page []byte, regionUsed int64) {
		b.paging.Lock()
		defer b.paging.Unlock()
		err = cmp.Or(err, b.pages.Put(scratch.Key{Hi: uint64(id.Disk), Lo: uint64(id.Index)}, page))
		b.Store.counters.set(RegionCounter(id.Region()), regionUsed)
	})
	return err
}

func (b *Bulk) readPage(id space.PageID) ([]byte, error) {
	b.paging.Lock()
	defer b.paging.Unlock()
	page, err := b.pages.Get(scratch.Key{Hi: uint64(id.Disk), Lo: uint64(id.Index)})
	return slices.Clone(page), err
}

// requireAllDisks keeps a volume from being born without its full redundancy.
func (b *Bulk) requireAllDisks() error {
	for _, d := range b.Store.Array.Disks() {
		if !d.InService() {
			return fmt.Errorf("%s has failed", d)
		}
	}
	return nil
}

func (b *Bulk) finish(ctx context.Context, progress func(stage string, done, total int64)) error {
	if err := cmp.Or(b.sealPages(), b.requireAllDisks()); err != nil {
		return err
	}
	err := b.pages.Each(func(key scratch.Key, page []byte) error {
		return b.table.Add(PageKey(space.PageID{Disk: int(key.Hi), Index: int64(key.Lo)}), page)
	})
	if err != nil {
		return err
	}
	return b.table.Finish(ctx, progress)
}
