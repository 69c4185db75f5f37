package dictionary

import (
	"slices"

	"pdfs/disks"
	"pdfs/expander"
)

const (
	maxStripes = 16

	// SegmentSize is the unit, and the alignment, in which the table takes space.
	// A segment has two halves, each with room for a summary and its buckets:
	//
	//	summary | bucket 0 | bucket 1 | ... || summary | bucket 0 | bucket 1 | ...
	//
	// Each bucket is current in one half, and is next written to the other.
	SegmentSize = 1 << 20
	halfSize    = SegmentSize / 2
	summarySize = 32 << 10
	summarySlot = 127 // the summary's bit among the buckets' in segment.halves
)

// shape is what follows from the bucket size.
type shape struct{ bucket, capacity, perSegment int }

func shapeOf(bucket int) shape {
	return shape{bucket, min(bucket, 1<<16-1), (halfSize - summarySize) / bucket}
}

func (sh shape) maxRecord() int { return sh.bucket * 5 / 8 }

func (sh shape) segmentsFor(buckets int) int { return (buckets + sh.perSegment - 1) / sh.perSegment }

// doubt says whether buckets of a segment may have lost records.
type doubt uint8

const (
	trusted doubt = iota
	stuck         // a healing pass could not account for every record
	healing       // the running pass covers it
	damaged       // found since the last pass began
)

type location struct {
	disk int // negative for a segment that has no space
	off  int64
}

var nowhere = location{disk: -1}

type segment struct {
	location
	halves       [2]uint64 // a bit for each bucket and the summary: which half is current
	summaryLen   int
	summarySum   uint64
	copies, load int
	doubt        doubt
}

func (s *segment) half(slot int) int { return int(s.halves[slot/64] >> (slot % 64) & 1) }

func (s *segment) setHalf(slot, half int) {
	s.halves[slot/64] = s.halves[slot/64]&^(1<<(slot%64)) | uint64(half)<<(slot%64)
}

func (s *segment) summarySpan() disks.Span {
	return disks.Span{Disk: s.disk, Off: s.off + int64(s.half(summarySlot)*halfSize), Len: s.summaryLen}
}

func (s *segment) bucketSpan(sh shape, slot, length int) disks.Span {
	return disks.Span{Disk: s.disk, Off: s.off + int64(s.half(slot)*halfSize+summarySize+slot*sh.bucket), Len: length}
}

// stripe is one part of the right side of the graph. Its segments lie on the
// disks of one group. With no buckets it holds nothing and is nobody's home.
type stripe struct {
	group, domain int
	buckets       int
	segments      []segment
}

// table is the state as of one checkpoint. Once published it never changes.
type table struct {
	stripes []stripe
	records int64
	owed    int64 // copies and parts that the records should have
	fill    int   // thousandths of the buckets' room that growth aims to fill
	healing bool  // a pass is under way, and has done the segments before cursor
	cursor  int
}

// place names a bucket.
type place struct{ stripe, bucket int }

// neighbour is a key's bucket in one stripe.
type neighbour struct {
	place
	index, slot int // the segment, and the bucket within it
	seg         *segment
	tag         uint16
}

func (t *table) neighbour(sh shape, digest expander.Digest, s int) neighbour {
	hash := digest.Hash(s)
	b := expander.Bucket(hash, t.stripes[s].buckets)
	index := b / sh.perSegment
	return neighbour{place{s, b}, index, b % sh.perSegment, &t.stripes[s].segments[index], tagOf(hash)}
}

func (t *table) clone() *table {
	c := *t
	c.stripes = slices.Clone(t.stripes)
	for s := range c.stripes {
		c.stripes[s].segments = slices.Clone(c.stripes[s].segments)
	}
	return &c
}

// eachSegment visits all segments.
func (t *table) eachSegment(visit func(stripe int, seg *segment)) {
	for s := range t.stripes {
		for i := range t.stripes[s].segments {
			visit(s, &t.stripes[s].segments[i])
		}
	}
}

// adopt gives every group of disks a stripe. With so few groups that a record
// would have no choice, a new table gives them two.
func (t *table) adopt(array *disks.Array) {
	fresh := len(t.stripes) == 0
	domains := map[int]int{}
	for _, disk := range array.Disks() {
		m := disk.Member()
		if _, seen := domains[m.Group]; !m.Gone && !seen {
			domains[m.Group] = disk.Domain
		}
	}
	spare := func(s stripe) bool { _, used := domains[s.group]; return !used && s.buckets == 0 }
	for group := range disks.MaxGroups {
		if _, used := domains[group]; !used || slices.ContainsFunc(t.stripes, func(s stripe) bool { return s.group == group }) {
			continue
		}
		if s := slices.IndexFunc(t.stripes, spare); s >= 0 {
			t.stripes[s].group = group
		} else if len(t.stripes) < maxStripes {
			t.stripes = append(t.stripes, stripe{group: group})
		}
	}
	if fresh && len(t.stripes) < array.Parity+2 {
		t.stripes = append(t.stripes, t.stripes...)
	}
	t.setDomains(array)
}

func (t *table) setDomains(array *disks.Array) {
	for s := range t.stripes {
		st := &t.stripes[s]
		st.domain = -1 - st.group
		for _, disk := range slices.Backward(array.Disks()) {
			if m := disk.Member(); !m.Gone && m.Group == st.group {
				st.domain = disk.Domain
			}
		}
	}
}

// reach is the most copies of one record that the stripes of set can hold.
func (t *table) reach(set stripeSet, perDomain int) int {
	var chosen stripeSet
	for ; set != 0; set &= set - 1 {
		st, sameDomain := &t.stripes[set.first()], 0
		for rest := chosen; rest != 0; rest &= rest - 1 {
			if other := &t.stripes[rest.first()]; other.group == st.group {
				sameDomain = perDomain
			} else if other.domain == st.domain {
				sameDomain++
			}
		}
		if sameDomain < perDomain {
			chosen |= 1 << set.first()
		}
	}
	return chosen.count()
}

// canHide reports whether a record could have all its copies within set.
func (d *Dictionary) canHide(t *table, set stripeSet) bool {
	return set.count() >= d.copies() && t.reach(set, d.array.PerDomain()) >= d.copies()
}

func (d *Dictionary) copies() int { return d.array.Parity + 1 }
