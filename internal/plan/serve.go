package plan

import (
	"math/rand/v2"
	"slices"
	"time"

	"pdfs/internal/sim"
	"pdfs/loadbalance"
)

const (
	// window is how many blocks of a large file a client asks for at once.
	window = 4
	// depth is how many reads a mount keeps in a device.
	depth = 2
)

// clients read files from a simulated array. One read is a file, or a window of one.
type clients struct {
	volume
	array  *sim.Array
	picker *sim.Picker
	rng    *rand.Rand
	sizes  []int
	upTo   []float64 // by size: the sum of the weights so far
	known  map[int]bool
	begun  int
	delays []time.Duration
}

// serve returns the files per second, and the 99th percentile in milliseconds.
func (v volume) serve() (rate, p99 float64) {
	rng := sim.NewRand(v.Seed)
	c := &clients{
		volume: v, array: sim.NewArray(sim.Hardware{Disks: v.Disks, Depth: depth, Slow: 1}, v.Policy, rng),
		picker: sim.NewPicker(v.Disks, rng), rng: rng, known: map[int]bool{},
	}
	var files, reads float64
	for _, f := range v.Sizes {
		files += f.Weight
		cut(f.Size, window*v.code.Block, func(size int, count int64) {
			reads += f.Weight * float64(count)
			c.sizes, c.upTo = append(c.sizes, size), append(c.upTo, reads)
		})
	}
	for range v.Clients {
		c.next()
	}
	c.array.Run()
	slices.Sort(c.delays)
	return float64(v.Reads) / c.array.Now().Seconds() * files / reads, sim.Quantile(c.delays, 0.99).Seconds() * 1000
}

// next has a client begin a read, if any are left.
func (c *clients) next() {
	if c.begun == c.Reads {
		return
	}
	c.begun++
	began := c.array.Now()
	i, _ := slices.BinarySearch(c.upTo, c.rng.Float64()*c.upTo[len(c.upTo)-1])
	read := func(time.Duration) {
		c.readBlocks(c.sizes[i], func() {
			c.delays = append(c.delays, c.array.Now()-began)
			c.next()
		})
	}
	if dir := c.rng.IntN(max(1, c.Dirs)); c.Dirs > 0 && !c.known[dir] {
		c.known[dir] = true
		c.lookUp(read)
	} else {
		read(0)
	}
}

func (c *clients) lookUp(done func(time.Duration)) {
	c.array.Read(c.picker.Distinct(c.code.Parity+1), 1, c.cost(bucketSize), 0, done)
}

// readBlocks reads all blocks side by side: for each its record, then its parts.
func (c *clients) readBlocks(size int, done func()) {
	missing := max(1, ceilDiv(size, c.code.Block))
	arrived := func(time.Duration) {
		if missing--; missing == 0 {
			done()
		}
	}
	for i := range missing {
		b := c.block(min(c.code.Block, size-i*c.code.Block))
		if b.data == 0 {
			c.lookUp(arrived)
			continue
		}
		c.lookUp(func(time.Duration) {
			c.array.Read(c.picker.Distinct(b.data+c.code.Parity), b.data, c.cost(b.part), 0, arrived)
		})
	}
}

// streams returns how many streams each get a block within the time that a block
// plays, in 99 periods of 100 (Aerts, "Random redundant storage for video on
// demand", section 6.2).
func (v volume) streams() int {
	// Larger batches balance better, so scaling up from this one errs on the safe side.
	maxBatch := max(2000, 32*v.Disks)
	b, picker := v.block(v.code.Block), sim.NewPicker(v.Disks, sim.NewRand(v.Seed))
	period := float64(v.code.Block) * 8 / (v.Bitrate * 1e6)
	n := int(float64(v.Disks) * period / (v.cost(bucketSize) + time.Duration(b.data)*v.cost(b.part)).Seconds())
	for n > 0 {
		batch := min(n, maxBatch)
		requests, took := make([]loadbalance.Request, 2*batch), make([]time.Duration, 100)
		for trial := range took {
			for i := range batch {
				sim.SetRequest(&requests[i], picker.Distinct(b.data+v.code.Parity), b.data, v.cost(b.part))
				sim.SetRequest(&requests[batch+i], picker.Distinct(v.code.Parity+1), 1, v.cost(bucketSize))
			}
			took[trial] = slices.Max(sim.Loads(requests, loadbalance.Assign(requests, nil), v.Disks))
		}
		slices.Sort(took)
		fit := int(float64(batch) * period / sim.Quantile(took, 0.99).Seconds())
		if fit >= batch {
			return min(n, fit)
		}
		n = fit
	}
	return 0
}
