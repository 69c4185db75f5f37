package disks_test

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/cespare/xxhash/v2"
	"github.com/stretchr/testify/require"

	"pdfs/disks"
	"pdfs/internal/simdisk"
	"pdfs/internal/wire"
)

const slotSize = 64 << 10

// slots is where a disk of MinSize has its labels: two at each end.
var slots = []int64{0, slotSize, disks.MinSize - 2*slotSize, disks.MinSize - slotSize}

var (
	readOnly = disks.Options{ReadOnly: true}
	degraded = disks.Options{Degraded: true}
)

type simSet []*simdisk.Disk

func (s simSet) devices() (devs []disks.Device) {
	for _, d := range s {
		devs = append(devs, d)
	}
	return devs
}

// newSet returns the disks of a closed array whose root is "first".
func newSet(t *testing.T, n, parity int) simSet {
	s := simSet(simdisk.Set(n, disks.MinSize))
	a, err := disks.Create(s.devices(), disks.Config{Name: "mail", Data: n - parity, Parity: parity}, nil, disks.Options{})
	require.NoError(t, err)
	require.NoError(t, a.SaveRoot([]byte("first")))
	require.NoError(t, a.Close())
	return s
}

func (s simSet) open(t *testing.T, o disks.Options) *disks.Array {
	t.Helper()
	a, err := disks.Assemble(s.devices(), o)
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, a.Close()) })
	return a
}

// save is a mount that writes.
func (s simSet) save(t *testing.T, root string) {
	t.Helper()
	a := s.open(t, degraded)
	require.NoError(t, a.Begin())
	require.NoError(t, a.SaveRoot([]byte(root)))
	require.NoError(t, a.Settle())
	require.NoError(t, a.Close())
}

func (s simSet) writes() (n int64) {
	for _, d := range s {
		n += d.Counts().Writes
	}
	return n
}

// refused returns why the disks cannot be assembled, and checks that none was written to.
func (s simSet) refused(t *testing.T, o disks.Options) error {
	t.Helper()
	before := s.writes()
	_, err := disks.Assemble(s.devices(), o)
	require.Error(t, err)
	require.Equal(t, before, s.writes())
	return err
}

// cuts returns what a power cut could leave after each write of do.
func (s simSet) cuts(rng *rand.Rand, do func()) (cuts []simSet) {
	var mu sync.Mutex
	for _, d := range s {
		d.OnWrite(func() {
			mu.Lock()
			defer mu.Unlock()
			cuts = append(cuts, simdisk.Cut(s, rng))
		})
		defer d.OnWrite(nil)
	}
	do()
	return cuts
}

func (s simSet) some(rng *rand.Rand, n int) (out simSet) {
	for _, i := range rng.Perm(len(s))[:n] {
		out = append(out, s[i])
	}
	return out
}

func rootOf(t *testing.T, a *disks.Array) string {
	t.Helper()
	root, err := a.Root()
	require.NoError(t, err)
	return string(root)
}

func staleOf(a *disks.Array) (numbers []int) {
	for _, d := range a.Disks() {
		if d.Member().Stale {
			numbers = append(numbers, d.Number)
		}
	}
	return numbers
}

func wipe(t *testing.T, d *simdisk.Disk, off int64, n int) {
	require.NoError(t, d.Write([][]byte{disks.Buffer(n)}, off))
}

func TestMembersAreKnownByLabel(t *testing.T) {
	s := newSet(t, 6, 2)
	a := s.some(rand.New(rand.NewPCG(1, 1)), 6).open(t, disks.Options{})
	require.Equal(t, "first", rootOf(t, a))
	require.Equal(t, disks.Config{UUID: a.UUID, Name: "mail", Data: 4, Parity: 2, Area: disks.AreaFor(disks.MinSize)}, a.Config)
	require.Equal(t, 2, a.Margin())
	for i, d := range a.Disks() {
		require.Equal(t, s[i].Name(), d.Member().Path)
	}
}

func TestEitherEndOfADiskIsEnough(t *testing.T) {
	for _, off := range []int64{0, disks.MinSize - 1<<20} {
		s := newSet(t, 3, 1)
		s.save(t, "second")
		for _, d := range s {
			wipe(t, d, off, 1<<20)
		}
		a := s.open(t, disks.Options{})
		require.Equal(t, "second", rootOf(t, a))
		require.Equal(t, 1, a.Margin())
	}
}

// A disk that has only its previous label looks like one cut off by power.
func TestTornLabels(t *testing.T) {
	for torn := range 1 << len(slots) {
		s := newSet(t, 3, 1)
		s.save(t, "second")
		for i, off := range slots {
			if torn>>i&1 != 0 {
				s[0].Corrupt(off + 40)
			}
		}
		a := s.open(t, disks.Options{})
		require.Equal(t, "second", rootOf(t, a))
		require.Equal(t, torn != 0b1111, a.Disk(0).InService(), "slots %04b", torn)
		require.Empty(t, staleOf(a))
	}
}

