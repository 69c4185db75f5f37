package fsck

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"syscall"

	"pdfs/internal/record"
)

// examine reports a file's first problem, or with a sound inode and names all
// of them. Each fix is small, and the next check sees what is left.
func (c *checker) examine(d *dossier) {
	slices.SortFunc(d.inodes, func(a, b *record.Record) int { return slices.Compare(a.Bytes(), b.Bytes()) })
	switch {
	case len(d.inodes) == 0:
		c.examineMissing(d)
	case len(d.inodes) > 1:
		extra, link := d.inodes[1].Key, []byte(nil)
		if extra.Kind == record.KindName {
			link = record.EncodeLink(d.inodes[1].Slot, d.id) // so that the name stays
		}
		c.mend(Links, d.id, "the file has two inodes", func(m *mender) error { return m.put(extra.Bytes(), link) })
	case c.examineNames(d):
		home := d.inodes[0]
		if home.Inode.XattrsAway && !d.xattr {
			c.mend(Lost, d.id, "the extended attributes are lost", editInode(home.Key, func(in *record.Inode) { in.XattrsAway, in.Capability = false, false }))
		}
		if strays := d.strays(home.Inode); len(strays) > 0 {
			c.mend(Record, d.id, "it has records that a file of its kind cannot have", dropAll(strays))
		}
		if home.Inode.IsDir() {
			c.examineListing(d)
			return
		}
		c.adoptChildren(d)
		c.examineBlocks(d)
	}
}

func (c *checker) adoptChildren(d *dossier) {
	for _, child := range d.children {
		c.mend(Unreachable, child.file, "its directory is not a directory", func(m *mender) error { return m.adopt(child.Key) })
	}
}

// strays is the file's records that its inode, which may be nil, has no use for.
func (d *dossier) strays(in *record.Inode) (keys []record.Key) {
	if d.xattr && (in == nil || !in.XattrsAway) {
		keys = append(keys, record.Key{Kind: record.KindXattr, ID: d.id})
	}
	if in == nil || !in.IsDir() {
		for index := range d.pages {
			keys = append(keys, record.Key{Kind: record.KindListing, ID: d.id, Index: index})
		}
	}
	if in == nil || in.IsDir() {
		for index := range d.blocks {
			keys = append(keys, record.Key{Kind: record.KindBlock, ID: d.id, Index: index})
		}
		for index := range d.maps {
			keys = append(keys, record.Key{Kind: record.KindMap, ID: d.id, Index: index})
		}
	}
	return keys
}

// forgotten is the file's items whose names have no record at all.
func (c *checker) forgotten(d *dossier) []name {
	return slices.DeleteFunc(slices.Clone(d.items), func(it name) bool {
		return !record.ValidName(it.Name) || it.file <= record.RootID || lookup(c.store.Dict.Get, it.Key) != nil
	})
}

// examineMissing handles a file whose inode is lost. It gets a new one, so that
// a directory keeps its files, and a file reads as an error instead of vanishing.
func (c *checker) examineMissing(d *dossier) {
	items := c.forgotten(d)
	isDir := d.id == record.RootID || len(d.children) > 0 || len(items) > 0 && items[0].kind == syscall.S_IFDIR
	if d.id == 0 || !isDir && len(d.names)+len(items) == 0 && (len(d.blocks) == 0 || c.orphans[d.id]) {
		c.adoptChildren(d)
		if strays := d.strays(nil); len(strays) > 0 {
			c.mend(Record, d.id, "there are records of a file that does not exist", dropAll(strays))
		}
		if c.orphans[d.id] {
			c.mend(Links, d.id, "a file that does not exist is marked as deleted", markOrphan(d.id, false))
		}
		return
	}
	in := (&mender{c.store}).newInode(d.id, isDir)
	if isDir {
		c.mend(Lost, d.id, "the directory's attributes are lost, and perhaps names in it", putInode(in))
		return
	}
	block, sure := in.Code.Block, true
	if len(d.blocks)+len(d.maps) > 0 {
		block, sure = d.blockSize(c.sizes)
	}
	if block != in.Code.Block {
		in.Code.Data, in.Code.Block = 1, block // one data part suits any size
	}
	in.Links, in.Blocks, in.Size = uint32(max(1, len(d.names)+len(items))), unknownBlocks, d.span(int64(block))
	in.First = record.Block{{Len: int(min(in.Size, int64(block))), Lost: true}}
	if sure {
		c.mend(Lost, d.id, "the inode is lost, with the file's attributes and first bytes", putInode(in))
	} else {
		c.mend(Lost, d.id, "the inode is lost, with the places of the file's blocks; a guess at it goes to "+lostAndFound, setAside(in, d.names))
	}
}

