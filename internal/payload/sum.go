package payload

import (
	"slices"
	"sync"

	"github.com/klauspost/reedsolomon"

	"pdfs/disks"
)

// Sources picks, from parts in the order of preference, the k to compute some
// parts from. Parity has no checksums, so it is computed only when all the data
// is read, or computed too.
func (e *Extent) Sources(parts, preferred []int) []int {
	if e.Data > 1 && slices.ContainsFunc(parts, func(part int) bool { return part >= e.Data }) {
		preferred = slices.Clone(preferred)
		slices.SortStableFunc(preferred, func(a, b int) int { return min(a/e.Data, 1) - min(b/e.Data, 1) })
	}
	return preferred[:min(len(preferred), e.Data)]
}

// sum computes the parts of a move. The code is linear, so each part that has
// been read is added in and let go, and no disk waits for another.
type sum struct {
	*Move
	store   *Store
	sources []bool // by part
	bufs    []*disks.Buf

	mu     sync.Mutex
	images [][]byte // by part; nil for those that stay
	added  int
}

func (s *Store) newSum(m *Move) *sum {
	n := len(m.Old.Parts)
	t := &sum{Move: m, store: s, sources: make([]bool, n), images: make([][]byte, n)}
	for _, part := range m.From {
		t.sources[part] = true
	}
	for _, part := range m.Moved {
		buf := disks.Borrow(m.Old.rows() * Piece)
		clear(buf.B)
		t.bufs, t.images[part] = append(t.bufs, buf), buf.B
	}
	return t
}

func (s *sum) release() {
	for _, buf := range s.bufs {
		buf.Release()
	}
}

// add takes in a source, unless it is damaged, and releases the fetches.
func (s *sum) add(part int, fetches []disks.Fetch) {
	var p []byte
	for i := range fetches {
		defer fetches[i].Release()
		if fetches[i].Err != nil {
			return
		} else if i == 0 {
			p = slices.Clip(fetches[i].Buf.B)
		} else {
			p = append(p, fetches[i].Buf.B...)
		}
	}
	// No checksum covers the padding, so it is not taken from the disk.
	if p = p[:s.Old.partSize(part)]; len(s.From) < s.Old.Data || !s.Old.checkPart(part, p) {
		return
	}
	in, out := make([][]byte, len(s.images)), make([][]byte, len(s.images))
	in[part] = p
	for _, other := range s.Moved {
		if !s.sources[other] {
			out[other] = s.images[other][:len(p)]
		}
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	copy(s.images[part], p) // a part on a disk that is leaving may be its own source
	if slices.ContainsFunc(out, func(p []byte) bool { return p != nil }) {
		mustCode(s.store.encoder(s.Old).(reedsolomon.Extensions).DecodeIdx(out, s.sources, in))
	}
	s.added++
}

// verify reports whether the images are sure to be right.
func (s *sum) verify() bool {
	e := s.Old
	if s.added < e.Data || e.Data == 1 {
		return s.added == e.Data
	}
	for part, image := range s.images[:e.Data] {
		switch {
		case s.sources[part]:
		case image != nil:
			// Zeros in the padding show that the parity was right there too.
			if !e.checkPart(part, image) || slices.ContainsFunc(image[e.partSize(part):], func(b byte) bool { return b != 0 }) {
				return false
			}
		case slices.Max(s.Moved) >= e.Data:
			return false
		}
	}
	return true
}

// salvage computes the images from whatever is whole, row by row.
func (s *sum) salvage() error {
	g, err := s.store.recover(s.Old)
	defer g.release()
	for row := 0; err == nil && row < g.rows; row++ {
		word := g.codeWord(row)
		for _, part := range s.Moved {
			copy(s.images[part][row*Piece:], word[part])
		}
	}
	return err
}
