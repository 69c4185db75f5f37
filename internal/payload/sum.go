package payload

import (
	"slices"
	"sync"

	"github.com/klauspost/reedsolomon"

	"pdfs/disks"
)

// made is the parts that a move computes. Parity has no checksums, so new parity
// is trusted only if all the data has been read, or has been computed too.
func (m *Move) made() []int {
	parts, k := slices.Clone(m.Moved), m.Old.Data
	for part := 0; k > 1 && part < k && slices.Max(m.Moved) >= k; part++ {
		if !slices.Contains(m.From, part) && !slices.Contains(parts, part) {
			parts = append(parts, part)
		}
	}
	return parts
}

// sum computes the parts of a move. The code is linear, so each part that has
// been read is added in and let go, and no disk waits for another.
type sum struct {
	*Move
	store   *Store
	sources []bool // by part

	mu     sync.Mutex
	bufs   []*disks.Buf
	images [][]byte // by part; nil for those that are not made
	added  int
}

func (s *Store) newSum(m *Move) *sum {
	t := &sum{Move: m, store: s, sources: make([]bool, len(m.Old.Parts))}
	for _, part := range m.From {
		t.sources[part] = true
	}
	return t
}

// prepare takes the memory, once it is needed.
func (s *sum) prepare() {
	if s.images != nil {
		return
	}
	s.images = make([][]byte, len(s.sources))
	for _, part := range s.made() {
		buf := disks.Borrow(s.Old.rows() * Piece)
		clear(buf.B)
		s.bufs, s.images[part] = append(s.bufs, buf), buf.B
	}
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
	s.mu.Lock()
	defer s.mu.Unlock()
	s.prepare()
	in, out := make([][]byte, len(s.images)), make([][]byte, len(s.images))
	in[part] = p
	for other, image := range s.images {
		if image != nil && !s.sources[other] {
			out[other] = image[:len(p)]
		}
	}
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
		// Zeros in the padding show that the parity was right there too.
		if image != nil && (!e.checkPart(part, image) || slices.ContainsFunc(image[e.partSize(part):], func(b byte) bool { return b != 0 })) {
			return false
		}
	}
	return true
}

// salvage computes the images from whatever is whole, row by row.
func (s *sum) salvage() error {
	s.prepare()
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
