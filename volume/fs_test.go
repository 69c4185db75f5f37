package volume_test

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math/rand/v2"
	"os"
	"strings"
	"syscall"
	"testing"
	"testing/fstest"
	"time"

	"github.com/stretchr/testify/require"

	"pdfs/internal/parallel"
	"pdfs/internal/testsize"
	vt "pdfs/internal/volumetest"
	"pdfs/volume"
)

// newFS requires in the end that no call has kept a reference.
func newFS(t *testing.T) (*vt.Volume, *volume.FS) {
	v := vt.New(t, vt.Config{Options: volume.Options{NoAtime: true}})
	t.Cleanup(func() {
		require.NoError(t, v.Sync())
		require.Eventually(t, func() bool { return v.Stats().Held == 1 }, time.Minute, time.Millisecond, "only the root is held")
	})
	return v, volume.NewFS(v.Volume, volume.Caller{UID: 7, GID: 8, Umask: 0o022})
}

func TestFSPassesFstest(t *testing.T) {
	v, files := newFS(t)
	require.NoError(t, errors.Join(
		files.MkdirAll("a/b/c", 0o777), files.Mkdir("empty", 0o700), files.Mkdir("many", 0o755),
		files.WriteFile("a/inline", []byte("hello"), 0o666), files.WriteFile("a/b/none", nil, 0o600),
		files.WriteFile("a/b/c/extent", vt.Bytes(1, 700), 0o644), files.Link("a/inline", "second name"),
		files.Symlink("../inline", "a/b/link")))
	for i := range 30 { // several pages
		require.NoError(t, files.WriteFile(fmt.Sprint("many/", strings.Repeat("é", 40), i), nil, 0o644))
	}
	expected := []string{"a/inline", "a/b/none", "a/b/c/extent", "a/b/link", "second name", "empty"}
	require.NoError(t, fstest.TestFS(files, expected...))
	v.Reopen(1, 4)
	require.NoError(t, fstest.TestFS(volume.NewFS(v.Volume, volume.Caller{}), expected...))
}

// writable is what FS and os.Root have in common.
type writable interface {
	Mkdir(string, fs.FileMode) error
	WriteFile(string, []byte, fs.FileMode) error
	ReadFile(string) ([]byte, error)
	Symlink(string, string) error
	Link(string, string) error
	Remove(string) error
	RemoveAll(string) error
	Stat(string) (fs.FileInfo, error)
}

func describeTree(t *testing.T, files fs.FS) (lines []string) {
	require.NoError(t, fs.WalkDir(files, ".", func(path string, e fs.DirEntry, err error) error {
		if err != nil {
			return err
		}
		target, _ := fs.ReadLink(files, path)
		content, _ := fs.ReadFile(files, path)
		lines = append(lines, fmt.Sprintf("%s %v %s %s", path, e.Type(), target, content))
		return nil
	}))
	return lines
}

func TestFSAgreesWithTheKernel(t *testing.T) {
	_, files := newFS(t)
	dir := t.TempDir()
	root, err := os.OpenRoot(dir)
	require.NoError(t, err)
	defer func() { require.NoError(t, root.Close()) }()
	random := rand.New(rand.NewPCG(1, 2))
	pick := func(words ...string) string {
		names := make([]string, 1+random.IntN(3))
		for i := range names {
			names[i] = words[random.IntN(len(words))]
		}
		return strings.Join(names, "/")
	}
	succeeded := map[string]int{}
	for step := range testsize.Of(3000, 1000) {
		a, b, target := pick("a", "b", "c"), pick("a", "b", "c"), pick("a", "b", "c", "..", ".")
		calls := []struct {
			name string
			do   func(writable) error
		}{
			{"mkdir", func(w writable) error { return w.Mkdir(a, 0o755) }},
			{"write", func(w writable) error { return w.WriteFile(a, []byte(b), 0o644) }},
			{"read", func(w writable) error { _, err := w.ReadFile(a); return err }},
			{"stat", func(w writable) error { _, err := w.Stat(a); return err }},
			{"symlink", func(w writable) error { return w.Symlink(target, a) }},
			{"link", func(w writable) error { return w.Link(a, b) }},
			{"remove", func(w writable) error { return w.Remove(a) }},
			{"removeall", func(w writable) error { return w.RemoveAll(a) }},
		}
		call := calls[random.IntN(len(calls))]
		want, got := call.do(root), call.do(files)
		require.Equal(t, want == nil, got == nil, "step %d: %s %s %s: %v, but %v", step, call.name, a, b, want, got)
		if want == nil {
			succeeded[call.name]++
		} else if call.name != "link" { // which has two paths to find fault with
			require.Equal(t, errors.Is(want, fs.ErrNotExist), errors.Is(got, fs.ErrNotExist), "step %d: %v, but %v", step, want, got)
		}
		if step%20 == 0 {
			require.Equal(t, describeTree(t, root.FS()), describeTree(t, files), "step %d", step)
		}
	}
	require.Len(t, succeeded, 8)
}

