package volumetest

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"

	"golang.org/x/sys/unix"

	"pdfs/internal/simdisk"
	"pdfs/volume"
)

// Cut returns the disks as a power cut now might leave them.
func (s Disks) Cut(rng *rand.Rand) Disks {
	out, left := slices.Clone(s), simdisk.Cut(s.Present(), rng)
	for i, d := range out {
		if d != nil {
			out[i], left = left[0], left[1:]
		}
	}
	return out
}

// OnWrite sets the hook of all the disks.
func (s Disks) OnWrite(hook func()) {
	for _, d := range s.Present() {
		d.OnWrite(hook)
	}
}

// Moment is when, in a run, the power was cut.
type Moment struct{ done, begun int }

// Cut may be called at any time, from a disk's hook too. The run goes on.
func (r *Run) Cut(rng *rand.Rand) (Disks, Moment) {
	done := r.done.Load()
	left := r.Disks.Cut(rng)
	return left, Moment{int(done), int(r.begun.Load())}
}

// Allows says why a cut must not leave a state, if so. It is called between steps.
//
// Names and attributes must be those after some step, no earlier than the last
// fsync. Each file must hold what it did at some step, no earlier than its last
// fsync, or than the rename or link that the names show.
func (r *Run) Allows(at Moment, got State) error {
	var names, contents error
	for n := at.begun; n >= 0; n-- {
		if names = r.steps[n].sameNames(got); names == nil {
			if contents = r.allowsContents(at, n, got); contents == nil {
				return nil
			}
		}
		if kind := r.steps[n].Kind; n <= at.done && (kind == Sync || kind == Fsync) {
			break
		}
	}
	if contents != nil {
		return fmt.Errorf("cut after step %d: %w", at.done, contents)
	}
	return fmt.Errorf("cut after step %d: the names are no prefix of the steps; against the last sync, %w", at.done, names)
}

func (r *Run) allowsContents(at Moment, named int, got State) (err error) {
	for p, id := range got.Paths {
		if c := got.Files[id].Content; !r.allowsContent(at, named, id, c) {
			err = errors.Join(err, fmt.Errorf("with the names of step %d, %q holds %v; it had %v", named, p, c, r.steps[named].Files[id].Content))
		}
	}
	return err
}

func (r *Run) allowsContent(at Moment, named int, id volume.ID, got Content) bool {
	for n := at.begun; n >= 0; n-- {
		s := r.steps[n]
		if f, exists := s.Files[id]; exists && f.Content.Equal(got) {
			return true
		}
		synced := s.Kind == Sync || s.Kind == Fsync && s.file == id
		published := s.file != s.other && (s.Kind == Link || s.Kind == Rename) &&
			(s.file == id || s.other == id && s.Flags == unix.RENAME_EXCHANGE)
		if synced && n <= at.done || published && n <= named {
			return false
		}
		if s.file == id && r.partOf(s.Op, r.steps[n-1].Files[id].Content, got) {
			return true
		}
	}
	return false
}

// partOf reports whether got is an operation that is part done. A write goes a
// block at a time; a truncation or a punch goes in steps from the end.
func (r *Run) partOf(op Op, before, got Content) bool {
	next := (op.Off + r.block - 1) / r.block * r.block
	switch op.Kind {
	case Write:
		for n := next - op.Off; n < int64(len(op.Data)); n += r.block {
			if before.Write(op.Off, op.Data[:n]).Equal(got) {
				return true
			}
		}
	case Truncate:
		return op.Off < got.Size && got.Size < before.Size && before.Truncate(got.Size).Equal(got)
	case Fallocate:
		if op.Flags&^unix.FALLOC_FL_KEEP_SIZE == 0 {
			return false
		}
		end := op.Off + op.Len
		head, rest := min(next, end), min(next, end)
		if left := got.within(head, min(end, got.Size)/r.block*r.block); len(left) > 0 {
			rest = (left[len(left)-1].end() + r.block - 1) / r.block * r.block
		}
		return before.Punch(op.Off, head).Punch(rest, end).Equal(got)
	}
	return false
}