func TestAnyDiskHasTheRoot(t *testing.T) {
	s := newSet(t, 3, 1)
	a := s.open(t, readOnly)
	for _, d := range s {
		require.Equal(t, "first", rootOf(t, a))
		wipe(t, d, 1<<20, int(2*a.Area))
	}
	_, err := a.Root()
	require.ErrorIs(t, err, wire.ErrCorrupt)
}

func TestRootSizes(t *testing.T) {
	a := newSet(t, 2, 1).open(t, disks.Options{})
	require.NoError(t, a.Begin())
	for _, size := range []int{0, 1, disks.Unit + 1, int(a.Area)} {
		require.NoError(t, a.SaveRoot(bytes.Repeat([]byte{7}, size)))
		require.Len(t, rootOf(t, a), size)
	}
	require.ErrorContains(t, a.SaveRoot(make([]byte, a.Area+1)), "does not fit")
	require.Len(t, rootOf(t, a), int(a.Area))
}

func TestUnfinishedArrayIsNoVolume(t *testing.T) {
	s := newSet(t, 3, 1)
	a, err := disks.Create(s.devices(), disks.Config{Data: 2, Parity: 1}, nil, disks.Options{})
	require.NoError(t, err)
	require.NoError(t, a.Close())
	require.ErrorContains(t, s.refused(t, readOnly), "no pdfs label")
}

func TestStrangerAndDuplicateAreNamed(t *testing.T) {
	s, other := newSet(t, 3, 1), newSet(t, 5, 1)
	require.ErrorContains(t, append(simSet{other[4]}, s...).refused(t, degraded), "disk4 is a disk of another volume")
	require.ErrorContains(t, append(simSet{s[1].Clone()}, s...).refused(t, degraded), "both disk 1")
}

func TestBlankDeviceIsLeftAlone(t *testing.T) {
	s, blank := newSet(t, 3, 1), simdisk.New("blank", disks.MinSize)
	simSet{s[0], blank, s[2]}.save(t, "second")
	require.Zero(t, blank.Counts().Writes)
}

func TestLaterFormatsAreRefusedByName(t *testing.T) {
	const header = 24 // magic, checksum, length, version
	for words, edit := range map[string]func(label []byte) []byte{
		"format version 99": func(p []byte) []byte { p[20] = 99; return p },
		`feature "warp"`:    func(p []byte) []byte { return slices.Concat(p[:header], []byte("\x01\x04warp"), p[header+1:]) },
	} {
		s, buf := newSet(t, 3, 1), disks.Buffer(disks.Unit)
		require.NoError(t, s[1].Read([][]byte{buf}, slotSize))
		p := edit(buf[:binary.LittleEndian.Uint32(buf[16:])])
		binary.LittleEndian.PutUint32(p[16:], uint32(len(p)))
		binary.LittleEndian.PutUint64(p[8:], xxhash.Sum64(p[16:]))
		copy(buf, p)
		require.NoError(t, s[1].Write([][]byte{buf}, slotSize))

		err := s.refused(t, readOnly)
		require.ErrorIs(t, err, disks.ErrNewer)
		require.ErrorContains(t, err, words)
		require.ErrorContains(t, err, "disk1")
	}
}

func TestTooFewDisks(t *testing.T) {
	s := newSet(t, 4, 2)
	require.Zero(t, s[:2].open(t, degraded).Margin())
	require.ErrorContains(t, s[:2].refused(t, disks.Options{}), "-o degraded")
	require.ErrorIs(t, s[:1].refused(t, degraded), disks.ErrFailed)

	before := s.writes()
	a := s[:1].open(t, readOnly)
	require.Equal(t, "first", rootOf(t, a))
	require.Error(t, a.Begin())
	require.Equal(t, before, s.writes())
}

func TestReadOnlyArrayClaimsNoWrite(t *testing.T) {
	s := newSet(t, 3, 1)
	before, a := s.writes(), s.open(t, readOnly)
	require.Error(t, a.SaveRoot([]byte("second")))
	require.Error(t, a.Relabel())
	require.False(t, writeUnit(a, 0))
	require.Equal(t, "first", rootOf(t, a))
	require.Equal(t, before, s.writes())
}

func TestDivergedHalvesAreNeverMixed(t *testing.T) {
	for mounts := 1; mounts <= 3; mounts++ {
		s := newSet(t, 4, 2)
		for range mounts {
			s[:2].save(t, "left")
		}
		s[2:].save(t, "right")
		s[2:].save(t, "right")
		for _, mix := range []simSet{s, s[1:], s[:3], {s[3], s[0]}} {
			require.ErrorIs(t, mix.refused(t, degraded), disks.ErrDiverged)
			require.ErrorIs(t, mix.refused(t, readOnly), disks.ErrDiverged)
		}
		require.Equal(t, "left", rootOf(t, s[:2].open(t, degraded)))
		require.Equal(t, "right", rootOf(t, s[2:].open(t, degraded)))
	}
}

