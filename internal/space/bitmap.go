package space

import (
	"encoding/binary"
	"math/bits"
)

// bitmap has a bit for each unit of a page.
type bitmap [PageUnits / 64]uint64

// eachWord calls visit with the part of [from, to) that lies in each word.
func (b *bitmap) eachWord(from, to int, visit func(word *uint64, mask uint64)) {
	for from < to {
		n := min(to-from, 64-from%64)
		visit(&b[from/64], ^uint64(0)>>(64-n)<<(from%64))
		from += n
	}
}

func (b *bitmap) set(from, to int) {
	b.eachWord(from, to, func(word *uint64, mask uint64) { *word |= mask })
}

func (b *bitmap) clear(from, to int) {
	b.eachWord(from, to, func(word *uint64, mask uint64) { *word &^= mask })
}

func (b *bitmap) count(from, to int) (n int) {
	b.eachWord(from, to, func(word *uint64, mask uint64) { n += bits.OnesCount64(*word & mask) })
	return n
}

// next is the first bit from there on that is set (or clear), or PageUnits.
func (b *bitmap) next(from int, set bool) int {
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
func (b *bitmap) gap(from, n, align int) int {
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

// encode gives nil for an empty bitmap, which has no record.
func (b *bitmap) encode() []byte {
	if *b == (bitmap{}) {
		return nil
	}
	p := make([]byte, 0, PageBytes)
	for _, word := range b {
		p = binary.LittleEndian.AppendUint64(p, word)
	}
	return p
}

func (b *bitmap) decode(p []byte) bool {
	if len(p) != PageBytes {
		return len(p) == 0
	}
	for i := range b {
		b[i] = binary.LittleEndian.Uint64(p[8*i:])
	}
	return true
}
