package dictionary

import (
	"sync"

	"pdfs/disks"
)

// Space gives out the segments that the table is made of.
type Space interface {
	// Take finds a free segment on one of the disks.
	Take(among []int) (disk int, off int64, ok bool)
	// Hold notes a segment that the table had when it was opened.
	Hold(disk int, off int64)
	// Give takes a segment back.
	Give(disk int, off int64)
}

// wholeDisks is the Space of a dictionary that shares its disks with nothing.
type wholeDisks struct {
	array *disks.Array
	mu    sync.Mutex
	taken map[location]bool
}

func (w *wholeDisks) Take(among []int) (int, int64, bool) {
	w.mu.Lock()
	defer w.mu.Unlock()
	for at, more := int64(0), true; more; at += SegmentSize {
		more = false
		for _, disk := range among {
			start, end := w.array.DataRange(w.array.Disk(disk).Member().Size)
			if l := (location{disk, start + at}); l.off+SegmentSize <= end {
				if more = true; !w.taken[l] {
					w.taken[l] = true
					return disk, l.off, true
				}
			}
		}
	}
	return 0, 0, false
}

func (w *wholeDisks) Hold(disk int, off int64) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.taken[location{disk, off}] = true
}

func (w *wholeDisks) Give(disk int, off int64) {
	w.mu.Lock()
	defer w.mu.Unlock()
	delete(w.taken, location{disk, off})
}
