package simdisk

import "maps"

const (
	pageSize   = 4096
	sectorSize = 512
	leafPages  = 64
)

// page is never changed once it is stored, so disks share pages freely.
type page [pageSize]byte

// zeros stands for every page that was written with zeros.
var zeros = new(page)

func newPage(b []byte) *page {
	if *(*page)(b) == *zeros {
		return zeros
	}
	return (*page)(append([]byte(nil), b[:pageSize]...))
}

// orZeros returns what p reads as: nil is a page that was never written.
func (p *page) orZeros() *page {
	if p == nil {
		return zeros
	}
	return p
}

// flipped returns a copy of p with one bit changed.
func (p *page) flipped(bit int) *page {
	q := *p.orZeros()
	q[bit/8] ^= 1 << (bit % 8)
	return &q
}

// leaf is a run of pages. Only a table of the same epoch may change it.
type leaf struct {
	epoch int
	pages [leafPages]*page
}

// table is a sparse array of pages, copied on write.
type table struct {
	epoch  int
	leaves map[int64]*leaf
}

func (t *table) get(n int64) *page {
	if l := t.leaves[n/leafPages]; l != nil {
		return l.pages[n%leafPages]
	}
	return nil
}

func (t *table) set(n int64, p *page) {
	l := t.leaves[n/leafPages]
	if l == nil || l.epoch != t.epoch {
		own := &leaf{epoch: t.epoch}
		if l != nil {
			own.pages = l.pages
		}
		l, t.leaves[n/leafPages] = own, own
	}
	l.pages[n%leafPages] = p
}

// clone moves both tables to an epoch that no shared leaf has.
func (t *table) clone() table {
	t.epoch++
	return table{t.epoch, maps.Clone(t.leaves)}
}
