package store

import (
	"errors"
	"fmt"
	"maps"
	"slices"

	"pdfs/dictionary"
	"pdfs/internal/journal"
	"pdfs/internal/space"
	"pdfs/internal/wire"
)

// Counter names a number that is always in memory and changes with transactions.
// Its top byte is its kind. A counter that is zero takes no room.
type Counter uint64

// RegionKind counts used space; the other kinds are the caller's.
const RegionKind = 0

// PageKind is the first byte of the keys of the free space bitmap. Keys that
// start otherwise are the caller's.
const PageKind = 0

// NewCounter names counter n of a kind.
func NewCounter(kind byte, n uint64) Counter { return Counter(kind)<<56 | Counter(n) }

// Kind is the counter's kind.
func (c Counter) Kind() byte { return byte(c >> 56) }

// N is the counter's number within its kind.
func (c Counter) N() uint64 { return uint64(c) << 8 >> 8 }

// RegionCounter counts the units of a region that payloads use.
func RegionCounter(id space.RegionID) Counter {
	return NewCounter(RegionKind, uint64(id.Disk)<<32|uint64(id.Index))
}

func (c Counter) region() space.RegionID {
	return space.RegionID{Disk: int(c >> 32), Index: int64(uint32(c))}
}

type counters map[Counter]int64

func (m counters) set(c Counter, v int64) {
	if m[c] = v; v == 0 {
		delete(m, c)
	}
}

func (m counters) encode(w *wire.Writer) {
	w.Int(len(m))
	last := Counter(0)
	for _, c := range slices.Sorted(maps.Keys(m)) {
		w.Uint(uint64(c - last))
		w.Signed(m[c])
		last = c
	}
}

func (m counters) decode(r *wire.Reader) {
	c := Counter(0)
	for range r.Count(2) {
		c += Counter(r.Uint())
		m.set(c, r.Signed())
	}
}

// Count is the value of a counter.
func (s *Store) Count(c Counter) int64 {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.counters[c]
}

// Counters lists the counters of a kind that are not zero.
func (s *Store) Counters(kind byte) (list []Counter) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for c := range s.counters {
		if c.Kind() == kind {
			list = append(list, c)
		}
	}
	slices.Sort(list)
	return list
}

// root is the value that every disk holds a copy of.
type root struct {
	clean    bool // the journal has nothing after last
	last     journal.Position
	counters counters
	table    []byte
}

func (r root) encode() []byte {
	var w wire.Writer
	w.Flags(r.clean)
	w.U64(r.last.Session)
	w.Uint(r.last.Number)
	r.counters.encode(&w)
	w.Raw(r.table)
	return w
}

func decodeRoot(p []byte) (root, error) {
	in, r := wire.NewReader(p), root{counters: counters{}}
	in.Flags(&r.clean)
	r.last = journal.Position{Session: in.U64(), Number: in.Uint()}
	r.counters.decode(&in)
	if r.table = in.Raw(in.Len()); in.Err() != nil {
		return r, fmt.Errorf("the volume's root: %w", in.Err())
	}
	return r, nil
}

// replay applies the body of a commit: counters, then changes.
func (s *Store) replay(body []byte) error {
	r := wire.NewReader(body)
	s.counters.decode(&r)
	changes := r.Raw(r.Len())
	if err := errors.Join(r.Err(), s.Dict.Replay(changes)); err != nil {
		return fmt.Errorf("a commit in the journal: %w", err)
	}
	return nil
}

// PageKey is the key of a page of the free space bitmap.
func PageKey(id space.PageID) []byte {
	w := wire.Writer{PageKind}
	w.Int(id.Disk)
	w.Uint(uint64(id.Index))
	return w
}

// ReadPage returns a page as stored, or nil if all of it is free.
func (s *Store) ReadPage(id space.PageID) ([]byte, error) {
	if s.bulk != nil {
		return s.bulk.readPage(id)
	}
	p, err := s.Dict.Get(PageKey(id))
	if errors.Is(err, dictionary.ErrNotFound) {
		return nil, nil
	}
	return p, err
}
