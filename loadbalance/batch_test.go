package loadbalance

import (
	"math"
	"math/bits"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

// leastEnd tries every assignment, and returns the earliest end of the last part.
func leastEnd(requests []Request, load []int) int {
	if len(requests) == 0 {
		return 0
	}
	r, least := &requests[0], math.MaxInt
	for set := range uint(1) << len(r.Options) {
		if bits.OnesCount(set) == r.Need {
			after, end := slices.Clone(load), 0
			for i, o := range r.Options {
				if set>>i&1 == 1 {
					after[o.Disk]++
					end = max(end, after[o.Disk])
				}
			}
			least = min(least, max(end, leastEnd(requests[1:], after)))
		}
	}
	return least
}

func randomBatch(rng *rand.Rand, disks int) []Request {
	requests := make([]Request, rng.IntN(8))
	for i := range requests {
		requests[i] = *unitRequest(0, rng.Perm(disks)[:1+rng.IntN(3)]...)
		requests[i].Need = 1 + rng.IntN(max(1, len(requests[i].Options)-1))
	}
	return requests
}

func TestAssignOptimalEqualsExhaustiveSearch(t *testing.T) {
	rng := rand.New(rand.NewPCG(3, 4))
	for range 500 {
		requests, load := randomBatch(rng, 5), []int{rng.IntN(6), 0, rng.IntN(2), 0, 0}
		want, end := leastEnd(requests, load), 0
		for i, options := range AssignOptimal(requests, load[:3]) {
			require.Len(t, options, requests[i].Need)
			for _, option := range options {
				disk := requests[i].Options[option].Disk
				load[disk]++
				end = max(end, load[disk])
			}
		}
		require.Equal(t, want, end)
	}
}

func TestMatchingIsOptimalForABatch(t *testing.T) {
	rng := rand.New(rand.NewPCG(5, 6))
	for range 1000 {
		requests, s := randomBatch(rng, 5), NewScheduler(Matching)
		for i := range requests {
			s.Add(&requests[i], 0)
		}
		var end time.Duration
		for disk := range 5 {
			end = max(end, s.Waiting(disk))
		}
		require.Equal(t, time.Duration(leastEnd(requests, make([]int, 5)))*time.Second, end)
	}
}

func TestAssignWeighsTimesAndReconsiders(t *testing.T) {
	requests := []Request{
		{Options: []Option{{0, 3}, {1, 4}}, Need: 1}, // moved once the next is known
		{Options: []Option{{0, 5}}, Need: 1},
		{Options: []Option{{2, 1}, {3, 2}, {3, 1}, {4, 9}}, Need: 2},
	}
	busy := []time.Duration{0, 0, 50}
	require.Equal(t, [][]int{{1}, {0}, {2, 3}}, Assign(requests, busy))
	require.Equal(t, []time.Duration{0, 0, 50}, busy)
}
