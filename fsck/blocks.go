package fsck

import (
	"cmp"
	"iter"
	"maps"
	"slices"

	"pdfs/internal/payload"
	"pdfs/internal/record"
)

const (
	// Of a sparse file's holes, this many are marked lost on suspicion alone.
	maxGuesses = 2 * record.MapFanout
	// unknownBlocks is the count of a new inode, until examineBlocks sets it.
	unknownBlocks = record.MaxSize / record.MinBlock
)

// mapped yields the blocks that the file's map says exist.
func (d *dossier) mapped() iter.Seq[int64] {
	return func(yield func(int64) bool) {
		for node, bitmap := range d.maps {
			for bit := int64(0); node%record.MapLevels == 0 && bit < record.MapFanout; bit++ {
				if bitmap.Has(bit) && node/record.MapLevels < unknownBlocks/record.MapFanout && !yield(node/record.MapLevels*record.MapFanout+bit) {
					return
				}
			}
		}
	}
}

// blockSize works out that of a file whose inode is lost, from its blocks and
// from the sizes that other files have. A wrong one would put bytes in wrong places.
func (d *dossier) blockSize(known map[int]bool) (size int, sure bool) {
	var last int64
	var longest, longestBeforeLast int
	for index, b := range d.blocks {
		last, longest = max(last, index), max(longest, b.end)
	}
	for index, b := range d.blocks {
		if index < last {
			longestBeforeLast = max(longestBeforeLast, b.end)
		}
	}
	if longestBeforeLast == longest && longest >= record.MinBlock && longest%payload.Piece == 0 {
		return longest, known[longest] // that block looks full
	}
	fitting := slices.DeleteFunc(slices.Collect(maps.Keys(known)), func(size int) bool { return size < longest })
	if len(fitting) == 0 {
		return payload.MaxSize, false
	}
	return slices.Min(fitting), len(fitting) == 1
}

// span is the size of a file whose inode is lost, as far as its blocks tell.
func (d *dossier) span(block int64) int64 {
	size, limit := int64(1), record.MaxSize/block-1
	for index, b := range d.blocks {
		size = max(size, min(index, limit)*block+int64(b.end))
	}
	for index := range d.mapped() {
		if _, exists := d.blocks[index]; !exists {
			size = max(size, (min(index, limit)+1)*block)
		}
	}
	return min(size, record.MaxSize)
}

// lostBlocks lists the blocks that have no record and may have had one: they
// must read as errors, never as holes. all is false if there were too many.
func (d *dossier) lostBlocks(in *record.Inode) (lost []int64, all bool) {
	last := (in.Size - 1) / int64(in.Code.Block)
	absent := func(index int64) bool { _, exists := d.blocks[index]; return !exists && index > 0 && index <= last }
	// Marks that are not in the map yet do not count: a repair may have stopped among them.
	known := map[int64]bool{}
	for index := range d.mapped() {
		if known[index] = true; absent(index) {
			lost = append(lost, index)
		}
	}
	for index, b := range d.blocks {
		if b.stored > 0 {
			known[index] = true
		}
	}
	if int64(len(known)) >= in.Blocks {
		return lost, true
	}
	// The rest can be in any hole that the map does not vouch for.
	dense, limit := in.Blocks == last, len(lost)+maxGuesses
	if dense {
		limit += len(d.blocks) + maxFixes
	}
	var walk func(level int, index, span int64) bool
	walk = func(level int, index, span int64) bool {
		if level < 0 {
			if absent(index) && !known[index] {
				lost = append(lost, index)
			}
			return len(lost) <= limit
		}
		bitmap, base := d.maps[record.MapKey(d.id, level, index).Index], index*record.MapFanout
		for bit := int64(0); bit < record.MapFanout && (base+bit)*span <= last; bit++ {
			if (dense || bitmap == nil || bitmap.Has(bit)) && !walk(level-1, base+bit, span/record.MapFanout) {
				return false
			}
		}
		return true
	}
	all = walk(record.MapLevels-1, 0, record.MapFanout*record.MapFanout*record.MapFanout)
	return lost, all
}

func (c *checker) examineBlocks(d *dossier) {
	id, home := d.id, d.inodes[0]
	in, block := home.Inode, int64(home.Inode.Code.Block)
	if lost, all := d.lostBlocks(in); len(lost) > 0 {
		size, detail := in.Size, "the records of some blocks are lost"
		if !all {
			detail += ", with their map: any hole in the file may have held data"
		}
		for _, index := range lost {
			d.blocks[index] = blockInfo{end: int(min(block, size-index*block))}
		}
		c.mend(Lost, id, detail, func(m *mender) error { return m.markLost(id, lost, block, size) })
	}

	_, end := in.First.Bounds()
	size, used, count := max(in.Size, int64(end)), int64(in.First.Stored()), int64(len(d.blocks))
	tree := map[int64]*record.Bitmap{}
	for index, b := range d.blocks {
		size, used = max(size, min(index, record.MaxSize/block)*block+int64(b.end)), used+int64(b.stored)
		for level := range record.MapLevels {
			node := record.MapKey(id, level, index/record.MapFanout).Index
			tree[node] = cmp.Or(tree[node], new(record.Bitmap))
			tree[node].Set(index%record.MapFanout, true)
			index /= record.MapFanout
		}
	}
	if size != in.Size || used != in.Used || count != in.Blocks {
		c.mend(Blocks, id, "the size or the counts do not match the blocks", editInode(home.Key, func(in *record.Inode) {
			in.Size, in.Used, in.Blocks = min(size, record.MaxSize), used, count
		}))
	}
	if old := d.maps; !maps.EqualFunc(tree, old, func(a, b *record.Bitmap) bool { return *a == *b }) {
		c.mend(Blocks, id, "the block map does not match the blocks", func(m *mender) error { return m.remap(id, old, tree) })
	}
}
