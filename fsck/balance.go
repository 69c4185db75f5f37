package fsck

import (
	"hash/maphash"
	"math/bits"

	"pdfs/internal/record"
)

// term is one thing that two kinds of record both state about a file. One kind
// adds it to the file's balance, and the other takes it away.
type term struct {
	what kindOfTerm
	a, b uint64
	name string
}

type kindOfTerm uint8

const (
	whatItem    kindOfTerm = iota // slot, file, name: a name and its place in the listing
	whatType                      // type: an inode and each item that lists it
	whatRoomy                     // page: its flag and the pointer to it
	whatMapNode                   // level, index: a bitmap or block and its parent's bit
	whatCount                     // a plain number
)

var (
	termRoot    = term{what: whatCount, a: 0}
	termOrphan  = term{what: whatCount, a: 1}
	termLink    = term{what: whatCount, a: 2}
	termEntries = term{what: whatCount, a: 3}
	termSubdirs = term{what: whatCount, a: 4}
	termPages   = term{what: whatCount, a: 5}
	termPageSum = term{what: whatCount, a: 6} // with the count, it pins the pages to [0, Kept)
	termBlocks  = term{what: whatCount, a: 7}
	termUsed    = term{what: whatCount, a: 8}
	termXattr   = term{what: whatCount, a: 9}
	termDoubt   = term{what: whatCount, a: 10} // never taken away
)

// balances has a cell for many files each, so that its size is bounded.
type balances struct {
	seed  maphash.Seed
	sums  []uint64
	terms []uint32 // about the number of records behind each sum
}

func newBalances(records int64) balances {
	cells := 1 << min(max(bits.Len64(uint64(records)), 10), 22)
	return balances{maphash.MakeSeed(), make([]uint64, cells), make([]uint32, cells)}
}

func (b *balances) cell(id uint64) int { return int(id % uint64(len(b.sums))) }

func (b *balances) add(id uint64, t term, times int64) {
	type owned struct {
		id uint64
		term
	}
	if times != 0 {
		b.sums[b.cell(id)] += (maphash.Comparable(b.seed, owned{id, t}) | 1) * uint64(times)
		b.terms[b.cell(id)]++
	}
}

func one(b bool) int64 {
	if b {
		return 1
	}
	return 0
}

// mapTerm stands for a bitmap of the block map, or with level -1 for a block.
func mapTerm(level int, index int64) term {
	return term{what: whatMapNode, a: uint64(level), b: uint64(index)}
}

// enter adds a record's terms.
func (c *checker) enter(r *record.Record) {
	add := c.balances.add
	switch r.Kind {
	case record.KindName:
		add(r.ID, term{whatItem, uint64(r.Slot), r.File, r.Name}, 1)
		add(r.ID, termEntries, 1)
		add(r.ID, termSubdirs, one(r.Inode != nil && r.Inode.IsDir()))
		add(r.File, termLink, one(r.Inode == nil))
	case record.KindListing:
		add(r.ID, termPages, 1)
		add(r.ID, termPageSum, 2*r.Index)
		for _, it := range r.Page.Items {
			add(r.ID, term{whatItem, uint64(r.Index*record.SlotsPerPage + int64(it.Place)), it.ID, string(it.Name)}, -1)
			add(it.ID, term{what: whatType, a: uint64(it.Type)}, 1)
		}
		c.enterRoomy(r.ID, r.Index, r.Page, 1)
	case record.KindBlock:
		add(r.ID, mapTerm(-1, r.Index), 1)
		add(r.ID, termBlocks, 1)
		add(r.ID, termUsed, int64(r.Block.Stored()))
	case record.KindMap:
		level, index := int(r.Index%record.MapLevels), r.Index/record.MapLevels
		add(r.ID, mapTerm(level, index), 1)
		for bit := range int64(record.MapFanout) {
			if r.Map.Has(bit) {
				add(r.ID, mapTerm(level-1, index*record.MapFanout+bit), -1)
			}
		}
	case record.KindXattr:
		add(r.ID, termXattr, 1)
	}
	if r.Inode != nil {
		c.enterInode(r.Inode, r.Kind == record.KindName)
	}
}

func (c *checker) enterRoomy(dir uint64, index int64, p *record.Page, times int64) {
	if p.Roomy {
		c.balances.add(dir, term{what: whatRoomy, a: uint64(index + 1)}, times)
		c.balances.add(dir, term{what: whatRoomy, a: uint64(p.Next)}, -times*one(p.Next > 0))
	}
}

func (c *checker) enterInode(in *record.Inode, named bool) {
	add, id := c.balances.add, in.ID
	names := int64(in.Links)
	if in.IsDir() {
		names = one(named)
		add(id, termSubdirs, -max(0, int64(in.Links)-2))
		add(id, termEntries, -in.Entries)
		add(id, termPages, -in.Kept)
		add(id, termPageSum, -in.Kept*(in.Kept-1))
		add(id, term{what: whatRoomy, a: uint64(in.Roomy)}, -one(in.Roomy > 0))
		add(id, termRoot, -one(id == record.RootID))
		add(id, termDoubt, one(in.Links == 1 || in.Pages > in.Kept || (in.Links > 0) != (named || id == record.RootID) || !c.sparePagesEmpty(in)))
	} else {
		add(id, termLink, -names*one(!named))
		add(id, termBlocks, -in.Blocks)
		add(id, termUsed, int64(in.First.Stored())-in.Used)
		add(id, mapTerm(record.MapLevels-1, 0), -one(in.Blocks > 0))
		add(id, termDoubt, one(named && names != 1 || !c.endsWithinSize(in)))
	}
	add(id, term{what: whatType, a: uint64(in.Type())}, -names)
	add(id, termOrphan, -one(in.Links == 0))
	add(id, termXattr, -one(in.XattrsAway))
}

// lookup returns nil for a record that is absent or unreadable.
func lookup(get func([]byte) ([]byte, error), k record.Key) *record.Record {
	key := k.Bytes()
	value, err := get(key)
	if err != nil {
		return nil
	}
	r, err := record.Decode(key, value)
	if err != nil {
		return nil
	}
	return &r
}

// sparePagesEmpty looks at the pages from before a directory was last emptied,
// which are no part of its list of pages with room.
func (c *checker) sparePagesEmpty(in *record.Inode) bool {
	for index := in.Pages; index < in.Kept; index++ {
		r := lookup(c.store.Dict.Get, record.Key{Kind: record.KindListing, ID: in.ID, Index: index})
		if r == nil || len(r.Page.Items) > 0 {
			return false
		}
		c.enterRoomy(in.ID, index, r.Page, -1)
	}
	return true
}

// endsWithinSize follows the block map to a file's last block.
func (c *checker) endsWithinSize(in *record.Inode) bool {
	index, last := int64(0), in.First
	for level := record.MapLevels - 1; in.Blocks > 0 && level >= -1; level-- {
		key := record.Key{Kind: record.KindBlock, ID: in.ID, Index: index}
		if level >= 0 {
			key = record.MapKey(in.ID, level, index)
		}
		r := lookup(c.store.Dict.Get, key)
		if r == nil {
			return false
		}
		if last = r.Block; level >= 0 {
			bit := int64(record.MapFanout - 1)
			for bit > 0 && !r.Map.Has(bit) {
				bit--
			}
			index = index*record.MapFanout + bit
		}
	}
	_, end := last.Bounds()
	return index <= in.Size/int64(in.Code.Block) && index*int64(in.Code.Block)+int64(end) <= in.Size
}
