package dictionary

import (
	"bytes"
	"encoding/binary"
	"math/bits"

	"github.com/cespare/xxhash/v2"

	"pdfs/internal/wire"
)

// A record counts for at least this much, which bounds the size of a summary.
const minLoad = 64

// stripeSet has a bit for each stripe.
type stripeSet uint16

func (s stripeSet) has(stripe int) bool { return s>>stripe&1 != 0 }
func (s stripeSet) count() int          { return bits.OnesCount16(uint16(s)) }
func (s stripeSet) first() int          { return bits.TrailingZeros16(uint16(s)) }

// lowest is the first n of the set's stripes.
func (s stripeSet) lowest(n int) stripeSet {
	rest := s
	for range n {
		rest &= rest - 1
	}
	return s &^ rest
}

// rank is the number of the set's stripes that come before this one.
func (s stripeSet) rank(stripe int) int { return (s & (1<<stripe - 1)).count() }

// tag is 16 bits of a key's hash that play no part in choosing its bucket.
func tagOf(hash uint64) uint16 { return uint16(hash >> 48) }

// record is one copy of a key and its value.
type record struct {
	key, value []byte
	homes      stripeSet // where all its copies are
	tag        uint16
}

// load is the room that a record takes in a bucket.
func load(key, value []byte) int { return max(minLoad, 4+len(key)+len(value)) }

// bucketHead is what a summary says about one bucket.
type bucketHead struct {
	sum        uint64 // of the bucket's first load bytes
	load       int
	marks      []byte // for each record in turn: tag, homes
	incomplete bool   // has lost records: what it holds is true, but absence proves nothing
}

const markSize = 4

func (h bucketHead) count() int { return len(h.marks) / markSize }

func (h bucketHead) mark(i int) (tag uint16, homes stripeSet) {
	m := binary.LittleEndian.Uint32(h.marks[i*markSize:])
	return uint16(m), stripeSet(m >> 16)
}

func (h bucketHead) hasTag(tag uint16) bool {
	for i := range h.count() {
		if t, _ := h.mark(i); t == tag {
			return true
		}
	}
	return false
}

// encodeBucket lays records end to end, each as key length, value length, key
// and value, and pads with zeros to the bucket's load.
func encodeBucket(records []record) (bucketHead, []byte) {
	var h bucketHead
	for _, r := range records {
		h.load += load(r.key, r.value)
	}
	w, marks := make(wire.Writer, 0, h.load), make(wire.Writer, 0, markSize*len(records))
	for _, r := range records {
		w.U16(uint16(len(r.key)))
		w.U16(uint16(len(r.value)))
		w.Raw(r.key)
		w.Raw(r.value)
		marks.U16(r.tag)
		marks.U16(uint16(r.homes))
	}
	w = w[:h.load]
	h.sum, h.marks = xxhash.Sum64(w), marks
	return h, w
}

// decodeBucket verifies p against its head, and appends its records to dst.
func decodeBucket(dst []record, h bucketHead, p []byte) ([]record, error) {
	if h.load == 0 {
		return dst, nil
	}
	if len(p) < h.load || xxhash.Sum64(p[:h.load]) != h.sum {
		return dst, wire.ErrCorrupt
	}
	r := wire.NewReader(p[:h.load])
	total := 0
	for i := range h.count() {
		keyLen, valueLen := int(r.U16()), int(r.U16())
		rec := record{key: r.Raw(keyLen), value: r.Raw(valueLen)}
		rec.tag, rec.homes = h.mark(i)
		total += load(rec.key, rec.value)
		dst = append(dst, rec)
	}
	r.Require(total == h.load)
	return dst, r.Err()
}

func findRecord(records []record, key []byte, tag uint16) int {
	for i := range records {
		if records[i].tag == tag && bytes.Equal(records[i].key, key) {
			return i
		}
	}
	return -1
}
