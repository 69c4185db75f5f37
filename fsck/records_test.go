package fsck_test

import (
	"syscall"

	"pdfs/disks"
	"pdfs/fsck"
	"pdfs/internal/payload"
	"pdfs/internal/record"
	"pdfs/internal/space"
	"pdfs/internal/store"
)

// damage is one way to damage the sample, and what must come of it.
type damage struct {
	name  string
	plant func(planter)
	// A check reports this, with the detail among its words.
	kind         fsck.Kind
	path, detail string

	lost    map[string][]int64 // after a repair, these blocks read as errors
	adopted string             // this file is in lost+found
	gone    string             // this name is gone
}

const noFile = 900 // an id that the sample has not used

var inline = record.Block{{Len: 1, Inline: []byte{1}}}

var nameDamage = []damage{
	{name: "undecodable record", kind: fsck.Record, detail: "cannot be decoded", plant: func(p planter) {
		p.put(record.Key{Kind: 77}, []byte("?"))
	}},
	{name: "undecodable name", kind: fsck.Lost, path: "/dir/small", detail: "inode is lost", lost: map[string][]int64{"dir/small": {0}}, plant: func(p planter) {
		p.put(p.name("dir/small"), []byte{0xff})
	}},
	{name: "inode in a name and under its id", kind: fsck.Links, path: "/dir/small", detail: "two inodes", plant: func(p planter) {
		p.put(p.key(record.KindInode, "dir/small", 0), p.get(p.name("dir/small")).Inode.Encode())
	}},
	{name: "inode in two names", kind: fsck.Links, detail: "two inodes", plant: func(p planter) {
		home := p.get(p.home("linked"))
		p.drop(home.Key)
		for _, path := range []string{"linked", "dir/link"} {
			p.put(p.name(path), home.Inode.EncodeEntry(p.get(p.name(path)).Slot))
		}
	}},
	{name: "lost attributes", kind: fsck.Lost, path: "/tagged", detail: "extended attributes", plant: func(p planter) {
		p.drop(p.key(record.KindXattr, "tagged", 0))
	}},
	{name: "stray attributes", kind: fsck.Record, path: "/dir/tiny", detail: "cannot have", plant: func(p planter) {
		p.put(p.key(record.KindXattr, "dir/tiny", 0), inline.Encode())
	}},
	{name: "file with a listing", kind: fsck.Record, path: "/dir/tiny", detail: "cannot have", plant: func(p planter) {
		p.put(p.key(record.KindListing, "dir/tiny", 0), new(record.Page).Encode())
	}},
	{name: "directory with blocks", kind: fsck.Record, path: "/dir", detail: "cannot have", plant: func(p planter) {
		p.put(p.key(record.KindBlock, "dir", 1), inline.Encode())
		p.put(p.leaf("dir"), []byte{2})
	}},
	{name: "name in a file", kind: fsck.Unreachable, detail: "not a directory", adopted: "dir/small", plant: func(p planter) {
		moveName(p, "dir/small", p.id("dir/tiny"))
	}},
	{name: "name in directory zero", kind: fsck.Unreachable, detail: "not a directory", adopted: "dir/small", plant: func(p planter) {
		moveName(p, "dir/small", 0)
	}},
	{name: "directory within itself", kind: fsck.Unreachable, detail: "within itself", adopted: "dir/sub/deep", plant: func(p planter) {
		moveName(p, "dir/sub/deep", p.id("dir/sub/deep"))
	}},
	{name: "records of no file", kind: fsck.Record, detail: "does not exist", plant: func(p planter) {
		p.put(record.MapKey(noFile, 0, 0), []byte{2})
	}},
	{name: "no file marked as deleted", kind: fsck.Links, detail: "does not exist", plant: func(p planter) { p.set(record.Orphan(noFile), 1) }},
	{name: "lost tiny file", kind: fsck.Lost, path: "/dir/tiny", detail: "inode is lost", lost: map[string][]int64{"dir/tiny": {0}}, plant: func(p planter) {
		p.drop(p.name("dir/tiny"))
	}},
	{name: "lost inode and one of two names", kind: fsck.Lost, path: "/linked", detail: "inode is lost", lost: map[string][]int64{"linked": {0}, "dir/link": {0}}, plant: func(p planter) {
		p.drop(p.home("linked"), p.name("dir/link"))
	}},
	{name: "lost name and item", kind: fsck.Lost, detail: "inode is lost", adopted: "dir/big", lost: map[string][]int64{"dir/big": {0}}, plant: func(p planter) {
		p.drop(p.name("dir/big"))
		p.unlist("dir/big")
	}},
	{name: "lost name and page", kind: fsck.Lost, path: "/many", detail: "1 names are lost", gone: "many/file0", plant: func(p planter) {
		p.drop(p.name("many/file0"), p.key(record.KindListing, "many", 0))
	}},
	{name: "lost directory", kind: fsck.Lost, path: "/dir/sub", detail: "attributes are lost", plant: func(p planter) { p.drop(p.name("dir/sub")) }},
	{name: "lost empty directory", kind: fsck.Lost, path: "/empty", detail: "attributes are lost", plant: func(p planter) { p.drop(p.name("empty")) }},
	{name: "lost directory and item", kind: fsck.Lost, detail: "attributes are lost", adopted: "dir/sub", plant: func(p planter) {
		p.drop(p.name("dir/sub"))
		p.unlist("dir/sub")
	}},
	{name: "lost root", kind: fsck.Lost, path: "/", detail: "attributes are lost", plant: func(p planter) { p.drop(p.home("")) }},
	{name: "root is a file", kind: fsck.Record, path: "/", detail: "not a directory", plant: func(p planter) {
		p.editInode("", func(in *record.Inode) { in.Mode = syscall.S_IFREG })
	}},
	{name: "root marked as deleted", kind: fsck.Links, path: "/", detail: "marked as deleted", plant: func(p planter) { p.set(record.Orphan(record.RootID), 1) }},
	{name: "directory with two names", kind: fsck.Links, detail: "two names", gone: "second", plant: func(p planter) {
		p.put(p.name("second"), record.EncodeLink(99, p.id("dir/sub")))
	}},
	{name: "uncounted name", kind: fsck.Links, detail: "does not count", plant: func(p planter) {
		home := p.get(p.home("linked"))
		p.drop(home.Key)
		home.Inode.Links = 1
		p.put(p.name("linked"), home.Inode.EncodeEntry(p.get(p.name("linked")).Slot))
	}},
	{name: "directory under its id", kind: fsck.Links, path: "/dir/sub", detail: "not in its name", plant: func(p planter) {
		r := p.get(p.name("dir/sub"))
		p.put(r.Key, record.EncodeLink(r.Slot, r.File))
		p.put(p.key(record.KindInode, "dir/sub", 0), r.Inode.Encode())
	}},
	{name: "lost link", kind: fsck.Links, path: "/linked", detail: "still listed", plant: func(p planter) { p.drop(p.name("dir/link")) }},
	{name: "file without a name", kind: fsck.Unreachable, detail: "no name", adopted: "dir/big", plant: func(p planter) { unname(p, "dir/big") }},
	{name: "deleted directory with files", kind: fsck.Unreachable, detail: "no name", adopted: "dir/sub", plant: func(p planter) {
		unname(p, "dir/sub")
		p.editInode("dir/sub", func(in *record.Inode) { in.Links = 0 })
		p.set(record.Orphan(p.id("dir/sub")), 1)
	}},
	{name: "deleted file without its mark", kind: fsck.Links, detail: "deletion mark", gone: "dir/big", plant: func(p planter) {
		unname(p, "dir/big")
		p.editInode("dir/big", func(in *record.Inode) { in.Links = 0 })
	}},
	{name: "live file marked as deleted", kind: fsck.Links, path: "/dir/big", detail: "deletion mark", plant: func(p planter) { p.set(record.Orphan(p.id("dir/big")), 1) }},
	{name: "link count of a file", kind: fsck.Links, detail: "count is 5, for 2", plant: func(p planter) {
		p.editInode("linked", func(in *record.Inode) { in.Links = 5 })
	}},
	{name: "link count of a directory", kind: fsck.Links, path: "/dir", detail: "count is 2, not 3", plant: func(p planter) {
		p.editInode("dir", func(in *record.Inode) { in.Links = 2 })
	}},
	{name: "count of files", kind: fsck.Counts, detail: "counts 3 files", plant: func(p planter) { p.set(record.Files, 3) }},
	{name: "last id", kind: fsck.Counts, detail: "up to id 2,", adopted: "dir/big", plant: func(p planter) {
		p.set(record.LastID, 2)
		unname(p, "dir/big") // lost+found must not get an id that is in use
	}},
}

