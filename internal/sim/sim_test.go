package sim

import (
	"encoding/xml"
	"maps"
	"math"
	"math/bits"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"pdfs/loadbalance"
)

var duplicates = Allocation{Layout: Random, Data: 1, Parity: 1}

func traffic(disks, requests int, layout Layout, policy loadbalance.Policy) Traffic {
	return Traffic{Hardware{Disks: disks, Depth: 1, Slow: 1}, Allocation{Layout: layout, Data: 1, Parity: 1}, policy, requests, 1}
}

func TestBatchesMatchAerts(t *testing.T) {
	const trials = 2000
	for _, c := range []struct {
		table string
		Allocation
		requests, load int
		share          float64
	}{
		{"5.1", duplicates, 50, 6, 0.188},
		{"5.1", duplicates, 100, 11, 0.0231},
		{"5.4", Allocation{Partial, 1, 1, 0.3}, 100, 13, 0.226},
		{"5.6", Allocation{Random, 2, 1, 0}, 50, 11, 0.360},
	} {
		loads, err := Batch{c.Allocation, 10, c.requests, trials, 1}.Run()
		require.NoError(t, err)
		count := 0
		for load, n := range loads {
			if load >= c.load {
				count += n
			}
		}
		require.InDelta(t, c.share, float64(count)/trials, 3*math.Sqrt(c.share*(1-c.share)/trials), "table %s", c.table)
	}
}

// Table 5.9, which is itself 2% above what the paper's disk gives (docs/simulation.md).
// Maximum flow varies by 3% from batch to batch, so its mean needs many.
func TestPeriodsMatchAerts(t *testing.T) {
	for trials, means := range map[int]map[string]float64{
		1000: {"max-flow": 0.491, "list": 0.456},
		10:   {"lp-bound": 0.407, "lp-rounding": 0.435, "lp-matching": 0.429},
	} {
		all, err := Timed{Batch{duplicates, 10, 100, trials, 1}, slices.Collect(maps.Keys(means))}.Run()
		require.NoError(t, err)
		for _, p := range all {
			require.InEpsilon(t, means[p.Algorithm], p.Mean(), 0.03, p.Algorithm)
		}
	}
}

// One disk reads every block, so its mean period follows from table 5.7 by hand.
func TestDiskIsAertsDisk(t *testing.T) {
	all, err := Timed{Batch{Allocation{Random, 1, 0, 0}, 1, 100, 500, 1}, []string{"list"}}.Run()
	require.NoError(t, err)
	require.InEpsilon(t, 0.0093+100*(0.0143+0.02954), all[0].Mean(), 0.002)
}

// Theorem 4.7, on small and degenerate programs too.
func TestLPMatchingIsWithinOneBlockOfTheBound(t *testing.T) {
	for _, a := range []Allocation{duplicates, {Partial, 1, 1, 0.5}, {Mirror, 1, 1, 0}, {Ring, 1, 1, 0}, {Random, 1, 0, 0}} {
		for seed := range uint64(40) {
			all, err := Timed{Batch{a, 6, 1 + int(seed)/2, 1, seed}, TimedAlgorithms()}.Run()
			require.NoError(t, err)
			bound := all[0].Mean()
			for _, p := range all {
				require.GreaterOrEqual(t, p.Mean(), bound-1e-6, p.Algorithm)
			}
			require.LessOrEqual(t, all[5].Mean(), bound+blockCost(1).Seconds())
		}
	}
}

func TestQueuedWritingMatchesThePaper(t *testing.T) {
	efficiency, err := Writing{Disks: 256, Calls: 3000, Buffers: 4, Seed: 1}.Run()
	require.NoError(t, err)
	require.InDelta(t, 0.89, efficiency, 0.01)
}

func TestSchedulersRankAsInSanders(t *testing.T) {
	delays := func(layout Layout, policy loadbalance.Policy) *Delays {
		d, err := Open{Traffic: traffic(32, 40_000, layout, policy), Epsilon: 0.1}.Run()
		require.NoError(t, err)
		require.Equal(t, 40_000, d.Above(0.99))
		return d
	}
	ranked := []*Delays{
		delays(Random, loadbalance.Matching), delays(Random, loadbalance.LazySharing), delays(Random, loadbalance.ShortestQueue),
		delays(Ring, loadbalance.ShortestQueue), delays(Mirror, loadbalance.ShortestQueue),
	}
	for i, worse := range ranked[1:] {
		require.Less(t, ranked[i].Mean(), worse.Mean(), i)
		require.Less(t, ranked[i].OneIn(1000), worse.OneIn(1000), i)
	}
	require.Zero(t, ranked[0].Above(3.25))
	require.InEpsilon(t, ranked[2].Mean(), delays(Random, loadbalance.LazyQueue).Mean(), 0.01, "equal but for ties")
}

