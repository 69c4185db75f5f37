package contest

import (
	"bytes"
	"cmp"
	"maps"
	"math/bits"
	"slices"

	"pdfs/dictionary"
	"pdfs/disks"
	"pdfs/expander"
)

// The rivals of figure 1. They have a fixed size, write in place and check nothing.

const (
	hashingFill  = 0.68 // as a volume's table
	cuckooFill   = 0.45 // of the half that is possible
	stripedSlots = 64   // stands for the log n records that make overflow unlikely
)

// pages is a row of pages, each of width blocks on as many disks. A page has
// slots for records, and in its last byte a flag.
type pages struct {
	array               *disks.Array
	count, width, block int
	record              int
	held                map[int][]byte // read since the last write
	dirty               map[int]bool
}

// newPages makes pages of at least size bytes, with room for so many records.
func newPages(array *disks.Array, record, records, width, size int) *pages {
	p := &pages{array: array, width: width, record: record, held: map[int][]byte{}, dirty: map[int]bool{}}
	p.block = disks.Units((max(size, record+1)+width-1)/width) * disks.Unit
	p.count = records/p.slots() + 1
	return p
}

func (p *pages) slots() int { return (p.width*p.block - 1) / p.record }

func (p *pages) slot(page, i int) []byte { return p.held[page][i*p.record:][:p.record] }

func (p *pages) span(page, part int) disks.Span {
	start, _ := p.array.DataRange(diskSize)
	n, all := page*p.width+part, len(p.array.Disks())
	return disks.Span{Disk: n % all, Off: start + int64(n/all)*int64(p.block), Len: p.block}
}

// read gets the pages that are not held yet, in one round.
func (p *pages) read(wanted ...int) (err error) {
	var fetches []disks.Fetch
	for _, page := range wanted {
		if p.held[page] == nil {
			p.held[page] = disks.Buffer(p.width * p.block)[:0]
			for part := range p.width {
				fetches = append(fetches, disks.Fetch{ID: page, Span: p.span(page, part)})
			}
		}
	}
	p.array.Round(disks.Client, fetches)
	for i := range fetches {
		f := &fetches[i]
		if err = cmp.Or(err, f.Err); f.Err == nil {
			p.held[f.ID] = append(p.held[f.ID], f.Buf.B...)
			f.Release()
		}
	}
	return err
}

// write stores the pages that have changed, in one round, and forgets all.
func (p *pages) write() error {
	batch := p.array.Batch(disks.Client)
	for _, page := range slices.Sorted(maps.Keys(p.dirty)) {
		for part := range p.width {
			at := p.span(page, part)
			batch.Write(p.array.Disk(at.Disk), at.Off, p.held[page][part*p.block:][:p.block])
		}
	}
	p.held, p.dirty = map[int][]byte{}, map[int]bool{}
	if !batch.Wait() {
		return disks.ErrFailed
	}
	return nil
}

func vacant(slot []byte) bool { return [keySize]byte(slot) == [keySize]byte{} }

// hashTable keeps nothing in memory from one operation to the next.
func (c Dictionaries) hashTable(p *pages, keys int, get func(key []byte) ([]byte, error), place func(record []byte) error) (table, error) {
	put := func(key, value []byte) error { return place(slices.Concat(key, value)) }
	return table{
		get: func(key []byte) ([]byte, error) {
			defer clear(p.held)
			return get(key)
		},
		insert: func(key, value []byte) error { return cmp.Or(put(key, value), p.write()) },
		size:   func() (int64, int64) { return int64(p.count) * int64(p.width*p.block), 0 },
	}, c.putAll(keys, put, p.write)
}

// plainHashing has one bucket for a key, on one disk.
func (c Dictionaries) plainHashing(array *disks.Array, keys int) (table, error) {
	return c.probing(array, keys, 1, bucketFor(c.Value))
}

// stripedHashing is the paper's "hashing, no overflow": a bucket spans all disks.
func (c Dictionaries) stripedHashing(array *disks.Array, keys int) (table, error) {
	return c.probing(array, keys, c.Disks, stripedSlots*c.record()+1)
}

