package dictionary

import (
	"bytes"
	"cmp"
	"crypto/rand"
	"errors"
	"fmt"

	"pdfs/disks"
	"pdfs/expander"
	"pdfs/internal/wire"
)

// What Static and Dynamic share. Both cut a record into equal shares, and put
// them in fields at two thirds of the key's neighbours (section 4.2).

const (
	minFieldDegree  = 3
	maxFieldDegree  = 32
	maxSpreadRecord = 1 << 20
	maxSpreadKeys   = 1 << 28
	spreadHead      = 8 // the lengths of key and value
)

// fieldShape says how records are cut, and how fields lie in the blocks of a disk.
type fieldShape struct {
	degree, shares  int // a key's neighbours, and how many of them hold its record
	head, share     int // bytes of a field
	block, perBlock int
}

// newFieldShape leaves tail bytes free at the end of each block.
func newFieldShape(degree, maxRecord, head, tail int) fieldShape {
	f := fieldShape{degree: degree, shares: (2*degree + 2) / 3, head: head}
	f.share = (spreadHead + maxRecord + f.shares - 1) / f.shares
	f.block = disks.Units(head+f.share+tail) * disks.Unit
	f.perBlock = (f.block - tail) / (head + f.share)
	return f
}

func (f fieldShape) blocksFor(fields int) int { return (fields + f.perBlock - 1) / f.perBlock }

// field finds a field of a stripe in the block that has it.
func (f fieldShape) field(block []byte, index int) (head, share []byte) {
	p := block[index%f.perBlock*(f.head+f.share):]
	return p[:f.head], p[f.head:][:f.share]
}

// fill gives a field share number i of a record.
func (f fieldShape) fill(share, spread []byte, i int) {
	clear(share[copy(share, spread[min(len(spread), i*f.share):]):])
}

// encodeSpread returns a record as it is before it is cut.
func encodeSpread(key, value []byte) []byte {
	w := make(wire.Writer, 0, spreadHead+len(key)+len(value))
	w.U32(uint32(len(key)))
	w.U32(uint32(len(value)))
	w.Raw(key)
	w.Raw(value)
	return w
}

// decodeSpread takes the shares of a record, joined, and returns its value if it is the key's.
func decodeSpread(p, key []byte) ([]byte, error) {
	r := wire.NewReader(p)
	keyLen, valueLen := int(r.U32()), int(r.U32())
	stored, value := r.Raw(keyLen), r.Raw(valueLen)
	if r.Err() != nil {
		return nil, ErrUnreadable
	} else if !bytes.Equal(stored, key) {
		return nil, ErrNotFound
	}
	return value, nil
}

// claimArray checks that a new dictionary may take an array, and draws its seed if it has none.
func claimArray(array *disks.Array, least int, seed *expander.Seed) error {
	if n := len(array.Disks()); n < least || len(array.InService()) < n {
		return fmt.Errorf("this dictionary needs %d disks or more, all in service", least)
	} else if array.Parity != 0 {
		return errors.New("this dictionary stores no redundancy: make its array with parity 0")
	} else if _, err := array.Root(); err == nil {
		return errors.New("the array is in use: make a new one for this dictionary")
	}
	if *seed == (expander.Seed{}) {
		_, _ = rand.Read(seed[:]) // never fails
	}
	return nil
}

// dataArea is the range that every disk has for data.
func dataArea(array *disks.Array) (start, size int64) {
	smallest := int64(disks.MaxSize)
	for _, d := range array.Disks() {
		smallest = min(smallest, cmp.Or(d.Member().Size, smallest))
	}
	start, end := array.DataRange(smallest)
	return start, end - start
}

// readRoot returns what follows the name of a kind of dictionary in an array's root.
func readRoot(array *disks.Array, kind string) ([]byte, error) {
	root, err := array.Root()
	if err != nil {
		return nil, err
	}
	rest, ok := bytes.CutPrefix(root, []byte(kind))
	if !ok {
		return nil, fmt.Errorf("the array holds something other than a %s", kind)
	}
	return rest, nil
}

func releaseAll(fetches []disks.Fetch) {
	for i := range fetches {
		fetches[i].Release()
	}
}