func TestDiskThatMissedWritesIsStale(t *testing.T) {
	for name, miss := range map[string]func(s simSet){
		"absent": func(s simSet) { s[1:].save(t, "second") },
		"lying": func(s simSet) {
			s[0].SetFault(simdisk.Lying)
			s.save(t, "second")
			s[0].SetFault(simdisk.Healthy)
		},
		"restored from a copy": func(s simSet) {
			old := s[0].Clone()
			s.save(t, "second")
			s[0] = old
		},
	} {
		t.Run(name, func(t *testing.T) {
			s := newSet(t, 3, 1)
			miss(s)
			require.Equal(t, "second", rootOf(t, s.open(t, readOnly)))
			for range 2 { // a mount does not make it look current
				a := s.open(t, readOnly)
				require.Equal(t, []int{0}, staleOf(a))
				require.Zero(t, a.Margin())
				require.ErrorIs(t, s[:2].refused(t, degraded), disks.ErrFailed)
				s.save(t, "third")
			}
		})
	}
}

func TestDiskThatMissedNothingIsNotStale(t *testing.T) {
	s := newSet(t, 3, 1)
	require.NoError(t, s[1:].open(t, disks.Options{}).Begin())
	require.Equal(t, 1, s.open(t, readOnly).Margin())
}

// The second disk has missed a root, but no data, so it must do on its own.
func TestCutWhileADiskReturns(t *testing.T) {
	s := newSet(t, 2, 1)
	a := s[:1].open(t, degraded)
	require.NoError(t, a.Begin())
	require.NoError(t, a.SaveRoot([]byte("second")))
	for _, cut := range s.cuts(rand.New(rand.NewPCG(4, 4)), func() { s.save(t, "third") }) {
		require.Contains(t, []string{"first", "second", "third"}, rootOf(t, cut[1:].open(t, readOnly)))
	}
}

func TestLongNamesAreRefused(t *testing.T) {
	s, long := simSet(simdisk.Set(1, disks.MinSize)), strings.Repeat("n", 65)
	_, err := disks.Create(s.devices(), disks.Config{Name: long, Data: 1}, nil, disks.Options{})
	require.ErrorContains(t, err, "too long")
	_, err = disks.Create(s.devices(), disks.Config{Data: 1}, []string{long}, disks.Options{})
	require.ErrorContains(t, err, "too long")
	require.Zero(t, s.writes())
}

// Two mounts in a row are cut, at every write of each, and then m disks go.
func TestCutAtEveryWriteOfAMount(t *testing.T) {
	for _, c := range []struct{ n, parity int }{{1, 0}, {2, 1}, {3, 1}, {6, 2}} {
		t.Run(fmt.Sprintf("%d+%d", c.n-c.parity, c.parity), func(t *testing.T) {
			rng := rand.New(rand.NewPCG(2, uint64(c.n)))
			check := func(s simSet, roots ...string) {
				a, rest := s.open(t, disks.Options{}), s.some(rng, c.n-c.parity).open(t, degraded)
				require.Contains(t, roots, rootOf(t, a))
				require.Contains(t, roots, rootOf(t, rest))
				require.Equal(t, c.parity, a.Margin())
				require.NoError(t, a.Close())
				require.NoError(t, rest.Close())
			}
			s := newSet(t, c.n, c.parity)
			cuts := s.cuts(rng, func() { s.save(t, "second") })
			require.GreaterOrEqual(t, len(cuts), 4*c.n)
			check(simdisk.Cut(s, rng), "second")
			for i, cut := range cuts {
				if check(cut, "first", "second"); testing.Short() && i%8 != 0 {
					continue
				}
				again := cut.cuts(rng, func() { cut.save(t, "third") })
				for range 2 {
					check(again[rng.IntN(len(again))], "first", "second", "third")
				}
				check(simdisk.Cut(cut, rng), "third")
			}
		})
	}
}

// The disks that saw most of a cut mount stay away while another one writes.
func TestCutMountNeverOutranksALaterOne(t *testing.T) {
	rng := rand.New(rand.NewPCG(3, 3))
	s := newSet(t, 5, 2)
	for _, cut := range s.cuts(rng, func() { s.save(t, "cut"); s.save(t, "cut") }) {
		cut.some(rng, 3).save(t, "later")
		a := cut.open(t, disks.Options{})
		require.Equal(t, "later", rootOf(t, a))
		require.Len(t, staleOf(a), 2)
	}
}

func TestDomainCountsAsAtMostParity(t *testing.T) {
	s := simSet(simdisk.Set(9, disks.MinSize))
	a, err := disks.Create(s.devices(), disks.Config{Data: 2, Parity: 1}, []string{"a", "a", "a", "b", "b", "b", "c", "c", "c"}, disks.Options{})
	require.NoError(t, err)
	require.NoError(t, a.SaveRoot(nil))
	require.NoError(t, a.Close())
	require.Zero(t, s[3:].open(t, disks.Options{}).Margin())
	require.ErrorIs(t, s[1:8].refused(t, degraded), disks.ErrFailed)
}
