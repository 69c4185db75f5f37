package dictionary

import (
	"slices"

	"pdfs/disks"
	"pdfs/expander"
)

const maxSuspects = 4096

// search is one lookup. Every stripe is in at most one of blind, unknown and
// tagged; in the others the summary shows that there is no copy.
type search struct {
	*Dictionary
	t          *table
	neighbours [maxStripes]neighbour
	heads      [maxStripes]bucketHead

	blind      stripeSet // cannot be read
	unknown    stripeSet // summary is not in memory
	tagged     stripeSet // summary has the key's tag
	incomplete stripeSet // may have lost its copy
	examined   stripeSet // has been read
	trace

	pending *disks.Reads
	parts   [][]byte // of the key's value, if it is in parts and one has been read
	homes   stripeSet
	have    int
	fetches [maxStripes]*visit
}

// trace is what a lookup did and met.
type trace struct {
	rounds, reads int64
	damaged       []place
}

// visit is the reads of one neighbour.
type visit struct {
	bucket, summary disks.Fetch
	open            int
}

// lookup finds a key in one round. Only if that meets damage, or a disk is
// overdue, does it ask the remaining neighbours, in a second.
func (d *Dictionary) lookup(class disks.Class, t *table, key []byte, digest expander.Digest) ([]byte, trace, error) {
	s := search{Dictionary: d, t: t}
	if s.consultSummaries(digest); s.tagged|s.unknown != 0 {
		s.pending = d.array.Reads(class)
		s.askTagged()
		s.ask(s.chooseUnknown())
		value, found := s.await(key)
		if s.close(); found {
			return value, s.trace, nil
		}
	}
	if s.parts != nil || d.canHide(t, s.blind|s.incomplete) {
		return nil, s.trace, ErrUnreadable
	}
	return nil, s.trace, ErrNotFound
}

// await takes the reads as they end, until it has the value or knows that there is none.
func (s *search) await(key []byte) (value []byte, found bool) {
	for widened := false; s.pending.Open() > 0 && (!widened || s.parts != nil || s.canHide(s.t, s.unproven())); {
		s.rounds = max(s.rounds, 1)
		f, damaged := s.pending.Next(), len(s.damaged)
		if value, found := s.examine(f, key); found {
			return value, true
		}
		if !widened && (f == nil || len(s.damaged) > damaged) {
			s.pending.Withdraw()
			open := s.pending.Open()
			if s.ask(s.tagged | s.unknown); s.pending.Open() > open {
				s.rounds++
			}
			widened = true
		}
	}
	return nil, false
}

// unproven is the stripes that may have a copy, as far as is known.
func (s *search) unproven() stripeSet {
	return s.blind | s.incomplete | (s.tagged|s.unknown)&^s.examined
}

func (s *search) consultSummaries(digest expander.Digest) {
	for i := range s.t.stripes {
		if s.t.stripes[i].buckets == 0 {
			continue
		}
		n, bit := s.t.neighbour(s.shape, digest, i), stripeSet(1)<<i
		s.neighbours[i] = n
		sum, known := s.cachedSummary(i, n.index, n.seg)
		readable := s.array.Disk(n.seg.disk).InService()
		if !known {
			if readable {
				s.unknown |= bit
			} else {
				s.blind |= bit
			}
			continue
		}
		s.heads[i] = sum.head(s.shape, n.slot, n.seg)
		switch tagged := s.heads[i].hasTag(n.tag); {
		case tagged && readable:
			s.tagged |= bit
		case tagged:
			s.blind |= bit
		}
		if s.heads[i].incomplete {
			s.incomplete |= bit
		}
	}
}

// askTagged reads as many homes as it takes, whichever are soonest, of each record that
// could be the key's. A record is in all its homes, so one without the tag rules it out.
func (s *search) askTagged() {
	var asked, direct stripeSet
	type choice struct {
		among stripeSet
		need  int
	}
	choices := make([]choice, 0, 4)
	possible := s.tagged | s.unknown | s.blind | s.incomplete
	for rest := s.tagged; rest != 0; rest &= rest - 1 {
		h, tag := s.heads[rest.first()], s.neighbours[rest.first()].tag
		for i := range h.count() {
			t, homes := h.mark(i)
			if t != tag || homes&^possible != 0 {
				continue
			}
			switch c := (choice{homes & s.tagged &^ s.incomplete, max(1, s.dataParts(homes))}); {
			case c.among.count() < c.need:
				direct |= 1 << rest.first()
			case !slices.Contains(choices, c):
				if asked&c.among != 0 {
					direct |= c.among.lowest(c.need) // two records share the tag, which is rare
				}
				asked, choices = asked|c.among, append(choices, c)
			}
		}
	}
	if direct != 0 {
		for _, c := range choices {
			direct |= c.among.lowest(c.need)
		}
		s.ask(direct)
		return
	}
	for _, c := range choices {
		options := make([]*disks.Fetch, 0, c.among.count())
		for rest := c.among; rest != 0; rest &= rest - 1 {
			options = append(options, &s.visit(rest.first()).bucket)
		}
		s.pending.IssueAny(options, c.need)
	}
}