func TestFSKeepsLinksInside(t *testing.T) {
	_, files := newFS(t)
	require.NoError(t, errors.Join(files.MkdirAll("a/b", 0o755), files.WriteFile("a/file", []byte("text"), 0o644),
		files.Symlink("a/b", "deep"), files.Symlink("deep/../file", "through"),
		files.Symlink("/a/file", "absolute"), files.Symlink("../../a/file", "a/out"), files.Symlink("loop", "loop")))
	text, err := files.ReadFile("through")
	require.NoError(t, err)
	require.Equal(t, "text", string(text))
	for name, want := range map[string]error{
		"absolute": fs.ErrPermission, "a/out": fs.ErrPermission, "loop": syscall.ELOOP,
		"a/file/x": syscall.ENOTDIR, "../a": fs.ErrInvalid, "/a": fs.ErrInvalid, "a/none": fs.ErrNotExist,
	} {
		_, err := files.Open(name)
		require.ErrorIs(t, err, want, name)
	}
	require.ErrorIs(t, files.RemoveAll("."), syscall.EINVAL)
	require.ErrorIs(t, files.MkdirAll("a/file", 0o755), fs.ErrExist)
	require.NoError(t, errors.Join(files.MkdirAll("deep", 0o755), files.Rename("a", "z"), files.RemoveAll("z")))
	_, err = files.Stat("deep")
	require.ErrorIs(t, err, fs.ErrNotExist)
}

func TestFSSetsAttributes(t *testing.T) {
	_, files := newFS(t)
	require.NoError(t, files.WriteFile("file", nil, 0o666))
	info, err := files.Stat("file")
	require.NoError(t, err)
	made := info.Sys().(volume.Attr)
	require.Equal(t, []uint32{syscall.S_IFREG | 0o644, 7, 8}, []uint32{made.Mode, made.UID, made.GID})

	when := time.Unix(1e9, 5)
	require.NoError(t, errors.Join(files.Chown("file", -1, 9), files.Chmod("file", fs.ModeSetgid|0o750), files.Chtimes("file", time.Time{}, when)))
	info, err = files.Stat("file")
	require.NoError(t, err)
	now := info.Sys().(volume.Attr)
	require.Equal(t, fs.ModeSetgid|0o750, info.Mode())
	require.Equal(t, []uint32{syscall.S_IFREG | 0o2750, 7, 9}, []uint32{now.Mode, now.UID, now.GID})
	require.True(t, when.Equal(info.ModTime()) && made.Atime.Equal(now.Atime))
}

func TestAnOpenFile(t *testing.T) {
	v, files := newFS(t)
	f, err := files.Create("file")
	require.NoError(t, err)
	_, err = files.OpenFile("file", os.O_CREATE|os.O_EXCL, 0o644)
	require.ErrorIs(t, err, fs.ErrExist)
	reader, err := files.OpenFile("file", os.O_RDONLY, 0)
	require.NoError(t, err)
	require.NoError(t, files.Remove("file"))

	content := vt.Bytes(1, 2<<20)
	_, err = f.Write(content)
	require.NoError(t, err)
	copy(content[5:], "patch")
	_, err = f.WriteAt([]byte("patch"), 5)
	require.NoError(t, errors.Join(err, f.Truncate(1<<20+3), f.Sync(), f.Close()))
	require.ErrorIs(t, f.Close(), fs.ErrClosed)
	_, err = f.Write(content)
	require.ErrorIs(t, err, fs.ErrClosed)

	_, err = reader.Write(content)
	require.ErrorIs(t, err, syscall.EBADF)
	got, err := io.ReadAll(reader)
	require.NoError(t, errors.Join(err, reader.Close()))
	require.True(t, string(content[:1<<20+3]) == string(got))
	require.NoError(t, v.AwaitFiles(1))
}

func TestAppendsAndCreatesFromManyGoroutines(t *testing.T) {
	_, files := newFS(t)
	const writers, lines = 8, 50
	require.NoError(t, parallel.All(writers, func(i int) error {
		if err := files.MkdirAll("var/log", 0o755); err != nil {
			return err
		}
		f, err := files.OpenFile("var/log/all", os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o644)
		for n := 0; n < lines && err == nil; n++ {
			_, err = fmt.Fprintf(f, "<%d %d>", i, n)
		}
		if err != nil {
			return err
		}
		return f.Close()
	}))
	text, err := files.ReadFile("var/log/all")
	require.NoError(t, err)
	for i := range writers * lines {
		require.Contains(t, string(text), fmt.Sprintf("<%d %d>", i/lines, i%lines))
	}
}

func TestOSyncFlushesEachWrite(t *testing.T) {
	v, files := newFS(t)
	for _, flag := range []int{0, os.O_APPEND} {
		f, err := files.OpenFile("file", os.O_WRONLY|os.O_CREATE|os.O_SYNC|flag, 0o644)
		require.NoError(t, err)
		cost := v.Disks.Cost(func() { _, err = f.Write([]byte("text")) })
		require.NoError(t, errors.Join(err, f.Close()))
		require.GreaterOrEqual(t, cost.Flushes, int64(3))
	}
}
