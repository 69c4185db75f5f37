// Package expander maps a key to its neighbours: one bucket in each stripe of a
// seeded graph. It is the striped expander of Berger et al., "Deterministic load
// balancing and dictionaries in the parallel disk model", section 2.
//
//	key --SipHash, keyed by the seed--> digest --xxhash, per stripe--> hash --low bits--> bucket
//
// Keys never reach xxhash, which has collisions that no seed removes. A seeded
// graph expands with high probability, not by construction; Epsilon measures it.
//
// Digests, hashes and buckets are part of the on-disk format.
package expander

import (
	"encoding/binary"
	"math/bits"

	"github.com/cespare/xxhash/v2"
	"github.com/dchest/siphash"
)

// Seed fixes the graph. It is drawn once, when a volume is made.
type Seed [16]byte

// Digest stands for a key: it is the key's left vertex in the graph.
type Digest struct{ Lo, Hi uint64 }

// Digest returns the 128-bit SipHash-2-4 of key.
func (s Seed) Digest(key []byte) Digest {
	lo, hi := siphash.Hash128(binary.LittleEndian.Uint64(s[:8]), binary.LittleEndian.Uint64(s[8:]), key)
	return Digest{lo, hi}
}

// Hash returns the key's hash in a stripe: the XXH64 of Lo, Hi and stripe, each
// as 8 little-endian bytes.
func (d Digest) Hash(stripe int) uint64 {
	var b [24]byte
	binary.LittleEndian.PutUint64(b[0:], d.Lo)
	binary.LittleEndian.PutUint64(b[8:], d.Hi)
	binary.LittleEndian.PutUint64(b[16:], uint64(stripe))
	return xxhash.Sum64(b[:])
}

// Bucket returns the bucket of a hash in a stripe of one or more buckets, by
// linear hashing. With 2^l <= buckets < 2^(l+1) it reads the low l+1 bits only,
// and one more bucket takes keys from bucket buckets-2^l and from no other.
func Bucket(hash uint64, buckets int) int {
	mask := uint64(1)<<bits.Len(uint(buckets)) - 1
	if hash&mask >= uint64(buckets) {
		mask >>= 1
	}
	return int(hash & mask)
}

// Graph is a striped bipartite graph: a key has one neighbour in each stripe.
type Graph interface {
	// Degree is the number of stripes.
	Degree() int
	// StripeSize is the number of buckets in a stripe.
	StripeSize(stripe int) int
	// Neighbour is the key's bucket in a stripe.
	Neighbour(key []byte, stripe int) int
}

// Striped is the Graph that a volume uses.
type Striped struct {
	Seed    Seed
	Buckets []int // the size of each stripe
}

// Degree implements Graph.
func (g Striped) Degree() int { return len(g.Buckets) }

// StripeSize implements Graph.
func (g Striped) StripeSize(stripe int) int { return g.Buckets[stripe] }

// Neighbour implements Graph.
func (g Striped) Neighbour(key []byte, stripe int) int {
	return Bucket(g.Seed.Digest(key).Hash(stripe), g.Buckets[stripe])
}
