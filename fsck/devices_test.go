package fsck_test

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"pdfs/disks"
	"pdfs/fsck"
	"pdfs/internal/simdisk"
	"pdfs/internal/testsize"
	vt "pdfs/internal/volumetest"
	"pdfs/volume"
)

// The sample's disks have labels, two roots and two halves of journal, a MiB each.
const (
	mib     = 1 << 20
	roots   = 1 * mib
	journal = 3 * mib
	data    = 5 * mib
)

func wipe(t *testing.T, d *simdisk.Disk, off, n int64) {
	require.NoError(t, d.Write([][]byte{disks.Buffer(int(n))}, off))
	require.NoError(t, d.Flush())
}

// spoilText damages each place in [from, to) of a disk that holds a text.
func spoilText(t *testing.T, d *simdisk.Disk, text string, from, to int64) {
	buf := disks.Buffer(mib)
	for off := from; off < to; off += mib {
		require.NoError(t, d.Read([][]byte{buf}, off))
		for at := bytes.Index(buf, []byte(text)); at >= 0; at = bytes.Index(buf, []byte(text)) {
			buf[at]++
			d.Corrupt(off + int64(at))
		}
	}
}

func TestLostRedundancyIsRestored(t *testing.T) {
	s := newSample(t)
	for _, c := range []struct {
		name   string
		damage func(*testing.T, vt.Disks)
		want   []fsck.Kind
	}{
		{"first MiB of every disk", func(t *testing.T, set vt.Disks) {
			for _, d := range set {
				wipe(t, d, 0, mib)
			}
		}, []fsck.Kind{fsck.Label}},
		{"last labels", func(t *testing.T, set vt.Disks) { wipe(t, set[1], set[1].Size()-128<<10, 128<<10) }, []fsck.Kind{fsck.Label}},
		{"root", func(t *testing.T, set vt.Disks) { wipe(t, set[0], roots, 2*mib) }, []fsck.Kind{fsck.Label}},
		{"buckets", func(t *testing.T, set vt.Disks) {
			spoilText(t, set[2], "file", data, set[2].Size())
			spoilText(t, set[3], "file", data, set[3].Size())
		}, []fsck.Kind{fsck.Bucket}},
		{"all data of two disks", func(t *testing.T, set vt.Disks) {
			wipe(t, set[0], data, 42*mib)
			set[5].FailReads(data, mib)
		}, []fsck.Kind{fsck.Bucket, fsck.Part}},
		{"missing disks", func(_ *testing.T, set vt.Disks) { set[1], set[4] = nil, nil }, []fsck.Kind{fsck.Bucket, fsck.Disk, fsck.Part}},
		{"stale disk", func(t *testing.T, set vt.Disks) {
			v, err := vt.TryOpen(t, set, set.Without(3).Devices(), volume.Options{})
			require.NoError(t, err)
			v.WriteFile("gone", vt.Bytes(1, block))
			v.Must(vt.Op{Kind: vt.Sync}, vt.Op{Kind: vt.Unlink, Path: "gone"})
			require.NoError(t, v.Close())
		}, []fsck.Kind{fsck.Bucket, fsck.Disk}},
	} {
		t.Run(c.name, func(t *testing.T) {
			set := s.disks.Clone()
			c.damage(t, set)
			found := check(t, set)
			require.Equal(t, c.want, kinds(found.Problems), found.Problems)
			require.Empty(t, found.Inconsistencies())
			left := cuts(set, 1, 2, func() { require.Equal(t, found.Problems, repair(t, set).Repaired) })
			for _, set := range append(left, set) {
				require.Empty(t, repair(t, set).Problems)
				require.Empty(t, check(t, set).Problems)
				require.NoError(t, read(t, set.Without(2, 5)).Matches(s.State))
			}
		})
	}
}

