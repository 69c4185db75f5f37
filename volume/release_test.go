package volume_test

import (
	"archive/tar"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/klauspost/compress/zstd"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"pdfs/disks"
	"pdfs/fsck"
	"pdfs/internal/simdisk"
	vt "pdfs/internal/volumetest"
	"pdfs/volume"
)

// TestReleasedVolumesOpen keeps the promise that a volume of any release opens,
// whole, in every later one. The archives must never be written again.
func TestReleasedVolumesOpen(t *testing.T) {
	archives, err := filepath.Glob("testdata/v*/*.tar.zst")
	require.NoError(t, err)
	require.GreaterOrEqual(t, len(archives), len(samples))
	for _, archive := range archives {
		t.Run(archive, func(t *testing.T) {
			set, want := unpack(t, archive)
			kind := strings.TrimSuffix(filepath.Base(archive), ".tar.zst")
			degraded := kind == "degraded" || kind == "stale"
			report, err := fsck.Check(set.Devices(), fsck.Options{})
			require.NoError(t, err)
			require.Empty(t, report.Inconsistencies())
			require.Equal(t, !degraded, report.Clean())
			require.Equal(t, kind == "journal", report.Recovered)

			// With all the disks gone that may go, the parity has to be right too.
			v := vt.Open(t, set.Clone(), volume.Options{ReadOnly: true})
			v.Degraded = degraded
			v.Reopen([]int{0, 1, 2}[:v.Status().MayFail]...)
			require.Equal(t, want, manifest(t, v))

			v = vt.Open(t, set, volume.Options{NoAtime: true})
			v.Degraded = degraded
			require.Equal(t, want, manifest(t, v))
			v.Must(unlink("many/7"), rename("small", "many/moved"), truncate("large", mib+1), write("patched", 5, 9000))
			v.WriteFile("many/new", vt.Bytes(1, 2*mib))
			changed := manifest(t, v)
			v.Reopen()
			require.Equal(t, changed, manifest(t, v))
			v.RequireFile("many/new", vt.Bytes(1, 2*mib))
		})
	}
}

func unpack(t *testing.T, archive string) (set vt.Disks, manifest string) {
	file, err := os.Open(archive)
	require.NoError(t, err)
	defer func() { require.NoError(t, file.Close()) }()
	z, err := zstd.NewReader(file)
	require.NoError(t, err)
	defer z.Close()
	for r, buf := tar.NewReader(z), disks.Buffer(64<<10); ; {
		h, err := r.Next()
		if errors.Is(err, io.EOF) {
			return set, manifest
		}
		require.NoError(t, err)
		if h.Name == "manifest" {
			text, err := io.ReadAll(r)
			require.NoError(t, err)
			manifest = string(text)
			continue
		}
		d := simdisk.New(h.Name, h.Size)
		for off := int64(0); off < h.Size; off += int64(len(buf)) {
			_, err := io.ReadFull(r, buf)
			if require.NoError(t, err); !allZero(buf) {
				require.NoError(t, d.Write([][]byte{buf}, off))
			}
		}
		require.NoError(t, d.Flush())
		set = append(set, d)
	}
}

var zeroes = string(make([]byte, 64<<10))

func allZero(p []byte) bool { return string(p) == zeroes[:len(p)] }

// manifest describes every file; testdata/README.md explains the fields.
func manifest(t *testing.T, v *vt.Volume) string {
	var text strings.Builder
	require.NoError(t, fs.WalkDir(volume.NewFS(v.Volume, volume.Caller{}), ".", func(path string, _ fs.DirEntry, err error) error {
		require.NoError(t, err)
		name := path
		if path == "." {
			name = ""
		}
		return v.With(name, func(id volume.ID) error {
			_, err := fmt.Fprintf(&text, "%q %s\n", path, describe(t, v, id))
			return err
		})
	}))
	return text.String()
}

func describe(t *testing.T, v *vt.Volume, id volume.ID) string {
	a, err := v.GetAttr(id)
	require.NoError(t, err)
	line := fmt.Sprintf("id=%d mode=%o links=%d owner=%d:%d rdev=%d size=%d atime=%d mtime=%d ctime=%d btime=%d", a.ID, a.Mode,
		a.Links, a.UID, a.GID, a.Rdev, a.Size, a.Atime.UnixNano(), a.Mtime.UnixNano(), a.Ctime.UnixNano(), a.Btime.UnixNano())
	switch a.Mode & unix.S_IFMT {
	case unix.S_IFREG:
		line += fmt.Sprintf(" data=%x", dataSum(t, v, id))
	case unix.S_IFLNK:
		target, err := v.Readlink(id)
		require.NoError(t, err)
		line += fmt.Sprintf(" target=%q", target)
	}
	names, err := v.ListXattr(id)
	require.NoError(t, err)
	for _, name := range names {
		value, err := v.GetXattr(id, name)
		require.NoError(t, err)
		line += fmt.Sprintf(" %s=%x", name, sha256.Sum256(value))
	}
	return line
}

// dataSum does not depend on which zeros are holes.
func dataSum(t *testing.T, v *vt.Volume, id volume.ID) []byte {
	sum, buf := sha256.New(), make([]byte, 64<<10)
	for off := int64(0); ; off += int64(len(buf)) {
		at, err := v.Seek(id, off, unix.SEEK_DATA)
		if errors.Is(err, unix.ENXIO) {
			return sum.Sum(nil)
		}
		require.NoError(t, err)
		off = at - at%int64(len(buf))
		n, err := v.Read(id, buf, off)
		if require.NoError(t, err); !allZero(buf[:n]) {
			sum.Write(append(fmt.Appendf(nil, "%d\n", off), buf[:n]...))
		}
	}
}
