package plan

import (
	"time"

	"pdfs/dictionary"
	"pdfs/disks"
	"pdfs/internal/payload"
)

// The volume that is modelled; see docs/design.md. A test compares it with a real one.
const (
	bucketSize = dictionary.MinBucket
	maxInline  = bucketSize / 8
	minPart    = 64 << 10
	// A file with a name of 35 bytes takes this much of the table, listing included.
	fileRecord = 150
	// An extent adds this much for each piece and each part.
	checksumSize, runSize = 8, 6
	// The table has two halves, each two thirds full.
	tableFactor = 3
	// Summaries take this much memory for each copy of a record, and this share of the cache.
	summarySize, summaryShare = 7, 7.0 / 16
	usualFill                 = 0.8
)

type volume struct {
	Server
	code payload.Code
}

// block is how up to code.Block bytes are stored.
type block struct {
	record     int // bytes of one copy
	data, part int // how many parts are read, and their size; none if it is inline
	stored     int // bytes of all parts
}

func (v volume) block(size int) block {
	if size <= maxInline {
		return block{record: fileRecord + size}
	}
	units, pieces := ceilDiv(size, disks.Unit)*disks.Unit, ceilDiv(size, payload.Piece)
	data, part := min(v.code.Data, ceilDiv(size, min(minPart, v.code.Block/v.code.Data))), units
	if data > 1 {
		part = ceilDiv(pieces, data) * payload.Piece
		data = ceilDiv(size, part)
	}
	return block{fileRecord + pieces*checksumSize + (data+v.code.Parity)*runSize, data, part, units + v.code.Parity*part}
}

func ceilDiv(a, b int) int { return (a + b - 1) / b }

// cut calls add for the whole pieces of a file, with their number, and for the rest.
func cut(size int64, piece int, add func(size int, count int64)) {
	if whole := size / int64(piece); whole > 0 {
		add(piece, whole)
	}
	if rest := int(size % int64(piece)); rest > 0 || size == 0 {
		add(rest, 1)
	}
}

// cost is the time to read or write some bytes at a random place.
func (v volume) cost(bytes int) time.Duration {
	return v.Seek + time.Duration(v.transfer(float64(bytes))*float64(time.Second))
}

func (v volume) transfer(bytes float64) (seconds float64) { return bytes / (v.Bandwidth * 1e6) }

// footprint is what the mean file takes on all disks together.
type footprint struct {
	size, table, parts float64 // bytes
	copies             float64 // of records
	write, read        float64 // seconds to write each part, and to read what rebuilds each
	width              int     // of the widest block
}

func (v volume) footprint() (f footprint) {
	total := 0.0
	for _, files := range v.Sizes {
		total += files.Weight
	}
	for _, files := range v.Sizes {
		cut(files.Size, v.code.Block, func(size int, blocks int64) {
			b, count := v.block(size), float64(blocks)*files.Weight/total
			copies := count * float64(v.code.Parity+1)
			f.size += count * float64(size)
			f.copies += copies
			f.table += copies * float64(b.record) * tableFactor
			f.parts += count * float64(b.stored)
			f.width = max(f.width, max(1, b.data)+v.code.Parity)
			if b.data > 0 {
				all := count * float64(b.data+v.code.Parity) * v.cost(b.part).Seconds()
				f.write, f.read = f.write+all, f.read+all*float64(b.data)
			}
		})
	}
	return f
}

// space predicts what fits, and the time to rebuild a disk's share of it.
func (v volume) space() Prediction {
	f, count := v.footprint(), float64(v.Disks)
	start, end := disks.Config{Area: disks.AreaFor(v.DiskSize)}.DataRange(v.DiskSize)
	// The end of a disk is kept for the table.
	room, kept := end-start, min(max((end-start)/128, 2*dictionary.SegmentSize), 1<<30)
	most := int64(count * min(float64(room)/(f.table+f.parts), float64(room-kept)/f.parts))
	files := float64(min(int64(v.Files), most))
	if v.Files == 0 {
		files = usualFill * float64(most)
	}
	p := Prediction{
		Usable: int64(float64(most) * f.size), MaxFiles: most, Fits: most > 0 && int64(v.Files) <= most,
		Cache: int64(files * f.copies * summarySize / summaryShare),
	}
	if v.code.Parity == 0 {
		return p
	}
	// Each disk reads the current half of its table and writes the other, in sweeps.
	lost, survivors := files/count, count-1
	if p.Replace = f.width == v.Disks || files > float64(most)*survivors/count; p.Replace {
		p.Rebuild = lost * (v.transfer(f.table) + max(f.read/survivors, f.write))
	} else {
		p.Rebuild = lost * (v.transfer(f.table) + (f.read+f.write)/survivors)
	}
	return p
}
