// Package store joins the dictionary, the journal, free space and payloads into
// atomic transactions. It knows nothing about files.
//
// What is durable is always a prefix of the transactions, in this order:
//
//  1. Payloads are written to reserved space, and flushed.
//  2. The commit that names them is written to the journal, and flushed.
//  3. Space that the commit frees may be used again.
//  4. A checkpoint puts the changes in the table, and then replaces the root.
//  5. The half of the journal that held them may be used again.
package store

import (
	"cmp"
	"context"
	"crypto/rand"
	"encoding/binary"
	"errors"
	"fmt"
	"maps"
	"sync"
	"time"

	"pdfs/dictionary"
	"pdfs/disks"
	"pdfs/expander"
	"pdfs/internal/journal"
	"pdfs/internal/payload"
	"pdfs/internal/space"
)

var (
	// ErrReadOnly is the answer to a change of a store that was opened read-only.
	ErrReadOnly = errors.New("the volume is read-only")
	// ErrJournal means that durable changes may be missing.
	ErrJournal = errors.New("the volume was not unmounted, and too much of its journal is lost to know its last changes")

	errClosed = errors.New("the volume is closed")
)

// Options size a store's memory, in bytes.
type Options struct {
	Summaries, Records int64
	Pending            int           // changes since the last checkpoint began
	WritePool          int           // payloads on their way to the disks
	Salvage            bool          // go on without what is beyond repair
	Seed               expander.Seed // of a new store; zero draws one
	Parts              int           // of a new store; see dictionary.Options

	// Truth, if set, is the bitmap of used space, to be believed instead of the
	// stored one. It is for a tool that rewrites that, and stores no payloads.
	Truth map[space.PageID]*space.Bitmap
}

// Store is safe for concurrent use. Its users keep two transactions from
// changing one key at once.
type Store struct {
	Array    *disks.Array
	Dict     *dictionary.Dictionary
	Space    *space.Map
	Payloads *payload.Store

	Recovered bool // it had not been closed, and the journal was replayed
	Truncated bool // the journal's end was lost, and Salvage went on without it

	bulk    *Bulk // while a new store is being loaded
	limit   int
	journal *journal.Journal // the committer's own
	wake    chan struct{}
	stop    context.CancelFunc
	workers sync.WaitGroup

	mu        sync.Mutex
	changed   *sync.Cond
	counters  counters
	open      map[expander.Digest]*dictionary.Change // since the last commit began
	recount   counters                               // likewise
	queued    []<-chan struct{}                      // the writes of their payloads
	unflushed map[int]bool                           // and the disks of those
	err       error                                  // once set, nothing more is written

	// Counts of transactions.
	applied, wanted, durable uint64
	commitTime               time.Duration // of the last one
	// Counts of checkpoints; one is running while begun > done.
	asked, begun, done uint64
	checkpointed       uint64 // transactions before the last one began
	lastCheckpoint     time.Time
}

func newStore(array *disks.Array, o Options) (*Store, dictionary.Options) {
	s := &Store{
		Array: array, wake: make(chan struct{}, 1), lastCheckpoint: time.Now(),
		// The root must hold a frozen set, an active one, and what a full table left over.
		limit:    min(o.Pending, int(array.Area/5)),
		counters: counters{}, recount: counters{}, unflushed: map[int]bool{}, open: map[expander.Digest]*dictionary.Change{},
	}
	s.changed = sync.NewCond(&s.mu)
	s.Space = space.New(array, s.ReadPage)
	if o.Truth != nil {
		s.Space = space.New(array, func(id space.PageID) ([]byte, error) { return o.Truth[id].Encode(), nil })
	}
	s.Payloads = payload.New(array, s.Space, o.WritePool)
	return s, dictionary.Options{Summaries: o.Summaries, Records: o.Records, Batch: s.limit / 2, Salvage: o.Salvage, Parts: o.Parts, Space: s.Space}
}

// Format writes a new store with the records that fill puts in it, and nothing
// that looks like a store if it fails. The array stays open.
func Format(array *disks.Array, bucket int, o Options, fill func(*Tx)) (*Store, error) {
	s, do := newStore(array, o)
	var err error
	if o.Seed == (expander.Seed{}) {
		s.Dict, err = dictionary.Create(array, bucket, do)
	} else {
		s.Dict, err = dictionary.CreateSeeded(array, bucket, o.Seed, do)
	}
	if err != nil {
		return nil, err
	}
	tx := s.Begin()
	fill(tx)
	if err := tx.Commit(); err != nil {
		return nil, err
	}
	return s, s.saveClean(journal.Position{})
}

