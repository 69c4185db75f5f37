package scratch

import (
	"cmp"
	"os"
	"slices"
	"unsafe"
)

// Sorter is an external merge sort. Items fill its memory and go to its file as
// a sorted run; reading merges the runs. Those that fit in memory need no file.
type Sorter struct {
	memory int
	values []byte
	items  []item

	file *os.File
	size int64
	runs []run
}

// item is a key, and where in Sorter.values its value is.
type item struct {
	Key
	from, to uint32
}

// Visit gets an item, whose value is valid only during the call.
type Visit func(key Key, value []byte) error

// NewSorter returns a sorter that uses about this many bytes of memory, or
// three chunks if that is more.
func NewSorter(memory int) *Sorter { return &Sorter{memory: min(memory, 1<<30)} }

func (k Key) compare(o Key) int {
	if k.Hi != o.Hi {
		return cmp.Compare(k.Hi, o.Hi)
	}
	return cmp.Compare(k.Lo, o.Lo)
}

// Add copies an item, whose value is the pieces put together.
func (s *Sorter) Add(key Key, pieces ...[]byte) error {
	size := 0
	for _, p := range pieces {
		size += len(p)
	}
	if s.items == nil {
		s.values, s.items = make([]byte, 0, s.memory*3/4), make([]item, 0, s.memory/4/int(unsafe.Sizeof(item{})))
	}
	if len(s.values)+size > cap(s.values) || len(s.items) == cap(s.items) {
		if err := s.spill(); err != nil {
			return err
		}
	}
	from := len(s.values)
	for _, p := range pieces {
		s.values = append(s.values, p...)
	}
	s.items = append(s.items, item{key, uint32(from), uint32(len(s.values))})
	return nil
}

func (s *Sorter) eachInMemory(visit Visit) error {
	slices.SortFunc(s.items, func(a, b item) int { return a.compare(b.Key) })
	for _, it := range s.items {
		if err := visit(it.Key, s.values[it.from:it.to]); err != nil {
			return err
		}
	}
	return nil
}

func (s *Sorter) spill() error {
	if len(s.items) == 0 {
		return nil
	}
	err := s.writeRun(s.eachInMemory)
	s.values, s.items = s.values[:0], s.items[:0]
	return err
}

// Each passes all items to visit in the order of their keys, and stops at its
// first error. It may be called again.
func (s *Sorter) Each(visit Visit) error {
	if len(s.runs) == 0 {
		return s.eachInMemory(visit)
	}
	if err := s.spill(); err != nil {
		return err
	}
	s.values, s.items = nil, nil // merging needs the memory
	for width := max(2, s.memory/chunkSize); len(s.runs) > width; {
		some := s.runs[:min(width, len(s.runs)-width+1)]
		if err := s.writeRun(func(visit Visit) error { return s.merge(some, visit) }); err != nil {
			return err
		}
		s.release(some)
		s.runs = s.runs[len(some):]
	}
	return s.merge(s.runs, visit)
}

// Reset drops all items, and frees the memory and the file.
func (s *Sorter) Reset() {
	discard(s.file)
	*s = Sorter{memory: s.memory}
}
