package volume_test

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"pdfs/disks"
	"pdfs/fsck"
	"pdfs/internal/simdisk"
	"pdfs/internal/testsize"
	vt "pdfs/internal/volumetest"
	"pdfs/volume"
)

// sourceTree is a tree to load, and the contents that its files were given.
type sourceTree struct {
	t        *testing.T
	dir      string
	contents map[string]vt.Content
}

func newSourceTree(t *testing.T) *sourceTree {
	return &sourceTree{t, t.TempDir(), map[string]vt.Content{}}
}

func (s *sourceTree) path(name string) string { return filepath.Join(s.dir, name) }

// file makes a file of a size, with data in some ranges: offset, length, offset, length...
func (s *sourceTree) file(name string, size int64, ranges ...int64) {
	require.NoError(s.t, os.MkdirAll(filepath.Dir(s.path(name)), 0o750))
	f, err := os.Create(s.path(name))
	require.NoError(s.t, err)
	c := vt.Content{Size: size}
	for i := 0; i < len(ranges); i += 2 {
		data := vt.Bytes(len(s.contents)+i, int(ranges[i+1]))
		_, err := f.WriteAt(data, ranges[i])
		require.NoError(s.t, err)
		c = c.Write(ranges[i], data)
	}
	require.NoError(s.t, errors.Join(f.Truncate(size), f.Close()))
	s.contents[name] = c
}

func (s *sourceTree) dense(name string, size int64) { s.file(name, size, 0, size) }

func (s *sourceTree) link(old, name string) {
	require.NoError(s.t, os.Link(s.path(old), s.path(name)))
	s.contents[name] = s.contents[old]
}

// comb is n ranges of 4 KiB, with holes of rising length between them.
func comb(from int64, n int) (ranges []int64) {
	for i := range int64(n) {
		ranges, from = append(ranges, from, 4096), from+(2+i/4)*4096
	}
	return ranges
}

func variedTree(t *testing.T) *sourceTree {
	s := newSourceTree(t)
	for _, size := range []int64{0, 1, 512, 513, 8192, 8193, 64 << 10, 100_000, 1 << 20, 1<<20 + 1, 2_500_000} {
		s.dense(fmt.Sprint("sizes/", size), size)
	}
	s.file("sizes/runs", 9<<20, 0, 3<<20, 3<<20, 3<<20, 6<<20, 3<<20)
	for i := range 300 {
		s.dense(fmt.Sprintf("many/%d%s", i, strings.Repeat("n", i*i%250)), int64(i))
	}
	s.dense("a/b/c/\xff\n"+strings.Repeat("x", 253), 512)
	s.file("sparse/void", 1<<30)
	s.file("sparse/small", 100)
	s.file("sparse/far", 1<<40, 4096, 4096, 1<<20-4096, 8192, 5<<30, 4096, 1<<39, 4096)
	s.file("sparse/tail", 3<<20+10, 3<<20, 10)
	s.file("sparse/comb", 2<<20, append(comb(0, 30), comb(1<<20, 30)...)...)
	s.link("sizes/100000", "a/second")
	s.link("sizes/100000", "a/b/third")
	for i := range 150 {
		s.dense(fmt.Sprint("pairs/", i), 20)
		s.link(fmt.Sprint("pairs/", i), fmt.Sprint("pairs/twin", i))
	}
	require.NoError(t, errors.Join(
		os.Link(s.path("sizes/512"), filepath.Join(t.TempDir(), "outside")),
		os.Mkdir(s.path("empty"), 0o700), unix.Chmod(s.path("empty"), 0o3711), unix.Chmod(s.path("sizes/1"), 0o4501),
		os.Symlink("nowhere", s.path("short")), os.Symlink(strings.Repeat("../", 1000), s.path("long")), os.Symlink("sizes", s.path("to a directory")),
		unix.Mkfifo(s.path("fifo"), 0o640), unix.Mknod(s.path("socket"), syscall.S_IFSOCK|0o600, 0), os.Link(s.path("fifo"), s.path("a/fifo")),
		unix.Setxattr(s.dir, "user.top", []byte("1"), 0), unix.Setxattr(s.path("sizes/0"), "user.empty", nil, 0),
		unix.Setxattr(s.path("sizes/513"), "user.middling", vt.Bytes(1, 400), 0), unix.Setxattr(s.path("a/second"), "user.large", vt.Bytes(2, 3000), 0),
		os.Chtimes(s.path("sizes/8192"), time.Unix(-1000, 1), time.Unix(2_000_000_000, 999_999_999)),
	))
	return s
}