func moveName(p planter, path string, dir uint64) {
	r := p.get(p.name(path))
	p.drop(r.Key)
	r.ID = dir
	p.put(r.Key, r.Value())
}

func unname(p planter, path string) {
	r := p.get(p.name(path))
	p.drop(r.Key)
	p.unlist(path)
	p.put(p.key(record.KindInode, path, 0), r.Inode.Encode())
}

func listing(name string, plant func(planter)) damage {
	return damage{name: name, plant: plant, kind: fsck.Listing, path: "/many", detail: "does not match"}
}

func firstPage(change func(*record.Page)) func(planter) {
	return func(p planter) {
		p.edit(p.key(record.KindListing, "many", 0), func(r *record.Record) { change(r.Page) })
	}
}

var listingDamage = []damage{
	{name: "wrong type", kind: fsck.Listing, path: "/many", detail: "wrong type", plant: firstPage(func(p *record.Page) { p.Items[0].Type = syscall.S_IFLNK })},
	listing("unlisted name", func(p planter) { p.unlist("many/file3") }),
	listing("misspelt item", firstPage(func(p *record.Page) { p.Items[0].Name = []byte("wrong") })),
	listing("page off the list of room", firstPage(func(p *record.Page) { p.Roomy = true })),
	listing("lost page", func(p planter) { p.drop(p.key(record.KindListing, "many", 1)) }),
	listing("page past the end", func(p planter) { p.put(p.key(record.KindListing, "many", 50), new(record.Page).Encode()) }),
	listing("wrong slot", func(p planter) { p.edit(p.name("many/file3"), func(r *record.Record) { r.Slot = 4 }) }),
	listing("count of entries", func(p planter) { p.editInode("many", func(in *record.Inode) { in.Entries++ }) }),
	listing("count of pages", func(p planter) { p.editInode("many", func(in *record.Inode) { in.Pages, in.Roomy = 1, 0 }) }),
	listing("full page on the list of room", func(p planter) { p.editInode("many", func(in *record.Inode) { in.Roomy = 1 }) }),
}

