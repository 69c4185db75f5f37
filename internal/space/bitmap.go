package space

import (
	"encoding/binary"
	"math/bits"
)

// Bitmap has a bit for each unit of a page.
type Bitmap [PageUnits / 64]uint64

// eachWord calls visit with the part of [from, to) that lies in each word.
func (b *Bitmap) eachWord(from, to int, visit func(word *uint64, mask uint64)) {
	for from < to {
		n := min(to-from, 64-from%64)
		visit(&b[from/64], ^uint64(0)>>(64-n)<<(from%64))
		from += n
	}
}

// Set turns on the bits [from, to).
func (b *Bitmap) Set(from, to int) {
	b.eachWord(from, to, func(word *uint64, mask uint64) { *word |= mask })
}

func (b *Bitmap) clear(from, to int) {
	b.eachWord(from, to, func(word *uint64, mask uint64) { *word &^= mask })
}

// Count is how many of the bits [from, to) are on.
func (b *Bitmap) Count(from, to int) (n int) {
	b.eachWord(from, to, func(word *uint64, mask uint64) { n += bits.OnesCount64(*word & mask) })
	return n
}

// next is the first bit from there on that is set (or clear), or PageUnits.
func (b *Bitmap) next(from int, set bool) int {
	for ; from < PageUnits; from = from/64*64 + 64 {
		word := b[from/64]
		if !set {
			word = ^word
		}
		if word >>= from % 64; word != 0 {
			return from + bits.TrailingZeros64(word)
		}
	}
	return PageUnits
}

// gap is the first aligned run of n clear bits from there on, or -1.
func (b *Bitmap) gap(from, n, align int) int {
	for {
		from = (b.next(from, false) + align - 1) / align * align
		if from+n > PageUnits {
			return -1
		}
		end := b.next(from, true)
		if end-from >= n {
			return from
		}
		from = end
	}
}

// Encode gives nil for a nil or empty bitmap, which has no record.
func (b *Bitmap) Encode() []byte {
	if b == nil || *b == (Bitmap{}) {
		return nil
	}
	p := make([]byte, 0, PageBytes)
	for _, word := range b {
		p = binary.LittleEndian.AppendUint64(p, word)
	}
	return p
}

// Decode is the inverse of Encode, on a zero Bitmap.
func (b *Bitmap) Decode(p []byte) bool {
	if len(p) != PageBytes {
		return len(p) == 0
	}
	for i := range b {
		b[i] = binary.LittleEndian.Uint64(p[8*i:])
	}
	return true
}
