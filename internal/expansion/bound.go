package expansion

import "math"

// Bound is the most items in a bucket after greedy placement, by Lemma 3, if the
// graph is a (d, ε, δ)-expander.
type Bound struct {
	Epsilon float64 `json:"epsilon"`
	Delta   float64 `json:"delta"`
	Items   float64 `json:"items"`
}

// Lemma3 bounds the load of n keys of k items each, given that every set has
// (1-ε)d|S| neighbours or else reach of them. It is nil if ε is too large for
// the lemma to say anything.
func (g Graph) Lemma3(n int64, k int, epsilon, reach float64) *Bound {
	base, v := (1-epsilon)*float64(g.Degree)/float64(k), float64(g.Buckets)
	if base <= 1+1e-9 { // rounding must not turn 1 into a base
		return nil
	}
	return &Bound{epsilon, 1 - reach/v, float64(k)*float64(n)/reach + math.Log(v)/math.Log(base)}
}

// BestBound is Lemma3 at the δ where it is least, with the ε that the Adversary
// finds for that δ.
func (g Graph) BestBound(n int64, k int) (best *Bound) {
	size, epsilon := 0, 0.0
	for _, reached := range g.Adversary(0) {
		size++
		epsilon = max(epsilon, g.Epsilon(size, reached))
		b := g.Lemma3(n, k, epsilon, float64(reached))
		if b == nil {
			break
		} else if best == nil || b.Items < best.Items {
			best = b
		}
	}
	return best
}
