package payload

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"sync"

	"golang.org/x/sync/semaphore"

	"pdfs/disks"
	"pdfs/internal/parallel"
)

const (
	// A disk streams if it has this much to read: what it is at, and the next.
	streamWindow = 2 << 20
	// So many damaged extents are held whole at once.
	maxSalvages = 4
)

// Move gives some parts of an extent new places. Nothing is written to Old, so the
// caller need not keep it from being freed: the worst that can come of it is ErrLost.
type Move struct {
	Old, New *Extent
	Moved    []int // the parts that New has elsewhere
	From     []int // the k parts to read

	Err     error
	Damaged bool // a source was, and still is
}

// Memory is what a move holds from its first read to its last write.
func (m *Move) Memory() int64 { return int64(len(m.made()) * m.Old.rows() * Piece) }

// Rebuilder carries out moves. A disk is given one run at a time, to read or to
// write from end to end, so it seeks once for each.
type Rebuilder struct {
	store             *Store
	reading, salvages *semaphore.Weighted

	mu    sync.Mutex
	heads map[int]*head
}

// head is the turns at one disk. Readers line up before they ask for the turn,
// so a writer, which frees memory, waits for one of them at most.
type head struct{ line, turn, window *semaphore.Weighted }

// NewRebuilder returns one that holds so many bytes of reads, beside the moves' Memory.
func (s *Store) NewRebuilder(reading int64) *Rebuilder {
	return &Rebuilder{
		store: s, heads: map[int]*head{},
		reading: semaphore.NewWeighted(max(reading, MaxSize)), salvages: semaphore.NewWeighted(maxSalvages),
	}
}

func (r *Rebuilder) head(disk int) *head {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.heads[disk] == nil {
		r.heads[disk] = &head{semaphore.NewWeighted(1), semaphore.NewWeighted(1), semaphore.NewWeighted(streamWindow)}
	}
	return r.heads[disk]
}

func acquire(s *semaphore.Weighted, n int64) (release func()) {
	_ = s.Acquire(context.Background(), n) // fails only if the context ends
	return func() { s.Release(n) }
}

// errand is a part to read or to write.
type errand struct {
	*sum
	part int
}

func eachDisk(errands map[int][]errand, do func(disk int, list []errand)) {
	numbers := slices.Sorted(maps.Keys(errands))
	_ = parallel.All(len(numbers), func(i int) error { do(numbers[i], errands[numbers[i]]); return nil })
}

// Run carries out moves, and sets their Err. They should lie together, in this
// order. Many runs may be under way at once.
func (r *Rebuilder) Run(moves []*Move) {
	sums, reads, writes := make([]*sum, len(moves)), map[int][]errand{}, map[int][]errand{}
	for i, m := range moves {
		r.store.await(m.Old)
		sums[i] = r.store.newSum(m)
		for _, part := range m.From {
			reads[m.Old.Disk(part)] = append(reads[m.Old.Disk(part)], errand{sums[i], part})
		}
	}
	eachDisk(reads, r.read)
	_ = parallel.Limit(len(sums), maxSalvages, func(i int) error {
		if s := sums[i]; !s.verify() {
			defer acquire(r.salvages, 1)()
			s.Damaged, s.Err = true, s.salvage()
		}
		return nil
	})
	for _, s := range sums {
		for i := 0; s.Err == nil && i < len(s.Moved); i++ {
			disk := s.New.Disk(s.Moved[i])
			writes[disk] = append(writes[disk], errand{s, s.Moved[i]})
		}
	}
	eachDisk(writes, r.write)
	for _, s := range sums {
		if s.Err == nil { // a disk that hangs may still hold the others
			s.release()
		}
	}
}

// read passes its turn on as soon as it has issued the last read, so that the disk does not idle.
func (r *Rebuilder) read(disk int, errands []errand) {
	var adding sync.WaitGroup
	defer adding.Wait()
	h := r.head(disk)
	defer acquire(h.line, 1)()
	defer acquire(h.turn, 1)()
	for _, e := range errands {
		size := e.Old.partSize(e.part)
		window, memory := acquire(h.window, int64(size)), acquire(r.reading, int64(size))
		reads := r.store.array.Reads(disks.Background)
		spans := e.Old.spans(nil, e.part, 0, size)
		fetches := make([]disks.Fetch, len(spans))
		for i := range fetches {
			fetches[i].Span = spans[i]
			reads.Issue(&fetches[i])
		}
		adding.Go(func() {
			defer memory()
			reads.Wait()
			window()
			e.add(e.part, fetches)
		})
	}
}

func (r *Rebuilder) write(disk int, errands []errand) {
	batch, pass := r.store.array.Batch(disks.Background), acquire(r.head(disk).turn, 1)
	for _, e := range errands {
		rest := e.images[e.part]
		for _, run := range e.New.Parts[e.part] {
			span := run.Span()
			batch.Write(r.store.array.Disk(disk), span.Off, rest[:span.Len])
			rest = rest[span.Len:]
		}
	}
	if pass(); !batch.Wait() {
		for _, e := range errands {
			e.mu.Lock()
			e.Err = cmp.Or(e.Err, disks.ErrOut)
			e.mu.Unlock()
		}
	}
}
