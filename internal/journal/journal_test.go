package journal

import (
	"bytes"
	"encoding/binary"
	"math/rand/v2"
	"slices"
	"sync"
	"testing"

	"github.com/cespare/xxhash/v2"
	"github.com/stretchr/testify/require"

	"pdfs/disks"
	"pdfs/internal/simdisk"
)

var origin = Position{Session: 0x5e55104e, Number: 10}

// rig is a journal on simulated disks. bodies are its commits after origin.
type rig struct {
	*Journal
	t      testing.TB
	sims   []*simdisk.Disk
	bodies [][]byte
}

func devices(sims []*simdisk.Disk) (devs []disks.Device) {
	for _, d := range sims {
		if d != nil {
			devs = append(devs, d)
		}
	}
	return devs
}

func newRig(t testing.TB, n, parity int, size int64) *rig {
	sims := simdisk.Set(n, size)
	array, err := disks.Create(devices(sims), disks.Config{Data: 1, Parity: parity}, nil, disks.Options{})
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, array.Close()) })
	require.NoError(t, array.SaveRoot(nil))
	return &rig{Journal: Start(array, origin), t: t, sims: sims}
}

func (r *rig) add(sizes ...int) {
	for _, size := range sizes {
		r.bodies = append(r.bodies, bytes.Repeat([]byte{byte(len(r.bodies) + 1)}, size))
		require.NoError(r.t, r.Append(r.bodies[len(r.bodies)-1]))
	}
}

// commitCopy is where one disk holds a commit.
type commitCopy struct {
	disk int
	off  int64
}

// copies finds commit i of the bodies on the disks.
func (r *rig) copies(i int) (found []commitCopy) {
	buf, start := disks.Buffer(int(2*r.array.Area)), r.array.JournalStart(0)
	for disk, sim := range r.sims {
		require.NoError(r.t, sim.Clone().Read([][]byte{buf}, start))
		for at := 0; at < len(buf); at += disks.Unit {
			if pos, _, ok := decode(buf[at:]); ok && pos.Number == origin.Number+1+uint64(i) {
				found = append(found, commitCopy{disk, start + int64(at)})
			}
		}
	}
	return found
}

func (r *rig) damage(copies []commitCopy) {
	for _, c := range copies {
		r.sims[c.disk].Corrupt(c.off + headerSize)
	}
}

func recoverFrom(t testing.TB, sims []*simdisk.Disk, after Position) (bodies [][]byte, gap bool) {
	array, err := disks.Assemble(devices(sims), disks.Options{ReadOnly: true})
	require.NoError(t, err)
	defer func() { require.NoError(t, array.Close()) }()
	return Recover(array, after)
}

func requireBodies(t testing.TB, want, got [][]byte) {
	t.Helper()
	require.Len(t, got, len(want))
	require.True(t, slices.EqualFunc(want, got, bytes.Equal))
}

// Five commits are on 4+2 disks, and the last two of them in the second half.
func TestRecovery(t *testing.T) {
	for _, c := range []struct {
		name     string
		event    func(r *rig)
		after    Position
		from, to int
		gap      bool
	}{
		{name: "all is well", after: origin, to: 5},
		{name: "the root has some", after: Position{origin.Session, origin.Number + 3}, from: 3, to: 5},
		{name: "the root has all", after: Position{origin.Session, origin.Number + 5}},
		{name: "another session", after: Position{origin.Session + 1, origin.Number}},
		{name: "m copies of each are damaged", after: origin, to: 5, event: func(r *rig) {
			for i := range r.bodies {
				r.damage(r.copies(i)[1:])
			}
		}},
		{name: "m holders of the last are missing", after: origin, to: 5, event: func(r *rig) {
			for _, c := range r.copies(4)[1:] {
				r.sims[c.disk] = nil
			}
		}},
		{name: "m copies of the last are unreadable", after: origin, to: 5, event: func(r *rig) {
			for _, c := range r.copies(4)[1:] {
				r.sims[c.disk].FailReads(c.off, 1)
			}
		}},
		{name: "the last is unreadable everywhere", after: origin, to: 4, gap: true, event: func(r *rig) {
			for _, c := range r.copies(4) {
				r.sims[c.disk].FailReads(c.off, 1)
			}
		}},
		{name: "m holders are missing, and the third unreadable", after: origin, to: 4, gap: true, event: func(r *rig) {
			c := r.copies(4)
			r.sims[c[0].disk].FailReads(c[0].off, 1)
			r.sims[c[1].disk], r.sims[c[2].disk] = nil, nil
		}},
		{name: "every disk has a bad sector where no commit is", after: origin, to: 5, event: func(r *rig) {
			for _, sim := range r.sims {
				sim.FailReads(r.array.JournalStart(1)+100*disks.Unit, 1)
			}
		}},
		{name: "the last is torn everywhere", after: origin, to: 4, event: func(r *rig) { r.damage(r.copies(4)) }},
		{name: "the first is lost", after: origin, gap: true, event: func(r *rig) { r.damage(r.copies(0)) }},
		{name: "the end of a half is lost", after: origin, to: 2, gap: true, event: func(r *rig) { r.damage(r.copies(2)) }},
		{name: "a lost one is in the root", after: Position{origin.Session, origin.Number + 2}, from: 2, to: 5,
			event: func(r *rig) { r.damage(r.copies(1)) }},
		{name: "the first half is used again", after: Position{origin.Session, origin.Number + 3}, from: 3, to: 6,
			event: func(r *rig) { r.Turn(); r.add(10) }},
	} {
		t.Run(c.name, func(t *testing.T) {
			r := newRig(t, 6, 2, disks.MinSize)
			r.add(1, disks.Unit-headerSize, 3*disks.Unit)
			r.Turn()
			r.add(disks.Unit-headerSize+1, 100)
			if c.event != nil {
				c.event(r)
			}
			bodies, gap := recoverFrom(t, r.sims, c.after)
			requireBodies(t, r.bodies[c.from:c.to], bodies)
			require.Equal(t, c.gap, gap)
		})
	}
}