// requireIn compares a volume with the tree, and returns the number of its files.
func (s *sourceTree) requireIn(v *vt.Volume) int64 {
	t := s.t
	got, err := v.Snapshot()
	require.NoError(t, err)
	ids, names := map[uint64]volume.ID{}, 0
	require.NoError(t, filepath.WalkDir(s.dir, func(path string, _ fs.DirEntry, err error) error {
		name := strings.TrimPrefix(strings.TrimPrefix(path, s.dir), "/")
		var st unix.Stat_t
		require.NoError(t, errors.Join(err, unix.Lstat(path, &st)))
		attr := v.Stat(name)
		if _, seen := ids[st.Ino]; !seen {
			ids[st.Ino] = attr.ID
		}
		f, want := got.Files[attr.ID], volume.Attr{ID: ids[st.Ino], Mode: st.Mode, UID: st.Uid, GID: st.Gid, Mtime: time.Unix(st.Mtim.Unix()), Ctime: time.Unix(st.Ctim.Unix())}
		require.Equal(t, want, volume.Attr{ID: attr.ID, Mode: attr.Mode, UID: attr.UID, GID: attr.GID, Mtime: attr.Mtime, Ctime: attr.Ctime}, name)
		if st.Mode&syscall.S_IFMT == syscall.S_IFREG {
			require.True(t, s.contents[name].Equal(f.Content), name)
			require.Equal(t, time.Unix(st.Atim.Unix()), attr.Atime, name)
		}
		target, _ := os.Readlink(path)
		require.Equal(t, target, f.Target)
		xattrs, buf := map[string][]byte{}, make([]byte, 4096)
		n, err := unix.Llistxattr(path, buf)
		for _, key := range strings.FieldsFunc(string(buf[:max(0, n)]), func(r rune) bool { return r == 0 }) {
			n, err = unix.Lgetxattr(path, key, buf)
			xattrs[key] = append([]byte{}, buf[:max(0, n)]...)
		}
		require.Equal(t, xattrs, f.Xattrs, name)
		names++
		return err
	}))
	require.Len(t, got.Paths, names)
	require.Len(t, got.Files, len(ids))
	return int64(len(ids))
}

func (s *sourceTree) load(set vt.Disks, l volume.Layout, progress func(stage string, done, total int64)) (volume.Loaded, error) {
	_, loaded, err := volume.Load(s.t.Context(), set.Devices(), l, volume.Tree{Dir: s.dir, Memory: volume.MinCache, Progress: progress})
	return loaded, err
}

var twoAndOne = volume.Layout{Data: 2, Parity: 1}

func requireNoVolume(t *testing.T, set vt.Disks) {
	for _, d := range set {
		d.SetFault(simdisk.Healthy)
		holds, err := disks.Probe(d)
		require.NoError(t, err)
		require.Empty(t, holds)
	}
}

func TestLoadKeepsATree(t *testing.T) {
	s := variedTree(t)
	cases := []struct {
		disks int
		volume.Layout
	}{
		{6, volume.Layout{Data: 4, Parity: 2}},
		{4, volume.Layout{Data: 2, Parity: 1, Bucket: 64 << 10, Block: 64 << 10, Domains: []string{"a", "a", "b", "c"}}},
		{8, volume.Layout{Data: 4, Parity: 2, Bucket: 16 << 10, Parts: 4}},
		{1, volume.Layout{Data: 1}},
		{7, volume.Layout{Data: 3, Parity: 2, Bucket: 16 << 10, Ring: true}},
		{18, volume.Layout{Data: 8, Parity: 7}},
	}
	for _, c := range cases[:testsize.Of(len(cases), 3)] {
		t.Run(fmt.Sprintf("%d+%d on %d", c.Data, c.Parity, c.disks), func(t *testing.T) {
			s := sourceTree{t, s.dir, s.contents}
			set := vt.Disks(simdisk.Set(c.disks, 64<<20))
			loaded, err := s.load(set, c.Layout, nil)
			require.NoError(t, err)
			require.Zero(t, set.Counts().Reads)
			require.NoError(t, set.Check(false))

			v := vt.Open(t, set.Without([]int{0, 2, 3, 4, 5, 6, 7}[:c.Parity]...), volume.Options{ReadOnly: true})
			require.Equal(t, s.requireIn(v), loaded.Files)
			require.Equal(t, loaded.Files, v.Usage().Files)
			require.Equal(t, c.Ring, v.Info().Ring)
			require.Zero(t, v.Stat("sparse/void").Used)
			require.Zero(t, v.Stat("sparse/small").Used)
			require.EqualValues(t, 5*4096, v.Stat("sparse/far").Used)
			require.EqualValues(t, 10, v.Stat("sparse/tail").Used)
			require.EqualValues(t, 1, v.Stat("sizes/512").Links, "its other name is outside the tree")
		})
	}
}

