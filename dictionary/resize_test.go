package dictionary

import (
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"pdfs/disks"
)

// settle is Sync, but fails if upkeep has no end.
func (r *rig) settle() {
	r.t.Helper()
	for range 20 {
		r.Freeze()
		if require.NoError(r.t, r.Checkpoint(r.array.SaveRoot)); !r.NeedsUpkeep() {
			return
		}
	}
	r.t.Fatal("the table always needs upkeep")
}

// A disk that is alone in one of two domains has a copy of every record, so it is far above the mean.
func TestLopsidedTableComesToRest(t *testing.T) {
	const keys, size = 20_000, 100
	r := newRigIn(t, append(slices.Repeat([]string{"many"}, 15), "one"), 1, 1<<30, Options{})
	r.put(0, keys, size)
	r.settle()
	r.requireAll(0, keys, size)
	for i := range keys {
		r.Delete(key(i))
	}
	r.settle()
	require.Equal(t, 1, slices.Max(r.Status().Segments))
}

func TestShrinkingStopsAtALostValue(t *testing.T) {
	const keys, kept, size = 1500, 100, MinBucket / 2
	r := newRig(t, 3, 0, 1<<30, Options{Parts: 2})
	r.fill(0, keys, size)
	for i := kept; i < keys; i++ {
		r.Delete(key(i))
	}
	r.Freeze()
	require.NoError(t, r.Checkpoint(r.array.SaveRoot))
	require.True(t, r.NeedsUpkeep())
	r.rot(1, 2)
	r.settle()
	require.True(t, r.Status().Stuck)
}

// The disks' being full says nothing of how well the records pack.
func TestTableThatWasFullShrinksLikeAnyOther(t *testing.T) {
	const size = 400
	r := newRig(t, 4, 1, disks.MinSize, Options{})
	keys := 0
	for ; !r.Full(); keys += 2000 {
		r.fill(keys, keys+2000, size)
	}
	for range 20 {
		require.NoError(t, r.Sync())
	}
	grown := r.Status().Buckets
	for i := keys / 3; i < keys; i++ {
		r.Delete(key(i))
	}
	r.settle()
	require.Less(t, r.Status().Buckets, grown*3/4)
	r.requireAll(0, keys/3, size)
}
