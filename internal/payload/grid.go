package payload

import (
	"bytes"
	"math/bits"
	"slices"

	"pdfs/disks"
)

var zeroPiece = make([]byte, Piece)

// cell is one row of one part.
type cell struct {
	bytes   []byte
	asked   bool // a read has been issued
	tried   bool // and has ended
	good    bool // bytes are known to be right
	damaged bool // what the disk holds is not
}

// grid is what has been read and decoded of one extent.
type grid struct {
	*Extent
	store   *Store
	class   disks.Class
	rows    int
	cells   []cell
	bufs    []*disks.Buf
	reads   *disks.Reads
	visits  []*visit
	trouble bool   // a read has failed, or has failed its check
	shaky   uint64 // parts that have failed a read
}

func (s *Store) newGrid(class disks.Class, e *Extent) *grid {
	g := &grid{Extent: e, store: s, class: class, rows: e.rows(), reads: s.array.Reads(class)}
	g.cells = make([]cell, len(e.Parts)*g.rows)
	for piece := pieces(e.Size); piece < e.Data*g.rows; piece++ {
		g.cells[piece] = cell{bytes: zeroPiece, asked: true, tried: true, good: true}
	}
	return g
}

func (g *grid) release() {
	g.reads.Close()
	for _, b := range g.bufs {
		b.Release()
	}
}

func (g *grid) borrow(n int) []byte {
	g.bufs = append(g.bufs, disks.Borrow(n))
	return g.bufs[len(g.bufs)-1].B
}

func (g *grid) at(part, row int) *cell    { return &g.cells[part*g.rows+row] }
func (g *grid) disk(part int) *disks.Disk { return g.store.array.Disk(g.Disk(part)) }

// piece is the bytes of a piece that solve has settled.
func (g *grid) piece(piece int) []byte { return g.cells[piece].bytes }

// accept verifies the rows of a part that p holds. A nil p is a failed read.
func (g *grid) accept(part int, rows rowRange, p []byte) {
	for row := rows.lo; row < rows.hi; row++ {
		c := g.at(part, row)
		if c.tried || c.good {
			continue
		}
		if c.tried = true; p == nil {
			c.damaged, g.trouble = true, true
			continue
		}
		c.bytes = p[(row-rows.lo)*Piece : min(len(p), (row-rows.lo+1)*Piece)]
		if g.Data == 1 {
			c.good = g.check(row, c.bytes)
		} else if part < g.Data {
			c.good = g.check(part*g.rows+row, c.bytes)
		} else {
			continue
		}
		c.damaged, g.trouble = !c.good, g.trouble || !c.good
	}
}

// solve makes pieces [first, end) good, and returns the rows where it cannot.
func (g *grid) solve(first, end int) (unsolved rowRange) {
	for piece := first; piece < end; piece++ {
		if row := piece % g.rows; !g.cells[piece].good && !g.solveRow(row) {
			unsolved = unsolved.hull(rowRange{row, row + 1})
		}
	}
	return unsolved
}

// solveRow decodes a row's missing data. Parity has no checksums, so it tries
// each choice of parity parts until the result passes the data's.
func (g *grid) solveRow(row int) bool {
	var missing, parity []int
	for part := range g.Parts {
		switch c := g.at(part, row); {
		case g.Data == 1 && c.good:
			g.at(0, row).bytes, g.at(0, row).good = c.bytes, true
			return true
		case part < g.Data && !c.good:
			missing = append(missing, part)
		case part >= g.Data && c.bytes != nil && !c.damaged:
			parity = append(parity, part)
		}
	}
	if len(missing) == 0 {
		return true
	}
	for choice := uint(1); choice < 1<<len(parity); choice++ {
		if bits.OnesCount(choice) != len(missing) {
			continue
		}
		shards := g.dataShards(row)
		for i, part := range parity {
			if choice>>i&1 != 0 {
				shards[part] = g.at(part, row).bytes
			}
		}
		for _, part := range missing {
			shards[part] = g.borrow(Piece)[:0]
		}
		mustCode(g.store.encoder(g.Extent).ReconstructData(shards))
		if !slices.ContainsFunc(missing, func(part int) bool { return !g.check(part*g.rows+row, shards[part]) }) {
			for _, part := range missing {
				g.at(part, row).bytes, g.at(part, row).good = shards[part], true
			}
			return true
		}
	}
	return false
}

// dataShards is a row with its good data, and nothing in the other parts.
func (g *grid) dataShards(row int) [][]byte {
	shards := make([][]byte, len(g.Parts))
	for part := range g.Data {
		if c := g.at(part, row); c.good {
			shards[part] = c.bytes
			// No checksum covers the padding, so it is not taken from the disk.
			if size := g.Size - (part*g.rows+row)*Piece; size > 0 && size < Piece {
				shards[part] = g.borrow(Piece)
				clear(shards[part][copy(shards[part], c.bytes[:size]):])
			}
		}
	}
	return shards
}

// codeWord is what every part should hold in a row, or nil if that is lost.
func (g *grid) codeWord(row int) [][]byte {
	if !g.solveRow(row) {
		return nil
	}
	shards := g.dataShards(row)
	for part := g.Data; part < len(shards); part++ {
		if shards[part] = shards[0]; g.Data > 1 {
			shards[part] = g.borrow(Piece)
		}
	}
	if g.Data > 1 && g.Parity() > 0 {
		mustCode(g.store.encoder(g.Extent).Encode(shards))
	}
	return shards
}

// mend returns the parts that are damaged in some rows, and rewrites those rows
// if asked. That needs no copy-on-write: what it overwrites is wrong already.
func (g *grid) mend(rows rowRange, write bool) (damaged []int) {
	array := g.store.array
	batch := array.Batch(disks.Client)
	for row := rows.lo; row < rows.hi; row++ {
		word := g.codeWord(row)
		for part := range g.Parts {
			c := g.at(part, row)
			if word != nil && c.bytes != nil && !c.good && !bytes.Equal(c.bytes, word[part]) {
				c.damaged = true
			}
			if !c.damaged || !g.disk(part).InService() {
				continue
			}
			if !slices.Contains(damaged, part) {
				damaged = append(damaged, part)
				if write {
					g.disk(part).NoteDamage()
				}
			}
			if word != nil && write && !array.ReadOnly() {
				g.write(batch, part, row, word[part])
			}
		}
	}
	if !batch.Wait() {
		g.bufs = nil
	}
	return damaged
}

func (g *grid) write(batch *disks.Batch, part, row int, p []byte) {
	for _, span := range g.spans(nil, part, row*Piece, (row+1)*Piece) {
		batch.Write(g.disk(part), span.Off, p[:span.Len])
		p = p[span.Len:]
	}
}
