package payload

import (
	"bytes"
	"crypto/sha256"
	"fmt"
	"math/bits"
	"math/rand/v2"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"pdfs/disks"
	"pdfs/internal/simdisk"
	"pdfs/internal/space"
	"pdfs/internal/wire"
)

// rig is a store on simulated disks.
type rig struct {
	*Store
	t    testing.TB
	sims []*simdisk.Disk
	code Code
}

func devices(sims []*simdisk.Disk) (devs []disks.Device) {
	for _, d := range sims {
		if d != nil {
			devs = append(devs, d)
		}
	}
	return devs
}

func (r *rig) start(array *disks.Array, err error) *rig {
	require.NoError(r.t, err)
	r.t.Cleanup(func() { require.NoError(r.t, array.Close()) })
	r.Store = New(array, space.New(array, func(space.PageID) ([]byte, error) { return nil, nil }), 8<<20)
	return r
}

func newRig(t testing.TB, n, k, m int, size int64) *rig {
	r := &rig{t: t, sims: simdisk.Set(n, size), code: Code{Data: k, Parity: m, Block: BlockFor(k)}}
	r.start(disks.Create(devices(r.sims), disks.Config{Data: k, Parity: m}, nil, disks.Options{Patient: true}))
	require.NoError(t, r.array.SaveRoot(nil))
	return r
}

// fork returns a copy of the disks, less some. It knows of no space in use.
func (r *rig) fork(without ...int) *rig {
	c := &rig{t: r.t, sims: make([]*simdisk.Disk, len(r.sims)), code: r.code}
	for i, sim := range r.sims {
		if !slices.Contains(without, i) {
			c.sims[i] = sim.Clone()
		}
	}
	return c.start(disks.Assemble(devices(c.sims), disks.Options{Patient: true, Degraded: true, ReadOnly: len(without) > r.code.Parity}))
}

func noise(size int) []byte {
	p := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{byte(size)}).Read(p) // never fails
	return p
}

// put returns the extent as it comes back from a record.
func (r *rig) put(data []byte) *Extent {
	e, err := r.Write(data, r.code, Hint{Seed: uint64(len(data))})
	require.NoError(r.t, err)
	r.await(e)
	var w wire.Writer
	e.Encode(&w)
	in := wire.NewReader(w)
	decoded := Decode(&in)
	require.NoError(r.t, in.End())
	require.Equal(r.t, e, decoded)
	return decoded
}

func (r *rig) requireRange(e *Extent, data []byte, lo, hi int) {
	r.t.Helper()
	got := make([]byte, hi-lo)
	require.NoError(r.t, r.Read(disks.Client, e, got, lo))
	require.True(r.t, bytes.Equal(data[lo:hi], got), "bytes %d to %d of %d", lo, hi, len(data))
}

// spoil damages every unit of a part, or makes its first one unreadable.
func (r *rig) spoil(e *Extent, part int, unreadable bool) {
	sim := r.sims[e.Disk(part)]
	if unreadable {
		sim.FailReads(e.Parts[part][0].Span().Off, 1)
		return
	}
	for _, run := range e.Parts[part] {
		for unit := run.Start; unit < run.End(); unit++ {
			sim.Corrupt(unit * disks.Unit)
		}
	}
}

func subsets(n, size int) (all [][]int) {
	for set := range uint(1) << n {
		if bits.OnesCount(set) == size {
			var members []int
			for rest := set; rest != 0; rest &= rest - 1 {
				members = append(members, bits.TrailingZeros(rest))
			}
			all = append(all, members)
		}
	}
	return all
}

// survives takes every choice of m parts away: as missing, damaged or unreadable,
// in a mix that changes from one choice to the next.
func (r *rig) survives(data []byte) *Extent {
	e, rng := r.put(data), rand.New(rand.NewPCG(uint64(len(data)), 0))
	require.Equal(r.t, r.code.Parity, e.Parity())
	for _, lost := range subsets(len(e.Parts), e.Parity()) {
		var missing, without, damaged []int
		for _, part := range lost {
			if rng.IntN(3) == 0 {
				missing, without = append(missing, part), append(without, e.Disk(part))
			} else {
				damaged = append(damaged, part)
			}
		}
		c := r.fork(without...)
		for _, part := range damaged {
			c.spoil(e, part, rng.IntN(3) == 0)
		}
		found := c.Verify(e, false)
		require.ElementsMatch(r.t, damaged, found.Parts)
		require.Equal(r.t, Damage{Parts: found.Parts, Missing: missing}, found)
		lo := rng.IntN(len(data))
		c.requireRange(e, data, lo, min(len(data), lo+1+rng.IntN(3*Piece)))
		c.requireRange(e, data, 0, len(data))
		c.Verify(e, true)
		require.Equal(r.t, Damage{Missing: missing}, c.Verify(e, false), "after repair")
		require.NoError(r.t, c.array.Close())
	}
	return e
}

