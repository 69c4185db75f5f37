package contest

import (
	"bytes"
	"testing"

	"github.com/stretchr/testify/require"

	"pdfs/dictionary"
	"pdfs/disks"
	"pdfs/internal/parallel"
)

func testMeter(t *testing.T, n int) *meter {
	m, err := newMeter(n)
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, m.array.Close()) })
	return m
}

func TestMeterCountsTheLongestChainOfWaits(t *testing.T) {
	defer alone()()
	m := testMeter(t, 4)
	start, _ := m.array.DataRange(diskSize)
	read := func(rounds int, on ...int) error {
		for range rounds {
			fetches := make([]disks.Fetch, len(on))
			for i, disk := range on {
				fetches[i].Span = disks.Span{Disk: disk, Off: start + int64(2*i*disks.Unit), Len: disks.Unit}
			}
			m.array.Round(disks.Client, fetches)
		}
		return nil
	}
	for want, operation := range map[cost]func() error{
		{}:                          func() error { return nil },
		{1, 5, 5 * disks.Unit, 0}:   func() error { return read(1, 0, 1, 2, 3, 3) },
		{3, 3, 3 * disks.Unit, 0}:   func() error { return read(3, 0) },
		{4, 10, 10 * disks.Unit, 0}: func() error { return parallel.All(4, func(i int) error { return read(i+1, i) }) },
		{2, 1, disks.Unit, 6 * disks.Unit}: func() error { // the disk's queue holds back, and merges, some of these
			batch := m.array.Batch(disks.Checkpoint)
			for _, unit := range []int64{0, 1, 2, 5, 7, 9} {
				batch.Write(m.array.Disk(1), start+unit*disks.Unit, disks.Buffer(disks.Unit))
			}
			batch.Wait()
			return read(1, 1)
		},
	} {
		for range 20 {
			got, err := m.measure(operation)
			require.NoError(t, err)
			require.Equal(t, want, got)
		}
	}
}

func TestDictionariesKeepFigure1(t *testing.T) {
	c := Dictionaries{Disks: 8, Keys: 400, Value: 400, Samples: 80, Epsilon: 0.2, Seed: 1}
	all, err := c.Run()
	require.NoError(t, err)
	by := map[string]Standing{}
	for _, s := range all {
		by[s.Name] = s
		require.Greater(t, s.Space, 1.0, s.Name)
	}
	for name, reads := range map[string]float64{"pdfs": 1, "pdfs, no summaries": 16, "Theorem 6": 8, "hashing, striped": 8, "cuckoo hashing": 2} {
		require.Equal(t, 1, by[name].Hit.Worst, name)
		require.LessOrEqual(t, by[name].Miss.Worst, 1, name)
		require.InDelta(t, reads, by[name].Hit.Reads, 0.02, name)
	}
	dynamic := by["Theorem 7"]
	require.Equal(t, 1, dynamic.Miss.Worst)
	require.LessOrEqual(t, dynamic.Hit.Rounds, 1+c.Epsilon)
	require.LessOrEqual(t, dynamic.Insert.Rounds, 2+c.Epsilon)
	require.Nil(t, by["Theorem 6"].Insert)
	require.Greater(t, by["hashing"].Miss.Worst, 1, "buckets overflow")
	require.Greater(t, by["cuckoo hashing"].Insert.Worst, 2, "keys are pushed along")
}

func TestLargeValuesComeInOneRoundOfSeveralReads(t *testing.T) {
	all, err := Dictionaries{Disks: 6, Keys: 20, Value: 48 << 10, Samples: 5, Epsilon: 0.5}.Run()
	require.NoError(t, err)
	whole, parts := all[0], all[2]
	require.NotEmpty(t, whole.Unfit)
	require.Equal(t, 1, parts.Hit.Worst)
	require.Equal(t, 3.0, parts.Hit.Reads)
}

func TestCuckooRehashLosesNothing(t *testing.T) {
	c := Dictionaries{Keys: 29, Value: 1000}
	rehashes := 0
	for seed := range uint64(10) {
		k := &cuckoo{pages: newPages(testMeter(t, 2).array, c.record(), 36, 1, 0), seed: graphSeed(seed)}
		table, err := c.hashTable(k.pages, c.Keys, k.get, k.place)
		require.NoError(t, err)
		for key, want := range c.records(c.Keys) {
			got, err := table.get(key)
			require.NoError(t, err)
			require.True(t, bytes.Equal(want, got))
		}
		_, err = table.get(key(c.Keys))
		require.ErrorIs(t, err, dictionary.ErrNotFound)
		rehashes += k.rehashes
	}
	require.Positive(t, rehashes)
}

func TestExpandersAreToldFromAGraphThatIsNone(t *testing.T) {
	for exhaustive, c := range map[bool]Expanders{
		true:  {Universe: 60, Degrees: []int{2, 3}, Stripe: 12, Set: 3, Starts: 2},
		false: {Universe: 4000, Degrees: []int{2, 2, 3}, Stripe: 128, Set: 16, Starts: 2},
	} {
		all, err := c.Run()
		require.NoError(t, err)
		seeded, product, striped, none := all[0], all[2], all[3], all[4]
		require.Equal(t, product.Degree*product.Buckets, striped.Buckets)
		require.InDelta(t, 1-1/float64(c.Set), none.Epsilon, 1e-9)
		require.Less(t, seeded.Epsilon, 0.5)
		for _, e := range all {
			require.Equal(t, exhaustive, e.Exhaustive)
			require.GreaterOrEqual(t, e.Unique+1e-9, e.Lemma4, e.Name)
			require.GreaterOrEqual(t, e.Placeable+1e-9, e.Lemma5, e.Name)
		}
		require.LessOrEqual(t, float64(seeded.LoadFound), seeded.Lemma3.Items)
		if exhaustive {
			require.EqualValues(t, 60+60*59/2+60*59*58/6, seeded.Sets)
		}
	}
}
