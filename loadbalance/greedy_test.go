package loadbalance

import (
	"fmt"
	"math"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"pdfs/expander"
)

func TestGreedy(t *testing.T) {
	choices := []Choice{
		{Load: 5, Disk: 0, Domain: 0},
		{Load: 1, Disk: 1, Domain: 0},
		{Load: 1, Disk: 2, Domain: 0},
		{Load: 2, Disk: 2, Domain: 0},
		{Load: 3, Disk: 3, Domain: 1},
		{Load: math.Inf(1), Disk: 4, Domain: 2},
	}
	for _, c := range []struct {
		name             string
		picked           []int
		items, perDomain int
		want             []int
	}{
		{"ties go to the lower index", nil, 1, 9, []int{1}},
		{"one item on a disk", nil, 3, 9, []int{1, 2, 4}},
		{"too few disks", nil, 9, 9, []int{1, 2, 4, 0, 5}},
		{"two items in a domain", nil, 4, 2, []int{1, 2, 4, 5}},
		{"too few domains", nil, 4, 1, []int{1, 4, 5}},
		{"a picked disk is taken", []int{3}, 3, 9, []int{3, 1, 4}},
		{"a picked domain is taken", []int{0}, 2, 1, []int{0, 4}},
		{"enough are picked", []int{5, 0}, 1, 9, []int{5, 0}},
	} {
		assert.Equal(t, c.want, Greedy(c.picked, choices, c.items, c.perDomain), c.name)
	}
	assert.Empty(t, Greedy(nil, nil, 3, 1))
	assert.Zero(t, testing.AllocsPerRun(100, func() {
		var picked [3]int
		Greedy(picked[:0], choices, 3, 2)
	}))
}

// fullest places the items of each key and returns the load of the fullest bucket.
func fullest(t *testing.T, g expander.Graph, keys [][]byte, items int) float64 {
	load := make([][]float64, g.Degree())
	for stripe := range load {
		load[stripe] = make([]float64, g.StripeSize(stripe))
	}
	choices, neighbours, placed := make([]Choice, g.Degree()), make([]int, g.Degree()), 0
	for _, key := range keys {
		for stripe := range choices {
			neighbours[stripe] = g.Neighbour(key, stripe)
			choices[stripe] = Choice{Load: load[stripe][neighbours[stripe]], Disk: stripe, Domain: stripe}
		}
		for _, stripe := range Greedy(nil, choices, items, 1) {
			load[stripe][neighbours[stripe]]++
			placed++
		}
	}
	require.Equal(t, items*len(keys), placed)
	return slices.Max(slices.Concat(load...))
}

// Lemma 3 of Berger et al.: on a (d, ε, δ)-expander with (1-ε)d > k, no bucket
// gets more than kn/((1-δ)v) + log v items, the logarithm to base (1-ε)d/k.
// The measured ε is at most the true one, which only makes the bound tighter.
// The lemma lets a key put two items in one bucket, and Greedy does not, so for
// k > 1 this is a measurement and not a consequence of the proof.
func TestGreedyKeepsTheBoundOfLemma3AndSingleChoiceDoesNot(t *testing.T) {
	broken := 0
	for _, c := range []struct {
		d, k, stripe, n int
		delta           float64
	}{
		{16, 1, 1024, 32768, 0.5},
		{32, 1, 512, 65536, 0.4},
		{32, 2, 1024, 32768, 0.4},
		{32, 3, 2048, 32768, 0.5},
	} {
		keys := make([][]byte, c.n)
		for i := range keys {
			keys[i] = fmt.Appendf(nil, "message-%d", i)
		}
		v := c.d * c.stripe
		g := expander.Striped{Seed: expander.Seed{1}, Buckets: slices.Repeat([]int{c.stripe}, c.d)}
		epsilon := expander.Epsilon(g, keys, c.delta)
		base := (1 - epsilon) * float64(c.d) / float64(c.k)
		require.Greater(t, base, 1.0, "the lemma's condition")
		mean := float64(c.k*c.n) / float64(v)
		bound := mean/(1-c.delta) + math.Log(float64(v))/math.Log(base)

		greedy := fullest(t, g, keys, c.k)
		// As many stripes as items leave no choice.
		single := fullest(t, expander.Striped{Seed: g.Seed, Buckets: slices.Repeat([]int{v / c.k}, c.k)}, keys, c.k)
		t.Logf("%d of %d, ε %.2f, δ %.1f: mean %.1f, greedy %.0f, bound %.1f, single choice %.0f", c.k, c.d, epsilon, c.delta, mean, greedy, bound, single)
		assert.LessOrEqual(t, greedy, bound)
		assert.LessOrEqual(t, greedy, math.Ceil(mean)+1)
		assert.Greater(t, single, 2*greedy)
		if single > bound {
			broken++
		}
	}
	assert.Positive(t, broken, "the bound is loose, but single choice breaks it on some graphs")
}
