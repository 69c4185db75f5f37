package disks

import "time"

// Silence is counted in ticks, not in time: a process that was stopped for a
// while misses the ticks, and so does not blame its disks.
const (
	timeoutTicks = 8
	giveUpTicks  = 8 * timeoutTicks
)

// watch takes out disks that have stopped answering. If more are silent than
// can be spared they get longer, since a pause of the whole host is likelier
// than their deaths.
func (a *Array) watch() {
	tick := time.NewTicker(a.opts.Timeout / timeoutTicks)
	defer tick.Stop()
	for {
		select {
		case <-a.stop:
			return
		case <-tick.C:
		}
		var late, overdue []*Disk
		for _, d := range a.Disks() {
			d.mu.Lock()
			ticks := d.queue.tick()
			d.mu.Unlock()
			if ticks > giveUpTicks {
				d.takeOut(errTimeout)
			} else if ticks > timeoutTicks/2 {
				if late = append(late, d); ticks > timeoutTicks {
					overdue = append(overdue, d)
				}
			}
		}
		for _, d := range overdue {
			if a.MarginWithout(late...) >= 0 || a.opts.ReadOnly && 2*len(late) < len(a.InService()) {
				d.takeOut(errTimeout)
			}
		}
	}
}