// One disk with Poisson arrivals is an M/D/1 queue, whose mean delay is known.
func TestOneDiskMatchesQueueingTheory(t *testing.T) {
	o := Open{Traffic: traffic(1, 50_000, Random, loadbalance.LazyQueue), Epsilon: 1, Poisson: true}
	o.Parity = 0
	delays, err := o.Run()
	require.NoError(t, err)
	require.InEpsilon(t, 1.5, delays.Mean(), 0.02)
}

func TestSlowDiskSetsThePaceOnlyWithoutRedundancy(t *testing.T) {
	for policy := range loadbalance.Matching + 1 {
		o := Open{Traffic: traffic(8, 5000, Random, policy), Epsilon: 0.3}
		o.Hardware, o.Data, o.Parity = Hardware{Disks: 8, Depth: 2, Slow: 10, Spread: 0.3}, 4, 2
		delays, err := o.Run()
		require.NoError(t, err)
		require.Zero(t, delays.Above(7), policy)
	}
	o := Open{Traffic: traffic(2, 10_000, Random, loadbalance.LazyQueue), Epsilon: 0.3}
	o.Slow, o.Parity = 10, 0
	_, err := o.Run()
	require.ErrorIs(t, err, ErrOverloaded)
}

func TestBoundedBuffer(t *testing.T) {
	efficiency, _, err := Buffered{traffic(64, 60_000, Random, loadbalance.Matching), 3, 0, NoPriority}.Run()
	require.NoError(t, err)
	require.InDelta(t, 0.995, efficiency, 0.005)
}

// By Little's law the program's reads take m/D(1-x). What of that was not
// anticipated, the periodic reads wait too.
func TestPriorityShieldsPeriodicReads(t *testing.T) {
	const share = 0.5
	for _, buffers := range []float64{4, 8} {
		turnover := buffers / (1 - share)
		for priority, anticipated := range map[Priority]float64{NoPriority: 1, ByBuffer: buffers, ByShare: turnover} {
			efficiency, periodic, err := Buffered{traffic(8, 3000, Random, loadbalance.Matching), buffers, share, priority}.Run()
			require.NoError(t, err)
			require.InDelta(t, 1+turnover-anticipated, periodic.Mean(), 0.75, "%s, %g buffers", priority, buffers)
			require.Greater(t, efficiency, 0.98)
		}
	}
}

func TestScale(t *testing.T) {
	r, err := Scale{Disks: 100, Data: 4, Parity: 2, PerDisk: 200, Policy: loadbalance.LazySharing, Seed: 1}.Run()
	require.NoError(t, err)
	require.InDelta(t, 98, r.Warm, 2)
	require.Less(t, r.Cold, 100.0/14)
	work := 0
	for _, w := range r.Work {
		work += w
	}
	require.Equal(t, 5*r.Lost, work)
	require.Positive(t, r.Work[0])
	require.Less(t, slices.Max(r.Work), r.Lost/10)
}

func TestDelays(t *testing.T) {
	var d Delays
	for _, delay := range []time.Duration{unit, unit, 13 * unit / 4, 13*unit/4 + 1} {
		d.add(delay)
	}
	require.Equal(t, 1, d.Above(3.25))
	require.Equal(t, []float64{1, 3.25, 3.26}, []float64{d.OneIn(2), d.OneIn(4), d.OneIn(5)})
}

func TestPlotsAreSoundWhateverThePoints(t *testing.T) {
	for _, points := range [][]Point{nil, {{1, 0}}, {{1, 1}}, {{1, 0.5}, {300, 1e-7}}} {
		for _, log := range []bool{false, true} {
			svg := Plot{Title: "a < b & c", LogY: log, Curves: []Curve{{"one", points}}}.SVG()
			var parsed struct {
				Text []string `xml:"text"`
			}
			require.NoError(t, xml.Unmarshal([]byte(svg), &parsed))
			require.Contains(t, parsed.Text, "a < b & c")
			require.NotRegexp(t, "NaN|Inf", svg)
		}
	}
}

// unavoidable is the most parts that some set of disks must read, for each of its disks.
func unavoidable(requests []loadbalance.Request, disks int) (load int) {
	for set := uint(1); set < 1<<disks; set++ {
		parts, size := 0, bits.OnesCount(set)
		for i := range requests {
			need := requests[i].Need
			for _, o := range requests[i].Options {
				need -= int(^set >> o.Disk & 1)
			}
			parts += max(0, need)
		}
		load = max(load, (parts+size-1)/size)
	}
	return load
}

// In table 5.6 a load of 12 is rarer than here. No schedule could have avoided ours.
func TestUnevenBatchesAreUnavoidable(t *testing.T) {
	picker, requests, found := NewPicker(10, NewRand(1)), make([]loadbalance.Request, 50), 0
	for range 10_000 {
		for i := range requests {
			SetRequest(&requests[i], picker.Distinct(3), 2, 1)
		}
		if load := int(slices.Max(Loads(requests, loadbalance.AssignOptimal(requests, nil), 10))); load > 11 {
			require.Equal(t, unavoidable(requests, 10), load)
			found++
		}
	}
	require.Positive(t, found)
}
