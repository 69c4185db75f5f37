package dictionary

import (
	"encoding/binary"
	"math/bits"

	"pdfs/disks"
	"pdfs/expander"
	"pdfs/internal/wire"
)

const (
	memberSize       = 21
	membersPerBucket = (disks.Unit - 1) / memberSize
)

// memberEntry says that a key is in a Dynamic, and where its record is. It stands
// for the paper's head pointer and the list that runs through the fields.
type memberEntry struct {
	digest expander.Digest
	level  int
	homes  uint32 // a bit for each stripe that has a share
}

// memberBucket is a block of the dictionary of keys: a count, and that many entries.
type memberBucket []byte

func (b memberBucket) count() int { return min(int(b[0]), membersPerBucket) }

func (b memberBucket) slot(i int) []byte { return b[1+i*memberSize:][:memberSize] }

// find returns the slot of a digest, or -1.
func (b memberBucket) find(digest expander.Digest) int {
	for i := range b.count() {
		if p := b.slot(i); binary.LittleEndian.Uint64(p) == digest.Lo && binary.LittleEndian.Uint64(p[8:]) == digest.Hi {
			return i
		}
	}
	return -1
}

func (b memberBucket) add(e memberEntry) {
	w := wire.Writer(b.slot(b.count())[:0])
	w.U64(e.digest.Lo)
	w.U64(e.digest.Hi)
	w.Byte(byte(e.level))
	w.U32(e.homes)
	b[0]++
}

func (b memberBucket) remove(i int) {
	last := b.count() - 1
	copy(b.slot(i), b.slot(last))
	clear(b.slot(last))
	b[0] = byte(last)
}

func (d *Dynamic) decodeMember(p []byte) (memberEntry, error) {
	r := wire.NewReader(p)
	e := memberEntry{expander.Digest{Lo: r.U64(), Hi: r.U64()}, int(r.Byte()), r.U32()}
	r.Require(e.level < len(d.levels) && bits.OnesCount32(e.homes) == d.shares && bits.Len32(e.homes) <= d.degree)
	return e, r.End()
}