// chooseUnknown picks the buckets without a summary, less the slowest ones for
// as long as no record could be in unread buckets alone.
func (s *search) chooseUnknown() (chosen stripeSet) {
	if s.unknown == 0 {
		return 0
	}
	unread := s.blind | s.incomplete
	for rest := s.unknown; rest != 0; rest &= rest - 1 {
		if s.neighbours[rest.first()].seg.doubt != trusted {
			unread |= 1 << rest.first() // it may turn out to be incomplete
			chosen |= 1 << rest.first()
		}
	}
	for _, i := range slices.Backward(s.byWait(s.unknown &^ chosen)) {
		if s.canHide(s.t, unread|1<<i) {
			chosen |= 1 << i
		} else {
			unread |= 1 << i
		}
	}
	return chosen
}

// byWait orders stripes by how soon their disks should answer.
func (s *search) byWait(set stripeSet) []int {
	var waits [maxStripes]int64
	order := make([]int, 0, maxStripes)
	for ; set != 0; set &= set - 1 {
		order = append(order, set.first())
		waits[set.first()] = int64(s.array.Disk(s.neighbours[set.first()].seg.disk).Wait(disks.Client, 0))
	}
	slices.SortFunc(order, func(a, b int) int { return int(waits[a] - waits[b]) })
	return order
}

func (s *search) visit(i int) *visit {
	if s.fetches[i] == nil {
		n, v := s.neighbours[i], &visit{open: 1}
		v.bucket = disks.Fetch{ID: i, Span: n.seg.bucketSpan(s.shape, n.slot, s.heads[i].load)}
		if s.unknown.has(i) {
			v.summary, v.bucket.Len, v.open = disks.Fetch{ID: i, Span: n.seg.summarySpan()}, s.shape.bucket, 2
		}
		s.fetches[i] = v
	}
	return s.fetches[i]
}

// ask reads the buckets of set that it has not yet, each with its summary if
// that is needed to verify it.
func (s *search) ask(set stripeSet) {
	for ; set != 0; set &= set - 1 {
		if v := s.visit(set.first()); !v.bucket.Issued() {
			if s.pending.Issue(&v.bucket); s.unknown.has(set.first()) {
				s.pending.Issue(&v.summary)
			}
		}
	}
}

func (s *search) close() {
	s.pending.Close()
	s.reads = int64(s.pending.Issued())
	for _, v := range s.fetches {
		if v != nil {
			v.bucket.Release()
			v.summary.Release()
		}
	}
}

// examine looks for the key in a neighbour, once f has completed its reads.
func (s *search) examine(f *disks.Fetch, key []byte) ([]byte, bool) {
	if f == nil {
		return nil, false
	}
	i, v := f.ID, s.fetches[f.ID]
	if v.open--; v.open > 0 {
		return nil, false
	}
	s.examined |= 1 << i
	var room [64]record
	records, err := s.verify(i, v, room[:0])
	if err != nil {
		s.blind |= 1 << i
		s.damaged = append(s.damaged, s.neighbours[i].place)
	} else if at := findRecord(records, key, s.neighbours[i].tag); at >= 0 {
		return s.collect(i, records[at])
	}
	return nil, false
}

// collect takes the key's record from one home, and returns the value once it is whole.
func (s *search) collect(stripe int, r record) ([]byte, bool) {
	if s.dataParts(r.homes) <= 1 {
		return slices.Clone(r.value), true
	} else if s.parts == nil {
		s.parts, s.homes = make([][]byte, r.homes.count()), r.homes
	}
	if r.homes == s.homes && r.homes.has(stripe) {
		s.parts[r.homes.rank(stripe)], s.have = r.value, s.have+1
	}
	if s.have < s.dataParts(s.homes) {
		return nil, false
	}
	value, err := s.join(s.parts)
	return value, err == nil
}

func (s *search) verify(i int, v *visit, dst []record) ([]record, error) {
	if n := s.neighbours[i]; s.unknown.has(i) {
		sum, err := s.learnSummary(i, n.index, n.seg, &v.summary)
		if err != nil {
			return nil, err
		}
		if s.heads[i] = sum.head(s.shape, n.slot, n.seg); s.heads[i].incomplete {
			s.incomplete |= 1 << i
		}
		if !s.heads[i].hasTag(n.tag) {
			return nil, nil
		}
	}
	if v.bucket.Err != nil {
		return nil, v.bucket.Err
	}
	return decodeBucket(dst, s.heads[i], v.bucket.Buf.B)
}
