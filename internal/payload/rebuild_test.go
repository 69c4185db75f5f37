package payload

import (
	"fmt"
	"math/rand/v2"
	"runtime"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"pdfs/disks"
	"pdfs/internal/simdisk"
	"pdfs/internal/space"
)

// plan reserves new places for some parts, to be computed from the first of preferred.
func (r *rig) plan(e *Extent, parts, preferred []int) *Move {
	moved, err := r.Reserve(e, parts, r.Spare(e, parts, 0, nil), nil)
	require.NoError(r.t, err)
	return &Move{Old: e, New: moved, Moved: parts, From: preferred[:e.Data]}
}

// requireMoved checks that no new part is damaged, parity included.
func (r *rig) requireMoved(m *Move) {
	r.t.Helper()
	require.NoError(r.t, m.Err)
	found := r.Verify(m.New, false)
	require.False(r.t, found.Lost)
	for _, part := range m.Moved {
		require.NotContains(r.t, found.Parts, part, "parts %v from %v, of %d bytes", m.Moved, m.From, m.Old.Size)
	}
}

func TestAnyPartsAreRebuiltFromAnyOthers(t *testing.T) {
	for _, c := range [][2]int{{1, 0}, {3, 0}, {1, 2}, {2, 1}, {4, 2}, {3, 3}} {
		t.Run(fmt.Sprintf("%d+%d", c[0], c[1]), func(t *testing.T) {
			r, rng := newRig(t, 2*(c[0]+c[1]), c[0], c[1], 64<<20), rand.New(rand.NewPCG(1, 1))
			for _, size := range []int{100, 9*Piece + 5, 13*Piece + 1, 24 * Piece} {
				e := r.put(noise(size))
				for count := 1; count <= min(len(e.Parts), 3); count++ {
					for _, parts := range subsets(len(e.Parts), count) {
						m := r.plan(e, parts, rng.Perm(len(e.Parts)))
						r.NewRebuilder(0).Run([]*Move{m})
						r.requireMoved(m)
						require.False(t, m.Damaged)
					}
				}
			}
		})
	}
}

func TestFragmentedPartsAreRebuilt(t *testing.T) {
	r, rng := newRig(t, 7, 3, 2, disks.MinSize), rand.New(rand.NewPCG(1, 1))
	r.fragment()
	for _, size := range []int{3*Piece + 9, 10*Piece - 5} {
		e := r.put(noise(size))
		for _, parts := range subsets(len(e.Parts), 2) {
			m := r.plan(e, parts, rng.Perm(len(e.Parts)))
			require.Greater(t, len(m.New.RunsOf(parts)), len(parts))
			r.NewRebuilder(0).Run([]*Move{m})
			r.requireMoved(m)
			require.False(t, m.Damaged)
		}
	}
}

func TestWidestCodeIsRebuilt(t *testing.T) {
	const parts = MaxData + MaxParity
	r, rng := newRig(t, parts+MaxParity, MaxData, MaxParity, 64<<20), rand.New(rand.NewPCG(1, 1))
	for _, size := range []int{MaxSize, MaxSize - Piece - 1, MaxSize/2 + 7} {
		e := r.put(noise(size))
		for count := 1; count <= MaxParity; count++ {
			m := r.plan(e, rng.Perm(len(e.Parts))[:count], rng.Perm(len(e.Parts)))
			r.NewRebuilder(0).Run([]*Move{m})
			r.requireMoved(m)
			require.False(t, m.Damaged)
		}
	}
}

// A wide code has millions of choices of sources, and each has a matrix.
func TestDecodingKeepsBoundedMemory(t *testing.T) {
	const k, n = 16, 16 + MaxParity
	r, rng := newRig(t, 1, 1, 0, disks.MinSize), rand.New(rand.NewPCG(1, 1))
	e := &Extent{Data: k, Parts: make([][]space.Run, n)}
	heap := func() int64 {
		var stats runtime.MemStats
		runtime.GC()
		runtime.GC() // pools take two
		runtime.ReadMemStats(&stats)
		return int64(stats.HeapAlloc)
	}
	before := heap()
	for range 10_000 {
		shards := make([][]byte, n)
		for _, part := range rng.Perm(n)[:k] {
			shards[part] = zeroPiece[:64]
		}
		require.NoError(t, r.encoder(e).ReconstructData(shards))
	}
	require.Less(t, heap()-before, int64(3<<20))
	runtime.KeepAlive(r)
}

// One wrong byte in a source must never reach a new part, even where no checksum covers it.
func TestRebuildPassesNoDamageOn(t *testing.T) {
	r := newRig(t, 8, 4, 2, 256<<20)
	data := noise(13*Piece + 100) // the last data part has a piece, a scrap of one, and two rows of zeros
	for _, parts := range slices.Concat(subsets(6, 1), subsets(6, 2)) {
		for _, from := range subsets(6, 4) {
			for _, unit := range []int64{0, 5, 15} {
				e := r.put(data)
				bad := e.Parts[from[3]][0]
				r.sims[bad.Disk].Corrupt(min(bad.Start+unit, bad.End()-1) * disks.Unit)
				m := r.plan(e, parts, from)
				r.NewRebuilder(0).Run([]*Move{m})
				r.requireMoved(m)
				if testing.Short() {
					break
				}
			}
		}
	}
}

func TestRebuildReportsWhatIsLost(t *testing.T) {
	r := newRig(t, 7, 4, 2, disks.MinSize)
	e := r.put(noise(r.code.Block))
	for part := range 3 {
		r.spoil(e, part, part == 1)
	}
	m := r.plan(e, []int{0}, []int{1, 2, 3, 4})
	r.NewRebuilder(0).Run([]*Move{m})
	require.ErrorIs(t, m.Err, ErrLost)

	m = r.plan(r.put(noise(r.code.Block-1)), []int{0}, []int{1, 2, 3, 4})
	r.sims[m.New.Disk(0)].SetFault(simdisk.Dead)
	r.NewRebuilder(0).Run([]*Move{m})
	require.ErrorIs(t, m.Err, disks.ErrOut)
}

// Runs that share their disks take turns, so each costs a disk one seek.
func TestRebuildSeeksOnceForEachRun(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const runs, seek = 6, 100 * time.Millisecond
		r := newRig(t, 4, 2, 1, 256<<20)
		data, all := make([]byte, r.code.Block), make([][]*Move, runs)
		for i := range all {
			last := &Move{}
			for range r.code.RunBlocks() {
				e, err := r.Write(data, r.code, Hint{Seed: uint64(i), After: last.Old, Whole: true, Stream: true})
				require.NoError(t, err)
				r.await(e)
				moved, err := r.Reserve(e, []int{0}, r.Spare(e, []int{0}, 0, nil), last.New)
				require.NoError(t, err)
				last = &Move{Old: e, New: moved, Moved: []int{0}, From: []int{1, 2}}
				all[i] = append(all[i], last)
			}
		}
		for _, sim := range r.sims {
			sim.SetSeek(seek)
			defer sim.SetSeek(0)
		}
		var wg sync.WaitGroup
		start, rebuilder := time.Now(), r.NewRebuilder(32<<20)
		for _, run := range all {
			wg.Go(func() { rebuilder.Run(run) })
		}
		wg.Wait()
		require.LessOrEqual(t, time.Since(start)/seek, time.Duration(2*runs), "seeks, on the fake clock; a write also waits for its reads")
		for _, m := range slices.Concat(all...) {
			r.requireMoved(m)
		}
	})
}
