package fsck

import (
	"cmp"
	"context"
	"fmt"
	"math/bits"
	"slices"

	"pdfs/disks"
	"pdfs/internal/payload"
	"pdfs/internal/record"
	"pdfs/internal/space"
	"pdfs/internal/store"
)

type pages map[space.PageID]*space.Bitmap

func (p pages) at(id space.PageID) *space.Bitmap {
	if p[id] == nil {
		p[id] = new(space.Bitmap)
	}
	return p[id]
}

// spaceCheck compares the space that blocks take with the space recorded as used.
type spaceCheck struct {
	*checker
	truth  pages
	twice  pages // units that more than one part claims
	astray bool  // a part is off its disk, or on the table
	stored map[space.PageID]bool
	wrong  []space.PageID
}

func newSpaceCheck(c *checker) spaceCheck {
	return spaceCheck{checker: c, truth: pages{}, twice: pages{}, stored: map[space.PageID]bool{}}
}

func (s *spaceCheck) legal(run space.Run) bool {
	return s.store.Space.Valid(run) && !s.store.Space.Overlaps(run)
}

func (s *spaceCheck) add(r *record.Record) {
	if r.Kind == record.KindSpace {
		s.stored[space.PageID{Disk: int(r.ID), Index: r.Index}] = true
	}
	for _, p := range r.Block {
		if p.Extent == nil {
			continue
		}
		for _, run := range p.Extent.Runs() {
			if !s.legal(run) {
				s.astray = true
				continue
			}
			if page := s.truth.at(run.Page()); page.Count(run.Bits()) > 0 {
				s.twice.at(run.Page()).Set(run.Bits())
			}
			s.truth[run.Page()].Set(run.Bits())
		}
	}
}

func (s *spaceCheck) finish() {
	var leaked, exposed int64
	counts := map[store.Counter]int64{}
	for id, page := range s.truth {
		s.stored[id] = true
		counts[store.RegionCounter(id.Region())] += int64(page.Count(0, space.PageUnits))
	}
	for id := range s.stored {
		var stored, truth space.Bitmap
		value, _ := s.store.ReadPage(id) // a page that is lost counts as free
		if stored.Decode(value); s.truth[id] != nil {
			truth = *s.truth[id]
		}
		for i := range truth {
			leaked += int64(bits.OnesCount64(stored[i] &^ truth[i]))
			exposed += int64(bits.OnesCount64(truth[i] &^ stored[i]))
		}
		if stored != truth {
			s.wrong = append(s.wrong, id)
		}
	}
	regions := s.store.Counters(store.RegionKind)
	if len(s.wrong) > 0 {
		s.report(Space, 0, fmt.Sprintf("%d bytes in use are recorded as free, and %d free bytes as in use", exposed*disks.Unit, leaked*disks.Unit))
	} else if len(regions) != len(counts) || slices.ContainsFunc(regions, func(c store.Counter) bool { return s.store.Count(c) != counts[c] }) {
		s.report(Space, 0, "the counts of used space are wrong")
	}
}

// overlaps reports whether an extent has space that is not its own alone.
func (s *spaceCheck) overlaps(e *payload.Extent) bool {
	return slices.ContainsFunc(e.Runs(), func(run space.Run) bool {
		return !s.legal(run) || s.twice[run.Page()] != nil && s.twice[run.Page()].Count(run.Bits()) > 0
	})
}

func (s *spaceCheck) findOverlaps(ctx context.Context) error {
	if len(s.twice) == 0 && !s.astray {
		return nil
	}
	_, err := s.scan(ctx, "finding overlaps", false, func(r *record.Record) {
		for _, p := range r.Block {
			if key, e := r.Key, p.Extent; e != nil && s.overlaps(e) {
				s.mend(Overlap, r.File, "a block lies in space that is not its own", func(m *mender) error { return m.recode(key, e) })
			}
		}
	})
	return err
}

// rewrite stores the pages that were wrong. The store was opened with the truth,
// so it has the right counts already.
func (s *spaceCheck) rewrite(m *mender) (err error) {
	for _, id := range s.wrong {
		err = cmp.Or(err, m.put(store.PageKey(id), s.truth[id].Encode()))
	}
	return err
}
