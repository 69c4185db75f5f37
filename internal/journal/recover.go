package journal

import (
	"encoding/binary"
	"math"
	"slices"
	"sync"

	"github.com/cespare/xxhash/v2"

	"pdfs/disks"
	"pdfs/internal/parallel"
)

const scanChunk = 1 << 20

// Recover returns the bodies of the commits after a position, in order. Only
// one commit is ever being written, so a later one proves that all before it
// were durable. gap reports that such a one is lost, or that the next could be
// on disks that cannot be read and on no others.
func Recover(array *disks.Array, after Position) (bodies [][]byte, gap bool) {
	s := scan{array: array, after: after, found: map[uint64][]byte{}, hidden: map[int]uint64{}}
	list := array.InService()
	_ = parallel.Limit(len(list), 32, func(i int) error {
		s.half(list[i].Number, 0)
		s.half(list[i].Number, 1)
		return nil
	})
	for n := after.Number + 1; ; n++ {
		body, ok := s.found[n]
		if !ok {
			blind := slices.DeleteFunc(list, func(d *disks.Disk) bool { return s.hidden[d.Number] < n })
			return bodies, len(bodies) < len(s.found) || array.MarginWithout(blind...) < 0
		}
		bodies = append(bodies, body)
	}
}

type scan struct {
	array  *disks.Array
	after  Position
	mu     sync.Mutex
	found  map[uint64][]byte
	hidden map[int]uint64
}

// half looks at every unit, so that a damaged commit hides no later one.
func (s *scan) half(disk, half int) {
	start := s.array.JournalStart(half)
	next := start // where a further commit would begin
	for off := start; off < start+s.array.Area; off += scanChunk {
		chunk, unread := s.readChunk(disk, off)
		for at := 0; at < scanChunk; at += disks.Unit {
			p, here := chunk.B[at:], off+int64(at)
			if unread[at] && here == next {
				s.unsure(disk, math.MaxUint64)
			}
			pos, size := decodeHeader(p)
			if pos.Session != s.after.Session || here+size > start+s.array.Area {
				continue
			}
			if next = here + int64(disks.Units(int(size))*disks.Unit); pos.Number <= s.after.Number {
				continue
			}
			if size <= int64(len(p)) && unread == nil {
				s.keep(p)
			} else if whole := s.read(disk, here, int(size)); whole != nil {
				s.keep(whole.B)
				whole.Release()
			} else {
				s.unsure(disk, pos.Number)
			}
		}
		chunk.Release()
	}
}

// readChunk gives zeros for the units that it cannot read, and their offsets.
func (s *scan) readChunk(disk int, off int64) (chunk *disks.Buf, unread map[int]bool) {
	if chunk = s.read(disk, off, scanChunk); chunk != nil {
		return chunk, nil
	}
	chunk, unread = disks.Borrow(scanChunk), map[int]bool{}
	clear(chunk.B)
	for at := 0; at < scanChunk; at += disks.Unit {
		unit := s.read(disk, off+int64(at), disks.Unit)
		if unread[at] = unit == nil; unit != nil {
			copy(chunk.B[at:], unit.B)
			unit.Release()
		}
	}
	return chunk, unread
}

// unsure notes that a disk may hold a commit, up to this number, that cannot be read.
func (s *scan) unsure(disk int, number uint64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.hidden[disk] = max(s.hidden[disk], number)
}

// read gives nil on failure.
func (s *scan) read(disk int, off int64, n int) *disks.Buf {
	f := []disks.Fetch{{Span: disks.Span{Disk: disk, Off: off, Len: n}}}
	s.array.Round(disks.Client, f)
	return f[0].Buf
}

func (s *scan) keep(p []byte) {
	pos, body, ok := decode(p)
	s.mu.Lock()
	defer s.mu.Unlock()
	if _, have := s.found[pos.Number]; ok && !have {
		s.found[pos.Number] = slices.Clone(body)
	}
}

func decodeHeader(p []byte) (at Position, size int64) {
	at = Position{binary.LittleEndian.Uint64(p[8:]), binary.LittleEndian.Uint64(p[16:])}
	return at, headerSize + int64(binary.LittleEndian.Uint32(p[24:]))
}

func decode(p []byte) (at Position, body []byte, ok bool) {
	if len(p) < headerSize {
		return at, nil, false
	}
	at, size := decodeHeader(p)
	if size > int64(len(p)) || xxhash.Sum64(p[8:size]) != binary.LittleEndian.Uint64(p) {
		return at, nil, false
	}
	return at, p[headerSize:size], true
}
