package fsck

import (
	"cmp"
	"fmt"
	"maps"
	"slices"

	"pdfs/internal/parallel"
	"pdfs/internal/payload"
	"pdfs/internal/record"
)

// Extents are verified this many at a time, in the order of their places.
const verifyBatch = 8192

// payloadCheck verifies every part of every block.
type payloadCheck struct {
	*checker
	batch   []ownedExtent
	damaged map[int]int64 // parts, by disk
	thin    int64         // blocks that lack parts
	lost    map[uint64]bool
}

type ownedExtent struct {
	*payload.Extent
	file uint64
}

func (p *payloadCheck) add(r *record.Record) {
	for _, patch := range r.Block {
		if patch.Lost {
			p.lose(r.File)
		} else if patch.Extent != nil {
			p.batch = append(p.batch, ownedExtent{patch.Extent, r.File})
		}
	}
	if len(p.batch) >= verifyBatch {
		p.verify()
	}
}

func (p *payloadCheck) lose(file uint64) {
	if !p.lost[file] && !p.orphans[file] {
		p.lost[file] = true
		p.report(Lost, file, "bytes are beyond repair, and read as errors; restore or delete the file")
	}
}

func (p *payloadCheck) verify() {
	slices.SortFunc(p.batch, func(a, b ownedExtent) int { return cmp.Compare(a.Parts[0][0].Start, b.Parts[0][0].Start) })
	found := make([]payload.Damage, len(p.batch))
	_ = parallel.Limit(len(p.batch), 64, func(i int) error {
		if e := p.batch[i].Extent; p.opts.Quick {
			found[i] = p.store.Payloads.Missing(e)
		} else {
			found[i] = p.store.Payloads.Verify(e, false)
		}
		return nil
	})
	for i, e := range p.batch {
		if p.Bytes += one(!p.opts.Quick) * int64(e.Size); found[i].Lost {
			p.lose(e.file)
			continue
		}
		for _, part := range found[i].Parts {
			p.damaged[e.Disk(part)]++
		}
		p.thin += one(len(found[i].Missing) > 0 || e.FewerParity > 0)
	}
	p.batch = p.batch[:0]
}

func (p *payloadCheck) finish() {
	p.verify()
	for _, disk := range slices.Sorted(maps.Keys(p.damaged)) {
		p.report(Part, 0, fmt.Sprintf("%s has %d damaged parts", p.store.Array.Disk(disk), p.damaged[disk]))
	}
	if p.thin > 0 {
		p.report(Part, 0, fmt.Sprintf("%d blocks lack parts", p.thin))
	}
}
