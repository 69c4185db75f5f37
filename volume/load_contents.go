package volume

import (
	"errors"
	"slices"
	"syscall"

	"pdfs/disks"
	"pdfs/internal/payload"
	"pdfs/internal/record"
	"pdfs/internal/source"
)

// A block with more ranges of data than this has its smallest holes filled with
// zeros. It is below maxPatches, so the first write need not merge them.
const maxRanges = 8

// storeContents stores a file block by block, and skips those that are holes.
func (l *loader) storeContents(f *arrival, in *record.Inode) error {
	if f.Size > record.MaxSize {
		return f.Fail(syscall.EFBIG)
	}
	in.Size = int64(f.Size)
	size, tree := int64(l.code.Block), risingMap{loader: l, id: in.ID}
	var last *payload.Extent
	data, err := f.NextData(0)
	for err == nil && data.From < data.To {
		index := data.From / size
		var ranges []source.Range
		if ranges, data, err = rangesBefore(f.File, data, (index+1)*size); err != nil {
			return err
		}
		b, err := l.storeBlock(f, ranges, l.hint(in, index, last))
		if err != nil {
			return err
		}
		if in.Used, last = in.Used+int64(b.Stored()), b[0].Extent; index == 0 {
			in.First = b
			continue
		}
		in.Blocks++
		if err := errors.Join(l.put(blockKey(ID(in.ID), index), b.Encode()), tree.mark(0, index)); err != nil {
			return err
		}
	}
	if err != nil {
		return err
	}
	return tree.finish()
}

// rangesBefore returns the ranges of data from next up to end, and the one after.
func rangesBefore(f *source.File, next source.Range, end int64) (ranges []source.Range, _ source.Range, err error) {
	for err == nil && next.From < min(next.To, end) {
		ranges = append(ranges, source.Range{From: next.From, To: min(next.To, end)})
		if next.To > end {
			next.From = end
		} else {
			next, err = f.NextData(next.To)
		}
	}
	for len(ranges) > maxRanges {
		at := 1
		for i := 2; i < len(ranges); i++ {
			if ranges[i].From-ranges[i-1].To < ranges[at].From-ranges[at-1].To {
				at = i
			}
		}
		ranges[at-1].To = ranges[at].To
		ranges = slices.Delete(ranges, at, at+1)
	}
	return ranges, next, err
}

// hint is txn.hint for a file whose size is known.
func (l *loader) hint(in *record.Inode, index int64, last *payload.Extent) payload.Hint {
	run := l.code.RunBlocks()
	h := payload.Hint{Seed: seedFor(ID(in.ID), index/run), Whole: true, Stream: (index/run+1)*run*int64(l.code.Block) <= in.Size}
	if index%run > 0 {
		h.After = last
	}
	return h
}

func (l *loader) storeBlock(f *arrival, ranges []source.Range, hint payload.Hint) (b record.Block, err error) {
	buf := disks.Borrow(int(ranges[len(ranges)-1].To - ranges[0].From))
	defer buf.Release()
	room := inlineLimit(l.bulk.Store)
	for _, r := range ranges {
		data := buf.B[:r.To-r.From]
		if len(data) < l.code.Block {
			hint = payload.Hint{Seed: seedFor(ID(f.id), r.From)}
		}
		if err := f.Read(data, r.From); err != nil {
			return nil, err
		}
		p, err := l.patch(data, room, hint)
		if err != nil {
			return nil, err
		}
		p.Off = int(r.From % int64(l.code.Block))
		b, room = append(b, p), room-len(p.Inline)
	}
	return b, l.advance(0, int64(b.Stored()))
}

// patch stores data, in the record if it takes no more than room.
func (l *loader) patch(data []byte, room int, hint payload.Hint) (p record.Patch, err error) {
	if p.Len = len(data); len(data) <= room {
		p.Inline = slices.Clone(data)
		return p, nil
	}
	if p.Extent, err = l.bulk.Store.Payloads.Write(data, l.code, hint); err != nil {
		return p, err
	}
	return p, l.bulk.Claim(p.Extent.Runs())
}

func (l *loader) storeTarget(f *arrival, in *record.Inode) error {
	target, err := f.Target()
	if err != nil {
		return err
	} else if len(target) == 0 {
		return f.Fail(errors.New("the link has no target"))
	}
	p, err := l.patch(target, inlineLimit(l.bulk.Store), payload.Hint{Seed: in.ID})
	in.First, in.Size, in.Used = record.Block{p}, int64(p.Len), int64(p.Len)
	return err
}

func (l *loader) storeXattrs(f *arrival, in *record.Inode) error {
	x, err := f.Xattrs()
	if len(x) == 0 {
		return err
	}
	for name := range x {
		if name == CodeXattr || checkXattrName(name) != nil {
			delete(x, name)
			l.noteDropped(name)
		}
	}
	encoded := xattrs(x).Encode()
	if len(encoded) > maxXattrs {
		return f.Fail(errors.New("its extended attributes take more than 256 KiB"))
	}
	if _, in.Capability = x[capabilityName]; len(encoded) <= inlineXattrs {
		in.Xattrs = encoded
		return nil
	}
	p, err := l.patch(encoded, inlineLimit(l.bulk.Store), payload.Hint{Seed: in.ID})
	if err != nil {
		return err
	}
	in.XattrsAway = true
	return l.put(record.Key{Kind: record.KindXattr, ID: in.ID}, record.Block{p}.Encode())
}

func (l *loader) noteDropped(name string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.Dropped == nil {
		l.Dropped = map[string]int64{}
	}
	l.Dropped[name]++
}

// risingMap makes a file's block map from rising block numbers. It holds one
// node of each level.
type risingMap struct {
	loader *loader
	id     uint64
	nodes  [record.MapLevels]*record.Bitmap
	index  [record.MapLevels]int64
}

func (m *risingMap) mark(level int, bit int64) error {
	if index := bit / record.MapFanout; m.nodes[level] == nil || m.index[level] != index {
		if err := m.flush(level); err != nil {
			return err
		}
		m.nodes[level], m.index[level] = new(record.Bitmap), index
	}
	m.nodes[level].Set(bit%record.MapFanout, true)
	return nil
}

// flush stores the node of a level, and marks it in the level above.
func (m *risingMap) flush(level int) error {
	if m.nodes[level] == nil {
		return nil
	}
	err := m.loader.put(record.MapKey(m.id, level, m.index[level]), m.nodes[level].Encode())
	if err != nil || level+1 == record.MapLevels {
		return err
	}
	return m.mark(level+1, m.index[level])
}

func (m *risingMap) finish() error {
	for level := range record.MapLevels {
		if err := m.flush(level); err != nil {
			return err
		}
	}
	return nil
}
