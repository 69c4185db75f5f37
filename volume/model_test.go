package volume_test

import (
	"flag"
	"fmt"
	"testing"

	"github.com/stretchr/testify/require"

	"pdfs/internal/testsize"
	vt "pdfs/internal/volumetest"
	"pdfs/volume"
)

var (
	scale     = flag.Int("scale", 1, "run this many times as many seeds of the random tests")
	firstSeed = flag.Uint64("seed", 0, "the first seed of the random tests")
)

// The same workload must give the same results under each of these.
var configs = []vt.Config{
	{},
	{Data: 2, Parity: 1, Options: volume.Options{Cache: volume.MinCache}},
	{Data: 1, Parity: 1, Bucket: 64 << 10},
	{Disks: 7, Bucket: 32 << 10, Parts: 4, Block: 256 << 10},
	{Data: 3, Parity: 2, Disks: 7, Bucket: 16 << 10, Options: volume.Options{NoAtime: true}},
	{Options: volume.Options{Cache: volume.MinCache}},
	{Data: 1},
	{Data: 8, Parity: 3},
}

func eachSeed(t *testing.T, seeds int, test func(t *testing.T, seed uint64, c vt.Config)) {
	for seed := *firstSeed; seed < *firstSeed+uint64(seeds**scale); seed++ {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) { test(t, seed, configs[seed%uint64(len(configs))]) })
	}
}

func TestRandomOperationsAgreeWithTheModel(t *testing.T) {
	eachSeed(t, testsize.Of(len(configs), 4), func(t *testing.T, seed uint64, c vt.Config) {
		r := vt.NewRun(vt.New(t, c))
		w := r.Workload(seed)
		for round := range testsize.Of(20, 5) {
			r.Random(w, 200)
			if r.Verify(); round%5 == 3 {
				r.Reopen()
				r.Verify()
			}
		}
		for _, handle := range []string{"#0", "#1", "#2", "#3"} {
			r.Step(vt.Op{Kind: vt.Release, Path: handle})
		}
		r.Verify()
		r.Close()
		require.Equal(t, 1, volume.InMemory(r.Volume.Volume), "only the root has a reference")
	})
}
