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
	key        []byte
	neighbours [maxStripes]neighbour
	heads      [maxStripes]bucketHead

	blind      stripeSet // cannot be read
	unknown    stripeSet // summary is not in memory
	tagged     stripeSet // summary has the key's tag
	incomplete stripeSet // may have lost its copy
	damaged    []place
}

// lookup finds a key in one round, or in two if the first meets damage.
func (d *Dictionary) lookup(t *table, key []byte, digest expander.Digest) ([]byte, []place, error) {
	s := search{Dictionary: d, t: t, key: slices.Clone(key)}
	s.consultSummaries(digest)
	first := s.chooseTagged() | s.chooseUnknown()
	value, found := s.round(first)
	if !found && len(s.damaged) > 0 {
		value, found = s.round((s.tagged | s.unknown) &^ first)
	}
	switch {
	case found:
		return value, s.damaged, nil
	case d.canHide(t, s.blind|s.incomplete):
		return nil, s.damaged, ErrUnreadable
	}
	return nil, s.damaged, ErrNotFound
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

// chooseTagged picks one bucket for each record that could be the key's. A
// record is in all its homes, so one that lacks the tag rules the record out.
func (s *search) chooseTagged() (chosen stripeSet) {
	possible := s.tagged | s.unknown | s.blind | s.incomplete
	for rest := s.tagged; rest != 0; rest &= rest - 1 {
		h, tag := s.heads[rest.first()], s.neighbours[rest.first()].tag
		for i := range h.count() {
			t, homes := h.mark(i)
			if t != tag || homes&^possible != 0 {
				continue
			}
			sure := homes & s.tagged &^ s.incomplete
			if sure == 0 {
				chosen |= 1 << rest.first()
			} else if chosen&sure == 0 {
				chosen |= 1 << s.byWait(sure)[0]
			}
		}
	}
	return chosen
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
		waits[set.first()] = int64(s.array.Disk(s.neighbours[set.first()].seg.disk).Wait())
	}
	slices.SortFunc(order, func(a, b int) int { return int(waits[a] - waits[b]) })
	return order
}

// round reads the buckets of set, and the summaries that verifying them needs,
// all at once.
func (s *search) round(set stripeSet) (value []byte, found bool) {
	if set == 0 {
		return nil, false
	}
	fetches := make([]disks.Fetch, 0, set.count()+(set&s.unknown).count())
	for rest := set; rest != 0; rest &= rest - 1 {
		i := rest.first()
		n, length := s.neighbours[i], s.heads[i].load
		if s.unknown.has(i) {
			fetches, length = append(fetches, disks.Fetch{Span: n.seg.summarySpan()}), s.shape.bucket
		}
		fetches = append(fetches, disks.Fetch{Span: n.seg.bucketSpan(s.shape, n.slot, length)})
	}

	s.array.Round(disks.Client, fetches)

	next := fetches
	for rest := set; rest != 0; rest &= rest - 1 {
		i, own := rest.first(), 1
		if s.unknown.has(i) {
			own = 2
		}
		if v, ok, err := s.examine(i, next[:own]); err != nil {
			s.blind |= 1 << i
			s.damaged = append(s.damaged, s.neighbours[i].place)
		} else if ok && !found {
			value, found = slices.Clone(v), true
		}
		next = next[own:]
	}
	for i := range fetches {
		fetches[i].Release()
	}
	return value, found
}

// examine looks for the key in one stripe's fetches: perhaps a summary, then the bucket.
func (s *search) examine(i int, fetches []disks.Fetch) ([]byte, bool, error) {
	n, bucket := s.neighbours[i], fetches[len(fetches)-1]
	if len(fetches) == 2 {
		sum, err := s.learnSummary(i, n.index, n.seg, &fetches[0])
		if err != nil {
			return nil, false, err
		}
		if s.heads[i] = sum.head(s.shape, n.slot, n.seg); s.heads[i].incomplete {
			s.incomplete |= 1 << i
		}
		if !s.heads[i].hasTag(n.tag) {
			return nil, false, nil
		}
	}
	if bucket.Err != nil {
		return nil, false, bucket.Err
	}
	var room [64]record
	records, err := decodeBucket(room[:0], s.heads[i], bucket.Buf.B)
	if at := findRecord(records, s.key, n.tag); err == nil && at >= 0 {
		return records[at].value, true, nil
	}
	return nil, false, err
}