// A cut can leave the healed table named by the labels of a few disks only.
func TestRepairLeavesEveryDiskCurrent(t *testing.T) {
	s := newSample(t)
	healed := s.disks.Clone()
	for _, d := range healed[2:4] {
		spoilText(t, d, "file", data, d.Size())
	}
	for _, set := range cuts(healed, 1, testsize.Of(1000, 8), func() { repair(t, healed) }) {
		require.Empty(t, repair(t, set).Problems)
		for _, lost := range [][]int{{0, 1}, {2, 5}, {3, 4}} {
			require.Empty(t, slices.DeleteFunc(check(t, set.Without(lost...)).Problems, func(p fsck.Problem) bool {
				return p.Kind == fsck.Disk || p.Kind == fsck.Part || p.Kind == fsck.Bucket && !strings.Contains(p.Detail, "damaged")
			}))
		}
	}
}

func TestRecordsWithNoCopyLeft(t *testing.T) {
	v := vt.New(t, vt.Config{Size: 32 * mib})
	name := func(i int) string { return fmt.Sprintf("name%04d", i) }
	for i := range 1000 {
		v.WriteFile(name(i), vt.Bytes(i, 50))
	}
	require.NoError(t, v.Close())
	set := v.Disks.Clone()
	for _, d := range set {
		spoilText(t, d, string(vt.Bytes(7, 50)), data, d.Size())
	}
	answers := func(set vt.Disks) (failed, absent []string) {
		v := read(t, set)
		for i := range 1000 {
			switch got, err := v.ReadFile(name(i)); {
			case err == nil:
				require.Equal(t, vt.Bytes(i, 50), got)
			case errors.Is(err, syscall.ENOENT):
				absent = append(absent, "/"+name(i))
			default:
				failed = append(failed, "/"+name(i))
			}
		}
		return failed, absent
	}
	failed, absent := answers(set)
	require.Contains(t, failed, "/"+name(7))
	require.Less(t, len(failed), 50)
	require.Empty(t, absent)
	damage{kind: fsck.Copies, detail: "no copy left"}.requireAmong(t, check(t, set).Problems)

	left := cuts(set, 1, 6, func() { damage{kind: fsck.Copies, detail: "no copy left"}.requireAmong(t, repair(t, set).Repaired) })
	for _, set := range append(left, set) {
		repair(t, set)
		var named []string
		for _, p := range check(t, set).Problems {
			require.Equal(t, fsck.Lost, p.Kind, p)
			named = append(named, p.Path)
		}
		after, absent := answers(set)
		require.Empty(t, absent)
		require.Equal(t, failed, after)
		require.ElementsMatch(t, failed, named)
	}
}

func TestJournal(t *testing.T) {
	v := vt.New(t, vt.Config{Size: 32 * mib})
	for _, name := range []string{"the first", "the second", "the third"} {
		v.WriteFile(name, []byte("text of "+name))
		require.NoError(t, v.Sync())
	}
	set := v.Disks.Clone()
	report := check(t, set)
	require.True(t, report.Recovered)
	require.Empty(t, report.Problems)
	require.EqualValues(t, 4, report.Files)

	for _, d := range set {
		spoilText(t, d, "text of the second", journal, data)
	}
	require.Equal(t, []fsck.Kind{fsck.Journal}, kinds(check(t, set).Problems))
	require.Equal(t, []fsck.Kind{fsck.Journal}, kinds(repair(t, set).Problems), "a loss is not reported as repaired")
	vt.Open(t, set, volume.Options{}).RequireFile("the first", []byte("text of the first"))
}

func TestRepairWritesNothingBeyondTheParity(t *testing.T) {
	set := newSample(t).disks.Without(0, 1, 2)
	require.Zero(t, set.Cost(func() {
		report := repair(t, set)
		damage{kind: fsck.Disk, detail: "could not be finished"}.requireAmong(t, report.Problems)
		damage{kind: fsck.Lost, detail: "lost"}.requireAmong(t, report.Problems)
		require.Empty(t, report.Repaired)
	}).Writes)
}

func TestBlankDisksCannotBeChecked(t *testing.T) {
	_, err := fsck.Check(vt.Disks(simdisk.Set(2, 32*mib)).Devices(), fsck.Options{})
	require.ErrorContains(t, err, "no pdfs label")
}
