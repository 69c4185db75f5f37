package record

import (
	"slices"

	"pdfs/internal/wire"
)

// SlotsPerPage turns a page and a place in it into a slot, which an entry keeps
// for life, and which is its readdir cookie.
const SlotsPerPage = 256

const maxPages = 1 << 48

// Item is one name in a page.
type Item struct {
	Place int
	ID    uint64
	Type  uint32 // S_IFMT bits
	Name  []byte
}

// Page is part of a directory's listing.
type Page struct {
	Roomy bool  // it is in the directory's list of pages with room
	Next  int64 // the page after it in that list, plus one
	Items []Item
}

// PageSize is the most bytes of items in a page, for a bucket size.
func PageSize(bucket int) int { return min(bucket/8, 2048) }

func itemSize(nameLen int) int { return 8 + nameLen }

// Fits reports whether the page has room for a name of this length.
func (p *Page) Fits(nameLen, pageSize int) bool {
	size := itemSize(nameLen)
	for _, it := range p.Items {
		size += itemSize(len(it.Name))
	}
	return size <= pageSize && len(p.Items) < SlotsPerPage
}

// Add puts an item in the first free place, and returns that.
func (p *Page) Add(it Item) int {
	for it.Place = 0; it.Place < len(p.Items) && p.Items[it.Place].Place == it.Place; {
		it.Place++
	}
	p.Items = slices.Insert(p.Items, it.Place, it)
	return it.Place
}

// Find is the index of the item at a place, or -1.
func (p *Page) Find(place int) int {
	return slices.IndexFunc(p.Items, func(it Item) bool { return it.Place == place })
}

// Encode returns the value of a KindListing record.
func (p *Page) Encode() []byte {
	w := make(wire.Writer, 0, 600)
	w.Flags(p.Roomy)
	w.Uint(uint64(p.Next))
	w.Int(len(p.Items))
	for _, it := range p.Items {
		w.Byte(byte(it.Place))
		w.Uint(it.ID)
		w.Byte(byte(it.Type >> 12))
		w.Bytes(it.Name)
	}
	return w
}

// DecodePage is the inverse of Encode. The page points into value.
func DecodePage(value []byte) (*Page, error) {
	r, p := wire.NewReader(value), &Page{}
	r.Flags(&p.Roomy)
	p.Next = r.Upto(maxPages)
	count := r.Count(5)
	p.Items = make([]Item, count, count+1)
	for i := range p.Items {
		it := Item{Place: int(r.Byte()), ID: uint64(r.Upto(MaxID)), Type: uint32(r.Int(15)) << 12, Name: r.Bytes()}
		r.Require(len(it.Name) > 0 && len(it.Name) <= MaxName && (i == 0 || it.Place > p.Items[i-1].Place))
		p.Items[i] = it
	}
	return p, r.End()
}
