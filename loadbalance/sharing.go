package loadbalance

import "time"

// share is refined lazy sharing (Sanders, 2.2): a disk takes the first request that
// it cannot leave to others. The paper's degrees are sums of costs here.
func (s *Scheduler) share(q *queue, now time.Duration) (first part) {
	rest := q.offered
	for i, p := range q.parts {
		rest -= p.cost()
		if s.decline(p, now) {
			continue
		}
		if first.Request == nil {
			first = p
		}
		takers := 0
		for option := range p.Options {
			other := part{p.Request, option}
			if option != p.option && s.open(other) && s.canLeave(q, i, rest, other, now) {
				takers++
			}
		}
		if takers < p.left {
			return p
		}
	}
	return first
}

// canLeave reports whether q's part i, which has rest behind it, is better left to
// the other's disk. That disk must have no more work on offer, have this request
// first, and lower the longest delay among it and the next request of either disk.
func (s *Scheduler) canLeave(q *queue, i int, rest time.Duration, other part, now time.Duration) bool {
	v := &s.disks[other.disk()]
	if rest < v.offered || v.parts[0] != other || i+1 == len(q.parts) {
		return false
	}
	p, next := q.parts[i], q.parts[i+1]
	here, there := q.free(now), v.free(now)
	taken := max(delay(p, here), delay(next, here+p.cost()))
	left := max(delay(other, there), delay(next, here))
	if len(v.parts) > 1 {
		taken = max(taken, delay(v.parts[1], there))
		left = max(left, delay(v.parts[1], there+other.cost()))
	}
	return left < taken
}

// delay is the time from a part's release to its end, if it starts at start.
func delay(p part, start time.Duration) time.Duration { return start + p.cost() - p.Release }
