package expander

// Expansion returns |Γ(S)| / d|S| for the set S of these distinct keys: 1 when
// no two of them share a bucket, and 1/|S| when they all share every bucket.
func Expansion(g Graph, keys [][]byte) float64 {
	if len(keys) == 0 {
		return 1
	}
	_, users := edges(g, keys)
	reached := 0
	for _, u := range users {
		reached += min(1, len(u))
	}
	return float64(reached) / float64(g.Degree()*len(keys))
}

// Epsilon measures the ε for which g, over these distinct keys, is a
// (d, ε, δ)-expander (Berger et al., definition 1): every set S that reaches
// fewer than (1-δ)v buckets has at least (1-ε)d|S| neighbours.
//
// There are too many sets to try, so it plays an adversary who knows the seed:
// it grows one set, always by the key that brings the fewest new neighbours, and
// returns the worst ε on the way. The true ε is at least that.
func Epsilon(g Graph, keys [][]byte, delta float64) float64 {
	neighbours, users := edges(g, keys)
	d := g.Degree()
	fresh := make([]int, len(keys)) // neighbours not yet reached; -1 once in the set
	byFresh := make([][]int, d+1)   // keys by fresh; outdated entries are skipped
	for key := range keys {
		fresh[key] = d
		byFresh[d] = append(byFresh[d], key)
	}
	next := func() int {
		for n := 0; ; n++ {
			for len(byFresh[n]) > 0 {
				key := byFresh[n][0]
				if byFresh[n] = byFresh[n][1:]; fresh[key] == n {
					return key
				}
			}
		}
	}

	worst, reached := 0.0, 0
	for size := 1; size <= len(keys); size++ {
		key := next()
		reached, fresh[key] = reached+fresh[key], -1
		if float64(reached) >= (1-delta)*float64(len(users)) {
			break
		}
		worst = max(worst, 1-float64(reached)/float64(d*size))
		for _, bucket := range neighbours[key*d:][:d] {
			for _, other := range users[bucket] {
				if fresh[other] > 0 {
					fresh[other]--
					byFresh[fresh[other]] = append(byFresh[fresh[other]], other)
				}
			}
			users[bucket] = nil
		}
	}
	return worst
}

// edges numbers the buckets of all stripes in a row. It returns the d buckets of
// each key in turn, and for each bucket its keys.
func edges(g Graph, keys [][]byte) (neighbours []int, users [][]int) {
	d := g.Degree()
	neighbours = make([]int, d*len(keys))
	for stripe := range d {
		first := len(users)
		users = append(users, make([][]int, g.StripeSize(stripe))...)
		for i, key := range keys {
			bucket := first + g.Neighbour(key, stripe)
			neighbours[i*d+stripe] = bucket
			users[bucket] = append(users[bucket], i)
		}
	}
	return neighbours, users
}
