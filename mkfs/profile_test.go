package mkfs

import (
	"fmt"
	"math"
	"math/rand/v2"
	"testing"

	"github.com/stretchr/testify/require"

	"pdfs/disks"
	"pdfs/internal/simdisk"
	"pdfs/internal/store"
	vt "pdfs/internal/volumetest"
	"pdfs/volume"
)

func TestProfiles(t *testing.T) {
	for _, c := range []struct {
		disks int
		Options
		want string
	}{
		{12, Options{}, "8+3, bucket 4K, block 1024K"},
		{12, Options{Profile: "mail"}, "4+3, bucket 16K, block 256K"},
		{3, Options{Profile: "mail"}, "2+1, bucket 16K, block 256K"},
		{12, Options{Profile: "web"}, "4+3, bucket 64K, block 1024K"},
		{16, Options{Profile: "media"}, "12+3, bucket 4K, block 960K"},
		{24, Options{Profile: "media"}, "16+3, bucket 4K, block 1024K"},
		{12, Options{Profile: "mail", Data: new(8), Parity: new(1), Bucket: 8 << 10, Block: 512 << 10}, "8+1, bucket 8K, block 512K"},
	} {
		p, err := profileNamed(c.Profile)
		require.NoError(t, err)
		v, err := volume.Format(vt.Disks(simdisk.Set(c.disks, disks.MinSize)).Devices(), p.layout(c.disks, nil, c.Options), 0, 0)
		require.NoError(t, err)
		require.Equal(t, c.want, fmt.Sprintf("%d+%d, bucket %dK, block %dK", v.Data, v.Parity, v.Bucket>>10, v.Block>>10))
	}
	_, err := Make(t.Context(), []string{t.TempDir()}, Options{Profile: "games"})
	require.ErrorContains(t, err, "use mail, web or media")
}

// mix is files whose sizes are log-normal, up to a limit.
type mix struct {
	name          string
	files         int
	median, sigma float64
	limit         float64
	disks         int
	profiles      []string
}

// BenchmarkProfiles gives the table in docs/mkfs.md. It counts, and times nothing.
func BenchmarkProfiles(b *testing.B) {
	for _, m := range []mix{
		{"mail", 8000, 4 << 10, 1.7, 3 << 20, 6, []string{"", "mail", "web"}},
		{"web", 8000, 6 << 10, 1.5, 3 << 20, 6, []string{"", "mail", "web"}},
		{"media", 60, 4 << 20, 0.7, 32 << 20, 16, []string{"", "web", "media"}},
	} {
		for _, name := range m.profiles {
			b.Run(fmt.Sprintf("files=%s/profile=%s", m.name, name), func(b *testing.B) {
				for b.Loop() {
					m.measure(b, profiles[name].layout(m.disks, nil, Options{}))
				}
			})
		}
	}
}

func (m mix) measure(b *testing.B, l volume.Layout) {
	set, rng := vt.Disks(simdisk.Set(m.disks, 4<<30)), rand.New(rand.NewPCG(1, 1))
	_, err := volume.Format(set.Devices(), l, 0, 0)
	require.NoError(b, err)
	v, err := vt.TryOpen(b, set, set.Devices(), volume.Options{NoAtime: true, Patient: true})
	require.NoError(b, err)
	add := func(from, to int, synced bool) (bytes float64) {
		for i := from; i < to; i++ {
			size, name := int(min(m.limit, m.median*math.Exp(m.sigma*rng.NormFloat64()))), fmt.Sprintf("%032d", i)
			v.WriteFile(name, nil)
			for off := 0; off < size; off += 1 << 20 {
				v.Must(vt.Op{Kind: vt.Write, Path: name, Off: int64(off), Data: vt.Bytes(i, min(size-off, 1<<20))})
			}
			if bytes += float64(size); synced {
				v.Must(vt.Op{Kind: vt.Fsync, Path: name})
			}
		}
		require.NoError(b, v.Close())
		return bytes
	}
	stored := add(0, m.files, false)
	b.ReportMetric(stored/float64(m.files)/1024, "KiB/file")
	b.ReportMetric(float64(spaceUsed(b, set))/stored, "space/byte")

	few, added := max(10, m.files/40), 0.0
	v.Reopen()
	cost := set.Cost(func() { added = add(m.files, m.files+few, true) })
	b.ReportMetric(float64(cost.Writes)/float64(few), "writes/file")
	b.ReportMetric(float64(cost.WriteBytes)/added, "written/byte")

	v.Reopen()
	read := func(from, step int) (files float64) {
		for i := from; i < m.files; i, files = i+step, files+1 {
			_, err := v.ReadFile(fmt.Sprintf("%032d", i))
			require.NoError(b, err)
		}
		return files
	}
	read(0, 8) // for the summaries
	var files float64
	cost = set.Cost(func() { files = read(1, 4) })
	b.ReportMetric(float64(cost.Reads)/files, "reads/file")
	b.ReportMetric(float64(cost.ReadBytes)/files/1024, "KiB-read/file")
	require.NoError(b, v.Close())
}

// spaceUsed is the bytes that blocks and the table take of the disks.
func spaceUsed(b *testing.B, set vt.Disks) (bytes int64) {
	array, err := disks.Assemble(set.Devices(), disks.Options{ReadOnly: true})
	require.NoError(b, err)
	s, err := store.Open(array, store.Options{})
	require.NoError(b, err)
	for _, u := range s.Space.Usage(nil, false) {
		bytes += (u.Size - u.Free) * disks.Unit
	}
	require.NoError(b, s.Close())
	require.NoError(b, array.Close())
	return bytes
}
