package scratch

import (
	"encoding/binary"
	"os"
	"slices"

	"github.com/cespare/xxhash/v2"
	"golang.org/x/sys/unix"

	"pdfs/internal/wire"
)

// A run is a series of chunks: checksum u64, length u32, then whole items.
const (
	chunkSize = 64 << 10 // unless one item is larger
	chunkHead = 12
)

// run is a range of the sorter's file whose items are in order.
type run struct{ from, to int64 }

// writeRun appends a run of the items that each gives.
func (s *Sorter) writeRun(each func(Visit) error) (err error) {
	if s.file == nil {
		if s.file, err = create(); err != nil {
			return err
		}
	}
	from, w := s.size, make(wire.Writer, chunkHead, chunkSize)
	flush := func() error {
		binary.LittleEndian.PutUint32(w[8:], uint32(len(w)-chunkHead))
		binary.LittleEndian.PutUint64(w, xxhash.Sum64(w[chunkHead:]))
		_, err := s.file.WriteAt(w, s.size)
		s.size, w = s.size+int64(len(w)), w[:chunkHead]
		return explain(err)
	}
	err = each(func(key Key, value []byte) error {
		if len(w) > chunkHead && len(w)+3*binary.MaxVarintLen64+len(value) > chunkSize {
			if err := flush(); err != nil {
				return err
			}
		}
		w.Uint(key.Hi)
		w.Uint(key.Lo)
		w.Bytes(value)
		return nil
	})
	if err == nil {
		err = flush()
	}
	s.runs = append(s.runs, run{from, s.size})
	return err
}

// release gives back the space of adjacent runs, where the filesystem can.
func (s *Sorter) release(runs []run) {
	from, to := runs[0].from, runs[len(runs)-1].to
	_ = unix.Fallocate(int(s.file.Fd()), unix.FALLOC_FL_PUNCH_HOLE|unix.FALLOC_FL_KEEP_SIZE, from, to-from)
}

// cursor is the next item of a run.
type cursor struct {
	key   Key
	value []byte
	chunk []byte
	rest  wire.Reader // of the chunk
	left  run
}

func (c *cursor) advance(file *os.File) (more bool, err error) {
	if c.rest.Len() == 0 {
		if c.left.from == c.left.to {
			return false, nil
		} else if err := c.readChunk(file); err != nil {
			return false, explain(err)
		}
	}
	c.key, c.value = Key{c.rest.Uint(), c.rest.Uint()}, c.rest.Bytes()
	return true, nil
}

func (c *cursor) readChunk(file *os.File) error {
	var head [chunkHead]byte
	if _, err := file.ReadAt(head[:], c.left.from); err != nil {
		return err
	}
	size := int(binary.LittleEndian.Uint32(head[8:]))
	if int64(chunkHead+size) > c.left.to-c.left.from {
		return errDamaged
	}
	c.chunk = slices.Grow(c.chunk[:0], max(size, chunkSize))[:size]
	if _, err := file.ReadAt(c.chunk, c.left.from+chunkHead); err != nil {
		return err
	} else if xxhash.Sum64(c.chunk) != binary.LittleEndian.Uint64(head[:]) {
		return errDamaged
	}
	c.rest = wire.NewReader(c.chunk)
	c.left.from += int64(chunkHead + size)
	return nil
}

func (s *Sorter) merge(runs []run, visit Visit) error {
	var open []*cursor
	for _, r := range runs {
		c := &cursor{left: r}
		if _, err := c.advance(s.file); err != nil { // no run is empty
			return err
		}
		open = append(open, c)
	}
	for i := range slices.Backward(open) {
		sink(open, i)
	}
	for len(open) > 0 {
		least := open[0]
		if err := visit(least.key, least.value); err != nil {
			return err
		}
		if more, err := least.advance(s.file); err != nil {
			return err
		} else if !more {
			open[0], open = open[len(open)-1], open[:len(open)-1]
		}
		sink(open, 0)
	}
	return nil
}

// sink moves cursor i down to its place in a binary heap.
func sink(heap []*cursor, i int) {
	for child := 2*i + 1; child < len(heap); i, child = child, 2*child+1 {
		if child+1 < len(heap) && heap[child+1].key.compare(heap[child].key) < 0 {
			child++
		}
		if heap[i].key.compare(heap[child].key) <= 0 {
			return
		}
		heap[i], heap[child] = heap[child], heap[i]
	}
}
