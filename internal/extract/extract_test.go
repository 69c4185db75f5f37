package extract

import (
	"errors"
	"fmt"
	"os"
	"testing"

	"github.com/stretchr/testify/require"

	"pdfs/disks"
	"pdfs/internal/record"
	"pdfs/internal/store"
	vt "pdfs/internal/volumetest"
	"pdfs/volume"
)

// without closes a volume, and opens a copy of it that lacks some records.
func without(t *testing.T, v *vt.Volume, keys ...record.Key) *volume.Volume {
	require.NoError(t, v.Close())
	set := v.Disks.Clone()
	array, err := disks.Assemble(set.Devices(), disks.Options{})
	require.NoError(t, err)
	s, err := store.Open(array, store.Options{Pending: 1 << 20, WritePool: 1 << 20})
	require.NoError(t, err)
	tx := s.Begin()
	for _, k := range keys {
		tx.Delete(k.Bytes())
	}
	require.NoError(t, errors.Join(tx.Commit(), s.Close(), array.Close()))
	damaged, err := volume.Open(set.Devices(), volume.Options{ReadOnly: true})
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, damaged.Close()) })
	return damaged
}

func TestALostPageHidesOnlyItsOwnNames(t *testing.T) {
	v := vt.New(t, vt.Config{Size: 32 << 20})
	for i := range 300 {
		v.WriteFile(fmt.Sprintf("name%03d", i), nil)
	}
	entries, err := v.Entries(volume.Root)
	require.NoError(t, err)
	last := pageOf(entries[len(entries)-1])
	require.Greater(t, last, uint64(6))
	lost := map[uint64]bool{0: true, 3: true, 4: true, last: true}
	var keys []record.Key
	for page := range lost {
		keys = append(keys, record.Key{Kind: record.KindListing, ID: record.RootID, Index: int64(page)})
	}
	var want, got, failed []string
	for _, e := range entries {
		if e.ID != volume.Root && !lost[pageOf(e)] {
			want = append(want, e.Name)
		}
	}
	require.NoError(t, List(without(t, v, keys...), nil, true,
		func(f File, _ string) { got = append(got, f.Path) }, func(path string, _ error) { failed = append(failed, path) }))
	require.Equal(t, want, got)
	require.Equal(t, []string{"."}, failed)
}

func TestLostAttributesAreAFailure(t *testing.T) {
	v, into := vt.New(t, vt.Config{Size: 32 << 20}), t.TempDir()
	v.WriteFile("tagged", []byte("text"))
	v.Must(vt.Op{Kind: vt.SetXattr, Path: "tagged", Name: "user.a", Data: vt.Bytes(1, 3000)})
	key := record.Key{Kind: record.KindXattr, ID: uint64(v.Stat("tagged").ID)}
	var failed, lacking []string
	_, err := Copy(without(t, v, key), into, Options{
		Progress: func(Totals) {},
		Failed:   func(path string, _ error) { failed = append(failed, path) },
		Lacking:  func(path string, _ error) { lacking = append(lacking, path) },
	})
	require.NoError(t, err)
	require.Equal(t, []string{"tagged"}, failed)
	require.Empty(t, lacking)
	text, err := os.ReadFile(into + "/tagged")
	require.NoError(t, err)
	require.Equal(t, "text", string(text), "the contents are still worth having")
}
