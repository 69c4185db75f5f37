package sim

import "cmp"

// Writing is queued writing: figure 1 of Sanders, Egner and Korst, "Fast concurrent
// access to parallel disks", without admission control. Each call brings as many
// blocks as there are disks, each for a random disk.
type Writing struct {
	Disks, Calls int
	Buffers      int // for each disk, but in one pool: W/D
	Seed         uint64
}

// Run returns the calls per round of writes. As in the paper, counting begins once
// the pool has been full.
func (w Writing) Run() (efficiency float64, err error) {
	if err := cmp.Or(Within("disks", w.Disks, 2, MaxDisks), Within("buffers", w.Buffers, 1, 256), Within("calls", w.Calls, 1, 1e9)); err != nil {
		return 0, err
	}
	rng, queues, pooled := NewRand(w.Seed), make([]int, w.Disks), 0
	write := func() (rounds int) {
		for range w.Disks {
			queues[rng.IntN(w.Disks)]++
		}
		for pooled += w.Disks; rounds == 0 || pooled > w.Buffers*w.Disks; rounds++ {
			for disk, length := range queues {
				written := min(length, 1)
				queues[disk], pooled = length-written, pooled-written
			}
		}
		return rounds
	}
	for write() == 1 {
	}
	rounds := 0
	for range w.Calls {
		rounds += write()
	}
	return float64(w.Calls) / float64(rounds), nil
}
