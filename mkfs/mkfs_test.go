package mkfs

import (
	"bytes"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"

	"pdfs/disks"
	"pdfs/volume"
)

func TestChooseCode(t *testing.T) {
	code := func(n int, data, parity *int) string {
		l := profiles[""].layout(n, nil, Options{Data: data, Parity: parity})
		return fmt.Sprintf("%d+%d", l.Data, l.Parity)
	}
	for i, want := range []string{"1+0", "1+1", "2+1", "2+2", "3+2", "4+2", "4+2", "5+2", "6+2", "7+2", "8+2", "8+3", "8+3"} {
		require.Equal(t, want, code(i+1, nil, nil))
	}
	require.Equal(t, "5+1", code(6, new(5), nil))
	require.Equal(t, "6+0", code(6, new(6), nil))
	require.Equal(t, "2+2", code(6, new(2), nil))
	require.Equal(t, "3+3", code(6, nil, new(3)))
	require.Equal(t, "8+0", code(8, nil, new(0)))
	require.Equal(t, "1+5", code(3, nil, new(5)), "what was asked for is never changed")
	require.Equal(t, "9+9", code(3, new(9), new(9)))
}

func TestEveryDiskCountHasAValidDefault(t *testing.T) {
	var sizes []int64
	for range disks.MaxDisks {
		sizes = append(sizes, 1<<30)
		for name, p := range profiles {
			require.NoError(t, p.layout(len(sizes), nil, Options{}).Check(sizes), "%d disks, profile %q", len(sizes), name)
		}
	}
}

// tree lists what is under the working directory.
func tree(t *testing.T) (paths []string) {
	require.NoError(t, filepath.WalkDir(".", func(path string, _ fs.DirEntry, err error) error {
		paths = append(paths, path)
		return err
	}))
	return paths[1:]
}

func TestWhatANewPathBecomes(t *testing.T) {
	folder := func(name string, n int) []string {
		paths := []string{name}
		for i := range n {
			paths = append(paths, fmt.Sprintf("%s/disk%d.img", name, i))
		}
		return paths
	}
	for _, c := range []struct {
		paths        []string
		data, parity *int
		want         []string
	}{
		{paths: []string{"./pool"}, want: folder("pool", 6)},
		{paths: []string{"pool.d/"}, want: folder("pool.d", 6)},
		{paths: []string{"pool"}, data: new(2), parity: new(1), want: folder("pool", 3)},
		{paths: []string{"pool"}, parity: new(1), want: folder("pool", 5)},
		{paths: []string{"one.img"}, want: []string{"one.img"}},
		{paths: []string{"one"}, data: new(1), parity: new(0), want: []string{"one"}},
		{paths: []string{"a", "new/deep/b"}, want: []string{"a", "new", "new/deep", "new/deep/b"}},
	} {
		t.Run(fmt.Sprint(c.paths), func(t *testing.T) {
			t.Chdir(t.TempDir())
			made, err := Make(t.Context(), c.paths, Options{Size: 64 << 20, Data: c.data, Parity: c.parity, Label: "mail", UID: 7, GID: 8})
			require.NoError(t, err)
			require.Equal(t, c.want, tree(t))

			devs, absent, err := disks.OpenDevices(c.paths, disks.OpenOptions{})
			require.NoError(t, err)
			require.Empty(t, absent)
			v, err := volume.Open(devs, volume.Options{})
			require.NoError(t, err)
			defer func() { require.NoError(t, v.Close()) }()
			require.Equal(t, made.Volume.UUID, v.Info().UUID)
			require.Equal(t, "mail", v.Info().Label)
			root, err := v.GetAttr(volume.Root)
			require.NoError(t, err)
			require.Equal(t, [2]uint32{7, 8}, [2]uint32{root.UID, root.GID})
		})
	}
}

func TestAnImageThatExistsKeepsItsSize(t *testing.T) {
	t.Chdir(t.TempDir())
	require.NoError(t, os.WriteFile("old", nil, 0o600))
	require.NoError(t, os.Truncate("old", 96<<20))
	made, err := Make(t.Context(), []string{"new", "old"}, Options{Size: 64 << 20})
	require.NoError(t, err)
	require.Equal(t, []Disk{{Path: "new", Size: 64 << 20, Created: true}, {Path: "old", Size: 96 << 20}}, made.Disks)
}

func TestAFailureTakesBackWhatWasCreated(t *testing.T) {
	t.Chdir(t.TempDir())
	require.NoError(t, os.Symlink(".", "here"))
	// Only creating the second shows that it is the first again.
	_, err := Make(t.Context(), []string{"new/a", "here/new/a"}, Options{Size: 64 << 20})
	require.ErrorContains(t, err, "here/new/a")
	require.Equal(t, []string{"here"}, tree(t))
}

func TestAFileThatIsNoImageIsNotOverwritten(t *testing.T) {
	t.Chdir(t.TempDir())
	require.NoError(t, os.Mkdir("films", 0o700))
	content := append([]byte("a format that no probe knows"), make([]byte, disks.MinSize)...)
	for _, path := range []string{"films/a.mkv", "used.img"} {
		require.NoError(t, os.WriteFile(path, content, 0o600))
	}
	for _, path := range []string{"films", "films/a.mkv"} {
		_, err := Make(t.Context(), []string{path}, Options{})
		require.ErrorContains(t, err, "films/a.mkv holds data")
	}
	err := Extend([]string{"films/a.mkv"}, Options{}, func(disks.Device) bool { return false }, func(_ int, d disks.Device) error { return d.Close() })
	require.ErrorContains(t, err, "--force")
	got, err := os.ReadFile("films/a.mkv")
	require.NoError(t, err)
	require.True(t, bytes.Equal(content, got))

	_, err = Make(t.Context(), []string{"used.img"}, Options{})
	require.NoError(t, err)
	_, err = Make(t.Context(), []string{"films"}, Options{Force: true})
	require.NoError(t, err)
}
