package dictionary

import (
	"context"
	"fmt"
	"math/rand/v2"
	"testing"
	"testing/synctest"

	"github.com/stretchr/testify/require"

	"pdfs/internal/testsize"
)

const small = 40

// probe looks up present and absent keys, requires one round at most for each,
// and returns the device reads per hit and per miss.
func (r *rig) probe(keys, samples int, cold bool) (perHit, perMiss float64) {
	r.setDelay(roundTime)
	defer r.setDelay(0)
	rng := rand.New(rand.NewPCG(uint64(keys), 1))
	measure := func(look func(i int)) float64 {
		before := r.reads()
		for range samples {
			if cold {
				r.summaries = newCache(r.summaries.budget)
			}
			require.LessOrEqual(r.t, r.rounds(func() { look(rng.IntN(keys)) }), 1)
		}
		return float64(r.reads()-before) / float64(samples)
	}
	return measure(func(i int) { r.requireAll(i, i+1, small) }), measure(func(i int) { r.requireNone(-1-i, -i) })
}

func TestLookupTakesOneRound(t *testing.T) {
	large := testsize.Of(1_000_000, 30_000)
	for _, keys := range []int{1000, large} {
		t.Run(fmt.Sprint(keys), func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				r := newRig(t, 6, 2, 4<<30, Options{})
				for step, buckets := 1, 0; step <= 10; step++ {
					r.fill((step-1)*keys/10, step*keys/10, small)
					require.Greater(t, r.Status().Buckets, buckets, "the table grows at every step")
					buckets = r.Status().Buckets
					r.probe(step*keys/10, 50, true)
				}
				for _, missing := range [][]int{nil, {0, 1}, {2, 5}} {
					r.reopen(true, missing...)
					coldHit, coldMiss := r.probe(keys, 300, true)
					require.Positive(t, coldMiss)
					r.Warm(context.Background())
					hit, miss := r.probe(keys, 2000, false)
					t.Logf("missing %v: reads per hit and miss: cold %.2f, %.2f; with summaries %.4f, %.4f", missing, coldHit, coldMiss, hit, miss)
					require.GreaterOrEqual(t, hit, 1.0)
					require.LessOrEqual(t, hit, 1.05)
					require.LessOrEqual(t, miss, 0.05)
				}
			})
		})
	}
}

func TestLookupTakesOneRoundWhileBucketsSplit(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const keys = 20_000
		r := newRig(t, 6, 2, 1<<30, Options{Summaries: 1})
		r.fill(0, keys, small)
		r.setDelay(roundTime)
		done := make(chan struct{})
		go func() {
			defer close(done)
			r.fill(keys, 4*keys, small)
		}()
		for i := 0; ; i++ {
			select {
			case <-done:
				require.Greater(t, i, 10, "lookups ran during the checkpoint")
				return
			default:
				require.Equal(t, 1, r.rounds(func() { r.requireAll(i, i+1, small) }))
			}
		}
	})
}

func TestDamageAddsOneRound(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const keys = 5000
		r := newRig(t, 6, 2, 1<<30, Options{})
		r.fill(0, keys, small)
		r.rot(0.5, 1, 4)
		r.setDelay(roundTime)
		worst := 0
		for i := range 500 {
			if i%2 == 0 {
				r.summaries = newCache(r.summaries.budget)
			}
			worst = max(worst, r.rounds(func() { r.requireAll(i, i+1, small) }), r.rounds(func() { r.requireNone(keys+i, keys+i+1) }))
		}
		require.Equal(t, 2, worst)
	})
}

func TestFixedTableFills(t *testing.T) {
	const buckets, size, step = 256, 168, 50
	r := newRig(t, 6, 2, 1<<30, Options{Fixed: buckets})
	var fill float64
	n := 0
	for ; !r.Full(); n += step {
		fill = float64(r.Status().Load) / (6 * buckets * MinBucket)
		r.fill(n, n+step, size)
	}
	t.Logf("3 of 6 took records of about 180 bytes until it was %.1f%% full", 100*fill)
	require.GreaterOrEqual(t, fill, 0.85)
	require.Equal(t, 6*buckets, r.Status().Buckets)
	require.ErrorIs(t, r.Put(key(n), nil), ErrFull)

	// Nothing that was accepted is lost, and deleting makes room again.
	r.reopen(false)
	r.requireAll(0, n, size)
	for i := range n / 2 {
		r.Delete(key(i))
	}
	require.NoError(t, r.Sync())
	require.False(t, r.Full())
	require.EqualValues(t, n-n/2, r.Status().Records)
}

func TestInsertsReadOnlyTheBucketsTheyWrite(t *testing.T) {
	r := newRig(t, 6, 2, 1<<30, Options{Fixed: 1000})
	r.fill(0, 50_000, small)
	before := r.reads()
	r.fill(50_000, 50_001, small)
	require.EqualValues(t, 3, r.reads()-before)
}

func TestCachedLookupAllocatesNothing(t *testing.T) {
	r := newRig(t, 6, 2, 1<<30, Options{Records: 1 << 20})
	r.fill(0, 100, small)
	r.requireAll(0, 100, small)
	k := key(7)
	require.Zero(t, testing.AllocsPerRun(100, func() { _, _ = r.Get(k) }))
}
