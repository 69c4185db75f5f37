package plan

import (
	"time"

	"pdfs/dictionary"
	"pdfs/disks"
	"pdfs/internal/payload"
)

// The volume that is modelled; see docs/design.md.
const (
	blockSize  = 1 << 20
	bucketSize = dictionary.MinBucket
	maxInline  = bucketSize / 8
	minPart    = 64 << 10
	recordSize = 250
	// The table has two halves, each two thirds full.
	tableFactor = 3
	// The share of a disk that payloads may use.
	payloadShare = 127.0 / 128
	usualFill    = 0.8
)

type volume struct {
	Server
	code Code
}

// block is how up to blockSize bytes are stored.
type block struct {
	record     int64 // bytes of one copy
	data, part int   // how many parts are read, and their size; none if it is inline
}

func (v volume) block(size int64) block {
	if size <= maxInline {
		return block{record: recordSize + size}
	}
	n := int(size)
	data := min(v.code.Data, ceilDiv(n, min(minPart, blockSize/v.code.Data)))
	if data == 1 {
		return block{recordSize, 1, ceilDiv(n, disks.Unit) * disks.Unit}
	}
	part := ceilDiv(ceilDiv(n, payload.Piece), data) * payload.Piece
	return block{recordSize, ceilDiv(n, part), part}
}

func ceilDiv(a, b int) int { return (a + b - 1) / b }

// cost is the time to read or write some bytes at a random place.
func (v volume) cost(bytes int) time.Duration {
	return v.Seek + time.Duration(v.transfer(float64(bytes))*float64(time.Second))
}

func (v volume) transfer(bytes float64) (seconds float64) { return bytes / (v.Bandwidth * 1e6) }

// footprint is what the mean file takes on all disks together.
type footprint struct {
	size, table, parts float64 // bytes
	write, read        float64 // seconds to write each part, and to read what rebuilds each
	width              int     // of the widest block
}

func (v volume) footprint() (f footprint) {
	add := func(size int64, count float64) {
		b := v.block(size)
		f.size += count * float64(size)
		f.table += count * float64(b.record) * float64(v.code.Parity+1) * tableFactor
		f.width = max(f.width, max(1, b.data)+v.code.Parity)
		if b.data > 0 {
			parts := count * float64(b.data+v.code.Parity)
			f.parts += parts * float64(b.part)
			f.write += parts * v.cost(b.part).Seconds()
			f.read += parts * v.cost(b.part).Seconds() * float64(b.data)
		}
	}
	total := 0.0
	for _, files := range v.Sizes {
		total += files.Weight
	}
	for _, files := range v.Sizes {
		if whole := files.Size / blockSize; whole > 0 {
			add(blockSize, float64(whole)*files.Weight/total)
		}
		if rest := files.Size % blockSize; rest > 0 || files.Size == 0 {
			add(rest, files.Weight/total)
		}
	}
	return f
}

// space predicts what fits, and the time to rebuild a disk's share of it.
func (v volume) space() Prediction {
	f, count := v.footprint(), float64(v.Disks)
	most := int64(count * float64(v.DiskSize) / max(f.table+f.parts, f.parts/payloadShare))
	p := Prediction{Code: v.code, Usable: int64(float64(most) * f.size), MaxFiles: most, Fits: most > 0 && int64(v.Files) <= most}
	if v.code.Parity == 0 {
		return p
	}
	files := float64(min(int64(v.Files), most))
	if v.Files == 0 {
		files = usualFill * float64(most)
	}
	// Each disk reads the current half of its table and writes the other, in sweeps.
	lost, survivors := files/count, count-1
	if p.Replace = f.width == v.Disks; p.Replace {
		p.Rebuild = lost * (v.transfer(f.table) + max(f.read/survivors, f.write))
	} else {
		p.Rebuild = lost * (v.transfer(f.table) + (f.read+f.write)/survivors)
	}
	return p
}