func TestALoadedVolumeCanBeChanged(t *testing.T) {
	s, set := variedTree(t), vt.Disks(simdisk.Set(4, 64<<20))
	loaded, err := s.load(set, volume.Layout{Data: 2, Parity: 1, Block: 128 << 10}, nil)
	require.NoError(t, err)
	v := vt.Open(t, set, volume.Options{})
	require.Equal(t, 128<<10, v.Info().Block)
	for i := range 50 {
		v.WriteFile(fmt.Sprint("many/new", i), vt.Bytes(i, 5000))
	}
	require.Greater(t, int64(v.Stat("many/new0").ID), loaded.Files)
	for name, c := range s.contents {
		if strings.HasPrefix(name, "sparse/") {
			op := write(name, c.Size/2, 10_000)
			v.Must(op)
			got, err := v.Content(v.Hold(name))
			require.NoError(t, err)
			require.True(t, c.Write(op.Off, op.Data).Equal(got), name)
		} else {
			v.Must(unlink(name))
		}
	}
	left, err := v.Snapshot()
	require.NoError(t, err)
	require.NoError(t, v.AwaitFiles(len(left.Files)))
	v.Reopen()
	v.RequireFile("many/new7", vt.Bytes(7, 5000))
}

func smallTree(t *testing.T) *sourceTree {
	s := newSourceTree(t)
	for i := range 40 {
		s.dense(fmt.Sprintf("%d/%d", i%3, i), int64(i*i*i))
	}
	s.dense("large", 1<<20+5000)
	s.link("large", "0/large")
	return s
}

// The power is cut after each write of a load over an older volume.
func TestACutLoadIsWholeOrNoVolume(t *testing.T) {
	s, rng := smallTree(t), rand.New(rand.NewPCG(7, 7))
	set := vt.Format(t, vt.Config{Data: 2, Parity: 1, Disks: 4, Size: 32 << 20})
	var mu sync.Mutex
	var cuts []vt.Disks
	var begun atomic.Bool
	set.OnWrite(func() {
		mu.Lock()
		defer mu.Unlock()
		for i := 0; begun.Load() && i < testsize.Of(4, 1); i++ {
			cuts = append(cuts, set.Cut(rng))
		}
	})
	_, err := s.load(set, twoAndOne, func(string, int64, int64) { begun.Store(true) })
	require.NoError(t, err)
	set.OnWrite(nil)

	absent := 0
	for _, cut := range cuts {
		v, err := vt.TryOpen(t, cut, cut.Devices(), volume.Options{NoAtime: true})
		if err != nil {
			require.Regexp(t, "no other device has a label|disks are missing or stale", err.Error())
			absent++
			continue
		}
		s.requireIn(v)
		v.Degraded = true
		require.NoError(t, v.Finish())
	}
	require.Greater(t, absent, 10)
	require.Less(t, absent, len(cuts))
	for range 5 {
		s.requireIn(vt.Open(t, set.Cut(rng), volume.Options{NoAtime: true}))
	}
}

