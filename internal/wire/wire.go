// Package wire reads and writes the integers and strings of the on-disk
// format. Fixed-width integers are little-endian; the others are varints.
package wire

import (
	"encoding/binary"
	"errors"
	"math"
)

// ErrCorrupt marks every error that means "these bytes are not what was written".
var ErrCorrupt = errors.New("damaged data")

// Writer appends values to itself.
type Writer []byte

// Byte appends one byte.
func (w *Writer) Byte(v byte) { *w = append(*w, v) }

// U16 appends two bytes.
func (w *Writer) U16(v uint16) { *w = binary.LittleEndian.AppendUint16(*w, v) }

// U32 appends four bytes.
func (w *Writer) U32(v uint32) { *w = binary.LittleEndian.AppendUint32(*w, v) }

// U64 appends eight bytes.
func (w *Writer) U64(v uint64) { *w = binary.LittleEndian.AppendUint64(*w, v) }

// Uint appends an unsigned varint.
func (w *Writer) Uint(v uint64) { *w = binary.AppendUvarint(*w, v) }

// Int appends a number that is not negative, as an unsigned varint.
func (w *Writer) Int(v int) { w.Uint(uint64(v)) }

// Signed appends a zigzag varint.
func (w *Writer) Signed(v int64) { *w = binary.AppendVarint(*w, v) }

// Raw appends p as it is.
func (w *Writer) Raw(p []byte) { *w = append(*w, p...) }

// Bytes appends p after its length.
func (w *Writer) Bytes(p []byte) { w.Int(len(p)); w.Raw(p) }

// Text appends s after its length.
func (w *Writer) Text(s string) { w.Int(len(s)); *w = append(*w, s...) }

// Flags appends up to eight booleans as one byte, the first in bit 0.
func (w *Writer) Flags(flags ...bool) {
	var b byte
	for i, set := range flags {
		if set {
			b |= 1 << i
		}
	}
	w.Byte(b)
}

// Reader takes values off a byte slice. After the first fault it returns
// zeros, so a decoder checks once, at its end.
type Reader struct {
	rest []byte
	bad  bool
}

// NewReader reads p. Slices that it returns point into p.
func NewReader(p []byte) Reader { return Reader{rest: p} }

// Require records a fault unless ok, and reports whether all is well so far.
func (r *Reader) Require(ok bool) bool {
	if !ok {
		r.rest, r.bad = nil, true
	}
	return !r.bad
}

// Len is the number of bytes left.
func (r *Reader) Len() int { return len(r.rest) }

// Err is ErrCorrupt after a fault.
func (r *Reader) Err() error {
	if r.bad {
		return ErrCorrupt
	}
	return nil
}

// End is Err, with bytes left over counting as a fault.
func (r *Reader) End() error {
	r.Require(len(r.rest) == 0)
	return r.Err()
}

// Raw takes n bytes.
func (r *Reader) Raw(n int) []byte {
	if !r.Require(n >= 0 && n <= len(r.rest)) {
		return nil
	}
	p := r.rest[:n:n]
	r.rest = r.rest[n:]
	return p
}

func (r *Reader) fixed(n int) uint64 {
	var b [8]byte
	copy(b[:], r.Raw(n))
	return binary.LittleEndian.Uint64(b[:])
}

// Byte takes one byte.
func (r *Reader) Byte() byte { return byte(r.fixed(1)) }

// U16 takes two bytes.
func (r *Reader) U16() uint16 { return uint16(r.fixed(2)) }

// U32 takes four bytes.
func (r *Reader) U32() uint32 { return uint32(r.fixed(4)) }

// U64 takes eight bytes.
func (r *Reader) U64() uint64 { return r.fixed(8) }

// Uint takes an unsigned varint.
func (r *Reader) Uint() uint64 {
	v, n := binary.Uvarint(r.rest)
	if !r.Require(n > 0) {
		return 0
	}
	r.rest = r.rest[n:]
	return v
}

// Upto takes an unsigned varint that may not exceed limit.
func (r *Reader) Upto(limit int64) int64 {
	v := r.Uint()
	if !r.Require(limit >= 0 && v <= uint64(limit)) {
		return 0
	}
	return int64(v)
}

// Int is Upto for an int.
func (r *Reader) Int(limit int) int { return int(r.Upto(int64(limit))) }

// Uint32 takes an unsigned varint that fits 32 bits.
func (r *Reader) Uint32() uint32 { return uint32(r.Upto(math.MaxUint32)) }

// Count takes the length of a list whose items have at least size bytes each,
// so that no allocation is larger than the input justifies.
func (r *Reader) Count(size int) int { return r.Int(len(r.rest) / size) }

// Signed takes a zigzag varint.
func (r *Reader) Signed() int64 {
	v := r.Uint()
	return int64(v>>1) ^ -int64(v&1)
}

// Bytes takes a length and that many bytes.
func (r *Reader) Bytes() []byte { return r.Raw(r.Count(1)) }

// Text is Bytes as a string.
func (r *Reader) Text() string { return string(r.Bytes()) }

// Flags takes what Writer.Flags wrote. Unknown bits are a fault.
func (r *Reader) Flags(flags ...*bool) {
	b := r.Byte()
	r.Require(int(b)>>len(flags) == 0)
	for i, flag := range flags {
		*flag = b>>i&1 != 0
	}
}
