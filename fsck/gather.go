package fsck

import (
	"context"
	"maps"
	"slices"

	"pdfs/internal/record"
)

// One scan gathers the records behind about this many terms.
const gatherTerms = 500_000

// name is a name's record without its inode.
type name struct {
	record.Key
	file  uint64
	slot  int64
	kind  uint32 // S_IFMT bits, if known
	inode bool   // the file's inode is in it
}

type blockInfo struct{ stored, end int }

// dossier is all that the records say about one file.
type dossier struct {
	id     uint64
	inodes []*record.Record
	names  []name // that stand for it
	items  []name // of listings, that stand for it

	children []name
	pages    map[int64]*record.Page
	blocks   map[int64]blockInfo
	maps     map[int64]*record.Bitmap
	xattr    bool
}

// examineSuspects looks closely at the files whose cells do not balance.
func (c *checker) examineSuspects(ctx context.Context) error {
	for next := 0; next < len(c.balances.sums); {
		from, terms := next, 0
		for ; next < len(c.balances.sums) && terms < gatherTerms; next++ {
			if c.balances.sums[next] != 0 {
				terms += int(c.balances.terms[next])
			}
		}
		if terms == 0 {
			continue
		}
		dossiers, err := c.gather(ctx, func(id uint64) bool {
			cell := c.balances.cell(id)
			return from <= cell && cell < next && c.balances.sums[cell] != 0
		})
		if err != nil {
			return err
		}
		for _, id := range slices.Sorted(maps.Keys(dossiers)) {
			c.examine(dossiers[id])
		}
	}
	return nil
}

func (c *checker) gather(ctx context.Context, suspect func(id uint64) bool) (map[uint64]*dossier, error) {
	dossiers := map[uint64]*dossier{}
	with := func(id uint64, note func(*dossier)) {
		if !suspect(id) {
			return
		}
		if dossiers[id] == nil {
			dossiers[id] = &dossier{id: id, pages: map[int64]*record.Page{}, blocks: map[int64]blockInfo{}, maps: map[int64]*record.Bitmap{}}
		}
		note(dossiers[id])
	}
	with(record.RootID, func(*dossier) {})
	for id := range c.orphans {
		with(id, func(*dossier) {})
	}
	_, err := c.scan(ctx, "examining", false, func(r *record.Record) {
		if r.Inode != nil {
			with(r.File, func(d *dossier) { d.inodes = append(d.inodes, r) })
		}
		switch r.Kind {
		case record.KindName:
			n := name{Key: r.Key, file: r.File, slot: r.Slot, inode: r.Inode != nil}
			if n.inode {
				n.kind = r.Inode.Type()
			}
			with(r.File, func(d *dossier) { d.names = append(d.names, n) })
			with(r.ID, func(d *dossier) { d.children = append(d.children, n) })
		case record.KindListing:
			with(r.ID, func(d *dossier) { d.pages[r.Index] = r.Page })
			for _, it := range r.Page.Items {
				with(it.ID, func(d *dossier) {
					key := record.Key{Kind: record.KindName, ID: r.ID, Name: string(it.Name)}
					d.items = append(d.items, name{Key: key, file: it.ID, slot: r.Index*record.SlotsPerPage + int64(it.Place), kind: it.Type})
				})
			}
		case record.KindBlock:
			_, end := r.Block.Bounds()
			with(r.ID, func(d *dossier) { d.blocks[r.Index] = blockInfo{r.Block.Stored(), end} })
		case record.KindMap:
			with(r.ID, func(d *dossier) { d.maps[r.Index] = r.Map })
		case record.KindXattr:
			with(r.ID, func(d *dossier) { d.xattr = true })
		}
	})
	return dossiers, err
}