func TestAnyMPartsMayGo(t *testing.T) {
	for _, c := range [][2]int{{1, 0}, {3, 0}, {1, 1}, {1, 2}, {2, 1}, {4, 2}, {8, 3}} {
		t.Run(fmt.Sprintf("%d+%d", c[0], c[1]), func(t *testing.T) {
			r := newRig(t, c[0]+c[1], c[0], c[1], disks.MinSize)
			sizes := []int{Piece + 1, 9*Piece + 5}
			if !testing.Short() {
				sizes = append(sizes, r.code.Block-1)
			}
			if !testing.Short() && c[0] < 8 {
				sizes = append(sizes, 1, disks.Unit, Piece-1, 4*Piece, 4*Piece+1, r.code.Block-Piece-7, r.code.Block)
			}
			for _, size := range sizes {
				r.survives(noise(size))
			}
		})
	}
}

// fragment leaves only scraps of free space.
func (r *rig) fragment() {
	for disk := range r.sims {
		var holes []space.Run
		for i := 0; ; i++ {
			runs := r.space.Alloc(disk, 1+i%5, space.Small, 0)
			if runs == nil {
				break
			} else if i%2 == 0 {
				holes = append(holes, runs...)
			}
		}
		for ok := true; ok; { // the long runs that are left
			_, _, ok = r.space.Take([]int{disk})
		}
		r.space.Cancel(holes)
	}
}

func TestFragmentedParts(t *testing.T) {
	r := newRig(t, 5, 3, 2, disks.MinSize)
	r.fragment()
	fragmented := 0
	for _, size := range []int{3*Piece + 9, r.code.Block - 5, r.code.Block, r.code.Block - Piece} {
		if e := r.survives(noise(size)); len(e.Runs()) > 2*len(e.Parts) {
			fragmented++
		}
	}
	require.Positive(t, fragmented)
}

func TestOnePartTooManyIsAnError(t *testing.T) {
	r := newRig(t, 6, 4, 2, disks.MinSize)
	for _, data := range [][]byte{noise(100), noise(r.code.Block)} {
		e := r.put(data)
		for _, lost := range subsets(len(e.Parts), 3) {
			c := r.fork(e.Disk(lost[2]))
			c.spoil(e, lost[0], false)
			c.spoil(e, lost[1], true)
			require.ErrorIs(t, c.Read(disks.Client, e, make([]byte, len(data)), 0), ErrLost)
			require.True(t, c.Verify(e, true).Lost)
			if whole := lost[0] - 1; whole >= 0 {
				c.requireRange(e, data, whole*len(data)/4, (whole+1)*len(data)/4)
			}
		}
	}
}

func TestBadSectorCostsOnlyItsRow(t *testing.T) {
	r := newRig(t, 3, 2, 1, disks.MinSize)
	data := noise(r.code.Block)
	e := r.put(data)
	for part := range e.Data {
		r.sims[e.Disk(part)].FailReads(e.Parts[part][0].Span().Off+int64(part)*Piece, 1)
	}
	r.requireRange(e, data, 0, len(data))
}

func TestLostAndMisplacedWritesAreCaught(t *testing.T) {
	for _, fault := range []simdisk.Fault{simdisk.Lying, simdisk.Misplacing} {
		r := newRig(t, 3, 2, 1, disks.MinSize)
		old := r.put(make([]byte, r.code.Block))
		r = r.fork()
		r.sims[old.Disk(0)].SetFault(fault)
		data := noise(r.code.Block)
		e := r.put(data)
		require.Equal(t, old.Parts, e.Parts)
		r.requireRange(e, data, 0, len(data))
		require.Positive(t, r.array.Disk(e.Disk(0)).Stats().Damaged)
	}
}

// The parity on disk is part of the format, whatever the library does later.
// Part i is the value at i of the polynomial through the data, in GF(2^8) mod 0x11d.
func TestParityIsGolden(t *testing.T) {
	for code, want := range map[[2]int]string{
		{2, 1}: "1b00b3cd2f9e700e137a2211",
		{4, 2}: "4dae9f346e18183eb4944b97",
		{8, 3}: "c76b9314c80f5781183225c9",
	} {
		r, sum := newRig(t, code[0]+code[1], code[0], code[1], disks.MinSize), sha256.New()
		r.code.Block = 512 << 10
		data := make([]byte, r.code.Block-100)
		for i := range data {
			data[i] = byte(i * i / 251)
		}
		e := r.put(data)
		for _, part := range e.Parts[code[0]:] {
			buf := disks.Buffer(part[0].Span().Len)
			require.NoError(t, r.sims[part[0].Disk].Read([][]byte{buf}, part[0].Span().Off))
			sum.Write(buf)
		}
		require.Equal(t, want, fmt.Sprintf("%x", sum.Sum(nil)[:12]), "%d+%d", code[0], code[1])
	}
}

