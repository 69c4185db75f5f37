package record

import (
	"slices"

	"pdfs/internal/payload"
	"pdfs/internal/wire"
)

// MaxPatches bounds the patches of a block.
const MaxPatches = 16

// Patch gives the bytes [Off, Off+Len) of a block: from Inline or from the start
// of Extent, or zeros if it has neither.
type Patch struct {
	Off, Len int
	Inline   []byte
	Extent   *payload.Extent
	Lost     bool // the bytes were found to be beyond repair
}

// End is the first byte after the patch.
func (p *Patch) End() int { return p.Off + p.Len }

// Hole reports whether the patch stands for zeros.
func (p *Patch) Hole() bool { return p.Inline == nil && p.Extent == nil && !p.Lost }

// Block is patches, later ones lying over earlier ones, so that a small write
// need not rewrite it. Bytes under no patch are zero.
type Block []Patch

// Slice is bytes [Lo, Hi) of a block, which one patch shows.
type Slice struct {
	Lo, Hi int
	Patch  int
}

// Visible returns, in order, the slices of [lo, hi) that are not holes.
func (b Block) Visible(lo, hi int) []Slice {
	return slices.DeleteFunc(b.topmost(nil, lo, hi), func(s Slice) bool { return b[s.Patch].Hole() })
}

func (b Block) topmost(dst []Slice, lo, hi int) []Slice {
	for top := len(b) - 1; top >= 0 && lo < hi; top-- {
		p := &b[top]
		if from, to := max(lo, p.Off), min(hi, p.End()); from < to {
			dst = append(b[:top].topmost(dst, lo, from), Slice{from, to, top})
			return b[:top].topmost(dst, to, hi)
		}
	}
	return dst
}

// With returns the block with p on top, and the extents that no longer show.
func (b Block) With(p Patch) (Block, []*payload.Extent) {
	return append(slices.Clip(b), p).prune()
}

// Cut returns the first size bytes of the block, and the extents that no longer show.
func (b Block) Cut(size int) (Block, []*payload.Extent) {
	b = slices.Clone(b)
	for i := range b {
		p := &b[i]
		if p.Len = max(0, min(p.Len, size-p.Off)); p.Inline != nil {
			p.Inline = p.Inline[:p.Len]
		}
	}
	return b.prune()
}

func (b Block) prune() (kept Block, dropped []*payload.Extent) {
	var room [2 * MaxPatches]Slice
	visible := b.topmost(room[:0], 0, payload.MaxSize)
	for i, p := range b {
		matters := !p.Hole() || slices.ContainsFunc(kept, func(q Patch) bool { return max(p.Off, q.Off) < min(p.End(), q.End()) })
		if matters && slices.ContainsFunc(visible, func(s Slice) bool { return s.Patch == i }) {
			kept = append(kept, p)
		} else if p.Extent != nil {
			dropped = append(dropped, p.Extent)
		}
	}
	return kept, dropped
}

// Bounds is the range that the patches cover.
func (b Block) Bounds() (lo, hi int) {
	for i, p := range b {
		if hi = max(hi, p.End()); i == 0 || p.Off < lo {
			lo = p.Off
		}
	}
	return lo, hi
}

// Stored is the bytes that the block holds, hidden ones included.
func (b Block) Stored() (n int) {
	for _, p := range b {
		if n += len(p.Inline); p.Extent != nil {
			n += p.Extent.Size
		}
	}
	return n
}

// The kinds of patch.
const (
	patchHole = iota
	patchInline
	patchExtent
	patchLost
)

// Encode returns the value of a KindBlock or KindXattr record.
func (b Block) Encode() []byte {
	var w wire.Writer
	b.encode(&w)
	return w
}

func (b Block) encode(w *wire.Writer) {
	w.Int(len(b))
	for _, p := range b {
		w.Int(p.Off)
		w.Int(p.Len)
		switch {
		case p.Inline != nil:
			w.Byte(patchInline)
			w.Raw(p.Inline)
		case p.Extent != nil:
			w.Byte(patchExtent)
			p.Extent.Encode(w)
		case p.Lost:
			w.Byte(patchLost)
		default:
			w.Byte(patchHole)
		}
	}
}

// DecodeBlock is the inverse of Encode. The block points into p.
func DecodeBlock(p []byte) (Block, error) {
	r := wire.NewReader(p)
	b := decodeBlock(&r)
	return b, r.End()
}

func decodeBlock(r *wire.Reader) Block {
	b := make(Block, r.Int(MaxPatches))
	for i := range b {
		p := &b[i]
		p.Off = r.Int(payload.MaxSize)
		p.Len = r.Int(payload.MaxSize - p.Off)
		switch r.Int(patchLost) {
		case patchInline:
			p.Inline = r.Raw(p.Len)
		case patchExtent:
			p.Extent = payload.Decode(r)
			r.Require(p.Extent != nil && p.Len <= p.Extent.Size)
		case patchLost:
			p.Lost = true
		}
		r.Require(p.Len > 0)
	}
	return b
}
