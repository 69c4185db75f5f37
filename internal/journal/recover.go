package journal

import (
	"encoding/binary"
	"slices"
	"sync"

	"github.com/cespare/xxhash/v2"

	"pdfs/disks"
	"pdfs/internal/parallel"
)

const scanChunk = 1 << 20

// Recover returns the bodies of the commits after a position, in order. Only
// one commit is ever being written, so a later one proves that all before it
// were durable: gap reports that such a one is lost, and the bodies end there.
func Recover(array *disks.Array, after Position) (bodies [][]byte, gap bool) {
	s := scan{array: array, after: after, found: map[uint64][]byte{}}
	list := array.InService()
	_ = parallel.Limit(len(list), 32, func(i int) error {
		s.half(list[i].Number, 0)
		s.half(list[i].Number, 1)
		return nil
	})
	for n := after.Number + 1; ; n++ {
		body, ok := s.found[n]
		if !ok {
			return bodies, len(bodies) < len(s.found)
		}
		bodies = append(bodies, body)
	}
}

type scan struct {
	array *disks.Array
	after Position
	mu    sync.Mutex
	found map[uint64][]byte
}

// half looks at every unit, so that a damaged commit hides no later one.
func (s *scan) half(disk, half int) {
	start := s.array.JournalStart(half)
	for off := start; off < start+s.array.Area; off += scanChunk {
		chunk := s.read(disk, off, scanChunk)
		for at := 0; chunk != nil && at < scanChunk; at += disks.Unit {
			p := chunk.B[at:]
			pos, size := decodeHeader(p)
			if pos.Session != s.after.Session || pos.Number <= s.after.Number || off+int64(at)+size > start+s.array.Area {
				continue
			}
			if size <= int64(len(p)) {
				s.keep(p)
			} else if whole := s.read(disk, off+int64(at), int(size)); whole != nil {
				s.keep(whole.B)
				whole.Release()
			}
		}
		chunk.Release()
	}
}

// read gives nil on failure: the commits there are on other disks too.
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
