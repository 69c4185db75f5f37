package simdisk

import (
	"bytes"
	"math/bits"
	"math/rand/v2"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// filled returns aligned pages that hold one value.
func filled(value byte, pages int) []byte {
	b := make([]byte, max(pages, 32)*pageSize) // large enough to come whole from the heap
	b = b[:pages*pageSize]
	for i := range b {
		b[i] = value
	}
	return b
}

func put(t *testing.T, d *Disk, page int64, value byte, pages int) {
	t.Helper()
	assert.NoError(t, d.Write([][]byte{filled(value, pages)}, page*pageSize))
}

func get(t *testing.T, d *Disk, page int64, pages int) []byte {
	t.Helper()
	b := filled(0xee, pages)
	assert.NoError(t, d.Read([][]byte{b}, page*pageSize))
	return b
}

func seeded() *rand.Rand { return rand.New(rand.NewPCG(1, 2)) }

func TestVectoredIOOnAHugeDisk(t *testing.T) {
	d := New("a", 16<<40)
	a, b := filled(1, 1), filled(2, 2)
	require.NoError(t, d.Write([][]byte{a, nil, b}, d.Size()-3*pageSize))
	clear(a) // the disk has its own copy
	require.NoError(t, d.Flush())
	require.NoError(t, d.Close())
	require.Equal(t, slices.Concat(filled(0, 1), filled(1, 1), b), get(t, d, d.Size()/pageSize-4, 4))
	require.Equal(t, Counts{Reads: 1, Writes: 1, Flushes: 1, ReadBytes: 4 * pageSize, WriteBytes: 3 * pageSize}, d.Counts())
	d.ResetCounts()
	require.Zero(t, d.Counts())
}

func TestInvalidIOIsRejected(t *testing.T) {
	d, b := New("a", 4*pageSize+512), filled(1, 2)
	for _, c := range []struct {
		buf []byte
		off int64
	}{{b, 512}, {b[:512], 0}, {b[1 : pageSize+1], 0}, {b, -pageSize}, {b, 3 * pageSize}} {
		require.ErrorIs(t, d.Write([][]byte{c.buf}, c.off), ErrInvalid)
		require.ErrorIs(t, d.Read([][]byte{c.buf}, c.off), ErrInvalid)
	}
	require.Equal(t, filled(0, 4), get(t, d, 0, 4))
}

func TestClonesAreIndependent(t *testing.T) {
	rng := seeded()
	disks, models := []*Disk{New("a", 200*pageSize)}, [][200]byte{{}}
	for range 1000 {
		i, page, value := rng.IntN(len(disks)), rng.Int64N(200), byte(rng.IntN(4))
		if rng.IntN(50) == 0 {
			disks, models = append(disks, disks[i].Clone()), append(models, models[i])
		}
		put(t, disks[i], page, value, 1)
		models[i][page] = value
	}
	for i, d := range disks {
		all := get(t, d, 0, 200)
		for page, value := range models[i] {
			require.Equal(t, pageSize, bytes.Count(all[page*pageSize:][:pageSize], []byte{value}))
		}
	}
}

func TestFakeTimeCountsRounds(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		d, start := New("a", 1<<20), time.Now()
		d.SetDelay(time.Second, time.Minute)
		var wg sync.WaitGroup
		for range 5 {
			wg.Go(func() { get(t, d, 0, 1) })
		}
		wg.Wait()
		put(t, d, 0, 1, 1)
		require.NoError(t, d.Flush())
		require.Equal(t, time.Second+time.Minute, time.Since(start))
	})
}

func TestFaults(t *testing.T) {
	d := New("a", 1<<20)
	put(t, d, 0, 1, 1)
	d.SetFault(Dead)
	for _, err := range []error{d.Read([][]byte{filled(0, 1)}, 0), d.Write([][]byte{filled(2, 1)}, 0), d.Flush()} {
		require.ErrorIs(t, err, ErrIO)
	}
	d.SetFault(Lying)
	put(t, d, 0, 3, 1)
	d.SetFault(Misplacing)
	put(t, d, 0, 4, 1)
	put(t, d, 255, 5, 1)
	require.Equal(t, slices.Concat(filled(1, 1), filled(0, 14), filled(5, 1), filled(4, 1), filled(0, 239)), get(t, d, 0, 256))
}

func TestHungIOMeetsTheNextFault(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		d, done := New("a", 1<<20), make(chan error, 3)
		for next, want := range map[Fault]error{Healthy: nil, Dead: ErrIO} {
			d.SetFault(Hung)
			go func() { done <- d.Read([][]byte{filled(0, 1)}, 0) }()
			go func() { done <- d.Write([][]byte{filled(1, 1)}, 0) }()
			go func() { done <- d.Flush() }()
			synctest.Wait()
			d.SetFault(Hung)
			synctest.Wait()
			require.Empty(t, done)
			d.SetFault(next)
			for range 3 {
				require.ErrorIs(t, <-done, want)
			}
		}
	})
}

