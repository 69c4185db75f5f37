package fsck_test

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"pdfs/fsck"
	"pdfs/internal/record"
	vt "pdfs/internal/volumetest"
	"pdfs/volume"
)

var allDamage = slices.Concat(nameDamage, listingDamage, blockDamage)

func TestSoundVolumeIsLeftAlone(t *testing.T) {
	s := newSample(t)
	report := check(t, s.disks)
	require.Empty(t, report.Problems)
	require.EqualValues(t, len(s.Files), report.Files)
	require.Greater(t, report.Bytes, int64(3*block))
	require.Zero(t, s.disks.Cost(func() { require.Equal(t, report, repair(t, s.disks)) }).Writes)
}

func TestDamageIsReportedAndRepaired(t *testing.T) {
	s := newSample(t)
	for _, d := range allDamage {
		t.Run(d.name, func(t *testing.T) {
			set := s.plant(t, d.plant)
			d.requireAmong(t, check(t, set).Problems)
			report := repair(t, set)
			if d.kind == fsck.Lost {
				require.Equal(t, []fsck.Kind{fsck.Lost}, kinds(report.Problems), report.Problems)
			} else {
				d.requireAmong(t, report.Repaired)
				require.Subset(t, []fsck.Kind{fsck.Lost}, kinds(report.Problems), report.Problems)
				require.Equal(t, d.name != "root is a file", report.Clean(), report.Problems)
			}
			d.requireRepaired(t, s, set)
		})
	}
}

func (d damage) requireAmong(t *testing.T, problems []fsck.Problem) {
	t.Helper()
	require.True(t, slices.ContainsFunc(problems, func(p fsck.Problem) bool {
		return p.Kind == d.kind && strings.Contains(p.Detail, d.detail) && (d.path == "" || p.Path == d.path)
	}), "no %s of %q with %q in %v", d.kind, d.path, d.detail, problems)
}

// now is where a path of the sample is after the repair.
func (d damage) now(s sample, path string) string {
	if rest, ok := strings.CutPrefix(path+"/", d.adopted+"/"); ok && d.adopted != "" {
		return strings.TrimSuffix(fmt.Sprintf("lost+found/#%d/%s", s.id(d.adopted), rest), "/")
	}
	return path
}

// requireRepaired reads every file, and wants a clean check once the lost ones are deleted.
func (d damage) requireRepaired(t *testing.T, s sample, set vt.Disks) {
	t.Helper()
	var lost []string
	for path := range d.lost {
		lost = append(lost, "/"+d.now(s, path))
	}
	problems := check(t, set).Problems
	require.Len(t, problems, min(1, len(lost)))
	for _, p := range problems {
		require.Equal(t, fsck.Lost, p.Kind, p)
		require.Contains(t, lost, p.Path)
	}

	v, err := vt.TryOpen(t, set, set.Devices(), volume.Options{NoAtime: true})
	require.NoError(t, err)
	defer func() { require.NoError(t, v.Finish()) }()
	for path, id := range s.Paths {
		if f := s.Files[id]; path != d.gone && f.Mode&syscall.S_IFMT == syscall.S_IFREG {
			require.Equal(t, d.lost[path], unreadable(t, v, d.now(s, path), f.Content), path)
		} else if path != d.gone {
			require.Equal(t, id, v.Stat(d.now(s, path)).ID)
		}
	}
	if d.gone != "" {
		_, err := v.ReadFile(d.gone)
		require.ErrorIs(t, err, syscall.ENOENT)
	}
	for _, path := range lost {
		v.Must(vt.Op{Kind: vt.Unlink, Path: path[1:]})
	}
	v.WriteFile("many/new", vt.Bytes(1, 100_000))
	_, err = v.Snapshot()
	require.NoError(t, err)
}

// cuts runs do, and returns what power cuts at n of its writes would leave.
func cuts(set vt.Disks, seed uint64, n int, do func()) (left []vt.Disks) {
	var mu sync.Mutex
	rng, writes := rand.New(rand.NewPCG(seed, 0)), 0
	set.OnWrite(func() {
		mu.Lock()
		defer mu.Unlock()
		if writes++; len(left) < n {
			left = append(left, set.Cut(rng))
		} else if at := rng.IntN(writes); at < n {
			left[at] = set.Cut(rng)
		}
	})
	do()
	set.OnWrite(nil)
	return left
}

func TestRepairCutByPowerIsRunAgain(t *testing.T) {
	s := newSample(t)
	for i, d := range allDamage {
		if d.lost == nil && d.adopted == "" && i%4 != 0 || testing.Short() && i%3 != 0 {
			continue // those that move or lose files take the most passes
		}
		t.Run(d.name, func(t *testing.T) {
			set := s.plant(t, d.plant)
			left := cuts(set, uint64(i), 2, func() { repair(t, set) })
			require.Len(t, left, 2)
			for _, set := range left {
				repair(t, set)
				d.requireRepaired(t, s, set)
			}
		})
	}
}

func TestRepairThatStoppedAmongLostBlocksMarksTheRest(t *testing.T) {
	s := newSample(t)
	set := s.plant(t, func(p planter) {
		p.drop(p.key(record.KindBlock, "sparse", 5), p.leaf("sparse"))
		p.put(p.key(record.KindBlock, "sparse", 1), record.Block{{Len: block, Lost: true}}.Encode())
	})
	repair(t, set)
	damage{lost: map[string][]int64{"sparse": {1, 3, 4, 5, 6, 7, 8}}}.requireRepaired(t, s, set)
}

