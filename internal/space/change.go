package space

import (
	"fmt"

	"pdfs/internal/parallel"
	"pdfs/internal/wire"
)

// Pin loads the pages of runs that are about to be freed, so that Apply needs
// no I/O. It refuses runs that are not in use: freeing those could lose data.
func (m *Map) Pin(runs []Run) error {
	if m.pinLoaded(runs) {
		return nil
	}
	pinned := make([]bool, len(runs))
	err := parallel.Limit(len(runs), 32, func(i int) error {
		m.mu.Lock()
		defer m.mu.Unlock()
		r := runs[i]
		if !m.Valid(r) {
			return fmt.Errorf("space outside disk %d: %w", r.Disk, wire.ErrCorrupt)
		}
		p, err := m.hold(r.Page())
		if pinned[i] = err == nil; err == nil && p.used.Count(r.Bits()) != r.Units {
			err = fmt.Errorf("space of disk %d is in use but recorded as free: %w", r.Disk, wire.ErrCorrupt)
		}
		return err
	})
	for i := range runs {
		if err != nil && pinned[i] {
			m.Unpin(runs[i : i+1])
		}
	}
	return err
}

// pinLoaded is Pin for the usual case, which needs no reads.
func (m *Map) pinLoaded(runs []Run) bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	for _, r := range runs {
		if p := m.pages[r.Page()]; p == nil || p.loaded != nil || !m.Valid(r) || p.used.Count(r.Bits()) != r.Units {
			return false
		}
	}
	for _, r := range runs {
		m.pages[r.Page()].holds++
	}
	return true
}

// Unpin undoes Pin.
func (m *Map) Unpin(runs []Run) {
	m.mu.Lock()
	defer m.mu.Unlock()
	for _, r := range runs {
		m.pages[r.Page()].holds--
	}
}

// Apply records reserved runs as used, and pinned runs as freed.
func (m *Map) Apply(claimed, freed []Run) {
	m.mu.Lock()
	defer m.mu.Unlock()
	for _, r := range claimed {
		p := m.touch(r, r.Units)
		p.used.Set(r.Bits())
		p.holds--
	}
	for _, r := range freed {
		m.touch(r, -r.Units).used.clear(r.Bits())
		m.disk(r.Disk).freeing += int64(r.Units)
	}
	m.freed = append(m.freed, freed...)
}

func (m *Map) touch(r Run, units int) *page {
	p := m.pages[r.Page()]
	m.disk(r.Disk).regions[r.Page().Region().Index].used += int64(units)
	if !p.dirty {
		p.dirty, m.dirty = true, append(m.dirty, p)
	}
	return p
}

// Dirty is the number of pages that Seal would store.
func (m *Map) Dirty() int {
	m.mu.Lock()
	defer m.mu.Unlock()
	return len(m.dirty)
}

// Seal passes each changed page (nil if empty) and its region's count to store,
// and returns the runs to Reuse once those are durable.
func (m *Map) Seal(store func(id PageID, page []byte, regionUsed int64)) []Run {
	m.mu.Lock()
	defer m.mu.Unlock()
	for _, p := range m.dirty {
		store(p.id, p.used.Encode(), m.disk(p.id.Disk).regions[p.id.Region().Index].used)
		p.dirty = false
	}
	freed := m.freed
	m.dirty, m.freed = m.dirty[:0], nil
	return freed
}

// Reuse frees runs that Seal returned.
func (m *Map) Reuse(runs []Run) {
	m.mu.Lock()
	defer m.mu.Unlock()
	for _, r := range runs {
		m.disk(r.Disk).freeing -= int64(r.Units)
	}
	m.reuse(runs)
}

// Cancel frees runs that were reserved and never applied.
func (m *Map) Cancel(runs []Run) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.reuse(runs)
}

func (m *Map) reuse(runs []Run) {
	for _, r := range runs {
		p := m.pages[r.Page()]
		p.busy.clear(r.Bits())
		p.holds--
		m.disk(r.Disk).count(p.id.Index, -r.Units)
	}
}
