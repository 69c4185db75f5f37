package disks

import (
	"slices"
	"time"
)

const (
	// A disk is slow at this many times the others' cost, unless it is fast anyway.
	slowFactor = 4
	stalled    = 250 * time.Millisecond
	// A disk that is avoided may recover unseen, so its times are forgotten.
	slowMemory = 30 * time.Second
)

// Like is compared with like.
const (
	readTimes = iota
	writeTimes
	largeTimes
	streamTimes // per MiB
	flushTimes
	kindsOfTimes
)

var slowFloor = [kindsOfTimes]time.Duration{
	readTimes: 5 * time.Millisecond, writeTimes: 10 * time.Millisecond, largeTimes: 20 * time.Millisecond,
	streamTimes: 20 * time.Millisecond, flushTimes: 100 * time.Millisecond,
}

// times is a disk's last few of one kind.
type times struct {
	last [4]time.Duration
	at   time.Time
}

func (t *times) add(sample time.Duration, now time.Time) {
	if now.Sub(t.at) > slowMemory {
		clear(t.last[:])
	}
	copy(t.last[1:], t.last[:])
	t.last[0], t.at = max(sample, 1), now
}

// usual is the second shortest, which neither a pause of the host nor one lucky
// position moves. It is zero if too little is known.
func (t times) usual(now time.Time) time.Duration {
	if now.Sub(t.at) > slowMemory {
		return 0
	}
	slices.Sort(t.last[:])
	return t.last[1]
}

type slowDisks struct {
	at    time.Time
	disks []int
}

// Slow lists the disks in service that are far slower than most, or have stalled.
func (a *Array) Slow() (slow []int) {
	now := time.Now()
	if last := a.slow.Load(); last != nil && now.Sub(last.at) < stalled/4 {
		return last.disks
	}
	list := a.InService()
	var usual [kindsOfTimes][]time.Duration
	var ages []time.Duration
	for _, d := range list {
		d.mu.Lock()
		for kind, t := range d.speed.recent {
			usual[kind] = append(usual[kind], t.usual(now))
		}
		ages = append(ages, d.queue.age(now))
		d.mu.Unlock()
	}
	note := func(all, known []time.Duration, floor time.Duration) {
		slices.Sort(known)
		for i, t := range all {
			if t > floor && t > slowFactor*known[(len(known)-1)/2] && !slices.Contains(slow, list[i].Number) {
				slow = append(slow, list[i].Number)
			}
		}
	}
	note(ages, slices.Clone(ages), stalled)
	for kind, all := range usual {
		note(all, slices.DeleteFunc(slices.Clone(all), func(t time.Duration) bool { return t == 0 }), slowFloor[kind])
	}
	a.slow.Store(&slowDisks{now, slow})
	return slow
}
