package volume

import (
	"slices"
	"syscall"

	"pdfs/internal/parallel"
	"pdfs/internal/record"
)

const (
	firstCookie = 2  // after "." and ".."
	pagesAtOnce = 16 // read side by side while listing
)

type listingPage struct {
	key record.Key
	*record.Page
}

func pageKey(dir ID, index int64) record.Key {
	return record.Key{Kind: record.KindListing, ID: uint64(dir), Index: index}
}

func (v *Volume) readPage(dir ID, index int64) (*record.Page, error) {
	value, err := v.get(pageKey(dir, index))
	if err != nil {
		return nil, err
	}
	p, err := record.DecodePage(value)
	if err != nil {
		return nil, inconsistent("the listing", dir)
	}
	return p, nil
}

// page returns a page to be changed. One past the last is a new page.
func (t *txn) page(dir *file, index int64) (p *record.Page, err error) {
	key := pageKey(dir.node.id, index)
	if at := slices.IndexFunc(t.pages, func(p listingPage) bool { return p.key == key }); at >= 0 {
		p = t.pages[at].Page
	} else if p = new(record.Page); index < dir.Pages {
		if p, err = t.v.readPage(dir.node.id, index); err != nil {
			return nil, err
		}
		t.pages = append(t.pages, listingPage{key, p})
	} else {
		t.pages = append(t.pages, listingPage{key, p})
	}
	if index >= dir.Pages {
		*p, dir.Pages = record.Page{}, index+1
		dir.Kept = max(dir.Kept, dir.Pages)
	}
	return p, nil
}

func markRoomy(dir *file, p *record.Page, index int64) {
	if !p.Roomy {
		p.Roomy, p.Next, dir.Roomy = true, dir.Roomy, index+1
	}
}

// list adds a name to a directory's listing, and returns its slot. It looks at
// three pages at most, whatever the directory's size.
func (t *txn) list(dir *file, name string, f *file) (int64, error) {
	size := record.PageSize(t.v.store.Dict.Bucket())
	for try := 0; ; try++ {
		index := dir.Roomy - 1
		if index < 0 || try == 2 {
			index = dir.Pages
		}
		p, err := t.page(dir, index)
		if err != nil {
			return 0, err
		}
		markRoomy(dir, p, index)
		place := -1
		if p.Fits(len(name), size) {
			place = p.Add(record.Item{ID: f.ID, Type: f.Type(), Name: []byte(name)})
		}
		if !p.Fits(len(name), size) {
			p.Roomy, p.Next, dir.Roomy = false, 0, p.Next
		}
		if place >= 0 {
			dir.Entries++
			return index*record.SlotsPerPage + int64(place), nil
		}
	}
}

// item finds a slot in a directory's listing.
func (t *txn) item(dir *file, slot int64) (*record.Page, int, error) {
	if slot/record.SlotsPerPage < dir.Pages {
		p, err := t.page(dir, slot/record.SlotsPerPage)
		if err != nil {
			return nil, 0, err
		}
		if at := p.Find(int(slot % record.SlotsPerPage)); at >= 0 {
			return p, at, nil
		}
	}
	return nil, 0, inconsistent("the listing", dir.node.id)
}

// unlist frees a slot.
func (t *txn) unlist(dir *file, slot int64) error {
	p, at, err := t.item(dir, slot)
	if err != nil {
		return err
	}
	p.Items = slices.Delete(p.Items, at, at+1)
	markRoomy(dir, p, slot/record.SlotsPerPage)
	if dir.Entries--; dir.Entries == 0 {
		dir.Pages, dir.Roomy = 0, 0 // so that a directory that was once huge lists quickly again
	}
	return nil
}

// relist makes a slot stand for another file.
func (t *txn) relist(dir *file, slot int64, f *file) error {
	p, at, err := t.item(dir, slot)
	if err == nil {
		p.Items[at].ID, p.Items[at].Type = f.ID, f.Type()
	}
	return err
}

// Entry is one name in a directory.
type Entry struct {
	Name string
	ID   ID
	Mode uint32 // the S_IFMT bits only
	Next uint64 // the cookie that resumes after this entry
}

// ReadDir passes a directory's entries, "." and ".." first, to emit until that
// returns false. Cookie zero is the start. A name that is left alone meanwhile
// appears exactly once. No lock is held while emit runs.
func (v *Volume) ReadDir(dir ID, cookie uint64, emit func(Entry) bool) error {
	var pages int64
	var parent ID
	var node *node
	err := v.view(dir, func(f *file) error {
		if pages, parent, node = f.Pages, max(f.dir, Root), f.node; !f.IsDir() {
			return syscall.ENOTDIR
		}
		return nil
	})
	if err != nil {
		return err
	}
	if cookie == 0 {
		v.touch(node)
	}
	for dots := [...]Entry{{".", dir, syscall.S_IFDIR, 1}, {"..", parent, syscall.S_IFDIR, 2}}; cookie < firstCookie; cookie++ {
		if !emit(dots[cookie]) {
			return nil
		}
	}
	for first := int64((cookie - firstCookie) / record.SlotsPerPage); first < pages; first += pagesAtOnce {
		batch := make([]*record.Page, min(pagesAtOnce, pages-first))
		err := parallel.All(len(batch), func(i int) (err error) {
			batch[i], err = v.readPage(dir, first+int64(i))
			return err
		})
		for i, p := range batch {
			if p == nil {
				return err
			}
			for _, it := range p.Items {
				next := uint64(first+int64(i))*record.SlotsPerPage + uint64(it.Place) + firstCookie + 1
				if next > cookie && !emit(Entry{string(it.Name), ID(it.ID), it.Type, next}) {
					return nil
				}
			}
		}
	}
	return nil
}