// cost is the rounds of a read, on the fake clock, and what it asked of the disks.
func (r *rig) cost(e *Extent, data []byte, lo, hi int) (rounds, reads, moved int64) {
	sims := slices.DeleteFunc(slices.Clone(r.sims), func(d *simdisk.Disk) bool { return d == nil })
	for _, sim := range sims {
		sim.SetDelay(time.Millisecond, 0)
		sim.ResetCounts()
	}
	start := time.Now()
	r.requireRange(e, data, lo, hi)
	for _, sim := range sims {
		reads, moved = reads+sim.Counts().Reads, moved+sim.Counts().ReadBytes
	}
	return int64(time.Since(start) / time.Millisecond), reads, moved
}

func TestCostOfReads(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, 6, 4, 2, disks.MinSize)
		small, large := noise(8<<10), noise(r.code.Block)
		s, l := r.put(small), r.put(large)
		check := func(r *rig, e *Extent, data []byte, lo, hi int, want [3]int64) {
			t.Helper()
			rounds, reads, moved := r.cost(e, data, lo, hi)
			require.Equal(t, want, [3]int64{rounds, reads, moved})
		}
		check(r, s, small, 0, len(small), [3]int64{1, 1, 8 << 10})
		check(r.fork(s.Disk(0), s.Disk(1)), s, small, 0, len(small), [3]int64{1, 1, 8 << 10})
		check(r, l, large, Piece-1, Piece-1+disks.Unit, [3]int64{1, 1, 2 * Piece})
		check(r, l, large, 0, len(large), [3]int64{1, 4, int64(len(large))})
		check(r.fork(l.Disk(0), l.Disk(1)), l, large, 0, 1, [3]int64{1, 4, 4 * Piece})
		check(r.fork(l.Disk(0), l.Disk(3)), l, large, 0, len(large), [3]int64{1, 4, int64(len(large))})
		r.spoil(l, 0, false)
		readOnly := (&rig{t: t, sims: r.sims}).start(disks.Assemble(devices(r.sims), disks.Options{Patient: true, ReadOnly: true}))
		check(readOnly, l, large, 0, 1, [3]int64{2, 6, 6 * Piece})
		r.requireRange(l, large, 0, 1)
		check(r, l, large, 0, 1, [3]int64{1, 1, Piece}) // that read has mended it
	})
}

func TestQueuedExtentCanBeRead(t *testing.T) {
	r := newRig(t, 3, 2, 1, disks.MinSize)
	for _, sim := range r.sims {
		sim.SetFault(simdisk.Hung)
		defer sim.SetFault(simdisk.Healthy)
	}
	data := noise(r.code.Block)
	scratch := slices.Clone(data)
	e, err := r.Write(scratch, r.code, Hint{})
	require.NoError(t, err)
	clear(scratch)
	r.requireRange(e, data, 5, len(data))
}

func TestMissingDisksLowerKAndKeepM(t *testing.T) {
	r := newRig(t, 6, 4, 2, disks.MinSize).fork(1, 4)
	data := noise(r.code.Block)
	e := r.put(data)
	require.Equal(t, [2]int{2, 2}, [2]int{e.Data, e.Parity()})
	r.spoil(e, 0, false)
	r.spoil(e, 1, true)
	r.requireRange(e, data, 0, len(data))
}

func TestCapacityIsWhatFits(t *testing.T) {
	r := newRig(t, 4, 2, 1, 32<<20)
	_, promised := r.Capacity(r.code)
	data, stored := noise(r.code.Block), int64(0)
	for ; ; stored += int64(len(data)) {
		before := r.space.Usage(nil, false)
		if _, err := r.Write(data, r.code, Hint{Seed: uint64(stored)}); err != nil {
			require.ErrorIs(t, err, ErrFull)
			require.Equal(t, before, r.space.Usage(nil, false), "a refused write takes nothing")
			break
		}
	}
	require.InEpsilon(t, promised, stored, 0.05)
}

// FuzzExtent reads what it decodes, from disks that hold the extents of the seeds.
func FuzzExtent(f *testing.F) {
	r := newRig(f, 5, 3, 2, disks.MinSize)
	for _, size := range []int{100, 5*Piece + 1, 9 * Piece} {
		var w wire.Writer
		r.put(noise(size)).Encode(&w)
		f.Add([]byte(w), uint32(size/2), uint32(size))
	}
	f.Fuzz(func(t *testing.T, p []byte, off, length uint32) {
		in := wire.NewReader(p)
		e := Decode(&in)
		if in.Err() != nil {
			return
		}
		require.LessOrEqual(t, len(e.Runs()), len(p))
		var w wire.Writer
		e.Encode(&w)
		in = wire.NewReader(w)
		require.Equal(t, e, Decode(&in))
		require.NoError(t, in.End())

		c := (&rig{t: t, sims: r.sims, code: r.code}).fork(0)
		lo := int(off) % e.Size
		err := c.Read(disks.Client, e, make([]byte, min(int(length), e.Size-lo)), lo)
		if damage := c.Verify(e, true); err != nil {
			require.ErrorIs(t, err, ErrLost)
			require.NotEmpty(t, slices.Concat(damage.Parts, damage.Missing))
		}
	})
}
