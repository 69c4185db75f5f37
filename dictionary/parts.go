package dictionary

import (
	"encoding/binary"
	"fmt"
	"slices"

	"github.com/klauspost/reedsolomon"

	"pdfs/disks"
	"pdfs/internal/wire"
)

// A large value can be coded over k+m of its key's neighbours, and is then
// fetched in one round from any k of them (section 4.1, with satellite data).
// The number of its homes tells k. The i-th home holds
//
//	length of the value, u32 | part i

// MaxParts is the most data parts of one value.
const MaxParts = 8

const partHeader = 4

// useParts lets values have up to k data parts.
func (d *Dictionary) useParts(k int) error {
	if k > MaxParts {
		return fmt.Errorf("a value can have at most %d parts", MaxParts)
	}
	d.coders = make([]reedsolomon.Encoder, max(1, k)+1)
	for k := 2; k < len(d.coders); k++ {
		var err error
		if d.coders[k], err = reedsolomon.New(k, d.array.Parity, reedsolomon.WithMaxGoroutines(1)); err != nil {
			return err
		}
	}
	return nil
}

// Parts is the most data parts that a value gets; 1 if all are copied whole.
func (d *Dictionary) Parts() int { return len(d.coders) - 1 }

// dataParts is how many of a record's homes must be read.
func (d *Dictionary) dataParts(homes stripeSet) int { return homes.count() - d.array.Parity }

// partsFor keeps parts small enough to pack well, and no smaller: each is a read.
func (d *Dictionary) partsFor(load int) int { return min(d.Parts(), (load-1)/(d.shape.bucket*3/16)+1) }

// partLoad is the room that a record takes in each of its homes.
func partLoad(key, value []byte, k int) int {
	if k == 1 {
		return load(key, value)
	}
	return max(minLoad, 4+len(key)+partHeader+(len(value)+k-1)/k)
}

// footprint is about the room that a record of this load takes in all its homes.
func (d *Dictionary) footprint(load int) int {
	k := max(1, d.partsFor(load))
	return load * (k + d.array.Parity) / k
}

// stored is what one of its homes holds of a value.
func (d *Dictionary) stored(value []byte, homes stripeSet, stripe int) []byte {
	k := d.dataParts(homes)
	if k == 1 {
		return value
	}
	size := (len(value) + k - 1) / k
	all := make([]byte, size*homes.count())
	copy(all, value)
	parts := slices.Collect(slices.Chunk(all, size))
	own := homes.rank(stripe)
	if own >= k {
		_ = d.coders[k].Encode(parts) // fails only on unequal sizes
	}
	return append(binary.LittleEndian.AppendUint32(make([]byte, 0, partHeader+size), uint32(len(value))), parts[own]...)
}

// join rebuilds a value from k or more of its parts. The missing ones are nil.
func (d *Dictionary) join(stored [][]byte) ([]byte, error) {
	k, length := len(stored)-d.array.Parity, 0
	parts := make([][]byte, len(stored))
	for i, p := range stored {
		if p == nil {
			continue
		}
		r := wire.NewReader(p)
		if length = int(r.U32()); k >= len(d.coders) || length == 0 || r.Len() != (length+k-1)/k {
			return nil, ErrUnreadable
		}
		parts[i] = r.Raw(r.Len())
	}
	if d.coders[k].ReconstructData(parts) != nil {
		return nil, ErrUnreadable
	}
	return slices.Concat(parts[:k]...)[:length], nil
}

// whole is the value of a record that was met in one of t's buckets.
func (d *Dictionary) whole(t *table, r record) ([]byte, error) {
	if d.dataParts(r.homes) <= 1 {
		return r.value, nil
	}
	value, _, err := d.lookup(disks.Client, t, r.key, d.seed.Digest(r.key))
	return value, err
}
