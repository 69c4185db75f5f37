package volumetest

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
)

// MaxBytes is the most that Bytes returns.
const MaxBytes = 16 << 20

var noise = sync.OnceValue(func() []byte {
	p := make([]byte, MaxBytes+1<<20)
	_, _ = rand.NewChaCha8([32]byte{}).Read(p) // never fails
	for i, b := range p {
		p[i] = max(b, 1)
	}
	return p
})

// Bytes returns n bytes that depend on the seed, and must not be changed. None
// is zero, so a hole never passes for them.
func Bytes(seed, n int) []byte { return noise()[uint(seed)*7919%(1<<20):][:n:n] }

// Content is the bytes of a sparse file. It never changes, so versions are cheap.
type Content struct {
	Size  int64
	spans []span // in order, and disjoint
}

type span struct {
	off  int64
	data []byte
}

func (s span) end() int64 { return s.off + int64(len(s.data)) }

func (c Content) String() string {
	text := fmt.Sprintf("%d bytes:", c.Size)
	for _, s := range c.spans[:min(len(c.spans), 20)] {
		text += fmt.Sprintf(" [%d,%d)", s.off, s.end())
	}
	return text
}

// within returns the pieces of the spans in [lo, hi).
func (c Content) within(lo, hi int64) (list []span) {
	for _, s := range c.spans {
		if from, to := max(lo, s.off), min(hi, s.end()); from < to {
			list = append(list, span{from, s.data[from-s.off : to-s.off]})
		}
	}
	return list
}

// Write returns the content with data, which it keeps, at an offset.
func (c Content) Write(off int64, data []byte) Content {
	if len(data) == 0 {
		return c
	}
	s := span{off, data}
	return Content{max(c.Size, s.end()), slices.Concat(c.within(0, off), []span{s}, c.within(s.end(), c.Size))}
}

// Punch returns the content with zeros in [lo, hi).
func (c Content) Punch(lo, hi int64) Content {
	return Content{c.Size, append(c.within(0, lo), c.within(hi, c.Size)...)}
}

// Truncate returns the content at another size.
func (c Content) Truncate(size int64) Content { return Content{size, c.within(0, size)} }

// Read returns up to n bytes from an offset.
func (c Content) Read(off, n int64) []byte {
	p := make([]byte, max(0, min(n, c.Size-off)))
	for _, s := range c.within(off, off+int64(len(p))) {
		copy(p[s.off-off:], s.data)
	}
	return p
}

// Equal reports whether both read the same, whatever is stored as a hole.
func (c Content) Equal(o Content) bool { return c.Size == o.Size && c.agrees(o) && o.agrees(c) }

// agrees compares the ranges that c stores.
func (c Content) agrees(o Content) bool {
	for _, s := range c.spans {
		at := int64(0)
		for _, piece := range o.within(s.off, s.end()) {
			if !zero(s.data[at:piece.off-s.off]) || !bytes.HasPrefix(s.data[piece.off-s.off:], piece.data) {
				return false
			}
			at = piece.end() - s.off
		}
		if !zero(s.data[at:]) {
			return false
		}
	}
	return true
}

func zero(p []byte) bool { return bytes.Count(p, []byte{0}) == len(p) }
