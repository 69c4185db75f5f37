package volume_test

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	vt "pdfs/internal/volumetest"
	"pdfs/volume"
)

func failure[T any](_ T, err error) error { return err }

// These are the errors that the random workload does not reach.
func TestBadArgumentsChangeNothing(t *testing.T) {
	r := vt.NewRun(vt.New(t, vt.Config{}))
	r.Steps(create("file"), write("file", 0, 5000), mkdir("dir"), mkdir("gone"), vt.Op{Kind: vt.Symlink, Path: "link", Data: []byte("x")})
	v, file, dir, gone, link := r.Volume, r.Hold("file"), r.Hold("dir"), r.Hold("gone"), r.Hold("link")
	r.Steps(vt.Op{Kind: vt.Rmdir, Path: "gone"})
	const root, unknown = volume.Root, volume.ID(999)
	var nobody volume.Caller
	p, negative := make([]byte, 10), int64(-1)
	for want, got := range map[syscall.Errno][]error{
		syscall.EINVAL: {
			failure(v.Create(root, "", syscall.S_IFREG, 0, nobody)),
			failure(v.Create(root, ".", syscall.S_IFDIR, 0, nobody)),
			failure(v.Create(root, "a/b", syscall.S_IFREG, 0, nobody)),
			failure(v.Create(root, "a\x00", syscall.S_IFREG, 0, nobody)),
			failure(v.Create(root, "a", syscall.S_IFLNK, 0, nobody)),
			failure(v.Create(root, "a", 0o644, 0, nobody)),
			failure(v.Link(file, root, "..")),
			failure(v.Readlink(file)),
			failure(v.Read(file, p, -1)),
			failure(v.Write(file, p, -1)),
			failure(v.SetAttr(file, volume.Change{Size: &negative})),
			failure(v.Seek(file, 0, unix.SEEK_END)),
			failure(v.Seek(link, 0, unix.SEEK_DATA)),
			failure(v.CopyRange(file, 0, file, 100, 101)),
			failure(v.CopyRange(file, -1, file, 100, 1)),
			v.Fallocate(file, 0, 0, 0),
			v.Fallocate(file, 0, -1, 1),
			v.Rename(root, "file", root, "a", unix.RENAME_WHITEOUT),
			v.Rename(root, "file", root, "dir", unix.RENAME_EXCHANGE|unix.RENAME_NOREPLACE),
			v.SetXattr(file, "user.", p, 0),
		},
		syscall.ENOENT: {
			failure(v.Symlink(root, "a", "", nobody)),
			failure(v.Create(gone, "a", syscall.S_IFREG, 0, nobody)),
			failure(v.Link(file, gone, "a")),
			v.Rename(root, "file", gone, "a", 0),
		},
		syscall.ENAMETOOLONG: {failure(v.Symlink(root, "a", strings.Repeat("x", 4096), nobody))},
		syscall.ENOTDIR:      {failure(v.Entries(file))},
		syscall.EISDIR:       {failure(v.Seek(dir, 0, unix.SEEK_DATA))},
		syscall.ENXIO:        {failure(v.Seek(file, 5000, unix.SEEK_HOLE)), failure(v.Seek(file, -1, unix.SEEK_DATA))},
		syscall.EFBIG: {
			failure(v.Write(file, p, 1<<63-5)),
			failure(v.CopyRange(file, 0, file, 1<<63-5, 1<<63-1)),
			v.Fallocate(file, 0, 1<<62, 1<<62),
		},
		syscall.ENOSPC: {v.Fallocate(file, 0, 0, 1<<40)},
		syscall.EOPNOTSUPP: {
			v.Fallocate(file, unix.FALLOC_FL_PUNCH_HOLE, 0, 1),
			v.Fallocate(file, unix.FALLOC_FL_COLLAPSE_RANGE, 0, 4096),
			v.SetXattr(file, "other.a", p, 0),
		},
		syscall.ERANGE:  {v.SetXattr(file, "", p, 0), v.SetXattr(file, "user."+strings.Repeat("x", 251), p, 0)},
		syscall.E2BIG:   {v.SetXattr(file, "user.a", make([]byte, 64<<10+1), 0)},
		syscall.ENODATA: {failure(v.GetXattr(file, "user.a"))},
		syscall.ESTALE: {
			failure(v.GetAttr(unknown)), failure(v.Lookup(unknown, "a")), failure(v.Read(unknown, p, 0)),
			failure(v.Write(unknown, p, 0)), failure(v.Link(unknown, root, "a")), v.Unlink(unknown, "a"), v.Fsync(unknown),
		},
	} {
		for i, err := range got {
			require.ErrorIs(t, err, want, "case %d", i)
		}
	}
	v.Forget(gone, 1)
	r.Verify()
}

