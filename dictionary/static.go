package dictionary

import (
	"encoding/binary"
	"fmt"
	"math"

	"github.com/cespare/xxhash/v2"

	"pdfs/disks"
	"pdfs/expander"
	"pdfs/internal/wire"
)

const (
	staticKind = "static dictionary, version 1"
	staticID   = 4 // bytes of a field's head: the number of its record, from 1
	staticSeal = 8 // bytes of a block's checksum
)

// Static is the dictionary of Theorem 6, case (b): it is built once, every lookup
// is one round, and it keeps nothing in memory. Each disk, up to 32, has a stripe
// of fields. A field holds a share of one record, under that record's number:
//
//	block: number, share | number, share | ... | checksum
//
// It never returns wrong bytes or a false ErrNotFound. But it has no redundancy:
// a record with a share in a damaged block, or on a missing disk, is
// ErrUnreadable for good. It is safe for concurrent use.
type Static struct {
	array *disks.Array
	fieldShape
	seed      expander.Seed
	build     uint64 // random, so that no block of another build passes for one of this
	maxRecord int
	fields    int // in each stripe
	start     int64
}

// OpenStatic returns the dictionary that BuildStatic left on an array.
func OpenStatic(array *disks.Array) (*Static, error) {
	root, err := readRoot(array, staticKind)
	if err != nil {
		return nil, err
	}
	return decodeStatic(array, root)
}

func (s *Static) encode() []byte {
	w := wire.Writer(staticKind)
	w.Raw(s.seed[:])
	w.U64(s.build)
	w.Int(s.degree)
	w.Int(s.maxRecord)
	w.Int(s.fields)
	return w
}

func decodeStatic(array *disks.Array, root []byte) (*Static, error) {
	s, r := &Static{array: array}, wire.NewReader(root)
	copy(s.seed[:], r.Raw(len(s.seed)))
	s.build = r.U64()
	degree := r.Int(min(maxFieldDegree, len(array.Disks())))
	s.maxRecord, s.fields = r.Int(maxSpreadRecord), r.Int(math.MaxInt32)
	if r.Require(degree >= minFieldDegree && s.fields > 0) {
		r.Require(s.layOut(degree))
	}
	if err := r.End(); err != nil {
		return nil, fmt.Errorf("root of the static dictionary: %w", err)
	}
	return s, nil
}

// layOut reports whether the stripes fit their disks.
func (s *Static) layOut(degree int) bool {
	var room int64
	s.fieldShape = newFieldShape(degree, s.maxRecord, staticID, staticSeal)
	s.start, room = dataArea(s.array)
	return s.Size()/int64(degree) <= room
}

// Size is the bytes that the dictionary takes on all disks.
func (s *Static) Size() int64 {
	return int64(s.degree) * int64(s.blocksFor(s.fields)) * int64(s.block)
}

func (s *Static) span(stripe, block int) disks.Span {
	return disks.Span{Disk: stripe, Off: s.start + int64(block)*int64(s.block), Len: s.block}
}

// seal is the checksum that ends a block. It is bound to the build and the place,
// so a write that was lost or misplaced fails it.
func (s *Static) seal(at disks.Span, block []byte) uint64 {
	var h xxhash.Digest
	h.ResetWithSeed(s.build + uint64(at.Off) + uint64(at.Disk)) // offsets are multiples of 4096
	_, _ = h.Write(block[:s.block-staticSeal])                  // never fails
	return h.Sum64()
}

// Get returns a key's value, in one round that reads a block of every stripe.
func (s *Static) Get(key []byte) ([]byte, error) {
	digest := s.seed.Digest(key)
	fields, fetches := make([]int, s.degree), make([]disks.Fetch, s.degree)
	for stripe := range fetches {
		fields[stripe] = expander.Bucket(digest.Hash(stripe), s.fields)
		fetches[stripe].Span = s.span(stripe, fields[stripe]/s.perBlock)
	}
	s.array.Round(disks.Client, fetches)
	defer releaseAll(fetches)

	joined, most, lost := map[uint32][]byte{}, 0, 0
	for stripe := range fetches {
		f := &fetches[stripe]
		if f.Err != nil || s.seal(f.Span, f.Buf.B) != binary.LittleEndian.Uint64(f.Buf.B[s.block-staticSeal:]) {
			lost++
			continue
		}
		head, share := s.field(f.Buf.B, fields[stripe])
		if id := binary.LittleEndian.Uint32(head); id != 0 {
			joined[id] = append(joined[id], share...)
			if most = max(most, len(joined[id])/s.share); most == s.shares {
				// The paper trusts a majority. That takes a proved expander, so the key is compared too.
				return decodeSpread(joined[id], key)
			}
		}
	}
	if most+lost >= s.shares {
		return nil, ErrUnreadable
	}
	return nil, ErrNotFound
}