func TestHugeSparseFileWithoutItsMapIsNamed(t *testing.T) {
	s := newSample(t)
	set := s.plant(t, func(p planter) {
		p.editInode("sparse", func(in *record.Inode) { in.Size = record.MaxSize })
		p.drop(p.key(record.KindBlock, "sparse", 5), p.leaf("sparse"), record.MapKey(p.id("sparse"), 3, 0))
	})
	damage{kind: fsck.Lost, path: "/sparse", detail: "any hole"}.requireAmong(t, check(t, set).Problems)
	require.Equal(t, []fsck.Kind{fsck.Lost}, kinds(repair(t, set).Problems))
	require.Contains(t, unreadable(t, read(t, set), "sparse", s.Files[s.Paths["sparse"]].Content.Truncate(10*block)), int64(5))
}

func TestLostAndFoundMayBeTaken(t *testing.T) {
	s := newSample(t)
	set := s.plant(t, func(p planter) { unname(p, "dir/small") })
	v, err := vt.TryOpen(t, set, set.Devices(), volume.Options{})
	require.NoError(t, err)
	v.WriteFile("lost+found", []byte("mine"))
	require.NoError(t, v.Close())
	require.Empty(t, repair(t, set).Problems)
	v = vt.Open(t, set, volume.Options{})
	v.RequireFile("lost+found", []byte("mine"))
	v.RequireFile(fmt.Sprint("lost+found.1/#", s.id("dir/small")), vt.Bytes(1, 9000))
}

func TestQuickCheckReadsNoPayloads(t *testing.T) {
	s := newSample(t)
	set := s.plant(t, func(p planter) { p.spoil(p.name("dir/big"), 0) })
	var done, total int64
	report, err := fsck.Check(set.Devices(), fsck.Options{Quick: true, Progress: func(_ string, d, all int64) { done, total = d, all }})
	require.NoError(t, err)
	require.Empty(t, report.Problems)
	require.Zero(t, report.Bytes)
	require.Equal(t, []int64{report.Records, report.Records}, []int64{done, total})
}

// Only the inode says how large a file's blocks are, and so where each belongs.
func TestLostInodeOfAFileWithItsOwnBlockSize(t *testing.T) {
	for _, c := range []struct {
		name        string
		block, size int
		lone        bool // no other file has that block size
		keepsName   bool
	}{
		{"smaller blocks", block / 2, 2 * block, false, true},
		{"larger blocks", 2 * block, 5 * block, false, true},
		{"no full block left", block / 2, block/2 + 100, false, false},
		{"the only file of smaller blocks", block / 2, 2 * block, true, false},
		{"the only file of larger blocks", 2 * block, 5 * block, true, false},
	} {
		t.Run(c.name, func(t *testing.T) {
			v, content := vt.New(t, vt.Config{Size: 48 << 20, Block: block}), vt.Bytes(1, c.size)
			v.Mkdir("dir")
			require.NoError(t, v.With("dir", func(id volume.ID) error {
				return v.SetXattr(id, volume.CodeXattr, fmt.Append(nil, "4+2,block=", c.block), 0)
			}))
			v.WriteFile("dir/file", content)
			if v.Must(vt.Op{Kind: vt.Link, Path: "dir/file", To: "file"}); c.lone {
				v.Must(vt.Op{Kind: vt.Unlink, Path: "dir/file"}, vt.Op{Kind: vt.Rmdir, Path: "dir"})
				require.NoError(t, v.AwaitFiles(2))
			}
			id := v.Stat("file").ID
			require.NoError(t, v.Close())
			set := sample{disks: v.Disks}.plant(t, func(p planter) { p.drop(record.Key{Kind: record.KindInode, ID: uint64(id)}) })

			report := repair(t, set)
			require.Equal(t, []fsck.Kind{fsck.Lost}, kinds(report.Problems))
			require.True(t, slices.ContainsFunc(report.Problems, func(p fsck.Problem) bool { return strings.HasSuffix(p.Path, "/file") }), report.Problems)
			path, from := "file", int64(c.block)
			if v = read(t, set); !c.keepsName {
				_, err := v.ReadFile(path)
				require.ErrorIs(t, err, syscall.ENOENT)
				path = fmt.Sprint("lost+found/#", id)
			}
			require.NoError(t, v.With(path, func(id volume.ID) error {
				got := make([]byte, c.size)
				n, err := v.Read(id, got, from)
				require.True(t, slices.Equal(content[from:], got[:n]), "wrong bytes")
				return err
			}))
		})
	}
}

func TestRepairReportsEveryLossThatItFound(t *testing.T) {
	s := newSample(t)
	set := s.plant(t, func(p planter) {
		p.drop(p.key(record.KindXattr, "tagged", 0))
		p.edit(p.name("tagged"), func(r *record.Record) { r.Block = record.Block{{Len: 1, Lost: true}} })
	})
	problems := repair(t, set).Problems
	damage{kind: fsck.Lost, path: "/tagged", detail: "beyond repair"}.requireAmong(t, problems)
	damage{kind: fsck.Lost, path: "/tagged", detail: "extended attributes"}.requireAmong(t, problems)
}
