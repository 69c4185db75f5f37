package dictionary

import "slices"

// Status describes the table as of the last checkpoint.
type Status struct {
	Records  int64
	Stripes  int
	Buckets  int
	Steps    int   // see Dictionary.Step
	Load     int64 // bytes in use in all buckets
	Segments []int // on each disk
	Needed   []int // of those, what will be left once the pending changes are in and the table has shrunk

	Doubtful int     // segments that may have lost records
	Missing  int64   // copies that records lack
	Damaged  int64   // buckets and summaries found damaged since Open
	Stuck    bool    // the last pass could not account for all records
	Healing  bool    // a pass is asked for or under way
	Healed   float64 // the share of it that is done

	SummaryBytes, RecordBytes int64 // in memory

	Counts
}

// Counts is the lookups since Open.
type Counts struct {
	Lookups, Cached int64 // all, and those answered from memory
	Rounds, Reads   int64 // of the others, together
}

// Status reads nothing.
func (d *Dictionary) Status() Status {
	d.mu.Lock()
	t := d.table.Load()
	s := Status{Healing: d.mustHeal || t.healing, Damaged: d.found, Counts: d.counts}
	growth := d.active.growth + d.frozen.growth
	d.mu.Unlock()
	s.Records, s.Stripes, s.Buckets = t.records, t.all().count(), t.buckets()
	s.Steps = t.longest()
	s.Segments = make([]int, len(d.array.Disks()))
	s.Missing = t.owed
	s.Healed = float64(t.cursor) / float64(max(1, t.longest()))
	s.SummaryBytes, s.RecordBytes = d.summaries.used(), d.records.used()
	t.eachSegment(func(_ int, seg *segment) {
		s.Load += int64(seg.load)
		s.Missing -= int64(seg.copies)
		if seg.disk >= 0 {
			s.Segments[seg.disk]++
		}
		if seg.doubt != trusted {
			s.Doubtful++
			s.Stuck = s.Stuck || seg.doubt == stuck
		}
	})
	if s.Needed = slices.Clone(s.Segments); !d.mayShrink(t) {
		return s
	}
	wanted := d.wanted(t, t.all(), growth)
	for stripe := range t.stripes {
		for _, seg := range d.surplus(t, stripe, wanted) {
			s.Needed[seg.disk]--
		}
	}
	return s
}
