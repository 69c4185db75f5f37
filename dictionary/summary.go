package dictionary

import (
	"context"
	"encoding/binary"
	"slices"

	"github.com/cespare/xxhash/v2"

	"pdfs/disks"
	"pdfs/expander"
	"pdfs/internal/parallel"
	"pdfs/internal/wire"
)

const headSize = 13 // checksum, load, end of its marks, flags

// summary describes the buckets of one segment: a head for each, then all the
// marks. It is used in memory as it is on disk. An empty summary stands for a
// segment of empty buckets.
type summary []byte

func (s summary) head(sh shape, slot int, seg *segment) bucketHead {
	if len(s) == 0 {
		return bucketHead{incomplete: seg.doubt != trusted}
	}
	p, marks := s[slot*headSize:], s[sh.perSegment*headSize:]
	start := 0
	if slot > 0 {
		start = int(binary.LittleEndian.Uint16(s[slot*headSize-3:]))
	}
	return bucketHead{
		sum:        binary.LittleEndian.Uint64(p),
		load:       int(binary.LittleEndian.Uint16(p[8:])),
		marks:      marks[start*markSize : int(binary.LittleEndian.Uint16(p[10:]))*markSize],
		incomplete: p[12] != 0 && seg.doubt != trusted, // healing ends without rewriting summaries
	}
}

func encodeSummary(heads []bucketHead) summary {
	count := 0
	for _, h := range heads {
		count += h.count()
	}
	w := make(wire.Writer, 0, len(heads)*headSize+count*markSize)
	count = 0
	for _, h := range heads {
		count += h.count()
		w.U64(h.sum)
		w.U16(uint16(h.load))
		w.U16(uint16(count))
		w.Flags(h.incomplete)
	}
	for _, h := range heads {
		w.Raw(h.marks)
	}
	return summary(w)
}

// decodeSummary verifies p against the segment, and returns a copy.
func decodeSummary(sh shape, seg *segment, p []byte) (summary, error) {
	if len(p) < seg.summaryLen || xxhash.Sum64(p[:seg.summaryLen]) != seg.summarySum {
		return nil, wire.ErrCorrupt
	}
	r := wire.NewReader(p[:seg.summaryLen])
	start := 0
	for range sh.perSegment {
		r.U64()
		load, end := int(r.U16()), int(r.U16())
		r.Flags(new(bool))
		r.Require(load <= sh.capacity && end >= start && (end-start)*minLoad <= load)
		start = end
	}
	r.Raw(start * markSize)
	return slices.Clone(p[:seg.summaryLen]), r.End()
}

// summaryKey includes the checksum, so the cache cannot serve an outdated one.
func summaryKey(stripe, index int, seg *segment) expander.Digest {
	return expander.Digest{Lo: seg.summarySum, Hi: uint64(stripe)<<32 | uint64(index)}
}

func (d *Dictionary) cachedSummary(stripe, index int, seg *segment) (summary, bool) {
	if seg.summaryLen == 0 {
		return nil, true
	}
	return d.summaries.get(summaryKey(stripe, index, seg))
}

// learnSummary checks and caches a summary that has been fetched.
func (d *Dictionary) learnSummary(stripe, index int, seg *segment, f *disks.Fetch) (summary, error) {
	if f.Err != nil {
		return nil, f.Err
	}
	s, err := decodeSummary(d.shape, seg, f.Buf.B)
	if err == nil {
		d.summaries.put(summaryKey(stripe, index, seg), s)
	}
	return s, err
}

func (d *Dictionary) readSummary(class disks.Class, stripe, index int, seg *segment) (summary, error) {
	f := []disks.Fetch{{Span: seg.summarySpan()}}
	d.array.Round(class, f)
	defer f[0].Release()
	return d.learnSummary(stripe, index, seg, &f[0])
}

// Warm reads summaries, behind other I/O, until all are in memory or their
// budget is used.
func (d *Dictionary) Warm(ctx context.Context) {
	_ = parallel.All(len(d.table.Load().stripes), func(s int) error {
		for i := 0; ctx.Err() == nil; i++ {
			segments := d.table.Load().stripes[s].segments
			if i >= len(segments) || d.summaries.used()+int64(segments[i].summaryLen) > d.opts.Summaries {
				break
			}
			if _, ok := d.cachedSummary(s, i, &segments[i]); !ok {
				_, _ = d.readSummary(disks.Background, s, i, &segments[i]) // the lookup that needs it reports damage
			}
		}
		return nil
	})
}
