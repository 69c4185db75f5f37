package dictionary

import (
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"testing"
	"testing/synctest"

	"github.com/stretchr/testify/require"

	"pdfs/disks"
	"pdfs/expander"
	"pdfs/internal/simdisk"
	"pdfs/internal/testsize"
	"pdfs/internal/wire"
)

func (r *bareRig) static(n, size int) *Static {
	s, err := BuildStatic(r.array, expander.Seed{1}, numbered(n, size))
	require.NoError(r.t, err)
	return s
}

func openStatic(t testing.TB, sims []*simdisk.Disk) *Static {
	s, err := OpenStatic(assembleBare(t, sims, true))
	require.NoError(t, err)
	return s
}

func TestEveryStaticLookupTakesOneRound(t *testing.T) {
	large, samples := testsize.Of(30_000, 2000), testsize.Of(500, 30)
	for _, c := range []struct{ disks, keys, size int }{
		{3, 0, 0}, {3, 1, 0}, {3, 300, 100}, {4, 300, 100}, {13, large, 40}, {16, 30, 100_000}, {34, 200, 1000},
	} {
		t.Run(fmt.Sprint(c), func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				r := newBareRig(t, c.disks, 1<<30)
				r.static(c.keys, c.size)
				s := openStatic(t, r.sims)
				r.setDelay(roundTime)
				get := func(key []byte) (value []byte, err error) {
					before := r.reads()
					require.Equal(t, 1, r.rounds(func() { value, err = s.Get(key) }))
					require.EqualValues(t, min(c.disks, maxFieldDegree), r.reads()-before)
					return value, err
				}
				requireNumbered(t, get, min(c.keys, samples), c.size)
				_, err := get(nil)
				require.ErrorIs(t, err, ErrNotFound)
				if c.keys == large {
					require.Less(t, s.Size(), int64(5*c.keys*(s.maxRecord+spreadHead)), "space is linear")
				}
			})
		})
	}
}

func TestStaticDamageIsNeverBelieved(t *testing.T) {
	const keys, size = 100, 1200
	r := newBareRig(t, 9, disks.MinSize)
	s := r.static(keys, size)
	other := newBareRig(t, 9, disks.MinSize)
	other.static(keys, size)
	copyStripe := func(from, to *simdisk.Disk, shift int64) {
		buf := [][]byte{disks.Buffer(int(s.Size() / 9))}
		require.NoError(t, from.Read(buf, s.start))
		require.NoError(t, to.Write(buf, s.start+shift))
	}
	for name, harm := range map[string]func(sims []*simdisk.Disk){
		"missing disk":  func(sims []*simdisk.Disk) { sims[4] = nil },
		"bad sectors":   func(sims []*simdisk.Disk) { sims[4].FailReads(s.start, 10*disks.Unit) },
		"flipped bits":  func(sims []*simdisk.Disk) { r.corruptData(sims[4], s.Size(), 2) },
		"misplaced":     func(sims []*simdisk.Disk) { copyStripe(sims[4], sims[4], disks.Unit) },
		"wrong disk":    func(sims []*simdisk.Disk) { copyStripe(sims[3], sims[4], 0) },
		"another build": func(sims []*simdisk.Disk) { copyStripe(other.sims[4], sims[4], 0) },
	} {
		sims := r.clones()
		harm(sims)
		hits, misses := unreadable(t, openStatic(t, sims).Get, keys, size)
		require.Positive(t, hits, name)
		require.Less(t, hits, keys, "%s: other records stay readable", name)
		require.Zero(t, misses, "%s: one stripe cannot hide a record", name)
	}
}

func TestStaticBuildIsAllOrNothing(t *testing.T) {
	r := newBareRig(t, 4, disks.MinSize)
	var mu sync.Mutex
	var cuts [][]*simdisk.Disk
	rng := rand.New(rand.NewPCG(1, 1))
	cut := func() {
		mu.Lock()
		defer mu.Unlock()
		cuts = append(cuts, simdisk.Cut(r.sims, rng))
	}
	for _, sim := range r.sims {
		sim.OnWrite(cut)
	}
	r.static(50, 100)
	requireNumbered(t, openStatic(t, simdisk.Cut(r.sims, rng)).Get, 50, 100)
	refused := 0
	for _, sims := range cuts {
		array, err := disks.Assemble(devices(sims), disks.Options{ReadOnly: true})
		if err != nil {
			refused++
			continue
		}
		s, err := OpenStatic(array)
		require.NoError(t, err)
		// A disk that the cut left without its first label is missing.
		hits, _ := unreadable(t, s.Get, 50, 100)
		require.True(t, hits == 0 || len(array.InService()) < 4)
		require.NoError(t, array.Close())
	}
	require.GreaterOrEqual(t, refused, 8, "no cut before the labels looks finished")
}

func TestStaticRefusals(t *testing.T) {
	r := newBareRig(t, 3, disks.MinSize)
	build := func(array *disks.Array, keys, size int) error {
		_, err := BuildStatic(array, expander.Seed{}, numbered(keys, size))
		return err
	}
	require.ErrorIs(t, build(r.array, 1, maxSpreadRecord), ErrTooLarge)
	require.ErrorIs(t, build(r.array, 24, maxSpreadRecord-100), ErrFull)
	_, err := BuildStatic(r.array, expander.Seed{}, func(yield func(key, value []byte) bool) { _ = yield(key(1), nil) && yield(key(1), key(2)) })
	require.ErrorContains(t, err, "twice")
	require.NoError(t, build(r.array, 10, 10))
	require.ErrorContains(t, build(r.array, 10, 10), "in use")
	_, err = OpenDynamic(r.array)
	require.ErrorContains(t, err, "other than a dynamic dictionary")

	require.ErrorContains(t, build(newBareRig(t, 2, disks.MinSize).array, 1, 1), "needs 3 disks")
	require.ErrorContains(t, build(newRig(t, 4, 1, disks.MinSize, Options{}).array, 1, 1), "parity 0")
	r = newBareRig(t, 3, disks.MinSize)
	r.sims[1].SetFault(simdisk.Dead)
	require.ErrorIs(t, build(r.array, 10, 10), disks.ErrFailed)
}

func FuzzStaticRoot(f *testing.F) {
	r := newBareRig(f, 4, disks.MinSize)
	root := r.static(fuzzKeys, 30).encode()[len(staticKind):]
	f.Add(root)
	f.Add(root[:len(root)-1])
	f.Fuzz(func(t *testing.T, root []byte) {
		s, err := decodeStatic(r.array, root)
		if err != nil {
			require.ErrorIs(t, err, wire.ErrCorrupt)
			return
		}
		_, err = s.Get(key(1))
		requireAnswer(t, err)
	})
}

// FuzzStaticBlock gives every disk the same block, under a right checksum.
func FuzzStaticBlock(f *testing.F) {
	r := newBareRig(f, 4, disks.MinSize)
	s := r.static(fuzzKeys, 30)
	f.Add([]byte{1})
	f.Add(append([]byte{1, 0, 0, 0}, encodeSpread(key(1), nil)...)[:s.head+s.share])
	f.Fuzz(func(t *testing.T, pattern []byte) {
		for stripe, sim := range r.sims {
			block, at := disks.Buffer(s.block), s.span(stripe, 0)
			copy(block, slices.Repeat(pattern, s.block/max(1, len(pattern))+1))
			binary.LittleEndian.PutUint64(block[s.block-staticSeal:], s.seal(at, block))
			require.NoError(t, sim.Write([][]byte{block}, at.Off))
			require.NoError(t, sim.Flush())
		}
		_, err := s.Get(key(1))
		requireAnswer(t, err)
	})
}
