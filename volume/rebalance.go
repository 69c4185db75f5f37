package volume

import (
	"cmp"
	"sync"
	"time"

	"pdfs/disks"
	"pdfs/internal/payload"
	"pdfs/internal/record"
	"pdfs/internal/space"
)

// balance is a mover's state while it evens out the disks.
type balance struct {
	share float64 // in use, that all disks should have; zero unless balancing

	mu        sync.Mutex
	departing map[int]int64 // units that are planned to leave, by disk
	next      time.Time     // when the rate allows the next move
}

// rebalance moves parts from the fullest disks to the emptiest, at a bounded
// rate, and widens blocks that were written while there were too few disks.
func (v *Volume) rebalance(t *task) error {
	goal := v.store.Count(record.Rebalancing)
	m := newMover(v, t)
	t.stage("rebalancing", 0, m.startBalancing())
	wanted := func(e *payload.Extent) bool { return m.narrow(e) || m.crowdedPart(e) >= 0 }
	_, err := survey{wanted: wanted, moving: true, handle: func(batch []job, _ int, more bool) error {
		return m.moveAll(batch, more, wanted)
	}}.run(v, 0)
	if err != nil {
		return err
	}
	tx := v.store.Begin()
	tx.Add(record.Rebalancing, -goal)
	return cmp.Or(tx.Commit(), v.store.Sync())
}

func (m *mover) narrow(e *payload.Extent) bool {
	if e.FewerData == 0 {
		return false
	}
	data, _ := m.store.Payloads.Reach(e)
	return data > e.Data
}

func shareOf(u space.Usage) float64 { return float64(u.Size-u.Free) / float64(u.Size) }

// startBalancing returns about how many bytes will move.
func (m *mover) startBalancing() (bytes int64) {
	var all space.Usage
	usage := m.store.Space.Usage(nil, false)
	for n, u := range usage {
		if m.array.Disk(n).Accepts() {
			all.Size, all.Free = all.Size+u.Size, all.Free+u.Free
		}
	}
	m.share, m.departing = shareOf(all), map[int]int64{}
	for n, u := range usage {
		if m.array.Disk(n).Accepts() {
			bytes += int64(max(0, shareOf(u)-m.share) * float64(u.Size) * disks.Unit)
		}
	}
	return bytes
}

// shares is what each disk will have in use once the planned moves are done.
func (m *mover) shares() (shares []float64) {
	usage := m.store.Space.Usage(nil, false)
	m.balance.mu.Lock()
	defer m.balance.mu.Unlock()
	for n, u := range usage {
		u.Free += m.departing[n]
		shares = append(shares, shareOf(u))
	}
	return shares
}

func (m *mover) depart(plan move, sign int) {
	m.balance.mu.Lock()
	defer m.balance.mu.Unlock()
	for _, run := range plan.RunsOf(plan.Moved) {
		if m.share > 0 {
			m.departing[run.Disk] += int64(sign * run.Units)
		}
	}
}

// crowdedPart is the part on the fullest disk, if that is above its share; or -1.
func (m *mover) crowdedPart(e *payload.Extent) int {
	shares, crowded, most := m.shares(), -1, m.share*1.01
	for part := range e.Parts {
		if disk := e.Disk(part); m.share > 0 && m.array.Disk(disk).Accepts() && shares[disk] > most {
			crowded, most = part, shares[disk]
		}
	}
	return crowded
}

// pace waits for a move's turn in a rebalance. Restoring redundancy only yields to clients.
func (m *mover) pace(plan move) {
	if m.share == 0 {
		return
	}
	bytes := plan.Size / plan.Data * cmp.Or(len(plan.Moved), len(plan.Parts))
	m.balance.mu.Lock()
	turn := later(m.next, time.Now())
	m.next = turn.Add(time.Duration(int64(bytes) * int64(time.Second) / m.opts.Rebalance))
	m.balance.mu.Unlock()
	select {
	case <-m.ctx.Done():
	case <-time.After(time.Until(turn)):
	}
}
