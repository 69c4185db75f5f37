package expansion

import (
	"math"
	"math/bits"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
)

func random(seed uint64, keys, degree, stripe int) Graph {
	rng := rand.New(rand.NewPCG(seed, 0))
	return Striped(keys, slices.Repeat([]int{stripe}, degree), func(int, int) int { return rng.IntN(stripe) })
}

// byDefinition measures every set from nothing.
func byDefinition(g Graph, size int) Worst {
	w := Worst{Unique: 1, Placeable: 1}
	for mask := uint(1); mask < 1<<g.Keys(); mask++ {
		n := bits.OnesCount(mask)
		if n > size {
			continue
		}
		users, loads := map[int32]int{}, map[int32]int{}
		for rest := mask; rest != 0; rest &= rest - 1 {
			own := g.Of(bits.TrailingZeros(rest))
			home := slices.MinFunc(own, func(a, b int32) int { return loads[a] - loads[b] })
			loads[home]++
			w.Load = max(w.Load, loads[home])
			for _, b := range own {
				users[b]++
			}
		}
		unique, placeable := 0, 0
		for rest := mask; rest != 0; rest &= rest - 1 {
			own := len(slices.DeleteFunc(slices.Clone(g.Of(bits.TrailingZeros(rest))), func(b int32) bool { return users[b] > 1 }))
			if unique += own; 3*own >= 2*g.Degree {
				placeable++
			}
		}
		w.Sets++
		w.Epsilon = max(w.Epsilon, 1-float64(len(users))/float64(g.Degree*n))
		w.Unique = min(w.Unique, float64(unique)/float64(g.Degree*n))
		w.Placeable = min(w.Placeable, float64(placeable)/float64(n))
	}
	return w
}

func TestExhaustFollowsTheDefinitionsAndTheLemmasHold(t *testing.T) {
	bites := false
	for seed := range uint64(24) {
		g, size := random(seed, 10, 2+int(seed%8), 2<<(seed%6)), 2+int(seed%5)
		w := g.Exhaust(size)
		require.Equal(t, byDefinition(g, size), w)
		require.GreaterOrEqual(t, w.Unique+1e-9, w.Lemma4())
		require.GreaterOrEqual(t, w.Placeable+1e-9, w.Lemma5())
		require.LessOrEqual(t, g.Search(size, 3).Epsilon, w.Epsilon)
		if b := g.Lemma3(10, 1, w.Epsilon, (1-w.Epsilon)*float64(g.Degree*size)); b != nil {
			require.LessOrEqual(t, float64(g.InOrder(10).Load), math.Ceil(b.Items))
		}
		bites = bites || w.Lemma5() > 0
	}
	require.True(t, bites, "some graph is good enough for Lemma 5 to promise something")
}

func TestSearchFindsAPlantedSet(t *testing.T) {
	g := random(1, 2000, 6, 4096)
	require.Less(t, g.Search(8, 4).Epsilon, 0.3)
	for key := 500; key < 2000; key += 200 {
		copy(g.Of(key), g.Of(500))
	}
	require.Zero(t, g.InOrder(8).Epsilon)
	require.Equal(t, Worst{Sets: 32, Epsilon: 7.0 / 8, Load: 2}, g.Search(8, 4))
}

func TestLemma3(t *testing.T) {
	g := Graph{Degree: 8, Buckets: 1024}
	require.InDelta(t, 2*5120/512+10, g.Lemma3(5120, 2, 0.5, 512).Items, 1e-9)
	require.Nil(t, g.Lemma3(5120, 4, 0.5, 512))
	require.Nil(t, Graph{}.BestBound(0, 1))

	g = random(2, 20_000, 8, 128)
	b := g.BestBound(20_000, 1)
	require.Less(t, float64(g.InOrder(20_000).Load), b.Items)
	require.Less(t, b.Items, 4*20_000.0/1024, "within a small factor of the mean")
}
