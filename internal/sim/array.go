// Package sim repeats the papers' experiments with the code that a mount runs: the
// schedulers and placement of package loadbalance, on disks that exist only as
// events. Every experiment is a struct with a Run method, and a seed fixes its result.
package sim

import (
	"fmt"
	"math/rand/v2"
	"time"

	"pdfs/loadbalance"
)

// MaxDisks is the largest array that can be simulated.
const MaxDisks = 4096

// unit is the time of one read in the papers' model.
const unit = time.Second

// NewRand returns the random numbers of a seed.
func NewRand(seed uint64) *rand.Rand { return rand.New(rand.NewPCG(seed, 0)) }

// Within returns an error unless a setting is from least to most.
func Within[T int | float64 | time.Duration](name string, value, least, most T) error {
	if value >= least && value <= most {
		return nil
	}
	return fmt.Errorf("%s must be from %v to %v, not %v", name, least, most, value)
}

// Hardware describes the disks of an array.
type Hardware struct {
	Disks int
	// Depth is how many reads a disk holds at once. It serves them in order.
	Depth int
	// Slow multiplies the times of disk 0. The scheduler knows it.
	Slow float64
	// Spread is the share by which a time varies either way. The scheduler does not know it.
	Spread float64
}

func (h Hardware) check() []error {
	return []error{
		Within("disks", h.Disks, 1, MaxDisks), Within("depth", h.Depth, 1, 64),
		Within("slow", h.Slow, 1, 100), Within("spread", h.Spread, 0, 1),
	}
}

// Array is a scheduler with its disks and a clock. It calls the scheduler as a mount does.
type Array struct {
	hardware  Hardware
	scheduler *loadbalance.Scheduler
	rng       *rand.Rand
	now       time.Duration
	disks     []disk
	working   []*disk // by end
	reads     []*read // by request ID
	unused    []*read
	asking    []*disk // for Read
	freed     []*disk // for complete
}

type read struct {
	loadbalance.Request
	began   time.Duration
	missing int
	done    func(delay time.Duration)
}

type disk struct {
	number    int
	choosing  bool // it has just finished a part, and will be asked
	held      []heldPart
	end, idle time.Duration // the true end of the first part held; the expected end of the last
}

type heldPart struct {
	read *read
	cost time.Duration
}

// NewArray returns an idle array at time 0.
func NewArray(h Hardware, policy loadbalance.Policy, rng *rand.Rand) *Array {
	a := &Array{hardware: h, scheduler: loadbalance.NewScheduler(policy), rng: rng, disks: make([]disk, h.Disks)}
	for i := range a.disks {
		a.disks[i].number = i
	}
	return a
}

// Now returns the array's time.
func (a *Array) Now() time.Duration { return a.now }

// Read asks for a part from any need of the disks, and calls done when they have
// come. Its priority is that of a read that arrives later by slack.
func (a *Array) Read(disks []int, need int, cost, slack time.Duration, done func(delay time.Duration)) {
	if len(a.unused) == 0 {
		r := &read{Request: loadbalance.Request{ID: uint64(len(a.reads))}}
		a.reads, a.unused = append(a.reads, r), append(a.unused, r)
	}
	r := a.unused[len(a.unused)-1]
	a.unused = a.unused[:len(a.unused)-1]
	r.Options, r.Need, r.Release = r.Options[:0], need, a.now+slack
	r.began, r.missing, r.done = a.now, need, done
	a.asking = a.asking[:0]
	for _, number := range disks {
		option := loadbalance.Option{Disk: number, Cost: cost}
		if number == 0 {
			option.Cost = time.Duration(float64(cost) * a.hardware.Slow)
		}
		r.Options = append(r.Options, option)
		if d := &a.disks[number]; !d.choosing && len(d.held) < a.hardware.Depth {
			a.asking = append(a.asking, d)
			for i := len(a.asking) - 1; i > 0 && max(d.idle, a.now) < a.asking[i-1].idle; i-- {
				a.asking[i], a.asking[i-1] = a.asking[i-1], d
			}
		}
	}
	a.scheduler.Add(&r.Request, a.now)
	for _, d := range a.asking {
		a.ask(d)
	}
}

func (a *Array) ask(d *disk) bool {
	r, option := a.scheduler.Next(d.number, a.now)
	if r == nil {
		return false
	}
	cost := r.Options[option].Cost
	d.held, d.idle = append(d.held, heldPart{a.reads[r.ID], cost}), max(d.idle, a.now)+cost
	if len(d.held) == 1 {
		a.begin(d)
	}
	return true
}

func (a *Array) begin(d *disk) {
	cost := d.held[0].cost
	if spread := a.hardware.Spread; spread > 0 {
		cost += time.Duration(float64(cost) * spread * (2*a.rng.Float64() - 1))
	}
	d.end = a.now + cost
	// New parts mostly end last, so a sorted list is quicker than a heap.
	i := len(a.working)
	for a.working = append(a.working, d); i > 0 && a.working[i-1].end > d.end; i-- {
		a.working[i], a.working[i-1] = a.working[i-1], d
	}
}

// RunUntil completes all parts that end by t, and moves the clock there.
func (a *Array) RunUntil(t time.Duration) {
	for len(a.working) > 0 && a.working[0].end <= t {
		a.complete()
	}
	a.now = t
}

// Run goes on until all reads are done.
func (a *Array) Run() {
	for len(a.working) > 0 {
		a.complete()
	}
}

func (a *Array) pending() int { return len(a.reads) - len(a.unused) }

// complete moves the clock to the next end of a part. A choice made at some time
// knows all reads that have come by then (Sanders, section 1.1), so the disks that
// finish choose last, after the reads that their results set off.
func (a *Array) complete() {
	a.now, a.freed = a.working[0].end, a.freed[:0]
	for len(a.working) > 0 && a.working[0].end == a.now {
		d := a.working[0]
		a.working, a.freed, d.choosing = a.working[1:], append(a.freed, d), true
		a.finish(d)
	}
	for _, d := range a.freed {
		for d.choosing = false; len(d.held) < a.hardware.Depth && a.ask(d); {
		}
	}
}

func (a *Array) finish(d *disk) {
	r := d.held[0].read
	d.idle, d.held = d.end, append(d.held[:0], d.held[1:]...)
	for _, p := range d.held {
		d.idle += p.cost
	}
	a.scheduler.SetIdle(d.number, d.idle)
	if len(d.held) > 0 {
		a.begin(d)
	}
	if r.missing--; r.missing == 0 {
		a.unused = append(a.unused, r)
		r.done(a.now - r.began)
	}
}
