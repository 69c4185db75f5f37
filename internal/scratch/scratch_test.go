package scratch

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
)

func valueOf(k Key) []byte {
	size := int(k.Lo % 200)
	if k.Lo%1000 == 7 {
		size = chunkSize + 100
	}
	return bytes.Repeat([]byte{byte(k.Hi), byte(k.Lo)}, size/2)
}

func TestSorter(t *testing.T) {
	// Many merge passes, one, and none.
	for _, memory := range []int{8 << 10, 512 << 10, 8 << 20} {
		t.Run(fmt.Sprint(memory), func(t *testing.T) {
			t.Setenv("TMPDIR", t.TempDir())
			s, rng := NewSorter(memory), rand.New(rand.NewPCG(1, 2))
			defer s.Reset()
			var want []Key
			for range 10_000 {
				k := Key{rng.Uint64N(50) << 58, rng.Uint64N(3000)}
				v := valueOf(k)
				require.NoError(t, s.Add(k, v[:len(v)/3], v[len(v)/3:]))
				want = append(want, k)
			}
			slices.SortFunc(want, func(a, b Key) int { return slices.Compare([]uint64{a.Hi, a.Lo}, []uint64{b.Hi, b.Lo}) })
			for range 2 {
				var got []Key
				require.NoError(t, s.Each(func(k Key, v []byte) error {
					require.True(t, bytes.Equal(valueOf(k), v))
					got = append(got, k)
					return nil
				}))
				require.Equal(t, want, got)
			}
			require.Equal(t, memory < 8<<20, s.file != nil)
			require.LessOrEqual(t, len(s.runs), max(2, memory/chunkSize), "each run that is merged takes a chunk of memory")
			left, err := os.ReadDir(os.TempDir())
			require.NoError(t, err)
			require.Empty(t, left)

			stop := errors.New("stop")
			require.ErrorIs(t, s.Each(func(Key, []byte) error { return stop }), stop)
			s.Reset()
			require.NoError(t, s.Each(func(Key, []byte) error { return stop }))
		})
	}
}

func TestMap(t *testing.T) {
	m, want, rng := NewMap(2), map[Key][]byte{}, rand.New(rand.NewPCG(3, 4))
	defer m.Close()
	for i := range 3000 {
		k := Key{rng.Uint64N(3), rng.Uint64N(500)}
		if i == 0 {
			k = Key{} // with a value of zeros, which is not an empty slot
		}
		got, err := m.Get(k)
		require.NoError(t, err)
		require.Equal(t, want[k], got)
		want[k] = []byte{byte(i), byte(i >> 8)}
		require.NoError(t, m.Put(k, want[k]))
	}
	got := map[Key][]byte{}
	require.NoError(t, m.Each(func(k Key, v []byte) error { got[k] = slices.Clone(v); return nil }))
	require.Equal(t, want, got)
}

func TestDamageIsNoticed(t *testing.T) {
	ignore := func(Key, []byte) error { return nil }
	for _, off := range []int64{0, 8, 11, 100} {
		s, m := NewSorter(1<<10), NewMap(100)
		for i := range uint64(100) {
			require.NoError(t, errors.Join(s.Add(Key{Lo: i}, make([]byte, 100)), m.Put(Key{Lo: i}, make([]byte, 100))))
		}
		for _, f := range []*os.File{s.file, m.file} {
			var b [1]byte
			_, err := f.ReadAt(b[:], off)
			require.NoError(t, err)
			_, err = f.WriteAt([]byte{^b[0]}, off)
			require.NoError(t, err)
		}
		require.ErrorIs(t, s.Each(ignore), errDamaged)
		require.ErrorIs(t, m.Each(ignore), errDamaged)
		s.Reset()
		m.Close()
	}
}

func TestNoPlaceForFiles(t *testing.T) {
	require.NoError(t, Check())
	t.Setenv("TMPDIR", t.TempDir()+"/absent")
	require.ErrorContains(t, Check(), "/absent: no such file or directory: set TMPDIR")
}