func TestCommitIsOneWriteAndOneFlushOnEachOfItsDisks(t *testing.T) {
	r := newRig(t, 6, 2, disks.MinSize)
	for _, sim := range r.sims {
		sim.ResetCounts()
	}
	r.add(100)
	var busy []simdisk.Counts
	for _, sim := range r.sims {
		if c := sim.Counts(); c != (simdisk.Counts{}) {
			busy = append(busy, c)
		}
	}
	require.Equal(t, slices.Repeat([]simdisk.Counts{{Writes: 1, Flushes: 1, WriteBytes: disks.Unit}}, 3), busy)
}

func TestHalfFillsToItsEnd(t *testing.T) {
	r := newRig(t, 1, 0, 512<<20)
	require.Greater(t, r.array.Area, int64(2<<20), "so that commits span the reads of recovery")
	for range 2 {
		r.add(1<<20-2*disks.Unit, 1<<20+5)
		require.ErrorContains(t, r.Append(make([]byte, r.Room()+1)), "does not fit")
		r.add(r.Room())
		r.Turn()
	}
	bodies, gap := recoverFrom(t, r.sims, origin)
	requireBodies(t, r.bodies, bodies)
	require.False(t, gap)
}

func TestCommitGoesRoundDisksThatDie(t *testing.T) {
	for dead := range 4 {
		r := newRig(t, 5, 2, disks.MinSize)
		r.sims[dead].SetFault(simdisk.Dead)
		r.sims[dead+1].OnWrite(func() { r.sims[dead+1].SetFault(simdisk.Dead) }) // its flush fails
		r.add(100)
		require.Len(t, slices.DeleteFunc(r.copies(0), func(c commitCopy) bool { return c.disk == dead+1 }), 3)
		for _, d := range r.array.Disks() {
			require.Equal(t, !d.InService(), d.Member().Stale)
		}
		for _, sim := range r.sims {
			sim.SetFault(simdisk.Dead)
		}
		require.ErrorIs(t, r.Append([]byte("lost")), disks.ErrFailed)
	}
}

func TestCutKeepsEveryCommitThatReturned(t *testing.T) {
	r, rng := newRig(t, 4, 2, disks.MinSize), rand.New(rand.NewPCG(1, 1))
	type cut struct {
		sims    []*simdisk.Disk
		durable int
	}
	var mu sync.Mutex
	var cuts []cut
	for _, sim := range r.sims {
		sim.OnWrite(func() {
			mu.Lock()
			defer mu.Unlock()
			cuts = append(cuts, cut{simdisk.Cut(r.sims, rng), len(r.bodies) - 1})
		})
	}
	for i := range 12 {
		if r.add(i * 1500); i == 6 {
			r.Turn()
		}
	}
	require.Len(t, cuts, 3*12)
	for _, c := range cuts {
		c.sims[rng.IntN(4)], c.sims[rng.IntN(4)] = nil, nil
		bodies, gap := recoverFrom(t, c.sims, origin)
		require.False(t, gap)
		require.GreaterOrEqual(t, len(bodies), c.durable)
		requireBodies(t, r.bodies[:len(bodies)], bodies)
	}
}

// FuzzCommit puts bytes at some unit of the journal, with their checksum right if sealed.
func FuzzCommit(f *testing.F) {
	seed := make([]byte, 100)
	encode(seed, Position{origin.Session, origin.Number + 1}, []byte("body"))
	f.Add(seed, uint16(0), true)
	f.Add(seed, uint16(511), false)
	f.Add(slices.Concat(seed[:24], []byte{0xff, 0xff, 0xff, 0xff}), uint16(255), true)
	r := newRig(f, 1, 0, disks.MinSize)
	f.Fuzz(func(t *testing.T, p []byte, unit uint16, sealed bool) {
		_, _, _ = decode(p)
		buf := disks.Buffer(disks.Unit)
		copy(buf, p)
		at, size := decodeHeader(buf)
		if sealed && size <= disks.Unit {
			binary.LittleEndian.PutUint64(buf, xxhash.Sum64(buf[8:size]))
		}
		sim := r.sims[0].Clone()
		require.NoError(t, sim.Write([][]byte{buf}, r.array.JournalStart(0)+int64(unit)*disks.Unit%(2*r.array.Area)))

		bodies, gap := recoverFrom(t, []*simdisk.Disk{sim}, origin)
		require.LessOrEqual(t, sim.Counts().ReadBytes, 4*r.array.Area)
		ours := at.Session == origin.Session && at.Number > origin.Number
		if !ours {
			require.Empty(t, bodies)
			require.False(t, gap)
		} else if sealed && size <= disks.Unit {
			if require.Equal(t, at.Number > origin.Number+1, gap); !gap {
				requireBodies(t, [][]byte{buf[headerSize:size]}, bodies)
			}
		}
	})
}