// examineNames reports whether the names, the link count and the orphan mark agree.
func (c *checker) examineNames(d *dossier) (sound bool) {
	id, home := d.id, d.inodes[0]
	in, named := home.Inode, home.Kind == record.KindName
	items := c.forgotten(d)
	link := slices.IndexFunc(d.names, func(n name) bool { return !n.inode })
	switch names := len(d.names); {
	case id == record.RootID && !in.IsDir():
		c.mend(Record, id, "the root is not a directory", dropAll([]record.Key{home.Key}))
	case id == record.RootID && c.orphans[id]:
		c.mend(Links, id, "the root is marked as deleted", markOrphan(id, false))
	case id == record.RootID:
		return true
	case named && link >= 0:
		extra := d.names[link].Key
		if in.IsDir() {
			c.mend(Links, id, "the directory has two names", dropAll([]record.Key{extra}))
		} else {
			c.mend(Links, id, "the file has names that it does not count", func(m *mender) error { return m.separate(home.Key) })
		}
	case !named && in.IsDir() && names > 0:
		c.mend(Links, id, "the directory's inode is not in its name", func(m *mender) error { return m.name(id, d.names[0].Key, d.names[0].slot) })
	case !named && len(items) > 0 && uint32(names) < in.Links:
		c.mend(Links, id, "a name is lost, but still listed", func(m *mender) error { return m.name(id, items[0].Key, items[0].slot) })
	case names == 0 && (in.Links > 0 || len(d.children) > 0):
		c.mend(Unreachable, id, "the file has no name", func(m *mender) error { return m.adopt(home.Key) })
	case c.store.Count(record.Orphan(id)) != one(names == 0):
		c.mend(Links, id, "the file's deletion mark is wrong", markOrphan(id, names == 0))
	case !in.IsDir() && in.Links != uint32(names):
		c.mend(Links, id, fmt.Sprintf("the link count is %d, for %d names", in.Links, names), editInode(home.Key, func(in *record.Inode) { in.Links = uint32(names) }))
	default:
		for _, it := range d.items {
			if it.kind != in.Type() {
				c.report(Listing, it.ID, fmt.Sprintf("%q is listed with the wrong type", it.Name))
				kind := in.Type()
				c.listingFixes = append(c.listingFixes, func(m *mender) error { return m.retype(it, kind) })
			}
		}
		return true
	}
	return false
}

func (c *checker) examineListing(d *dossier) {
	id, home := d.id, d.inodes[0]
	in, links := home.Inode, uint32(2)
	for _, child := range d.children {
		links += uint32(one(child.kind == syscall.S_IFDIR))
	}
	if in.Links != links && (len(d.names) > 0 || id == record.RootID) {
		c.mend(Links, id, fmt.Sprintf("the link count is %d, not %d", in.Links, links), editInode(home.Key, func(in *record.Inode) { in.Links = links }))
	}
	if lost := d.lostNames(in); lost > 0 {
		c.report(Lost, id, fmt.Sprintf("%d names are lost, with their part of the listing; what is left of their files goes to %s", lost, lostAndFound))
	}
	if !d.listingSound(in) {
		c.report(Listing, id, "the listing does not match the directory's names")
		children, pages := d.children, slices.Collect(maps.Keys(d.pages))
		c.listingFixes = append(c.listingFixes, func(m *mender) error { return m.relist(home.Key, id, children, pages) })
	}
}

// lostNames counts the names of which neither a record nor an item is left.
func (d *dossier) lostNames(in *record.Inode) int64 {
	if int64(len(d.pages)) >= in.Kept || int64(len(d.children)) >= in.Entries {
		return 0
	}
	known := map[string]bool{}
	for _, child := range d.children {
		known[child.Name] = true
	}
	for _, p := range d.pages {
		for _, it := range p.Items {
			known[string(it.Name)] = true
		}
	}
	return in.Entries - int64(len(known))
}

func (d *dossier) listingSound(in *record.Inode) bool {
	var items, roomy int64
	for index, p := range d.pages {
		if index >= in.Kept || index >= in.Pages && len(p.Items) > 0 {
			return false
		}
		items, roomy = items+int64(len(p.Items)), roomy+one(p.Roomy && index < in.Pages)
	}
	if int64(len(d.pages)) != in.Kept || in.Pages > in.Kept || items != in.Entries || items != int64(len(d.children)) {
		return false
	}
	for next := in.Roomy; next > 0; next, roomy = d.pages[next-1].Next, roomy-1 {
		if roomy == 0 || next > in.Pages || !d.pages[next-1].Roomy {
			return false
		}
	}
	return roomy == 0 && !slices.ContainsFunc(d.children, func(child name) bool {
		p := cmp.Or(d.pages[child.slot/record.SlotsPerPage], &record.Page{})
		at := p.Find(int(child.slot % record.SlotsPerPage))
		return at < 0 || p.Items[at].ID != child.file || string(p.Items[at].Name) != child.Name
	})
}
