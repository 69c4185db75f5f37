package dictionary

import (
	"fmt"
	"math/rand/v2"
	"testing"

	"github.com/stretchr/testify/require"

	"pdfs/disks"
	"pdfs/internal/simdisk"
	"pdfs/internal/testsize"
)

func TestAgreesWithAMap(t *testing.T) {
	for _, c := range []struct{ disks, parity, parts int }{{1, 0, 0}, {2, 1, 0}, {3, 2, 0}, {6, 2, 0}, {11, 3, 0}, {40, 2, 0}, {8, 2, 3}} {
		t.Run(fmt.Sprint(c), func(t *testing.T) {
			keys := testsize.Of(6000, 1200)
			rng := rand.New(rand.NewPCG(1, uint64(c.disks)))
			r := newRig(t, c.disks, c.parity, 1<<30, Options{Records: 20 << 10, Summaries: 100 << 10, Parts: c.parts})
			model := map[int]int{}
			for round := range 12 {
				for range rng.IntN(keys/2) + 1 {
					if i := rng.IntN(keys); rng.IntN(12) < round {
						r.Delete(key(i))
						delete(model, i)
					} else {
						model[i] = []int{0, 30, 200, 700, r.MaxRecord() - 8*r.Parts()}[rng.IntN(41)/10]
						require.NoError(t, r.Put(key(i), value(i, model[i])))
					}
				}
				require.NoError(t, r.Sync())
				if round%3 == 0 {
					r.reopen(false)
				}
				require.EqualValues(t, len(model), r.Status().Records)
				r.requireWhole()
				for i := round % 4; i < keys; i += 4 {
					if size, ok := model[i]; ok {
						r.requireAll(i, i+1, size)
					} else {
						r.requireNone(i, i+1)
					}
				}
			}
		})
	}
}

func TestRecordTooLarge(t *testing.T) {
	r := newRig(t, 1, 0, 1<<30, Options{})
	require.ErrorIs(t, r.Put(key(0), make([]byte, r.MaxRecord())), ErrTooLarge)
}

func TestTableShrinks(t *testing.T) {
	r := newRig(t, 6, 2, 1<<30, Options{Batch: 100 << 10})
	r.fill(0, 40_000, 200)
	grown := r.Status().Buckets
	for i := 4000; i < 40_000; i++ {
		r.Delete(key(i))
	}
	require.NoError(t, r.Sync())
	require.Less(t, r.Status().Buckets, grown/4)
	r.reopen(true, 1, 2)
	r.requireWhole()
	r.requireAll(0, 4000, 200)
	r.requireNone(4000, 8000)
}

// rot damages a share of the table's pages on some disks.
func (r *rig) rot(share float64, on ...int) {
	rng := rand.New(rand.NewPCG(2, 3))
	r.table.Load().eachSegment(func(_ int, seg *segment) {
		for _, disk := range on {
			for at := int64(0); seg.disk == disk && at < SegmentSize; at += disks.Unit {
				if rng.Float64() < share {
					r.sims[disk].Corrupt(seg.off + at)
				}
			}
		}
	})
}

func TestLookupsTriggerHealing(t *testing.T) {
	r := newRig(t, 6, 2, 1<<30, Options{Batch: 50 << 10})
	r.fill(0, 20_000, 100)
	r.rot(0.2, 0, 3)
	r.reopen(false)
	r.requireAll(0, 20_000, 100)
	require.True(t, r.NeedsUpkeep())
	require.NoError(t, r.Sync())
	r.requireWhole()
	r.reopen(true, 1, 2)
	r.requireAll(0, 20_000, 100)
}

func TestLostWritesAreNeverBelieved(t *testing.T) {
	r := newRig(t, 6, 2, 1<<30, Options{})
	r.fill(0, 3000, 100)
	r.fill(0, 3000, 101) // so that both halves hold something plausible
	r.sims[1].SetFault(simdisk.Lying)
	r.sims[4].SetFault(simdisk.Lying)
	for i := range 1000 {
		r.Delete(key(i))
	}
	r.fill(1000, 4000, 102)
	r.sims[1].SetFault(simdisk.Healthy)
	r.sims[4].SetFault(simdisk.Healthy)
	for _, more := range []int{4000, 4100} {
		r.reopen(true)
		r.requireNone(0, 1000)
		r.requireAll(1000, more, 102)
		r.reopen(false)
		r.fill(4000, 4100, 102)
	}
}

func TestMissingDisksReturn(t *testing.T) {
	for _, c := range []struct {
		disks, parity int
		missing       []int
	}{{6, 2, []int{0, 4}}, {2, 1, []int{0}}, {3, 2, []int{1, 2}}, {20, 2, []int{0, 17}}} {
		t.Run(fmt.Sprint(c), func(t *testing.T) {
			deleted, before, after := testsize.Of(2000, 400), testsize.Of(5000, 1000), testsize.Of(9000, 1800)
			r := newRig(t, c.disks, c.parity, 1<<30, Options{})
			r.fill(0, before, 100)
			r.reopen(false, c.missing...)
			for i := range deleted {
				r.Delete(key(i))
			}
			r.fill(deleted, after, 120)
			r.reopen(false)
			r.requireNone(0, deleted)
			r.requireAll(deleted, after, 120)
			r.Heal()
			require.NoError(t, r.Sync())
			r.requireWhole()
			r.reopen(true, []int{c.disks - 1, 0}[:c.parity]...)
			r.requireNone(0, deleted)
			r.requireAll(deleted, after, 120)
		})
	}
}