func TestBadSectorsHealWhenWritten(t *testing.T) {
	d := New("a", 1<<20)
	d.FailReads(2*pageSize-1, 2*pageSize)
	before := d.Clone()
	put(t, d, 2, 1, 1)
	for disk, want := range map[*Disk][]int64{before: {1, 2, 3}, d: {1, 3}} {
		var bad []int64
		for page := range int64(6) {
			if disk.Read([][]byte{filled(0, 1)}, page*pageSize) != nil {
				bad = append(bad, page)
			}
		}
		require.Equal(t, want, bad)
	}
}

func TestRotFlipsOneBitInAShareOfWrittenPages(t *testing.T) {
	d := New("a", 1000*pageSize)
	put(t, d, 0, 0, 400)
	twin, spared := d.Clone(), d.Clone()
	n := d.Rot(seeded(), 0.25)
	require.InDelta(t, 100, n, 30)
	all := get(t, d, 0, 1000)
	var damaged []int
	for i, b := range all {
		if b != 0 {
			require.Equal(t, 1, bits.OnesCount8(b))
			damaged = append(damaged, i/pageSize)
		}
	}
	require.Len(t, damaged, n)
	require.Len(t, slices.Compact(damaged), n)
	require.Less(t, damaged[n-1], 400)
	twin.Rot(seeded(), 0.25)
	require.Equal(t, all, get(t, twin, 0, 1000), "a seed replays")
	require.Equal(t, filled(0, 400), get(t, spared, 0, 400))
}

func TestCorruptionOutlivesACut(t *testing.T) {
	d, rng := New("a", 1<<20), seeded()
	put(t, d, 1, 2, 1)
	d.Corrupt(pageSize + 7)
	for range 50 {
		require.Contains(t, []byte{1, 3}, get(t, d.AfterCut(rng), 1, 1)[7])
	}
	require.Panics(t, func() { d.Corrupt(1 << 20) })
}

// outcomes returns what many cuts leave in a page: a value, or -1 if it is torn.
func outcomes(t *testing.T, d *Disk, page int64) []int {
	var seen []int
	rng := seeded()
	for range 200 {
		p := get(t, d.AfterCut(rng), page, 1)
		outcome := int(p[0])
		for sector := range slices.Chunk(p, sectorSize) {
			require.Equal(t, sectorSize, bytes.Count(sector, sector[:1]), "a sector is never torn")
			if sector[0] != p[0] {
				outcome = -1
			}
		}
		seen = append(seen, outcome)
	}
	slices.Sort(seen)
	return slices.Compact(seen)
}

func TestCutKeepsFlushedWritesAndGamblesWithTheRest(t *testing.T) {
	d := New("a", 1<<20)
	put(t, d, 0, 1, 2)
	require.NoError(t, d.Flush())
	put(t, d, 1, 2, 1)
	put(t, d, 1, 3, 1)
	require.Equal(t, []int{1}, outcomes(t, d, 0))
	require.Equal(t, []int{-1, 1, 2, 3}, outcomes(t, d, 1))
	require.Equal(t, filled(3, 1), get(t, d, 1, 1), "the original is not disturbed")
	require.Equal(t, []int{3}, outcomes(t, d.Clone(), 1))
	require.Equal(t, get(t, d.AfterCut(seeded()), 0, 2), get(t, d.AfterCut(seeded()), 0, 2))

	d.SkipFlush(func() bool { return true })
	require.NoError(t, d.Flush())
	require.Equal(t, []int{-1, 1, 2, 3}, outcomes(t, d, 1))

	d.SkipFlush(func() bool { put(t, d, 1, 4, 1); return false }) // a write during the flush
	require.NoError(t, d.Flush())
	require.Equal(t, []int{-1, 3, 4}, outcomes(t, d, 1))
}

func TestCutReordersWrites(t *testing.T) {
	d, rng := New("a", 1<<20), seeded()
	put(t, d, 0, 1, 2)
	put(t, d, 1, 2, 2)
	want, seen := slices.Concat(filled(1, 2), filled(2, 1)), false // both landed, the older last
	for range 200 {
		seen = seen || bytes.Equal(want, get(t, d.AfterCut(rng), 0, 3))
	}
	require.True(t, seen)
}

func TestCutSeesASetAtOneInstant(t *testing.T) {
	set, rng := Set(2, 1<<20), seeded()
	check := func() {
		cut := Cut(set, rng)
		lead := int(get(t, cut[0], 0, 1)[0]) - int(get(t, cut[1], 0, 1)[0])
		assert.Contains(t, []int{0, 1}, lead, "disk0 is flushed before disk1 is written, and the reverse")
	}
	writes := 0
	set[1].OnWrite(func() { writes++; check() })
	var wg sync.WaitGroup
	wg.Go(func() {
		for value := range byte(200) {
			for _, d := range set {
				put(t, d, 0, value, 1)
				assert.NoError(t, d.Flush())
			}
		}
	})
	for range 500 {
		check()
	}
	wg.Wait()
	require.Equal(t, 200, writes)
}
