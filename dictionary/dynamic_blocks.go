package dictionary

import (
	"github.com/cespare/xxhash/v2"

	"pdfs/disks"
)

// blockRegion is the same run of blocks on each of d disks: the right side of one graph.
type blockRegion struct {
	firstDisk     int
	start         int64
	block, blocks int
	vertices      int // in each stripe: buckets, or fields
	firstHash     int // so that each region has a graph of its own
	firstStamp    int
}

func (r *blockRegion) end() int64 { return r.start + 2*int64(r.block)*int64(r.blocks) }

// blockStamp is a block's checksum, with the half that it is in as its lowest
// bit. It is zero for a block that was never written, which counts as zeros.
type blockStamp uint64

func stampOf(block []byte, half blockStamp) blockStamp {
	return blockStamp(xxhash.Sum64(block))&^1 | 2 | half
}

// heldBlock is the block that has one of a key's neighbours.
type heldBlock struct {
	*blockRegion
	stripe, index int
	vertex        int
	buf           *disks.Buf // nil if it is damaged or missing
	changed       bool
}

func (b *heldBlock) stamp() int { return b.firstStamp + b.stripe*b.blocks + b.index }

func (b *heldBlock) span(stamp blockStamp) disks.Span {
	return disks.Span{Disk: b.firstDisk + b.stripe, Off: b.start + (2*int64(b.index)+int64(stamp&1))*int64(b.block), Len: b.block}
}

// blockStore gives a Dynamic what the main table has from its summaries and its
// two halves: no stale block is believed, and no write touches what the root names.
type blockStore struct {
	array  *disks.Array
	stamps []blockStamp
	moved  map[int]bool // blocks that have left the half that the root names
}

// read fetches and verifies blocks, in one round.
func (s *blockStore) read(blocks []*heldBlock) {
	fetches := make([]disks.Fetch, 0, len(blocks))
	for i, b := range blocks {
		if stamp := s.stamps[b.stamp()]; stamp != 0 {
			fetches = append(fetches, disks.Fetch{ID: i, Span: b.span(stamp)})
		} else {
			b.buf = disks.Borrow(b.block)
			clear(b.buf.B)
		}
	}
	s.array.Round(disks.Client, fetches)
	defer releaseAll(fetches)
	for i := range fetches {
		f, b := &fetches[i], blocks[fetches[i].ID]
		if stamp := s.stamps[b.stamp()]; f.Err == nil && stampOf(f.Buf.B, stamp&1) == stamp {
			b.buf, f.Buf = f.Buf, nil
		}
	}
}

// write stores the blocks that have changed, in one round. If that fails the
// stamps stay, so each block reads as it was or as damaged.
func (s *blockStore) write(blocks []*heldBlock) error {
	batch, stamps := s.array.Batch(disks.Client), map[int]blockStamp{}
	for _, b := range blocks {
		if !b.changed {
			continue
		}
		half := s.stamps[b.stamp()] & 1
		if !s.moved[b.stamp()] {
			half ^= 1
		}
		stamps[b.stamp()] = stampOf(b.buf.B, half)
		at := b.span(half)
		batch.Write(s.array.Disk(at.Disk), at.Off, b.buf.B)
	}
	if !batch.Wait() {
		for _, b := range blocks {
			b.buf = nil // a hung disk may still hold it
		}
		return disks.ErrFailed
	}
	for i, stamp := range stamps {
		s.stamps[i], s.moved[i] = stamp, true
	}
	return nil
}