func TestHealingRetiresDeadDisks(t *testing.T) {
	r := newRig(t, 8, 2, 1<<30, Options{})
	r.fill(0, 10_000, 100)
	r.reopen(false, 2, 3)
	r.Heal()
	require.NoError(t, r.Sync())
	r.requireWhole()
	require.Equal(t, 6, r.Status().Stripes)
	r.reopen(true, 2, 3, 4, 5)
	r.requireAll(0, 10_000, 100)
	r.requireNone(10_000, 11_000)
}

func TestLostRecordsNeverLookAbsent(t *testing.T) {
	const keys = 5000
	r := newRig(t, 6, 2, 1<<30, Options{})
	r.fill(0, keys, 100)
	r.rot(1, 0, 1, 2)
	count := func(want error) (failed int) {
		for i := range keys {
			if got, err := r.Get(key(i)); err != nil {
				require.ErrorIs(t, err, want)
				failed++
			} else {
				require.Equal(t, value(i, 100), got)
			}
		}
		return failed
	}
	r.reopen(false)
	lost := count(ErrUnreadable)
	require.InDelta(t, keys/20, lost, keys/25, "about one choice of 3 of 6 in 20")

	require.NoError(t, r.Sync())
	require.EqualValues(t, 3*lost, r.Status().Missing)
	require.Equal(t, lost, count(ErrUnreadable), "healing does not hide the loss")

	r.reopen(false)
	r.Restore()
	require.NoError(t, r.Sync())
	r.requireWhole()
	require.Equal(t, lost, count(ErrNotFound))
}

func TestFailingReadsDoNotCostTheLastCopy(t *testing.T) {
	r := newRig(t, 1, 0, 1<<30, Options{})
	r.fill(0, 1000, 100)
	sound := r.sims[0].Clone()
	r.table.Load().eachSegment(func(_ int, seg *segment) { r.sims[0].FailReads(seg.off, SegmentSize) })
	require.NoError(t, r.Put(key(0), nil))
	require.ErrorIs(t, r.Sync(), ErrUnreadable)

	r.reopen(true)
	state := r.State()
	r.sims[0] = sound
	r.reopen(true)
	require.Equal(t, r.State(), state)
}

func TestLeavingDiskStillCountsAgainstBadSectors(t *testing.T) {
	r := newRig(t, 3, 1, 32<<20, Options{})
	r.fill(0, 500, 100)
	require.NoError(t, r.array.Update(r.array.Disk(2), func(m *disks.Member) { m.Leaving = true }))
	r.table.Load().eachSegment(func(_ int, seg *segment) {
		if seg.disk == 0 {
			r.sims[0].FailReads(seg.bucketSpan(r.shape, 0, 0).Off, 1)
		}
	})
	r.fill(500, 1000, 100)
	require.Positive(t, r.Status().Damaged)
	r.requireAll(0, 1000, 100)
}

func TestPassingFaultCostsNoLastCopyWhileDisksChange(t *testing.T) {
	leave := func(r *rig) {
		require.NoError(r.t, r.array.Update(r.array.Disk(2), func(m *disks.Member) { m.Leaving = true }))
	}
	for name, c := range map[string]struct {
		parity int
		change func(*rig)
	}{
		"leaving":                  {0, leave},
		"leaving, and another out": {1, func(r *rig) { leave(r); r.reopen(false, 0) }},
		"another being replaced": {1, func(r *rig) {
			r.reopen(false, 0)
			_, err := r.array.Add(simdisk.New("new", 32<<20), "", r.array.Disk(0))
			require.NoError(r.t, err)
		}},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, 4, c.parity, 32<<20, Options{})
			r.fill(0, 500, 100)
			c.change(r)
			r.sims[2].FailReads(r.table.Load().stripes[2].segments[0].bucketSpan(r.shape, 0, 0).Off, 1)
			r.Heal()
			require.ErrorIs(t, r.Sync(), ErrUnreadable)
			r.sims[2].MendReads()
			r.requireAll(0, 500, 100)
		})
	}
}

func TestStepGivesPendingChanges(t *testing.T) {
	r := newRig(t, 4, 1, 1<<30, Options{})
	r.fill(0, 3, 10)
	r.put(1, 2, 20)
	r.Delete(key(2))
	seen := map[string][]byte{}
	steps, whole := r.Step(0, func(key, value []byte) bool {
		seen[string(key)] = append([]byte{}, value...)
		return false
	})
	require.True(t, whole && steps == 1)
	require.Equal(t, map[string][]byte{string(key(0)): value(0, 10), string(key(1)): value(1, 20)}, seen)
}
