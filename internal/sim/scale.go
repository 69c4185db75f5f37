package sim

import (
	"cmp"
	"encoding/binary"
	"math/rand/v2"
	"slices"
	"time"

	"pdfs/disks"
	"pdfs/expander"
	"pdfs/loadbalance"
)

const (
	recordsPerBucket = 40
	clientsPerDisk   = 4
	// runBlur is by how many runs of a large file a disk's load is blurred, as in package payload.
	runBlur = 2
)

// Scale places records and blocks as a volume does, on any number of disks. It then
// looks records up, and rebuilds disk 0 in the free space of the others.
type Scale struct {
	Disks, Data, Parity int
	PerDisk             int // how many keys, lookups and parts there are for each disk
	Policy              loadbalance.Policy
	Seed                uint64
}

// Scaled is the result of Scale. A unit of time is one read or write.
type Scaled struct {
	// Fullest is the records of the fullest disk, over the mean.
	Fullest float64 `json:"fullest_disk"`
	// Warm lookups read one home. Cold ones have no summaries, and read all
	// neighbours but m. Both are lookups per unit of time.
	Warm float64 `json:"lookups_with_summaries"`
	Cold float64 `json:"lookups_without_summaries"`
	// Lost is the parts of the failed disk. A spare disk would take as long to write them.
	Lost int `json:"lost_parts"`
	// Work is the reads and writes of each survivor, in rising order.
	Work []int `json:"rebuild_work"`
}

// Run returns the measures.
func (s Scale) Run() (Scaled, error) {
	if err := cmp.Or(Within("parity", s.Parity, 1, disks.MaxGroups/2-1), Within("data", s.Data, 1, 64),
		Within("disks", s.Disks, s.Data+s.Parity+1, MaxDisks), Within("per-disk", s.PerDisk, 100, 10_000)); err != nil {
		return Scaled{}, err
	}
	var result Scaled
	rng := NewRand(s.Seed)
	s.lookUp(&result, rng)
	s.rebuild(&result, rng)
	return result, nil
}

func (s Scale) lookUp(result *Scaled, rng *rand.Rand) {
	var seed expander.Seed
	binary.LittleEndian.PutUint64(seed[:], s.Seed)
	keys, copies, stripes := s.PerDisk*s.Disks, s.Parity+1, min(s.Disks, disks.MaxGroups)
	buckets := max(keys*copies/recordsPerBucket/stripes, s.Disks)
	fill, choices := make([]float64, stripes*buckets), make([]loadbalance.Choice, stripes)
	at, on := make([]int, stripes), make([]int, stripes)
	// A stripe deals its buckets out to a group: the disks of its number, modulo stripes.
	neighbours := func(key int) []int {
		digest := seed.Digest(binary.LittleEndian.AppendUint64(nil, uint64(key)))
		for stripe := range stripes {
			bucket, group := expander.Bucket(digest.Hash(stripe), buckets), (s.Disks-stripe+stripes-1)/stripes
			at[stripe], on[stripe] = stripe*buckets+bucket, stripe+bucket%group*stripes
		}
		return on
	}
	homes, records := make([]int, 0, keys*copies), make([]int, s.Disks)
	for key := range keys {
		for stripe, disk := range neighbours(key) {
			choices[stripe] = loadbalance.Choice{Load: fill[at[stripe]], Disk: disk, Domain: disk}
		}
		for _, stripe := range loadbalance.Greedy(nil, choices, copies, 1) {
			fill[at[stripe]]++
			records[on[stripe]]++
			homes = append(homes, on[stripe])
		}
	}
	result.Fullest = float64(slices.Max(records)*s.Disks) / float64(len(homes))
	result.Warm = s.rate(keys, 1, func() []int { return homes[rng.IntN(keys)*copies:][:copies] })
	result.Cold = s.rate(keys/stripes, stripes-s.Parity, func() []int { return neighbours(rng.IntN(keys)) })
}

// rate has clients read until count are done, and returns the reads per unit of time.
func (s Scale) rate(count, need int, next func() []int) float64 {
	a, done := NewArray(Hardware{Disks: s.Disks, Depth: 1, Slow: 1}, s.Policy, nil), 0
	var again func(time.Duration)
	again = func(time.Duration) {
		done++
		a.Read(next(), need, unit, 0, again)
	}
	for range max(1, clientsPerDisk*s.Disks/need) {
		a.Read(next(), need, unit, 0, again)
	}
	for done < count {
		a.RunUntil(a.now + unit)
	}
	return float64(done) / float64(a.now/unit)
}

func (s Scale) rebuild(result *Scaled, rng *rand.Rand) {
	used, choices := make([]float64, s.Disks), make([]loadbalance.Choice, s.Disks)
	place := func(taken []int, parts int) []int {
		for disk := range choices {
			choices[disk] = loadbalance.Choice{Load: used[disk] + runBlur*rng.Float64(), Disk: disk, Domain: disk}
		}
		on := loadbalance.Greedy(taken, choices, len(taken)+parts, 1)
		for _, disk := range on[len(taken):] {
			used[disk]++
		}
		return on
	}
	var hurt [][]int
	for range s.PerDisk * s.Disks / (s.Data + s.Parity) {
		if on := place(nil, s.Data+s.Parity); slices.Contains(on, 0) {
			hurt = append(hurt, on)
		}
	}
	// As in a volume, each block is read from the disks that have had least to do.
	work := make([]int, s.Disks)
	for _, on := range hurt {
		var sources []loadbalance.Choice
		for _, disk := range on {
			if disk != 0 {
				sources = append(sources, loadbalance.Choice{Load: float64(work[disk]), Disk: disk, Domain: disk})
			}
		}
		for _, i := range loadbalance.Greedy(nil, sources, s.Data, 1) {
			work[sources[i].Disk]++
		}
		work[place(on, 1)[len(on)]]++
	}
	result.Lost, result.Work = len(hurt), slices.Sorted(slices.Values(work[1:]))
}
