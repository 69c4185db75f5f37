package loadbalance

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
)

// minimumCut tries every set of disks on the source's side.
func minimumCut(requests [][]int, demand, capacity []int) int {
	least := math.MaxInt
	for set := range 1 << len(capacity) {
		cut := 0
		for disk, c := range capacity {
			cut += c * (set >> disk & 1)
		}
		for request, disks := range requests {
			outside := 0
			for _, disk := range disks {
				outside += 1 - set>>disk&1
			}
			cut += min(demand[request], outside)
		}
		least = min(least, cut)
	}
	return least
}

func TestFlowEqualsMinimumCut(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for trial := range 1000 {
		disks, count, total := 1+random.IntN(7), random.IntN(14), 0
		requests, before, demand := make([][]int, count), make([][]int, count), make([]int, count)
		for i := range requests {
			requests[i], demand[i] = random.Perm(disks)[:random.IntN(disks+1)], random.IntN(4)
			before[i] = slices.Sorted(slices.Values(requests[i]))
			total += demand[i]
		}
		f, capacity, load := newFlow(requests, disks), make([]int, disks), make([]int, disks)
		for range 4 {
			for disk := range capacity {
				capacity[disk] += random.IntN(3)
			}
			value := total - f.maximise(func(i int) int { return demand[i] }, capacity)
			require.Equal(t, minimumCut(before, demand, capacity), value, trial)

			next := make([]int, disks)
			for i := range requests {
				require.Equal(t, before[i], slices.Sorted(slices.Values(requests[i])), trial)
				require.LessOrEqual(t, len(f.chosen(i)), demand[i], trial)
				for _, disk := range f.chosen(i) {
					next[disk]++
					value--
				}
			}
			require.Zero(t, value, trial)
			for disk, n := range next {
				require.True(t, load[disk] <= n && n <= capacity[disk], trial)
			}
			load = next
		}
	}
}

// The parity bounds, which examine checks, hold for any rows, however unequal the disks.
func TestAssignParityOfAnyRows(t *testing.T) {
	random := rand.New(rand.NewPCG(3, 4))
	for range 300 {
		data, parity := 1+random.IntN(4), random.IntN(4)
		disks := data + parity + random.IntN(8)
		rows := rotation(disks, data+parity)
		for range random.IntN(40) {
			rows = append(rows, random.Perm(data + parity + random.IntN(disks-data-parity+1))[:data+parity])
		}
		assignParity(rows, disks, parity)
		examine(t, rows, disks, data, parity)
	}
}
