package disks

import "time"

const (
	largeTransfer = 128 << 10 // from here on, time goes with size
	firstWindow   = 4
	maxWindow     = 32
)

// speed is what has been learned of a disk's times (Aerts, Random redundant
// storage for video on demand, chapter 4). Disk.mu guards it.
type speed struct {
	small   time.Duration // for which a small read occupies the disk
	perMiB  time.Duration // of a large transfer
	alone   time.Duration // latency of a small read on the idle disk
	sampled time.Time     // when small last was
	recent  [kindsOfTimes]times
	ended   time.Time // when a transfer last did

	// window is how many reads the scheduler lets the device have. More would
	// only wait there, where no other disk can take them over. It grows while
	// they do not slow each other: a hard disk gets 2 or 3, an SSD many.
	window int
}

func blend(mean *time.Duration, sample time.Duration) {
	if *mean == 0 {
		*mean = sample
	}
	// One long pause is more likely the host's than the disk's.
	*mean += (min(sample, 4**mean+time.Millisecond) - *mean) / 8
}

func (s *speed) learn(t *transfer, now time.Time) {
	latency := now.Sub(t.began)
	service := min(latency, now.Sub(s.ended))
	if t.requests[0].op == opFlush {
		s.recent[flushTimes].add(latency, now)
		return
	}
	s.ended = now
	switch size := t.size(); {
	case size >= largeTransfer:
		blend(&s.perMiB, service*mib/time.Duration(size))
		if t.follows {
			s.recent[streamTimes].add(service*mib/time.Duration(size), now)
		} else {
			s.recent[largeTimes].add(service*mib/time.Duration(size+mib), now) // a seek is worth about a MiB
		}
	case t.requests[0].op == opWrite && !t.follows:
		s.recent[writeTimes].add(service, now)
	case t.requests[0].op == opRead && t.requests[0].class == Client:
		s.recent[readTimes].add(service, now)
		s.small, s.sampled = s.fresh(now), now
		blend(&s.small, service)
		if t.beside == 0 {
			blend(&s.alone, latency)
		} else if latency > 3*s.alone {
			s.window = max(2, s.window-1)
		} else if t.beside+1 >= s.window && 2*latency < 3*s.alone {
			s.window = min(maxWindow, s.window+1)
		}
	}
}

// fresh lets the cost of a disk that is being avoided fade, so that it is
// tried again now and then.
func (s *speed) fresh(now time.Time) time.Duration {
	return s.small >> min(now.Sub(s.sampled)/(2*time.Second), 16)
}

// rest is how long after the start of a client's request repair leaves a disk that
// seeks alone. The busier clients are, the likelier one of a read's choices is then idle.
func (s *speed) rest() time.Duration {
	if s.small < 2*time.Millisecond {
		return 0
	}
	return 2 * s.small
}

// outlook is what a read would meet at a disk.
type outlook struct {
	cost, backlog time.Duration
	room          bool
	stuck         bool // nothing has ended for far longer than it should take
}

func (d *Disk) outlook(class Class, size int) outlook {
	if !d.InService() {
		return outlook{cost: time.Hour, room: true}
	}
	now := time.Now()
	d.mu.Lock()
	defer d.mu.Unlock()
	q, small := &d.queue, max(d.speed.fresh(now), time.Microsecond)
	cost := func(bytes int) time.Duration { return max(small, d.speed.perMiB*time.Duration(bytes)/mib) }
	clients := &q.lanes[Client]
	o := outlook{cost: cost(size), backlog: small * time.Duration(len(clients.waiting)), room: clients.running+len(clients.waiting) < d.speed.window}
	for _, t := range q.running {
		o.backlog += cost(t.size())
	}
	// What should have ended by now is likely to take as long again.
	if age := q.age(now); age > 0 {
		silence := min(age, now.Sub(d.speed.ended))
		o.backlog, o.stuck = max(o.backlog-silence, age-o.backlog, small/4), silence > leastPatience+3*cost(maxMerge)
	}
	for _, l := range q.lanes[Queued:max(Queued, class+1)] {
		o.backlog += max(small*time.Duration(len(l.waiting)), cost(l.bytes)-small)
	}
	return o
}

// Wait estimates how long a read of size bytes would take, if issued now.
func (d *Disk) Wait(class Class, size int) time.Duration {
	if !d.InService() {
		return 0
	}
	o := d.outlook(class, size)
	return o.backlog + o.cost
}

// expect is how long to reckon with for a read. A disk that is stuck earns no
// patience, or the longer it hung, the longer its readers would wait.
func (d *Disk) expect(class Class, size int) time.Duration {
	if o := d.outlook(class, size); d.InService() && !o.stuck {
		return o.backlog + o.cost
	}
	return 0
}

// Follows reports whether I/O at off would go on where the last ended, with
// nothing to wait for and no seek.
func (d *Disk) Follows(off int64) bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.queue.head == off && d.queue.size == d.queue.lanes[flushing].running
}
