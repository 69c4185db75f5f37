package dictionary_test

import (
	"context"
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/cespare/xxhash/v2"
	"github.com/stretchr/testify/require"
	"gonum.org/v1/gonum/stat"

	"pdfs/dictionary"
	"pdfs/disks"
	"pdfs/expander"
	"pdfs/internal/record"
	"pdfs/internal/simdisk"
	"pdfs/internal/testsize"
)

const nameLength = 64

func nameKey(name string) []byte {
	return record.Key{Kind: record.KindName, ID: record.RootID, Name: name}.Bytes()
}

// collidingNames returns legal names that share their XXH64 when they follow
// prefix bytes of anything. XXH64 takes 32 bytes at a time, in four lanes:
//
//	lane = rotl(lane + word*P2, 31) * P1
//
// Adding j/P2 to a word adds j to the sum, and, unless that carries past bit 32,
// (j<<31)*P1 to the lane, whatever the seed. The lane's next word takes it off again.
func collidingNames(n, prefix int) (names []string) {
	const p1, p2 uint64 = 0x9E3779B185EBCA87, 0xC2B2AE3D27D4EB4F
	inverse := p2
	for range 5 { // Newton's method doubles the right bits
		inverse *= 2 - p2*inverse
	}
	for j := uint64(0); len(names) < n; j++ {
		name := []byte(strings.Repeat("x", nameLength))
		first, second := name[8-prefix:], name[40-prefix:]
		binary.LittleEndian.PutUint64(first, binary.LittleEndian.Uint64(first)+j*inverse)
		binary.LittleEndian.PutUint64(second, binary.LittleEndian.Uint64(second)-(j<<31)*p1*inverse)
		if record.ValidName(string(name)) {
			names = append(names, string(name))
		}
	}
	return names
}

// tableLoads grows a table of 3 copies on 6 disks, and returns the records in each bucket.
func tableLoads(t *testing.T, names []string) (loads []float64) {
	var devs []disks.Device
	for _, d := range simdisk.Set(6, 1<<30) {
		devs = append(devs, d)
	}
	array, err := disks.Create(devs, disks.Config{Data: 4, Parity: 2}, nil, disks.Options{})
	require.NoError(t, err)
	defer func() { require.NoError(t, array.Close()) }()
	d, err := dictionary.CreateSeeded(array, dictionary.MinBucket, expander.Seed{1}, dictionary.Options{})
	require.NoError(t, err)
	for batch := range slices.Chunk(names, len(names)/8) {
		for _, name := range batch {
			require.NoError(t, d.Put(nameKey(name), make([]byte, 180-len(name))))
		}
		require.NoError(t, d.Sync())
	}
	require.EqualValues(t, len(names), d.Status().Records)
	require.NoError(t, d.Loads(context.Background(), func(b dictionary.BucketInfo) { loads = append(loads, float64(b.Items)) }))
	return loads
}

func TestAwkwardNamesLoadTheTableAsRandomOnesDo(t *testing.T) {
	n := testsize.Of(20_000, 3000)
	each := func(name func(i int) string) (names []string) {
		for i := range n {
			names = append(names, name(i))
		}
		return names
	}
	asNames, asKeys := collidingNames(n, 0), collidingNames(n, len(nameKey("")))
	for _, seed := range []uint64{0, 1, 0xfeedface12345678} {
		hash := func(p []byte) uint64 {
			h := xxhash.NewWithSeed(seed)
			_, _ = h.Write(p)
			return h.Sum64()
		}
		hashes := [2]map[uint64]bool{{}, {}}
		for i := range n {
			hashes[0][hash([]byte(asNames[i]))], hashes[1][hash(nameKey(asKeys[i]))] = true, true
		}
		require.Len(t, hashes[0], 1, "the names collide")
		require.Len(t, hashes[1], 1, "the keys collide")
	}

	rng := rand.New(rand.NewPCG(1, 2))
	random := tableLoads(t, each(func(int) string { return fmt.Sprintf("%016x%016x", rng.Uint64(), rng.Uint64()) }))
	report := func(kind string, loads []float64) {
		t.Logf("%s: %d buckets, mean %.2f, deviation %.2f, fullest %.0f", kind, len(loads), stat.Mean(loads, nil), stat.StdDev(loads, nil), slices.Max(loads))
	}
	report("random", random)
	for kind, names := range map[string][]string{
		"sequential":      each(func(i int) string { return fmt.Sprint(i) }),
		"common prefix":   each(func(i int) string { return fmt.Sprintf("%s%06d", strings.Repeat("p", 170), i) }),
		"colliding names": asNames,
		"colliding keys":  asKeys,
	} {
		loads := tableLoads(t, names)
		report(kind, loads)
		require.Len(t, loads, len(random), "%s: no record forced the table to grow", kind)
		require.InEpsilon(t, stat.StdDev(random, nil), stat.StdDev(loads, nil), 0.1, kind)
		require.LessOrEqual(t, slices.Max(loads), slices.Max(random)+1, kind)
	}
}