// Open reads the root and replays the journal. Unless the array is read-only,
// it then makes the result durable on every disk, and starts a new journal.
func Open(array *disks.Array, o Options) (*Store, error) {
	s, do := newStore(array, o)
	if err := s.recover(do, o.Truth); err != nil {
		return nil, err
	}
	ctx, stop := context.WithCancel(context.Background())
	s.stop = stop
	if array.ReadOnly() {
		s.err = ErrReadOnly
	} else {
		if err := s.begin(); err != nil {
			stop()
			return nil, err
		}
		s.workers.Go(func() { s.commitLoop(ctx) })
	}
	s.workers.Go(func() { s.Warm(ctx) })
	return s, nil
}

// Warm reads what the first lookups and writes would otherwise wait for.
func (s *Store) Warm(ctx context.Context) {
	if s.Dict.Warm(ctx); !s.Array.ReadOnly() {
		s.Space.Warm(ctx)
	}
}

func (s *Store) recover(do dictionary.Options, truth map[space.PageID]*space.Bitmap) error {
	p, err := s.Array.Root()
	if err != nil {
		return err
	}
	r, err := decodeRoot(p)
	if err != nil {
		return err
	}
	s.counters = r.counters
	if s.Dict, err = dictionary.Open(s.Array, r.table, do); err != nil {
		return err
	}
	if !r.clean {
		bodies, gap := journal.Recover(s.Array, r.last)
		if s.Recovered, s.Truncated = true, gap; gap {
			if !do.Salvage {
				return ErrJournal
			}
			s.Array.Log().Warn("the last changes before the volume stopped may be missing")
		}
		for _, body := range bodies {
			if err := s.replay(body); err != nil {
				return err
			}
		}
	}
	if truth != nil {
		maps.DeleteFunc(s.counters, func(c Counter, _ int64) bool { return c.Kind() == RegionKind })
		for id, page := range truth {
			s.counters[RegionCounter(id.Region())] += int64(page.Count(0, space.PageUnits))
		}
	}
	for c, used := range s.counters {
		if c.Kind() == RegionKind {
			if err := s.Space.Restore(c.region(), used); err != nil && !do.Salvage {
				return err
			}
		}
	}
	return nil
}

func (s *Store) begin() error {
	var session [8]byte
	_, _ = rand.Read(session[:]) // never fails
	start := journal.Position{Session: binary.LittleEndian.Uint64(session[:])}
	s.journal = journal.Start(s.Array, start)
	if err := s.Array.Begin(); err != nil {
		return err
	}
	if active, _ := s.Dict.Pending(); active > 0 {
		s.Dict.Freeze() // so that they do not count against the first commit
		s.asked++
		s.nudge()
	}
	return s.Array.SaveRoot(root{last: start, counters: s.counters, table: s.Dict.State()}.encode())
}

// saveClean checkpoints all changes, and says in the root that the journal is empty.
func (s *Store) saveClean(last journal.Position) error {
	s.Dict.Freeze()
	err := s.Dict.Checkpoint(func(table []byte) error {
		return s.Array.SaveRoot(root{clean: true, last: last, counters: s.counters, table: table}.encode())
	})
	if err != nil {
		return err
	}
	return s.Array.Relabel()
}

// Close makes everything durable. The array stays open.
func (s *Store) Close() error {
	err := s.Sync()
	s.stop()
	s.workers.Wait()
	err = cmp.Or(err, s.Err())
	s.fail(errClosed)
	if s.Array.ReadOnly() {
		return nil
	} else if err != nil {
		return err
	}
	return s.saveClean(s.journal.Last())
}

// Err is why the store takes no changes, or nil.
func (s *Store) Err() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.err
}

func (s *Store) fail(err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.err == nil && !errors.Is(err, errClosed) {
		err = fmt.Errorf("the volume has stopped writing: %w", err)
		s.Array.Log().Error(err.Error())
	}
	s.err = cmp.Or(s.err, err)
	s.changed.Broadcast()
}
