package store

import (
	"testing"

	"github.com/stretchr/testify/require"

	"pdfs/dictionary"
	"pdfs/disks"
	"pdfs/internal/simdisk"
	"pdfs/internal/space"
)

func TestALoadKeepsMoreOfTheBitmapThanMemoryDoes(t *testing.T) {
	array, err := disks.Create([]disks.Device{simdisk.New("disk", 64<<30)}, disks.Config{Data: 1}, nil, disks.Options{})
	require.NoError(t, err)
	defer func() { require.NoError(t, array.Close()) }()
	const pages, units = 3000, space.PageUnits - 7
	var runs []space.Run
	requireUsed := func(s *Store) {
		for i := range runs {
			require.NoError(t, s.Space.Pin(runs[i:i+1]))
			s.Space.Unpin(runs[i : i+1])
		}
		require.EqualValues(t, pages*units, s.Space.Usage(nil, true)[0].Payload)
	}
	o := Options{Pending: 1 << 20, WritePool: 1 << 20}
	_, err = Format(array, dictionary.MinBucket, o, func(tx *Tx) {
		tx.Load(t.Context(), 1<<20, nil, func(b *Bulk) error {
			for range pages {
				run := b.Store.Space.Alloc(0, units, space.Large, 0)
				runs = append(runs, run...)
				require.NoError(t, b.Claim(run))
				require.Less(t, b.Store.Space.Dirty(), maxDirtyPages)
			}
			requireUsed(b.Store)
			return nil
		})
	})
	require.NoError(t, err)
	s, err := Open(array, o)
	require.NoError(t, err)
	requireUsed(s)
	require.NoError(t, s.Close())
}
