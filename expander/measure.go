package expander

import (
	"slices"

	"pdfs/internal/expansion"
)

// Expansion returns |Γ(S)| / d|S| for the set S of these distinct keys: 1 when
// no two of them share a bucket, and 1/|S| when they all share every bucket.
func Expansion(g Graph, keys [][]byte) float64 {
	if len(keys) == 0 {
		return 1
	}
	edges := writeOut(g, keys).Edges
	slices.Sort(edges)
	return float64(len(slices.Compact(edges))) / float64(len(edges))
}

// Epsilon measures the ε for which g, over these distinct keys, is a
// (d, ε, δ)-expander (Berger et al., definition 1): every set S that reaches
// fewer than (1-δ)v buckets has at least (1-ε)d|S| neighbours.
//
// There are too many sets to try, so it plays an adversary who knows the seed:
// it grows one set, always by the key that brings the fewest new neighbours, and
// returns the worst ε on the way. The true ε is at least that.
func Epsilon(g Graph, keys [][]byte, delta float64) float64 {
	all, size, worst := writeOut(g, keys), 0, 0.0
	for _, reached := range all.Adversary(0) {
		if size++; float64(reached) >= (1-delta)*float64(all.Buckets) {
			break
		}
		worst = max(worst, all.Epsilon(size, reached))
	}
	return worst
}

func writeOut(g Graph, keys [][]byte) expansion.Graph {
	sizes := make([]int, g.Degree())
	for stripe := range sizes {
		sizes[stripe] = g.StripeSize(stripe)
	}
	return expansion.Striped(len(keys), sizes, func(key, stripe int) int { return g.Neighbour(keys[key], stripe) })
}
