package inspect

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"pdfs/disks"
	vt "pdfs/internal/volumetest"
)

func TestTableLoads(t *testing.T) {
	v := vt.New(t, vt.Config{})
	for i := range 3000 {
		v.WriteFile(fmt.Sprint(i), vt.Bytes(i, 100))
	}
	require.NoError(t, v.Close())
	r, err := Volume(v.Disks.Devices(), func(_, _ int64) {})
	require.NoError(t, err)
	table, counted := r.Table, 0
	for tenth, n := range table.Histogram {
		counted += n
		require.True(t, n == 0 || tenth*table.BucketSize/10 <= table.MaxBytes)
	}
	require.Equal(t, 6, table.Stripes)
	require.Equal(t, table.Buckets, counted)
	require.InDelta(t, 3*r.Records, table.MeanItems*float64(table.Buckets), 0.001)
	require.EqualValues(t, r.Records, table.Searched)
	require.Greater(t, float64(table.MaxItems), table.MeanItems)
	require.Less(t, float64(table.MaxItems), table.Lemma3.Items)
	require.Positive(t, table.Lemma3.Epsilon)

	degraded, err := Volume(v.Disks.Without(2).Devices(), func(_, _ int64) {})
	require.NoError(t, err)
	require.Equal(t, table.Buckets/6, degraded.Table.Unreadable)
}

func diskBytes(t *testing.T, set vt.Disks, disk int, off int64, n int) []byte {
	buf := disks.Buffer(disks.Units(n) * disks.Unit)
	require.NoError(t, set[disk].Read([][]byte{buf}, off))
	return buf[:n]
}

func kinds(f File) (list []string) {
	for _, r := range f.Records {
		list = append(list, r.Kind)
	}
	return list
}

func TestLocateNamesWhereTheBytesAre(t *testing.T) {
	const far = 1 << 40
	v := vt.New(t, vt.Config{})
	tiny, head, tail := vt.Bytes(1, 200), vt.Bytes(2, 512<<10), vt.Bytes(3, 20_000)
	v.Mkdir("dir")
	v.WriteFile("dir/tiny", tiny)
	v.WriteFile("sparse", head)
	v.Must(
		vt.Op{Kind: vt.Write, Path: "sparse", Off: far, Data: tail}, vt.Op{Kind: vt.Link, Path: "sparse", To: "dir/again"},
		vt.Op{Kind: vt.Symlink, Path: "link", Data: []byte("dir")}, vt.Op{Kind: vt.SetXattr, Path: "dir", Name: "user.a", Data: head[:5000]},
	)
	require.NoError(t, v.Close())
	locate := func(set vt.Disks, path string) File {
		f, err := Locate(set.Devices(), path)
		require.NoError(t, err, path)
		return f
	}

	f := locate(v.Disks, "//dir/../dir/tiny")
	require.Equal(t, []string{"name"}, kinds(f))
	require.Equal(t, len(tiny), f.Records[0].Inline)
	require.Len(t, f.Records[0].Neighbours, 6)
	var homes []Neighbour
	for _, n := range f.Records[0].Neighbours {
		require.Equal(t, n.Holds, bytes.Contains(diskBytes(t, v.Disks, n.Disk, n.Offset, n.Load), tiny))
		if n.Holds {
			homes = append(homes, n)
		}
	}
	require.Len(t, homes, 3)
	harmed := v.Disks.Clone()
	harmed[homes[0].Disk].Corrupt(homes[0].Offset)
	n := locate(harmed, "dir/tiny").Records[0].Neighbours[homes[0].Stripe]
	require.True(t, n.Unreadable && !n.Holds)

	f = locate(v.Disks, "/dir/again")
	require.Equal(t, []string{"name", "inode"}, kinds(f)[:2])
	stored := 0
	for _, r := range f.Records {
		for _, e := range r.Extents {
			var data []byte
			for _, part := range e.Parts[:e.Data] {
				for _, run := range part {
					data = append(data, diskBytes(t, v.Disks, run.Disk, run.Offset, run.Length)...)
				}
			}
			want := tail
			if e.Offset != far {
				want = head[e.Offset:][:e.Length]
			}
			require.True(t, bytes.Equal(want, data[:e.Length]), "at %d", e.Offset)
			require.Len(t, e.Parts, e.Data+2)
			stored += e.Length
		}
	}
	require.Equal(t, len(head)+len(tail), stored)

	require.Equal(t, []string{"inode", "listing"}, kinds(locate(v.Disks, "/")))
	require.Equal(t, []string{"name", "xattrs", "listing"}, kinds(locate(v.Disks, "dir/")))
	require.Equal(t, []string{"name"}, kinds(locate(v.Disks, "link")))
	for path, want := range map[string]string{
		"dir/none": syscall.ENOENT.Error(), "dir/tiny/x": syscall.ENOTDIR.Error(), "link/tiny": "symbolic link",
	} {
		_, err := Locate(v.Disks.Devices(), path)
		require.ErrorAs(t, err, new(PathError))
		require.ErrorContains(t, err, want)
	}
}

func TestLocateTellsOfARecordInTheJournal(t *testing.T) {
	v := vt.New(t, vt.Config{})
	v.WriteFile("new", nil)
	v.Must(vt.Op{Kind: vt.Fsync, Path: "new"})
	f, err := Locate(v.Disks.Cut(rand.New(rand.NewPCG(1, 1))).Devices(), "new")
	require.NoError(t, err)
	require.True(t, f.Records[0].Pending)
	for _, n := range f.Records[0].Neighbours {
		require.False(t, n.Holds)
	}
}
