package volume

import (
	"errors"
	"slices"

	"pdfs/disks"
	"pdfs/internal/parallel"
	"pdfs/internal/payload"
	"pdfs/internal/record"
	"pdfs/internal/store"
)

const (
	// Patches beyond these are merged, to keep records small and reads few.
	maxPatches = 12
	patchRoom  = 640 // bytes of record, beside the inline limit
	patchSize  = 48  // of record, for one that is not inline
)

func blockKey(id ID, index int64) record.Key {
	return record.Key{Kind: record.KindBlock, ID: uint64(id), Index: index}
}

// laterBlock returns a block after the first; a hole has no patches.
func (v *Volume) laterBlock(id ID, index int64) (record.Block, error) {
	value, err := v.get(blockKey(id, index))
	if value == nil {
		return nil, err
	}
	return record.DecodeBlock(value)
}

func (v *Volume) block(f *file, index int64) (record.Block, error) {
	if index == 0 {
		return f.First, nil
	} else if f.Blocks == 0 || index*int64(f.Code.Block) >= f.Size {
		return nil, nil
	}
	return v.laterBlock(f.node.id, index)
}

// readBlock fills p from a block, reading all its patches in the same round.
func (v *Volume) readBlock(b record.Block, p []byte, off int) error {
	visible := b.Visible(off, off+len(p))
	end := off
	for _, s := range visible {
		clear(p[end-off : s.Lo-off])
		end = s.Hi
	}
	clear(p[end-off:])
	return parallel.All(len(visible), func(i int) error {
		s := visible[i]
		patch, into := &b[s.Patch], p[s.Lo-off:s.Hi-off]
		switch {
		case patch.Lost:
			return payload.ErrLost
		case patch.Extent != nil:
			return v.store.Payloads.Read(disks.Client, patch.Extent, into, s.Lo-patch.Off)
		}
		copy(into, patch.Inline[s.Lo-patch.Off:])
		return nil
	})
}

// setBlock replaces a block that was old.
func (t *txn) setBlock(f *file, index int64, old, b record.Block, dropped []*payload.Extent) error {
	t.free(dropped)
	t.keep(f)
	f.Used += int64(b.Stored() - old.Stored())
	switch {
	case index == 0:
		f.First = b
		return nil
	case len(b) > 0:
		t.put(blockKey(f.node.id, index), b.Encode())
	case len(old) > 0:
		t.put(blockKey(f.node.id, index), nil)
	}
	if (len(b) > 0) == (len(old) > 0) {
		return nil
	}
	return t.mark(f, index, len(b) > 0)
}

func (t *txn) free(extents []*payload.Extent) {
	for _, e := range extents {
		t.Free(e.Runs())
	}
}

func inlineLimit(s *store.Store) int { return s.Dict.Bucket() / 8 * s.Dict.Parts() }

func (v *Volume) inlineLimit() int { return inlineLimit(v.store) }

// patch stores data for an offset of block index: in the record if it is small.
func (t *txn) patch(f *file, data []byte, off int, index int64) (record.Patch, error) {
	p := record.Patch{Off: off, Len: len(data)}
	if len(data) <= t.v.inlineLimit() {
		p.Inline = slices.Clone(data)
		return p, nil
	}
	hint := t.hint(f, index, len(data))
	err := t.v.withRoom(func() (err error) {
		p.Extent, err = t.v.store.Payloads.Write(data, f.Code, hint)
		return err
	})
	if err == nil {
		t.Claim(p.Extent.Runs())
		t.v.credit.Add(-int64(len(data) * (f.Code.Parity + 1)))
	}
	return p, err
}

// hint keeps runs of whole blocks on the same disks, one after the other.
func (t *txn) hint(f *file, index int64, size int) payload.Hint {
	run := f.Code.RunBlocks()
	h := payload.Hint{Seed: seedFor(ID(f.ID), index/run)}
	if size < f.Code.Block {
		h.Seed += uint64(t.now.UnixNano())
		return h
	}
	h.Whole, h.Stream = true, index >= run && (index+1)*int64(size) > f.Size
	if index <= 0 {
		return h
	}
	if b, err := t.v.block(f, index-1); err == nil && len(b) > 0 && index%run > 0 {
		h.After = b[0].Extent
	} else if err == nil && len(b) > 0 {
		h.Before = b[0].Extent
	}
	return h
}

// write puts data, which lies within one block, in a file.
func (t *txn) write(f *file, data []byte, off int64) error {
	size := int64(f.Code.Block)
	err := t.overlay(f, off/size, record.Patch{Off: int(off % size), Len: len(data), Inline: data})
	f.Size = max(f.Size, off+int64(len(data)))
	return err
}

// overlay lays bytes of any length, or a hole, over a block.
func (t *txn) overlay(f *file, index int64, p record.Patch) error {
	old, err := t.v.block(f, index)
	if err != nil {
		return err
	}
	if lo, hi := t.v.mergeRange(old, p, f.Code.Block); hi-lo > p.Len {
		buf := disks.Borrow(hi - lo)
		defer buf.Release()
		b, _ := old.With(p)
		// Damage must not stop a write that can do without the damaged bytes.
		if err = t.v.readBlock(b, buf.B[:hi-lo], lo); err == nil {
			p = record.Patch{Off: lo, Len: hi - lo, Inline: buf.B[:hi-lo]}
		} else if !errors.Is(err, payload.ErrLost) || len(b) > record.MaxPatches {
			return err
		}
	}
	if !p.Hole() {
		if p, err = t.patch(f, p.Inline, p.Off, index); err != nil {
			return err
		}
	}
	b, dropped := old.With(p)
	return t.setBlock(f, index, old, b, dropped)
}

// mergeRange is the range to write for p: p's own, or one that also takes in
// older patches. It takes the newest first, while they are not much larger than
// what it has, so that appends and scattered writes each pay little on average.
func (v *Volume) mergeRange(old record.Block, p record.Patch, blockSize int) (lo, hi int) {
	lo, hi = p.Off, p.End()
	if len(old) == 0 {
		return lo, hi
	}
	stand := p // what p will take in the record
	if p.Len > v.inlineLimit() && !p.Hole() {
		stand = record.Patch{Off: p.Off, Len: p.Len, Lost: true}
	}
	b, _ := old.With(stand)
	if len(b) <= 1 {
		return lo, hi
	}
	first, end := b.Bounds()
	small := end-first <= payload.Piece                                             // a small file stays one read
	completed := p.End() == blockSize && first == 0 && b[0].Len < blockSize         // small patches have a wasteful code
	wasteful := b[:len(b)-1].Stored()+len(p.Inline) > (end-first)*3/2+payload.Piece // too much is hidden
	if !p.Hole() && (small || completed || wasteful) {
		return first, end
	}
	crowded := func(b record.Block) bool {
		return len(b) > maxPatches || len(b.Encode())+patchSize > v.inlineLimit()+patchRoom
	}
	if !crowded(b) {
		return lo, hi
	}
	for i := len(b) - 1; i >= 0 && (b[i].Len <= 2*(hi-lo) || crowded(b[:i+1]) || i >= len(b)-2); i-- {
		lo, hi = min(lo, b[i].Off), max(hi, b[i].End())
	}
	return lo, hi
}

// seedFor varies the choice of disks between files, and between places in one.
func seedFor(id ID, place int64) uint64 { return uint64(id)<<24 + uint64(place) }
