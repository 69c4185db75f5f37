package expander

import (
	"fmt"
	"math"
	"math/bits"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

var seed = Seed{0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15}

func names(n int) [][]byte {
	keys := make([][]byte, n)
	for i := range keys {
		keys[i] = fmt.Appendf(nil, "message-%d", i)
	}
	return keys
}

// Volumes on disk depend on these values. The first two digests are the
// published test vectors of SipHash.
func TestGoldenHashes(t *testing.T) {
	for _, c := range []struct {
		key    string
		digest Digest
		hashes [3]uint64 // in stripes 0, 1 and 300
	}{
		{"", Digest{0xe6a825ba047f81a3, 0x930255c71472f66d}, [3]uint64{0x9186daefba34d6e1, 0xe5fd10fa41f044da, 0x4f6c5193eef9197c}},
		{"\x00", Digest{0x44af996bd8c187da, 0x45fc229b11597634}, [3]uint64{0xd19ca11e28caa3ff, 0xcd114b8903458b1c, 0x4dc72eca754a95ef}},
		{"cur/1700000000.M1P2.example:2,S", Digest{0xf437608c8283ca04, 0x61fc51b232bd5e57}, [3]uint64{0x6ad68d4388c17df2, 0x48fedb3a1f2ae80a, 0xb41a07cabd870ae7}},
	} {
		d := seed.Digest([]byte(c.key))
		assert.Equal(t, c.digest, d)
		assert.Equal(t, c.hashes, [3]uint64{d.Hash(0), d.Hash(1), d.Hash(300)})
	}
}

func TestGoldenBuckets(t *testing.T) {
	for buckets, want := range map[int][8]int{
		1: {0, 0, 0, 0, 0, 0, 0, 0},
		2: {0, 1, 0, 1, 0, 1, 0, 1},
		3: {0, 1, 2, 1, 0, 1, 2, 1},
		4: {0, 1, 2, 3, 0, 1, 2, 3},
		6: {0, 1, 2, 3, 4, 5, 2, 3},
		8: {0, 1, 2, 3, 4, 5, 6, 7},
	} {
		for low, bucket := range want {
			assert.Equal(t, bucket, Bucket(0xffff<<48|uint64(low), buckets), "hash %d of %d buckets", low, buckets)
		}
	}
	assert.Equal(t, 1<<30-1, Bucket(math.MaxUint64, 1<<30+5))
}

func TestGrowthSplitsOneBucketInHalf(t *testing.T) {
	for buckets := 1; buckets < 300; buckets++ {
		level := bits.Len(uint(buckets)) - 1
		moved := 0
		for hash := range uint64(1024) {
			if before, after := Bucket(hash, buckets), Bucket(hash, buckets+1); before != after {
				require.Equal(t, [2]int{buckets - 1<<level, buckets}, [2]int{before, after})
				moved++
			}
		}
		require.Equal(t, 1024>>level/2, moved)
	}
}

func TestNeighbourDoesNotAllocate(t *testing.T) {
	g := Striped{seed, []int{10, 1000}}
	assert.Zero(t, testing.AllocsPerRun(100, func() {
		var key [40]byte // stays on the stack
		g.Neighbour(key[:], 1)
	}))
}

// oneHash uses the same hash in every stripe, so keys that meet once meet everywhere.
type oneHash struct{ Striped }

func (g oneHash) Neighbour(key []byte, _ int) int { return g.Striped.Neighbour(key, 0) }

// spelled has keys that spell their own neighbours, a digit per stripe.
type spelled struct{}

func (spelled) Degree() int                          { return 2 }
func (spelled) StripeSize(int) int                   { return 5 }
func (spelled) Neighbour(key []byte, stripe int) int { return int(key[stripe] - '0') }

func TestMeasuresOfAKnownGraph(t *testing.T) {
	keys := [][]byte{[]byte("00"), []byte("44"), []byte("01"), []byte("33"), []byte("10"), []byte("11")}
	assert.Equal(t, 1.0, Expansion(spelled{}, nil))
	assert.Equal(t, 1.0, Expansion(spelled{}, keys[:2]))
	assert.InDelta(t, 8.0/12, Expansion(spelled{}, keys), 1e-9)
	assert.Zero(t, Epsilon(spelled{}, nil, 0.5))
	assert.InDelta(t, 1-4.0/8, Epsilon(spelled{}, keys, 0.5), 1e-9, "00, 01, 10 and 11 reach 4 buckets")
	assert.InDelta(t, 1-3.0/4, Epsilon(spelled{}, keys, 0.65), 1e-9, "sets that reach 4 buckets are exempt")
}

func TestSeededGraphExpandsAsARandomOneDoes(t *testing.T) {
	const size = 1024
	g := Striped{seed, []int{size, size, size, size, size, size}}
	for _, n := range []float64{100, 1000, 4000} {
		random := size * (1 - math.Pow(1-1.0/size, n)) / n
		assert.InDelta(t, random, Expansion(g, names(int(n))), 0.02)
	}

	keys := names(20_000)
	good, bad := Epsilon(g, keys, 0.9), Epsilon(oneHash{g}, keys, 0.9)
	t.Logf("ε = %.2f with independent stripes, %.2f with one hash for all", good, bad)
	assert.Less(t, good, 0.7)
	assert.Greater(t, good, 0.3, "the adversary beats a set taken blindly")
	assert.Greater(t, bad, 0.9)
}

func TestKeysThatCollideUnderOneSeedSpreadUnderAnother(t *testing.T) {
	g := Striped{seed, []int{1024}}
	var colliding [][]byte
	for _, key := range names(50_000) {
		if g.Neighbour(key, 0) == 0 {
			colliding = append(colliding, key)
		}
	}
	assert.Less(t, Expansion(g, colliding), 0.05)
	g.Seed[15]++
	assert.Greater(t, Expansion(g, colliding), 0.9)
}
