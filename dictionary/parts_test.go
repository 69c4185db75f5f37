package dictionary

import (
	"context"
	"testing"
	"testing/synctest"

	"github.com/stretchr/testify/require"
)

const largeValue = MinBucket + 500

func TestValueInPartsTakesOneRound(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const keys = 500
		r := newRig(t, 8, 2, 1<<30, Options{Parts: 4})
		r.fill(0, keys, largeValue)
		require.InDelta(t, 1.5, float64(r.Status().Load)/(keys*largeValue), 0.03, "4+2, not three copies")
		for _, missing := range [][]int{nil, {0, 1}, {3, 7}} {
			r.reopen(true, missing...)
			r.setDelay(roundTime)
			for i := range keys {
				r.summaries = newCache(r.summaries.budget)
				require.Equal(t, 1, r.rounds(func() { r.requireAll(i, i+1, largeValue) }))
			}
			r.Warm(context.Background())
			before := r.reads()
			require.Equal(t, keys, r.rounds(func() { r.requireAll(0, keys, largeValue) }))
			require.InDelta(t, 4, float64(r.reads()-before)/keys, 0.05)
			require.EqualValues(t, 2*keys, r.Status().Rounds)
			r.setDelay(0)
		}
	})
}

func TestValuesInPartsAreHealed(t *testing.T) {
	const keys = 600
	r := newRig(t, 8, 2, 1<<30, Options{Parts: 4})
	r.fill(0, keys, largeValue)
	r.rot(1, 1, 6)
	r.reopen(false)
	r.requireAll(0, keys, largeValue)
	require.NoError(t, r.Sync())
	r.requireWhole()

	r.reopen(false, 0, 2)
	r.fill(keys, 2*keys, largeValue)
	r.Heal()
	require.NoError(t, r.Sync())
	r.requireWhole()
	r.reopen(true, 0, 2, 3, 4)
	r.requireAll(0, 2*keys, largeValue)
	seen := 0
	found, err := r.Scan(t.Context(), func(_, value []byte) { seen += len(value) })
	require.NoError(t, err)
	require.Zero(t, found.Lost)
	require.Equal(t, 2*keys*largeValue, seen)
}

func TestFewerDisksLowerTheDataPartsAndKeepTheParity(t *testing.T) {
	const keys, size = 300, MinBucket / 2
	r := newRig(t, 5, 2, 1<<30, Options{Parts: 3})
	r.fill(0, keys, size)
	r.reopen(false, 0, 1)
	r.Heal()
	require.NoError(t, r.Sync())
	r.requireWhole()
	r.reopen(true, 0, 1, 2, 3)
	r.requireAll(0, keys, size)
}

func TestValueWithTooFewPartsNeverLooksAbsent(t *testing.T) {
	const keys = 400
	r := newRig(t, 8, 2, 1<<30, Options{Parts: 4})
	r.fill(0, keys, largeValue)
	r.rot(1, 0, 1, 2)
	count := func(want error) (failed int) {
		for i := range keys {
			if got, err := r.Get(key(i)); err != nil {
				require.ErrorIs(t, err, want)
				failed++
			} else {
				require.Equal(t, value(i, largeValue), got)
			}
		}
		return failed
	}
	r.reopen(false)
	lost := count(ErrUnreadable)
	require.InDelta(t, keys*10/28, lost, keys/8, "of 28 choices of 6 disks, 10 have all three")
	require.NoError(t, r.Sync())
	require.Equal(t, lost, count(ErrUnreadable), "healing does not hide the loss")

	r.Restore()
	require.NoError(t, r.Sync())
	r.requireWhole()
	require.Equal(t, lost, count(ErrNotFound))
	require.EqualValues(t, keys-lost, r.Status().Records)
}

func TestPartsNeedEnoughDisks(t *testing.T) {
	_, err := Create(newRig(t, 5, 2, 1<<30, Options{}).array, MinBucket, Options{Parts: 4})
	require.ErrorContains(t, err, "4+2 parts")
}
