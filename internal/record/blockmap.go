package record

import (
	"bytes"

	"pdfs/internal/wire"
)

// A hash table cannot say which blocks a sparse file has, so the file keeps a
// tree of bitmaps. At level 0 a bit is a block; above, it is a bitmap that exists.
const (
	MapFanout = 2048
	MapLevels = 4
)

// MapKey is the key of bitmap number index of a level.
func MapKey(id uint64, level int, index int64) Key {
	return Key{Kind: KindMap, ID: id, Index: index*MapLevels + int64(level)}
}

// Bitmap is one node of the tree.
type Bitmap [MapFanout / 8]byte

// Has reports whether bit i is set.
func (b *Bitmap) Has(i int64) bool { return b[i/8]>>(i%8)&1 != 0 }

// Set changes bit i.
func (b *Bitmap) Set(i int64, on bool) {
	if b[i/8] &^= 1 << (i % 8); on {
		b[i/8] |= 1 << (i % 8)
	}
}

// Encode leaves out trailing zeros. An empty bitmap has no record.
func (b *Bitmap) Encode() []byte { return bytes.TrimRight(b[:], "\x00") }

// Decode is the inverse of Encode, on a zero Bitmap.
func (b *Bitmap) Decode(p []byte) error {
	if copy(b[:], p) < len(p) {
		return wire.ErrCorrupt
	}
	return nil
}
