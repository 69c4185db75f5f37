package disks

import (
	"cmp"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"pdfs/loadbalance"
)

// choice is a read that any of several disks can serve.
type choice struct {
	loadbalance.Request
	reads   *Reads
	options []*Fetch
	left    int // to be started
}

// scheduler holds clients' choices until a disk has room for one (Sanders,
// Asynchronous scheduling of redundant disk arrays). Its lock comes before a disk's.
type scheduler struct {
	mu      sync.Mutex
	policy  *loadbalance.Scheduler
	epoch   time.Time
	lastID  uint64
	choices map[uint64]*choice
	waiting atomic.Int64 // len(choices), for completions to skip the lock
}

// IssueAny reads need of the options, which are on distinct disks. For a client
// the scheduler decides, as late as it can. Other classes come in batches, and
// each read goes at once where it would end first: Aerts' list heuristic.
func (r *Reads) IssueAny(options []*Fetch, need int) {
	a := r.array
	type option struct {
		*Fetch
		wait time.Duration
	}
	order := make([]option, 0, MaxGroups)
	for _, f := range options {
		order = append(order, option{f, a.Disk(f.Disk).Wait(r.class, f.Len)})
	}
	slices.SortStableFunc(order, func(x, y option) int { return cmp.Compare(x.wait, y.wait) })
	if r.class != Client || need >= len(options) || a.opts.Patient {
		for _, o := range order[:min(need, len(order))] {
			r.Issue(o.Fetch)
		}
		return
	}

	s := &a.scheduler
	c := &choice{reads: r, options: options, left: need}
	c.Need, c.Options = need, make([]loadbalance.Option, len(options))
	r.choices, r.open = append(r.choices, c), r.open+need
	s.mu.Lock()
	defer s.mu.Unlock()
	s.lastID++
	s.choices[s.lastID] = c
	s.waiting.Add(1)
	c.ID, c.Release = s.lastID, time.Since(s.epoch)
	for i, f := range options {
		o := a.Disk(f.Disk).outlook(Client, f.Len)
		c.Options[i] = loadbalance.Option{Disk: f.Disk, Cost: o.cost}
		s.policy.SetIdle(f.Disk, c.Release+o.backlog)
	}
	s.policy.Add(&c.Request, c.Release)
	for _, o := range order {
		s.feed(a.Disk(o.Disk), c.Release)
	}
	if r.longest = max(r.longest, a.Disk(order[need-1].Disk).expect(Client, order[need-1].Len)); c.left > 0 {
		r.longest += s.policy.Waiting(order[0].Disk)
	}
}

// feed hands a disk what it should take now. One that is out takes all that it
// is offered, and fails it, so that the reader turns elsewhere.
func (s *scheduler) feed(d *Disk, now time.Duration) {
	for len(s.choices) > 0 {
		o := d.outlook(Client, 0)
		if s.policy.SetIdle(d.Number, now+o.backlog); !o.room {
			return
		}
		next, option := s.policy.Next(d.Number, now)
		if next == nil {
			return
		}
		c := s.choices[next.ID]
		if c.left--; c.left == 0 {
			s.forget(c)
		}
		c.reads.start(c.options[option])
	}
}

func (s *scheduler) forget(c *choice) {
	delete(s.choices, c.ID)
	s.waiting.Add(-1)
}

// offer is called when a disk may have room.
func (s *scheduler) offer(d *Disk) {
	if s.waiting.Load() > 0 {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.feed(d, time.Since(s.epoch))
	}
}

// Withdraw gives up the choices that have not been started.
func (r *Reads) Withdraw() {
	if len(r.choices) == 0 {
		return
	}
	s := &r.array.scheduler
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, c := range r.choices {
		if c.left > 0 {
			s.policy.Cancel(&c.Request)
			s.forget(c)
			r.open -= c.left
		}
	}
	r.choices = nil
}