// probing sends what overflows a bucket on to the next, and flags the bucket.
func (c Dictionaries) probing(array *disks.Array, keys, width, size int) (table, error) {
	p, seed := newPages(array, c.record(), int(float64(c.Keys)/hashingFill), width, size), graphSeed(c.Seed)
	home := func(key []byte) int { return int(seed.Digest(key).Lo % uint64(p.count)) }
	overflowed := func(page int) *byte { return &p.held[page][p.width*p.block-1] }
	get := func(key []byte) ([]byte, error) {
		for page := home(key); ; page = (page + 1) % p.count {
			if err := p.read(page); err != nil {
				return nil, err
			}
			for i := range p.slots() {
				if value, ok := bytes.CutPrefix(p.slot(page, i), key); ok {
					return value, nil
				}
			}
			if *overflowed(page) == 0 {
				return nil, dictionary.ErrNotFound
			}
		}
	}
	return c.hashTable(p, keys, get, func(record []byte) error {
		for page := home(record[:keySize]); ; page = (page + 1) % p.count {
			if err := p.read(page); err != nil {
				return err
			}
			for i := range p.slots() {
				if slot := p.slot(page, i); vacant(slot) {
					copy(slot, record)
					p.dirty[page] = true
					return nil
				}
			}
			if *overflowed(page) == 0 {
				*overflowed(page), p.dirty[page] = 1, true
			}
		}
	})
}

// cuckoo is Pagh and Rodler's: a key has one slot in each of two tables, here the
// even pages and the odd ones, and a new key pushes others to their second slot.
type cuckoo struct {
	*pages
	seed     expander.Seed
	rehashes int
}

func (c Dictionaries) cuckooHashing(array *disks.Array, keys int) (table, error) {
	k := &cuckoo{pages: newPages(array, c.record(), int(float64(c.Keys)/cuckooFill), 1, 0), seed: graphSeed(c.Seed)}
	k.count += k.count % 2
	return c.hashTable(k.pages, keys, k.get, k.place)
}

func (k *cuckoo) cell(key []byte, side int) (page, slot int) {
	n := int(k.seed.Digest(key[:keySize]).Hash(2*k.rehashes+side) % uint64(k.count/2*k.slots()))
	return n/k.slots()*2 + side, n % k.slots()
}

// both reads a key's two slots.
func (k *cuckoo) both(key []byte) (slots [2][]byte, err error) {
	even, i := k.cell(key, 0)
	odd, j := k.cell(key, 1)
	if err := k.read(even, odd); err != nil {
		return slots, err
	}
	return [2][]byte{k.slot(even, i), k.slot(odd, j)}, nil
}

func (k *cuckoo) get(key []byte) ([]byte, error) {
	slots, err := k.both(key)
	for _, slot := range slots {
		if value, ok := bytes.CutPrefix(slot, key); ok {
			return value, nil
		}
	}
	return nil, cmp.Or(err, dictionary.ErrNotFound)
}

func (k *cuckoo) place(record []byte) error {
	slots, err := k.both(record)
	if err != nil {
		return err
	}
	side := 0
	if !vacant(slots[0]) && vacant(slots[1]) {
		side = 1
	}
	for range 16 * bits.Len(uint(k.count*k.slots())) {
		page, i := k.cell(record, side)
		if err := k.read(page); err != nil {
			return err
		}
		pushed := slices.Clone(k.slot(page, i))
		copy(k.slot(page, i), record)
		if k.dirty[page] = true; vacant(pushed) {
			return nil
		}
		record, side = pushed, 1-side
	}
	return k.rehash(record)
}

// rehash places all records again, and one more, with new hash functions.
func (k *cuckoo) rehash(homeless []byte) error {
	records := [][]byte{homeless}
	for page := range k.count {
		if page%len(k.array.Disks()) == 0 {
			if err := k.read(k.row(page)...); err != nil {
				return err
			}
		}
		for i := range k.slots() {
			if slot := k.slot(page, i); !vacant(slot) {
				records = append(records, slices.Clone(slot))
			}
		}
		clear(k.held[page])
		k.dirty[page] = true
	}
	k.rehashes++
	for _, record := range records {
		if err := k.place(record); err != nil {
			return err
		}
	}
	return nil
}

// row is a page on each disk, from first on.
func (k *cuckoo) row(first int) (row []int) {
	for page := first; page < min(k.count, first+len(k.array.Disks())); page++ {
		row = append(row, page)
	}
	return row
}