func TestHardLinkOutlivesTheFirstName(t *testing.T) {
	v := vt.New(t, vt.Config{})
	v.WriteFile("a", vt.Bytes(1, 9000))
	id := v.Stat("a").ID
	v.Must(vt.Op{Kind: vt.Link, Path: "a", To: "b"})
	v.Reopen()
	require.EqualValues(t, 2, v.Stat("a").Links)
	v.Must(unlink("a"))
	require.EqualValues(t, 1, v.Stat("b").Links)
	require.Equal(t, id, v.Stat("b").ID)
	v.RequireFile("b", vt.Bytes(1, 9000))
}

func TestOrphansAreFreed(t *testing.T) {
	for name, end := range map[string]func(*testing.T, *vt.Volume) *vt.Volume{
		"when they are let go": func(_ *testing.T, v *vt.Volume) *vt.Volume {
			v.Must(vt.Op{Kind: vt.Release, Path: "#a"}, vt.Op{Kind: vt.Release, Path: "#tmp"})
			return v
		},
		"after a remount": func(_ *testing.T, v *vt.Volume) *vt.Volume { v.Reopen(); return v },
		"after a power cut": func(t *testing.T, v *vt.Volume) *vt.Volume {
			return vt.Open(t, v.Disks.Cut(rand.New(rand.NewPCG(1, 1))), volume.Options{})
		},
	} {
		t.Run(name, func(t *testing.T) {
			v := vt.New(t, vt.Config{})
			empty := v.Usage()
			v.WriteFile("a", vt.Bytes(1, 8*mib))
			v.Must(vt.Op{Kind: vt.Hold, Path: "a", To: "#a"}, unlink("a"), vt.Op{Kind: vt.SetXattr, Path: "#a", Name: "user.a", Data: vt.Bytes(1, 5000)})
			v.Must(vt.Op{Kind: vt.Unnamed, To: "#tmp"}, write("#tmp", 0, 4*mib), vt.Op{Kind: vt.Sync})
			v.RequireFile("#a", vt.Bytes(1, 8*mib))
			require.Zero(t, v.Stat("#a").Links)
			require.LessOrEqual(t, v.Usage().Free, empty.Free-12*mib)
			v = end(t, v)
			require.NoError(t, v.AwaitFiles(1))
			require.InDelta(t, empty.Free, v.Usage().Free, mib)
		})
	}
}

func TestListingWhileNamesMove(t *testing.T) {
	const files = 600
	v := vt.New(t, vt.Config{})
	v.Mkdir("cur")
	v.Mkdir("new")
	for i := range files {
		v.Must(create(fmt.Sprint("cur/still", i)), create(fmt.Sprint("cur/moving", i)), create(fmt.Sprint("new/", i)))
	}
	dir, seen, moved := v.Hold("cur"), map[string]int{}, 0
	for cookie, more := uint64(0), true; more; {
		more = false
		require.NoError(t, v.ReadDir(dir, cookie, func(e volume.Entry) bool {
			require.Greater(t, e.Next, cookie)
			seen[e.Name]++
			cookie, more = e.Next, true
			return len(seen)%7 != 0
		}))
		for end := min(files, moved+3); moved < end; moved++ {
			v.Must(rename(fmt.Sprint("cur/moving", moved), fmt.Sprint("cur/moving", moved, ":2,S")), rename(fmt.Sprint("new/", moved), fmt.Sprint("cur/", moved)))
		}
	}
	for i := range files {
		require.Equal(t, 1, seen[fmt.Sprint("still", i)])
	}
	require.NoError(t, v.ReadDir(dir, 1<<64-1, func(e volume.Entry) bool { t.Error("past the end:", e); return true }))
}

func TestDotDotFollowsARename(t *testing.T) {
	v := vt.New(t, vt.Config{})
	v.Must(mkdir("a"), mkdir("b"), mkdir("a/sub"))
	sub := v.Hold("a/sub")
	dots := func() (ids []volume.ID) {
		require.NoError(t, v.ReadDir(sub, 0, func(e volume.Entry) bool { ids = append(ids, e.ID); return true }))
		return ids
	}
	require.Equal(t, []volume.ID{sub, v.Stat("a").ID}, dots())
	v.Must(rename("a/sub", "b/sub"))
	require.Equal(t, []volume.ID{sub, v.Stat("b").ID}, dots())
}
