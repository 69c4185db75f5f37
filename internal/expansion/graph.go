// Package expansion measures a bipartite graph against the definitions and
// lemmas of Berger et al., "Deterministic load balancing and dictionaries in the
// parallel disk model". Left vertices are called keys, and right ones buckets.
package expansion

import (
	"iter"
	"slices"
)

// Graph has all its edges written out. It need not be striped.
type Graph struct {
	Degree, Buckets int
	Edges           []int32 // the distinct neighbours of each key in turn
}

// Striped writes out a striped graph, with the buckets of all stripes in a row.
func Striped(keys int, sizes []int, neighbour func(key, stripe int) int) Graph {
	g := Graph{Degree: len(sizes), Edges: make([]int32, keys*len(sizes))}
	for stripe, size := range sizes {
		for key := range keys {
			g.Of(key)[stripe] = int32(g.Buckets + neighbour(key, stripe))
		}
		g.Buckets += size
	}
	return g
}

// Keys is the size of the left side.
func (g Graph) Keys() int { return len(g.Edges) / max(1, g.Degree) }

// Of is the neighbours of a key.
func (g Graph) Of(key int) []int32 { return g.Edges[key*g.Degree:][:g.Degree] }

// Epsilon is how far a set of keys that reaches so many buckets falls short of d|S|.
func (g Graph) Epsilon(keys, reached int) float64 {
	return 1 - float64(reached)/float64(g.Degree*keys)
}

// users lists the keys of each bucket b, as keys[start[b]:start[b+1]].
func (g Graph) users() (start, keys []int32) {
	start, keys = make([]int32, g.Buckets+1), make([]int32, len(g.Edges))
	for _, bucket := range g.Edges {
		start[bucket]++
	}
	for bucket := range g.Buckets {
		start[bucket+1] += start[bucket]
	}
	for edge, bucket := range slices.Backward(g.Edges) {
		start[bucket]--
		keys[start[bucket]] = int32(edge / g.Degree)
	}
	return start, keys
}

// Adversary knows the graph, and grows a set that expands badly: from the key
// first, always by the key that brings the fewest new neighbours. It yields
// every key, each with the number of buckets that the set then reaches.
func (g Graph) Adversary(first int) iter.Seq2[int, int] {
	return func(yield func(key, reached int) bool) {
		start, users := g.users()
		fresh := slices.Repeat([]int{g.Degree}, g.Keys()) // neighbours not yet reached; -1 once in the set
		byFresh := make([][]int32, g.Degree+1)            // outdated entries are skipped
		for i := range fresh {
			byFresh[g.Degree] = append(byFresh[g.Degree], int32((first+i)%len(fresh)))
		}
		next := func() int {
			for n := 0; ; n++ {
				for len(byFresh[n]) > 0 {
					key := byFresh[n][0]
					if byFresh[n] = byFresh[n][1:]; fresh[key] == n {
						return int(key)
					}
				}
			}
		}
		reached, seen := 0, make([]bool, g.Buckets)
		for range fresh {
			key := next()
			if reached, fresh[key] = reached+fresh[key], -1; !yield(key, reached) {
				return
			}
			for _, bucket := range g.Of(key) {
				if seen[bucket] {
					continue
				}
				seen[bucket] = true
				for _, other := range users[start[bucket]:start[bucket+1]] {
					if fresh[other] > 0 {
						fresh[other]--
						byFresh[fresh[other]] = append(byFresh[fresh[other]], other)
					}
				}
			}
		}
	}
}