func TestALoadThatStopsLeavesNoVolume(t *testing.T) {
	for _, stage := range []string{"copying files", "writing the table"} {
		s, set := smallTree(t), vt.Disks(simdisk.Set(4, 32<<20))
		ctx, cancel := context.WithCancel(t.Context())
		_, _, err := volume.Load(ctx, set.Devices(), twoAndOne, volume.Tree{Dir: s.dir, Progress: func(now string, _, _ int64) {
			if now == stage {
				cancel()
			}
		}})
		require.ErrorIs(t, err, context.Canceled)
		requireNoVolume(t, set)

		_, err = s.load(set, twoAndOne, func(now string, _, _ int64) {
			if now == stage {
				set[1].SetFault(simdisk.Dead)
			}
		})
		require.ErrorContains(t, err, "disk1 failed")
		requireNoVolume(t, set)
	}
}

func TestALoadFailsIfTheTreeChanges(t *testing.T) {
	for path, change := range map[string]func(s *sourceTree) error{
		"/d/f": func(s *sourceTree) error { return os.Truncate(s.path("d/f"), 1<<20+5) },
		"/d":   func(s *sourceTree) error { return os.Rename(s.path("d/f"), s.path("g")) },
	} {
		s, set := newSourceTree(t), vt.Disks(simdisk.Set(3, 32<<20))
		s.dense("d/f", 3<<20)
		require.NoError(t, os.Chtimes(s.path("d"), time.Time{}, time.Unix(1, 0))) // the clock may not tick in so short a test
		once := sync.OnceFunc(func() { require.NoError(t, change(s)) })
		_, err := s.load(set, twoAndOne, func(string, int64, int64) { once() })
		require.ErrorContains(t, err, s.dir+path+": it changed")
		requireNoVolume(t, set)
	}
}

func TestATreeThatDoesNotFit(t *testing.T) {
	for _, c := range []struct {
		what        string
		files, size int64
		bucket      int
		untouched   bool
	}{
		{what: "plainly", files: 6, size: 3 << 20, untouched: true},
		{what: "in its blocks", files: 4, size: 3 << 20},
		{what: "in its table", files: 700, size: 8000, bucket: 64 << 10},
	} {
		s, set := newSourceTree(t), vt.Disks(simdisk.Set(1, disks.MinSize))
		for i := range c.files {
			s.dense(fmt.Sprint(i), c.size)
		}
		_, err := s.load(set, volume.Layout{Data: 1, Bucket: c.bucket}, nil)
		require.ErrorIs(t, err, volume.ErrTooSmall, c.what)
		require.ErrorContains(t, err, s.dir)
		require.Equal(t, c.untouched, set.Counts().Writes == 0, c.what)
		requireNoVolume(t, set)
	}
}

func TestALoadKeepsFilesInPartsInTheirRecords(t *testing.T) {
	s, set := newSourceTree(t), vt.Disks(simdisk.Set(6, 64<<20))
	for i := range int64(200) {
		s.dense(fmt.Sprint(i), 120*(i+1))
	}
	_, err := s.load(set, volume.Layout{Data: 4, Parity: 2, Bucket: 64 << 10, Parts: 3}, nil)
	require.NoError(t, err)
	report, err := fsck.Check(set.Devices(), fsck.Options{})
	require.NoError(t, err)
	require.Empty(t, report.Problems)
	require.Zero(t, report.Bytes, "of blocks outside the table")
	s.requireIn(vt.Open(t, set.Without(1, 4), volume.Options{ReadOnly: true}))
}

func TestALoadedFileTakesOneReadInAWideBucket(t *testing.T) {
	s, set := newSourceTree(t), vt.Disks(simdisk.Set(4, 64<<20))
	const files = 200
	for i := range files {
		s.dense(fmt.Sprint(i), 4096)
		require.NoError(t, os.Link(s.path(fmt.Sprint(i)), fmt.Sprintf("%s/../%d", s.dir, i))) // as in a snapshot made of links
	}
	_, err := s.load(set, volume.Layout{Data: 2, Parity: 1, Bucket: 64 << 10}, nil)
	require.NoError(t, err)
	synctest.Test(t, func(t *testing.T) {
		v := vt.Open(t, set.Clone(), volume.Options{ReadOnly: true, Patient: true})
		synctest.Wait() // for the summaries
		cost := v.Disks.Cost(func() {
			for i := range files {
				v.RequireFile(fmt.Sprint(i), vt.Bytes(i, 4096))
			}
		})
		require.LessOrEqual(t, cost.Reads, int64(files*115/100))
	})
}
