package volume

import (
	"sync"
	"time"

	"pdfs/disks"
	"pdfs/internal/parallel"
)

const (
	// The kernel's own readahead arrives in parallel, and so not quite in order.
	streamJitter = 8 << 20
	leastStream  = 64 << 10 // shorter reads are taken to be random
	streamIdle   = time.Second
	// Block records are looked up this far ahead of the blocks, so that they can
	// wait for a disk that is idle instead of pulling a head away from the stream.
	recordsAhead = 96
	namesAtOnce  = 256
)

// streams is the files that are being read from front to back.
type streams struct {
	mu   sync.Mutex
	list [32]stream
}

type stream struct {
	id         ID
	used       time.Time
	start, end int64 // of what has been read
	read       int64 // bytes; nearly end-start, or it is no stream
	next, goal int64 // blocks: the first not yet prefetched, and where to stop
	looked     int64 // the first block whose record has not been asked for
	running    bool
}

// readAhead notes a read of a locked file, and keeps the disks ahead of it.
func (v *Volume) readAhead(n *node, off, end int64) {
	block := int64(n.block)
	if n.size <= 2*block || end-off < leastStream {
		return
	}
	v.streams.mu.Lock()
	defer v.streams.mu.Unlock()
	s, active := v.streams.find(n.id, off)
	if s == nil {
		return
	}
	s.end, s.read = max(s.end, end), s.read+end-off
	if s.read < block || 2*s.read < s.end-s.start {
		return
	}
	window := min(8*s.read, int64(v.store.Payloads.ReadaheadBudget()/active))
	blocks := (n.size + block - 1) / block
	s.next, s.goal = max(s.next, (s.end+block-1)/block), min((s.end+window)/block, blocks)
	if first, last := max(s.looked, s.next), min(blocks, s.goal+min(2*s.read/block, recordsAhead)); first < last {
		s.looked = last
		go v.lookAhead(n.id, first, s.goal, last)
	}
	if !s.running && s.next < s.goal {
		s.running = true
		go v.prefetch(s)
	}
}

// find returns the stream that a read continues, or a new one if there is room.
func (all *streams) find(id ID, off int64) (found *stream, active int) {
	now := time.Now()
	var spare *stream
	for i := range all.list {
		switch s := &all.list[i]; {
		case s.id == id && off > max(s.start-1, s.end-streamJitter) && off < s.end+streamJitter && found == nil:
			found = s
		case now.Sub(s.used) < streamIdle && s.next > 0:
			active++
		case !s.running && (spare == nil || s.used.Before(spare.used)):
			spare = s
		}
	}
	if found == nil && spare != nil {
		found, *spare = spare, stream{id: id, start: off}
	}
	if found != nil {
		found.used = now
	}
	return found, active + 1
}

// Prefetch reads the records of some names of a directory as one batch, for the
// lookups that follow. Each goes to the disk where it should end first, and each
// disk takes its share in the order of position.
func (v *Volume) Prefetch(dir ID, names []string) {
	_ = parallel.Limit(len(names), namesAtOnce, func(i int) error {
		_, _ = v.store.Dict.GetAs(disks.Readahead, nameKey(dir, names[i]).Bytes()) // the lookup reports an error
		return nil
	})
}

// lookAhead fetches the records of blocks [from, to). Those before urgent are needed now.
func (v *Volume) lookAhead(id ID, from, urgent, to int64) {
	_ = parallel.All(int(to-from), func(i int) (err error) {
		if key := blockKey(id, from+int64(i)); key.Index < urgent {
			_, err = v.get(key)
		} else {
			_, err = v.store.Dict.GetAs(disks.Readahead, key.Bytes())
		}
		return err // the read that needs the block reports it
	})
}

// prefetch issues blocks in order, so that each disk sees a sequence. It takes
// no lock: a block that changes meanwhile is read in vain, and no more.
func (v *Volume) prefetch(s *stream) {
	v.streams.mu.Lock()
	defer v.streams.mu.Unlock()
	for room := true; room && s.next < s.goal; {
		id, index := s.id, s.next
		v.streams.mu.Unlock()
		b, _ := v.laterBlock(id, index)
		for _, p := range b {
			room = room && (p.Extent == nil || v.store.Payloads.Prefetch(p.Extent))
		}
		v.streams.mu.Lock()
		if room {
			s.next = max(s.next, index+1)
		}
	}
	s.running = false
}
