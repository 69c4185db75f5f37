package dictionary

import (
	"errors"
	"iter"
	"testing"

	"github.com/stretchr/testify/require"

	"pdfs/disks"
	"pdfs/internal/simdisk"
)

// bareRig is an array without parity, for a Static or a Dynamic. It borrows
// rig's counting of reads and rounds.
type bareRig struct {
	rig
	array *disks.Array
}

func newBareRig(t testing.TB, n int, size int64) *bareRig {
	r := &bareRig{rig: rig{t: t, sims: simdisk.Set(n, size)}}
	array, err := disks.Create(devices(r.sims), disks.Config{Data: 1}, nil, disks.Options{Patient: true})
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, array.Close()) })
	r.array = array
	return r
}

// assembleBare takes nil for a missing disk.
func assembleBare(t testing.TB, sims []*simdisk.Disk, readOnly bool) *disks.Array {
	array, err := disks.Assemble(devices(sims), disks.Options{Patient: true, ReadOnly: readOnly})
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, array.Close()) })
	return array
}

func (r *bareRig) clones() (sims []*simdisk.Disk) {
	for _, sim := range r.sims {
		sims = append(sims, sim.Clone())
	}
	return sims
}

// corruptData flips a bit in one of every few pages of a disk's first data.
func (r *bareRig) corruptData(sim *simdisk.Disk, bytes int64, every int) {
	start, _ := dataArea(r.array)
	for off := int64(0); off < bytes; off += int64(every) * disks.Unit {
		sim.Corrupt(start + off + off/disks.Unit%disks.Unit)
	}
}

// numbered has values of every length up to size.
func numbered(n, size int) iter.Seq2[[]byte, []byte] {
	return func(yield func(key, value []byte) bool) {
		for i := 0; i < n && yield(key(i), value(i, size-i%(size+1))); i++ {
		}
	}
}

// unreadable requires each of the numbered records, and as many absent keys, to
// give the truth or ErrUnreadable. It counts the latter.
func unreadable(t testing.TB, get func([]byte) ([]byte, error), n, size int) (hits, misses int) {
	for k, want := range numbered(n, size) {
		if got, err := get(k); errors.Is(err, ErrUnreadable) {
			hits++
		} else {
			require.NoError(t, err)
			require.Equal(t, want, got)
		}
		if _, err := get(append(k, '!')); errors.Is(err, ErrUnreadable) {
			misses++
		} else {
			require.ErrorIs(t, err, ErrNotFound)
		}
	}
	return hits, misses
}

func requireNumbered(t testing.TB, get func([]byte) ([]byte, error), n, size int) {
	hits, misses := unreadable(t, get, n, size)
	require.Zero(t, hits+misses)
}

// requireAnswer allows all that a lookup may say of bytes that were made up.
func requireAnswer(t testing.TB, err error) {
	require.True(t, err == nil || errors.Is(err, ErrNotFound) || errors.Is(err, ErrUnreadable) || errors.Is(err, ErrFull) ||
		errors.Is(err, ErrTooLarge), "%v", err)
}

func FuzzSpread(f *testing.F) {
	f.Add(encodeSpread(key(1), value(1, 20)), key(1))
	f.Add([]byte{255, 255, 255, 255, 0, 0, 0, 0}, key(1))
	f.Fuzz(func(t *testing.T, p, key []byte) {
		value, err := decodeSpread(p, key)
		if requireAnswer(t, err); err == nil {
			again := encodeSpread(key, value)
			require.Equal(t, again, p[:len(again)])
		}
	})
}
