package volumetest

import (
	"bytes"
	"path"
	"strings"
	"syscall"

	"github.com/stretchr/testify/require"

	"pdfs/volume"
)

// A path is names from the root, joined by slashes, and "" is the root. One that
// starts with "#" is a handle: a file that is held, whether or not it has a name.
func isHandle(p string) bool { return strings.HasPrefix(p, "#") }

func split(p string) (dir, name string) {
	dir, name = path.Split(p)
	return strings.TrimSuffix(dir, "/"), name
}

// With runs do with a reference to the file at a path.
func (v *Volume) With(p string, do func(volume.ID) error) error {
	if p == "" {
		return do(volume.Root)
	} else if isHandle(p) {
		return do(v.handles[p])
	}
	return v.in(p, func(dir volume.ID, name string) error {
		attr, err := v.Lookup(dir, name)
		if err != nil {
			return err
		}
		defer v.Forget(attr.ID, 1)
		return do(attr.ID)
	})
}

func (v *Volume) in(p string, do func(dir volume.ID, name string) error) error {
	dir, name := split(p)
	return v.With(dir, func(id volume.ID) error { return do(id, name) })
}

// Hold takes a reference to the file at a path.
func (v *Volume) Hold(p string) (id volume.ID) {
	v.t.Helper()
	require.NoError(v.t, v.in(p, func(dir volume.ID, name string) error {
		attr, err := v.Lookup(dir, name)
		id = attr.ID
		return err
	}), p)
	return id
}

// Stat returns the attributes of a file that must exist.
func (v *Volume) Stat(p string) (attr volume.Attr) {
	v.t.Helper()
	require.NoError(v.t, v.With(p, func(id volume.ID) (err error) { attr, err = v.GetAttr(id); return err }), p)
	return attr
}

// Must does operations that must succeed.
func (v *Volume) Must(ops ...Op) {
	v.t.Helper()
	for _, op := range ops {
		_, err := v.Do(op)
		require.NoError(v.t, err, op)
	}
}

// Mkdir makes a directory.
func (v *Volume) Mkdir(p string) {
	v.t.Helper()
	v.Must(Op{Kind: Create, Path: p, Mode: syscall.S_IFDIR | 0o755})
}

// WriteFile makes a new file.
func (v *Volume) WriteFile(p string, data []byte) {
	v.t.Helper()
	v.Must(Op{Kind: Create, Path: p, Mode: syscall.S_IFREG | 0o644}, Op{Kind: Write, Path: p, Data: data})
}

// ReadFile returns all of a file, or the error of reading it.
func (v *Volume) ReadFile(p string) (data []byte, err error) {
	err = v.With(p, func(id volume.ID) error {
		attr, err := v.GetAttr(id)
		if err != nil {
			return err
		}
		data = make([]byte, attr.Size+1)
		n, err := v.Read(id, data, 0)
		data = data[:n]
		return err
	})
	return data, err
}

// RequireFile requires a file to hold exactly these bytes.
func (v *Volume) RequireFile(p string, want []byte) {
	v.t.Helper()
	got, err := v.ReadFile(p)
	require.NoError(v.t, err, p)
	require.Equal(v.t, len(want), len(got), "the size of %q", p)
	require.True(v.t, bytes.Equal(want, got), "the bytes of %q", p)
}

// Entries lists a directory, without "." and "..".
func (v *Volume) Entries(dir volume.ID) (list []volume.Entry, err error) {
	err = v.ReadDir(dir, 0, func(e volume.Entry) bool {
		if e.Name != "." && e.Name != ".." {
			list = append(list, e)
		}
		return true
	})
	return list, err
}