func lostBlocks(name, path string, blocks []int64, keys func(planter) []record.Key) damage {
	return damage{name: name, kind: fsck.Lost, path: "/" + path, detail: "lost", lost: map[string][]int64{path: blocks},
		plant: func(p planter) { p.drop(keys(p)...) }}
}

func blocks(name, path, detail string, plant func(planter)) damage {
	return damage{name: name, kind: fsck.Blocks, path: "/" + path, detail: detail, plant: plant}
}

// movePart points the first part of dir/small somewhere else.
func movePart(p planter, to func(space.Run) space.Run) {
	p.edit(p.name("dir/small"), func(r *record.Record) { r.Block[0].Extent.Parts[0][0] = to(r.Block[0].Extent.Parts[0][0]) })
}

func firstExtent(p planter, path string) *payload.Extent { return p.get(p.name(path)).Block[0].Extent }

var blockDamage = []damage{
	lostBlocks("lost block", "dir/big", []int64{2}, func(p planter) []record.Key { return []record.Key{p.key(record.KindBlock, "dir/big", 2)} }),
	lostBlocks("lost block and map", "dir/big", []int64{3}, func(p planter) []record.Key {
		return []record.Key{p.key(record.KindBlock, "dir/big", 3), p.leaf("dir/big")}
	}),
	lostBlocks("lost inode and block", "dir/big", []int64{0, 2}, func(p planter) []record.Key {
		return []record.Key{p.key(record.KindBlock, "dir/big", 2), p.name("dir/big")}
	}),
	lostBlocks("lost inode, block and map", "dir/big", []int64{0, 2}, func(p planter) []record.Key {
		return []record.Key{p.key(record.KindBlock, "dir/big", 2), p.name("dir/big"), p.leaf("dir/big")}
	}),
	lostBlocks("lost block of a sparse file", "sparse", []int64{5}, func(p planter) []record.Key { return []record.Key{p.key(record.KindBlock, "sparse", 5)} }),
	lostBlocks("lost inode and last block of a sparse file", "sparse", []int64{0, 9}, func(p planter) []record.Key {
		return []record.Key{p.key(record.KindBlock, "sparse", 9), p.name("sparse")}
	}),
	lostBlocks("lost block and map of a sparse file", "sparse", []int64{1, 3, 4, 5, 6, 7, 8}, func(p planter) []record.Key {
		return []record.Key{p.key(record.KindBlock, "sparse", 5), p.leaf("sparse")}
	}),
	blocks("lost map", "sparse", "block map", func(p planter) { p.drop(p.leaf("sparse"), record.MapKey(p.id("sparse"), 3, 0)) }),
	blocks("bit missing from the map", "dir/big", "block map", func(p planter) { p.edit(p.leaf("dir/big"), func(r *record.Record) { r.Map.Set(2, false) }) }),
	blocks("map past the end", "dir/big", "block map", func(p planter) { p.put(record.MapKey(p.id("dir/big"), 0, 7), []byte{1}) }),
	blocks("short size", "dir/big", "size", func(p planter) { p.editInode("dir/big", func(in *record.Inode) { in.Size-- }) }),
	blocks("count of bytes", "dir/big", "counts", func(p planter) { p.editInode("dir/big", func(in *record.Inode) { in.Used++ }) }),
	blocks("count of blocks", "sparse", "counts", func(p planter) { p.editInode("sparse", func(in *record.Inode) { in.Blocks++ }) }),

	{name: "data part", kind: fsck.Part, detail: "1 damaged parts", plant: func(p planter) { p.spoil(p.name("dir/big"), 1) }},
	{name: "parity parts", kind: fsck.Part, detail: "1 damaged parts", plant: func(p planter) { p.spoil(p.name("dir/big"), 4, 5) }},
	{name: "bad sector", kind: fsck.Part, detail: "1 damaged parts", plant: func(p planter) {
		span := firstExtent(p, "dir/small").Parts[2][0].Span()
		p.disks[span.Disk].FailReads(span.Off, 1)
	}},
	{name: "too many parts", kind: fsck.Lost, path: "/dir/big", detail: "beyond repair", lost: map[string][]int64{"dir/big": {1}}, plant: func(p planter) {
		p.spoil(p.key(record.KindBlock, "dir/big", 1), 0, 2, 5)
	}},

	{name: "leaked space", kind: fsck.Space, detail: "and 12288 free bytes", plant: func(p planter) {
		p.do(func(tx *store.Tx) { tx.Claim(p.Space.Alloc(1, 3, space.Small, 0)) })
	}},
	{name: "used space recorded as free", kind: fsck.Space, detail: "36864 bytes in use", plant: func(p planter) {
		p.do(func(tx *store.Tx) { tx.Free(firstExtent(p, "dir/small").Runs()) })
	}},
	{name: "space of no disk", kind: fsck.Space, detail: "free bytes", plant: func(p planter) {
		page := space.Bitmap{1}
		p.put(record.Key{Kind: record.KindSpace, ID: 70}, page.Encode())
	}},
	{name: "count of used space", kind: fsck.Space, detail: "counts", plant: func(p planter) { p.set(store.RegionCounter(space.RegionID{Disk: 2}), 0) }},
	{name: "part on another", kind: fsck.Overlap, path: "/dir/other", detail: "not its own", plant: func(p planter) {
		movePart(p, func(space.Run) space.Run { return firstExtent(p, "dir/other").Parts[0][0] })
	}},
	{name: "part on the table", kind: fsck.Overlap, path: "/dir/small", detail: "not its own", plant: func(p planter) {
		movePart(p, func(r space.Run) space.Run {
			for r.Start = 0; !p.Space.Valid(r) || !p.Space.Overlaps(r); {
				r.Start += 256
			}
			return r
		})
	}},
	{name: "part off its disk", kind: fsck.Overlap, path: "/dir/small", detail: "not its own", plant: func(p planter) {
		movePart(p, func(r space.Run) space.Run { r.Start = 1 << 30 / disks.Unit; return r })
	}},
	{name: "all parts on no disk", kind: fsck.Lost, path: "/dir/small", detail: "beyond repair", lost: map[string][]int64{"dir/small": {0}}, plant: func(p planter) {
		p.edit(p.name("dir/small"), func(r *record.Record) {
			for part, runs := range r.Block[0].Extent.Parts {
				runs[0].Disk = 70 + part
			}
		})
	}},
}
