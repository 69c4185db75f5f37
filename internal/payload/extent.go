// Package payload stores runs of file bytes as Reed-Solomon coded parts on
// distinct disks, and reads them back from any k of them.
//
// The bytes are cut into pieces of 16 KiB. Data part i holds pieces i*rows to
// (i+1)*rows-1, so a small read touches one disk, and row r of every part forms
// one code word. The checksums of the pieces are kept in the record, not beside
// the data, so a write that was lost or misplaced fails them like any damage.
// Parity needs none: what is decoded from it must pass the data's checksums.
package payload

import (
	"bytes"
	"encoding/binary"
	"slices"

	"github.com/cespare/xxhash/v2"

	"pdfs/disks"
	"pdfs/internal/space"
	"pdfs/internal/wire"
)

// The limits of an extent.
const (
	Piece     = 16 << 10
	MaxSize   = 1 << 20
	MaxData   = 32
	MaxParity = 7

	codecRS = 0 // klauspost/reedsolomon's default matrix, uncompressed
)

// Extent describes stored bytes. It never changes once written.
type Extent struct {
	Size  int
	Data  int // k; the other parts are parity, or copies if k is 1
	Sums  []byte
	Parts [][]space.Run

	// How many more parts it would have had with enough disks.
	FewerData, FewerParity int
}

func pieces(size int) int { return (size + Piece - 1) / Piece }

// Parity is the number of parts that may be lost.
func (e *Extent) Parity() int { return len(e.Parts) - e.Data }

func (e *Extent) rows() int { return (pieces(e.Size) + e.Data - 1) / e.Data }

// partSize leaves out the zeros that pad the last data part.
func (e *Extent) partSize(part int) int {
	full := e.rows() * Piece
	switch {
	case e.Data == 1:
		return e.Size
	case part == e.Data-1:
		return e.Size - part*full
	}
	return full
}

// trim lowers k until no data part is empty.
func (e *Extent) trim() *Extent {
	e.Data = (pieces(e.Size) + e.rows() - 1) / e.rows()
	return e
}

// Goal is the code that the extent should have, with itself as the block.
func (e *Extent) Goal() Code {
	return Code{Data: e.Data + e.FewerData, Parity: e.Parity() + e.FewerParity, Block: e.Size}
}

// Same reports whether two extents are one.
func (e *Extent) Same(o *Extent) bool {
	return o != nil && e.Size == o.Size && bytes.Equal(e.Sums, o.Sums) && slices.EqualFunc(e.Parts, o.Parts, slices.Equal)
}

// Disk is the disk that holds a part.
func (e *Extent) Disk(part int) int { return e.Parts[part][0].Disk }

// Runs is all the space that the extent takes.
func (e *Extent) Runs() (runs []space.Run) {
	for _, part := range e.Parts {
		runs = append(runs, part...)
	}
	return runs
}

// check verifies a piece, ignoring any padding after the extent's end.
func (e *Extent) check(piece int, p []byte) bool {
	return xxhash.Sum64(p[:min(Piece, e.Size-piece*Piece)]) == binary.LittleEndian.Uint64(e.Sums[8*piece:])
}

// checkPart verifies all of a part. Parity always passes, unless it is a copy.
func (e *Extent) checkPart(part int, p []byte) bool {
	first := part * e.rows()
	if e.Data == 1 {
		first = 0
	}
	for piece := first; piece < min(first+e.rows(), pieces(e.Size)); piece++ {
		if !e.check(piece, p[(piece-first)*Piece:]) {
			return false
		}
	}
	return true
}

// spans appends where the bytes [from, to) of a part are. from is a multiple of the unit.
func (e *Extent) spans(dst []disks.Span, part, from, to int) []disks.Span {
	for _, run := range e.Parts[part] {
		s := run.Span()
		if lo, hi := max(from, 0), min(to, s.Len); lo < hi {
			dst = append(dst, disks.Span{Disk: s.Disk, Off: s.Off + int64(lo), Len: disks.Units(hi-lo) * disks.Unit})
		}
		from, to = from-s.Len, to-s.Len
	}
	return dst
}

// Encode appends the extent to w.
func (e *Extent) Encode(w *wire.Writer) {
	w.Byte(codecRS)
	w.Int(e.Size)
	w.Int(e.Data)
	w.Int(e.Parity())
	w.Int(e.FewerData*(MaxParity+1) + e.FewerParity)
	w.Raw(e.Sums)
	for part, runs := range e.Parts {
		w.Int(e.Disk(part))
		end := int64(0)
		for _, r := range runs {
			w.Signed(r.Start - end)
			w.Int(r.Units)
			end = r.End()
		}
	}
}

// Decode takes an extent off r. It is usable only if r has no fault.
func Decode(r *wire.Reader) *Extent {
	r.Require(r.Byte() == codecRS)
	e := &Extent{Size: r.Int(MaxSize), Data: r.Int(MaxData)}
	parity := r.Int(MaxParity)
	fewer := r.Int(MaxData * (MaxParity + 1))
	e.FewerData, e.FewerParity = fewer/(MaxParity+1), fewer%(MaxParity+1)
	r.Require(e.Data+e.FewerData <= MaxData && parity+e.FewerParity <= MaxParity)
	if !r.Require(e.Size > 0 && e.Data > 0) || !r.Require(e.partSize(e.Data-1) > 0) {
		return nil
	}
	e.Sums, e.Parts = r.Raw(8*pieces(e.Size)), make([][]space.Run, e.Data+parity)
	runs := make([]space.Run, 0, len(e.Parts))
	for part := range e.Parts {
		disk, first, end := r.Int(1<<16), len(runs), int64(0)
		for left := disks.Units(e.partSize(part)); left > 0; {
			run := space.Run{Disk: disk, Start: end + r.Signed(), Units: r.Int(left)}
			if !r.Require(run.Units > 0 && run.Start >= 0 && run.Start < disks.MaxSize/disks.Unit) {
				return nil
			}
			runs, end, left = append(runs, run), run.End(), left-run.Units
		}
		e.Parts[part] = runs[first:len(runs):len(runs)]
	}
	return e
}
