package sim

import (
	"cmp"
	"errors"
	"fmt"
	"time"

	"pdfs/loadbalance"
)

// ErrOverloaded says that reads came faster than some disk could serve them.
var ErrOverloaded = errors.New("the disks cannot keep up")

// backlog is the reads per disk at which an array counts as overloaded.
const backlog = 1000

// Traffic is what the experiments of Sanders, "Asynchronous scheduling of
// redundant disk arrays", have in common. A part takes one unit of time.
type Traffic struct {
	Hardware
	Allocation
	Policy   loadbalance.Policy
	Requests int
	Seed     uint64
}

// start returns an array, and a function that reads the next block from it.
func (t Traffic) start() (a *Array, read func(slack time.Duration, done func(time.Duration)), err error) {
	if err := cmp.Or(append(t.Hardware.check(), t.Allocation.check(t.Disks), Within("requests", t.Requests, 1, 1e9))...); err != nil {
		return nil, nil, err
	}
	// The clock must not run over, even if one disk does everything.
	if float64(t.Requests)*t.Slow*float64(t.Data) > 1e9 {
		return nil, nil, errors.New("the run is too long: use fewer requests")
	}
	// Policies are compared on the same blocks, so times have random numbers of their own.
	a, block := NewArray(t.Hardware, t.Policy, NewRand(^t.Seed)), 0
	picker := NewPicker(t.Disks, NewRand(t.Seed))
	return a, func(slack time.Duration, done func(time.Duration)) {
		a.Read(picker.place(t.Allocation, block), t.Data, unit, slack, done)
		block++
	}, nil
}

// gap is the time between reads that just fill disks of full speed.
func (t Traffic) gap() float64 { return float64(unit) * float64(t.Data) / float64(t.Disks) }

// Open has reads arrive at 1/(1+Epsilon) of the rate that the disks can serve (section 5.1).
type Open struct {
	Traffic
	Epsilon float64
	Poisson bool // or else periodic
}

// Run returns the delays from arrival to completion.
func (o Open) Run() (*Delays, error) {
	a, read, err := o.start()
	if err = cmp.Or(err, Within("epsilon", o.Epsilon, 0.001, 5)); err != nil {
		return nil, err
	}
	delays := &Delays{}
	add := delays.add
	for range o.Requests {
		if read(0, add); a.pending() > backlog*o.Disks {
			return nil, ErrOverloaded
		}
		gap := (1 + o.Epsilon) * o.gap()
		if o.Poisson {
			gap *= a.rng.ExpFloat64()
		}
		a.RunUntil(a.now + time.Duration(gap+0.5))
	}
	a.Run()
	return delays, nil
}

// Buffered has a program consume blocks in order, and ask for the next whenever
// one of its buffers is free (section 5.4). Periodic reads may compete (section 5.5).
type Buffered struct {
	Traffic
	Buffers float64 // for each disk
	// Periodic is the share of the disks' time that periodic reads take.
	Periodic float64
	Priority Priority
}

// Priority says when the program's reads are anticipated to finish. Reads are
// ordered by that time, and a periodic one is anticipated to take one unit.
type Priority string

// The priorities. A buffer of m blocks turns over in m/D only if the program has the
// disks to itself. Beside a periodic share x it takes m/D(1-x), and under ByBuffer
// all reads, the periodic ones too, are late by the difference.
const (
	NoPriority Priority = "none"   // after one unit, like the others
	ByBuffer   Priority = "buffer" // after m/D, as in section 5.5
	ByShare    Priority = "share"  // after m/D(1-x)
)

// slack is how much later than a periodic read one of the program's is due.
func (b Buffered) slack() (time.Duration, error) {
	turnover := b.Buffers * float64(b.Data)
	switch b.Priority {
	case NoPriority:
		return 0, nil
	case ByShare:
		turnover /= 1 - b.Periodic
	case ByBuffer:
	default:
		return 0, fmt.Errorf("priority %q is not known: use none, buffer or share", b.Priority)
	}
	return time.Duration((turnover - 1) * float64(unit)), nil
}

// Run returns the share of the disks' time that was used, up to the program's
// last request, and the delays of the periodic reads.
func (b Buffered) Run() (efficiency float64, periodic *Delays, err error) {
	a, read, err := b.start()
	if b.Periodic != 0 {
		err = cmp.Or(err, Within("periodic", b.Periodic, 0.01, 0.9))
	}
	if err = cmp.Or(err, Within("buffers", b.Buffers, 1, 256)); err != nil {
		return 0, nil, err
	}
	size := int(b.Buffers*float64(b.Disks) + 0.5)
	if err := Within("requests", b.Requests, 10*size, 1e9); err != nil {
		return 0, nil, err
	}
	slack, err := b.slack()
	if err != nil {
		return 0, nil, err
	}
	arrived, asked, consumed, completed := make([]bool, size), 0, 0, 0
	var fill func()
	fill = func() {
		for ; asked < min(consumed+size, b.Requests); asked++ {
			buffer := asked % size
			read(slack, func(time.Duration) {
				completed++
				for arrived[buffer] = true; arrived[consumed%size]; consumed++ {
					arrived[consumed%size] = false
				}
				fill()
			})
		}
	}
	fill()
	periodic = &Delays{}
	add, step := periodic.add, unit
	if b.Periodic > 0 {
		step = time.Duration(b.gap() / b.Periodic)
	}
	for asked < b.Requests {
		if b.Periodic > 0 {
			read(0, add)
		}
		if a.pending() > backlog*b.Disks {
			return 0, nil, ErrOverloaded
		}
		end := a.now + step
		for asked < b.Requests && a.working[0].end <= end {
			a.complete()
		}
		if asked < b.Requests {
			a.now = end
		}
	}
	return float64(completed+periodic.count) * b.gap() / float64(max(1, a.now)), periodic, nil
}
