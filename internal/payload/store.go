package payload

import (
	"context"
	"encoding/binary"
	"errors"
	"sync"

	"github.com/cespare/xxhash/v2"
	"github.com/klauspost/reedsolomon"
	"golang.org/x/sync/semaphore"

	"pdfs/disks"
	"pdfs/internal/space"
)

// ErrFull means that too few disks have room.
var ErrFull = errors.New("no space left on the disks")

// Store writes and reads extents.
type Store struct {
	array *disks.Array
	space *space.Map
	ring  *ring // nil for greedy placement

	// All disks share one pool of queued writes, so that none idles while
	// another is behind (Sanders, Egner and Korst, section 2).
	pool     *semaphore.Weighted
	poolSize int

	ahead readahead

	mu       sync.RWMutex
	queued   map[space.Run]*queuedWrite // by first run
	encoders map[[2]int]reedsolomon.Encoder
	uses     int // of the encoders
}

type queuedWrite struct {
	buf     *disks.Buf
	left    int // device writes
	failed  bool
	written chan struct{}
}

// New returns a store that queues at most pool bytes of writes.
func New(array *disks.Array, free *space.Map, pool int) *Store {
	return &Store{
		array: array, space: free, pool: semaphore.NewWeighted(int64(pool)), poolSize: pool,
		ahead:  readahead{budget: max(pool, minReadahead), byRun: map[space.Run]*prefetched{}},
		queued: map[space.Run]*queuedWrite{}, encoders: map[[2]int]reedsolomon.Encoder{},
	}
}

// An encoder keeps a matrix for every choice of sources that it has met, and a
// wide code has millions. So they are made anew after this many uses.
const encoderUses = 2048

func (s *Store) encoder(e *Extent) reedsolomon.Encoder {
	key := [2]int{e.Data, e.Parity()}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.uses++; s.uses%encoderUses == 0 {
		clear(s.encoders)
	}
	if s.encoders[key] == nil {
		s.encoders[key] = newEncoder(e.Data, e.Parity())
	}
	return s.encoders[key]
}

func newEncoder(k, m int) reedsolomon.Encoder {
	enc, err := reedsolomon.New(k, m, reedsolomon.WithMaxGoroutines(1))
	mustCode(err)
	return enc
}

// mustCode is for errors that only wrong shard counts or sizes can cause.
func mustCode(err error) {
	if err != nil {
		panic(err)
	}
}

// Below this size, handing an extent over costs more than coding it.
const worthAGoroutine = 512 << 10

// Write reserves space for data and queues its parts. The extent can be read at
// once, and is on the disks when it is no longer Queued.
func (s *Store) Write(data []byte, code Code, hint Hint) (*Extent, error) {
	e, err := s.place(len(data), code, hint)
	if err != nil {
		return nil, err
	}
	size := len(e.Parts) * e.rows() * Piece
	if e.Data == 1 {
		size = e.Size
	}
	weight := int64(min(max(size, disks.Unit), s.poolSize))
	_ = s.pool.Acquire(context.Background(), weight) // fails only if the context ends
	q := &queuedWrite{buf: disks.Borrow(size), left: len(e.Runs()), written: make(chan struct{})}
	e.Sums = make([]byte, 0, 8*pieces(e.Size))
	for at := 0; at < len(data); at += Piece {
		piece := data[at:min(at+Piece, len(data))]
		copy(q.buf.B[at:], piece) // while the processor has it in its cache
		e.Sums = binary.LittleEndian.AppendUint64(e.Sums, xxhash.Sum64(piece))
	}

	key := e.Parts[0][0]
	s.mu.Lock()
	s.queued[key] = q
	s.mu.Unlock()
	done := func(err error) {
		s.mu.Lock()
		defer s.mu.Unlock()
		q.failed = q.failed || err != nil // that disk is out now, which the commit takes into account
		if q.left--; q.left > 0 {
			return
		}
		delete(s.queued, key)
		if !q.failed {
			q.buf.Release()
		}
		s.pool.Release(weight)
		close(q.written)
	}
	if e.Size < worthAGoroutine {
		s.send(*e, q.buf.B, done)
	} else {
		go s.send(*e, q.buf.B, done) // the writer can fetch its next block meanwhile
	}
	return e, nil
}

// send queues each run of the extent whose data is in buf, and calls done for each.
func (s *Store) send(e Extent, buf []byte, done func(error)) {
	for part, p := range s.encode(&e, buf) {
		for _, run := range e.Parts[part] {
			span := run.Span()
			s.array.Disk(run.Disk).Write(disks.Queued, span.Off, p[:span.Len], done)
			p = p[span.Len:]
		}
	}
}

// encode adds padding and parity after the data in buf, and returns the parts.
func (s *Store) encode(e *Extent, buf []byte) [][]byte {
	parts := make([][]byte, len(e.Parts))
	if e.Data == 1 {
		clear(buf[e.Size:])
		for i := range parts {
			parts[i] = buf
		}
		return parts
	}
	size := e.rows() * Piece
	clear(buf[e.Size : e.Data*size])
	for i := range parts {
		parts[i] = buf[i*size:][:size]
	}
	if e.Parity() > 0 {
		mustCode(s.encoder(e).Encode(parts))
	}
	return parts
}

// Queued returns nil unless an extent that begins with this run is queued, and
// then a channel that is closed once it has been written.
func (s *Store) Queued(first space.Run) <-chan struct{} {
	s.mu.RLock()
	defer s.mu.RUnlock()
	if q := s.queued[first]; q != nil {
		return q.written
	}
	return nil
}

func (s *Store) await(e *Extent) {
	if written := s.Queued(e.Parts[0][0]); written != nil {
		<-written
	}
}

// readQueued serves a read from the pool, if the extent is still there.
func (s *Store) readQueued(e *Extent, p []byte, off int) bool {
	s.mu.RLock()
	defer s.mu.RUnlock()
	q := s.queued[e.Parts[0][0]]
	if q != nil {
		copy(p, q.buf.B[off:])
	}
	return q != nil
}
