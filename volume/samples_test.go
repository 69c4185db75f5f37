package volume_test

import (
	"archive/tar"
	"bytes"
	"cmp"
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/klauspost/compress/zstd"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"pdfs/disks"
	"pdfs/internal/simdisk"
	vt "pdfs/internal/volumetest"
	"pdfs/volume"
)

var samplesDir = flag.String("samples", "", "a `folder` for TestSamples to write its volumes to, for a new format")

// sample is a volume to keep from each format.
type sample struct {
	disks  int
	size   int64 // of each; zero means 24 MiB
	layout volume.Layout
	loaded bool
	// then runs on the filled volume, which is afterwards closed, unless it is to be cut off.
	then   func(*testing.T, *vt.Volume)
	cutOff bool
}

var samples = map[string]sample{
	"clean":    {disks: 6, layout: volume.Layout{Data: 4, Parity: 2, Label: "sample"}},
	"degraded": {disks: 6, layout: volume.Layout{Data: 4, Parity: 2}, then: loseDisk},
	"stale":    {disks: 6, layout: volume.Layout{Data: 4, Parity: 2}, then: missWrites},
	"journal":  {disks: 6, layout: volume.Layout{Data: 4, Parity: 2}, then: leaveCommits, cutOff: true},
	"reshaped": {disks: 5, layout: volume.Layout{Data: 2, Parity: 2}, then: replaceDisk},
	"worn":     {disks: 2, layout: volume.Layout{Data: 1, Parity: 1}, then: wear},
	"big":      {disks: 1, size: 1100 * mib, layout: volume.Layout{Data: 1}},
	"single":   {disks: 1, layout: volume.Layout{Data: 1}},
	"mirror":   {disks: 2, layout: volume.Layout{Data: 1, Parity: 1}},
	"mail":     {disks: 6, layout: volume.Layout{Data: 4, Parity: 2, Bucket: 16 << 10, Block: 256 << 10}},
	"web":      {disks: 6, layout: volume.Layout{Data: 4, Parity: 2, Bucket: 64 << 10}},
	"media":    {disks: 18, layout: volume.Layout{Data: 14, Parity: 3}},
	"parts":    {disks: 8, layout: volume.Layout{Data: 4, Parity: 2, Bucket: 16 << 10, Parts: 4}},
	"ring":     {disks: 7, layout: volume.Layout{Data: 3, Parity: 1, Ring: true}},
	"domains":  {disks: 6, layout: volume.Layout{Data: 4, Parity: 2, Domains: strings.Fields("a a b b c c")}},
	"loaded":   {disks: 6, layout: volume.Layout{Data: 4, Parity: 2}, loaded: true},
}

// TestSamples keeps the making of samples in order until a new format needs it.
func TestSamples(t *testing.T) {
	for name, s := range samples {
		t.Run(name, func(t *testing.T) {
			v := vt.Open(t, s.format(t), volume.Options{NoAtime: true, Grace: -1})
			if !s.loaded {
				fillSample(t, v)
			}
			if s.then != nil {
				s.then(t, v)
			}
			want, set := manifest(t, v), v.Disks
			if s.cutOff {
				set = simdisk.Cut(set, rand.New(rand.NewPCG(1, 1)))
			}
			require.NoError(t, v.Close())
			again := vt.Open(t, set.Clone(), volume.Options{ReadOnly: true})
			again.Degraded = v.Degraded
			require.Equal(t, want, manifest(t, again))
			if *samplesDir != "" {
				pack(t, filepath.Join(*samplesDir, name+".tar.zst"), set, want)
			}
		})
	}
}

func (s sample) format(t *testing.T) (set vt.Disks) {
	for i := range s.disks {
		set = append(set, simdisk.New(fmt.Sprint("disk", i), cmp.Or(s.size, 24*mib)))
	}
	if !s.loaded {
		_, err := volume.Format(set.Devices(), s.layout, 0, 0)
		require.NoError(t, err)
		return set
	}
	dir := t.TempDir()
	require.NoError(t, os.Mkdir(filepath.Join(dir, "many"), 0o750))
	for name, size := range sampleFiles() {
		require.NoError(t, os.WriteFile(filepath.Join(dir, name), sampleBytes(name, size), 0o640))
	}
	require.NoError(t, os.Link(filepath.Join(dir, "medium"), filepath.Join(dir, "many/linked")))
	require.NoError(t, os.Symlink("large", filepath.Join(dir, "symlink")))
	_, _, err := volume.Load(t.Context(), set.Devices(), s.layout, volume.Tree{Dir: dir})
	require.NoError(t, err)
	return set
}

func sampleFiles() map[string]int {
	files := map[string]int{"empty": 0, "small": 7000, "medium": 150_000, "large": 5*mib/2 + 77, "patched": 300_000, "ünï \n" + strings.Repeat("x", 248): 1}
	for i := range 270 { // more than one page of a listing
		files[fmt.Sprint("many/", i)] = i * 3
	}
	return files
}

// sampleBytes compress well, and yet no two units are alike.
func sampleBytes(name string, size int) (p []byte) {
	for len(p) < size {
		p = append(p, bytes.Repeat(fmt.Appendf(nil, "%-22.22s%9d\n", name, len(p)), disks.Unit/16)[:disks.Unit]...)
	}
	return p[:size]
}

func writeSample(path string, off int64, size int) vt.Op {
	return vt.Op{Kind: vt.Write, Path: path, Off: off, Data: sampleBytes(fmt.Sprint(off, path), size)}
}

// fillSample makes every kind of record, patch and file.
func fillSample(t *testing.T, v *vt.Volume) {
	v.Must(mkdir("many"), mkdir("hot"))
	for name, size := range sampleFiles() {
		v.WriteFile(name, sampleBytes(name, size))
	}
	xattr := func(path, name string, value []byte) vt.Op {
		return vt.Op{Kind: vt.SetXattr, Path: path, Name: name, Data: value}
	}
	v.Must(fsync("patched"), writeSample("patched", 10, 100), writeSample("patched", 70_001, 5000), punch("patched", 200_000, 9999),
		create("sparse"), writeSample("sparse", 3*mib+5, 20_000), writeSample("sparse", 1<<40, 10), writeSample("sparse", 1<<59, 600),
		truncate("sparse", 1<<60), unlink("many/3"), rename("many/4", "renamed"),
		vt.Op{Kind: vt.Link, Path: "medium", To: "many/linked"},
		vt.Op{Kind: vt.Symlink, Path: "symlink", Data: []byte("large")},
		vt.Op{Kind: vt.Symlink, Path: "long symlink", Data: bytes.Repeat([]byte("../"), 1000)},
		vt.Op{Kind: vt.Create, Path: "fifo", Mode: unix.S_IFIFO | 0o600},
		vt.Op{Kind: vt.Create, Path: "socket", Mode: unix.S_IFSOCK | 0o777},
		vt.Op{Kind: vt.Chown, Path: "large", Owner: 100_000}, vt.Op{Kind: vt.Chmod, Path: "large", Mode: 0o4755},
		xattr("small", "user.short", []byte("value")), xattr("large", "user.long", sampleBytes("long", 20_000)),
		xattr("many", defaultACL, acl(7, 5, 5, 5, 0)), xattr("empty", accessACL, acl(6, 6, 4, 6, 0)),
		xattr("hot", volume.CodeXattr, fmt.Appendf(nil, "1+%d,block=64K", v.Info().Parity)),
		create("hot/file"), writeSample("hot/file", 0, 100_000))
	_, err := v.Create(volume.Root, "device", unix.S_IFCHR|0o600, uint32(unix.Mkdev(1, 3)), volume.Caller{})
	require.NoError(t, err)
	v.Reopen()
}

func loseDisk(_ *testing.T, v *vt.Volume) {
	v.Reopen(5)
	v.Degraded = true
	v.Must(create("later"), writeSample("later", 0, mib+9), unlink("many/5"))
}

func missWrites(t *testing.T, v *vt.Volume) {
	absent := v.Disks[5]
	loseDisk(t, v)
	v.Disks[5] = absent
}

func leaveCommits(_ *testing.T, v *vt.Volume) {
	v.Must(create("later"), writeSample("later", 0, 9000), fsync("later"),
		vt.Op{Kind: vt.Hold, Path: "many/200", To: "#orphan"}, unlink("many/200"), rename("many/5", "many/6"), fsync("many"),
		writeSample("later", 9000, mib), fsync("later"))
}

// wear leaves stripes of several segments, a patch that is shorter than its
// extent, and parts in several runs.
func wear(t *testing.T, v *vt.Volume) {
	v.Must(mkdir("inline"), mkdir("filler"), truncate("medium", 140_000))
	for i := range 1600 {
		v.WriteFile(fmt.Sprint("inline/", i), sampleBytes("inline", 500))
	}
	v.Reopen()
	files, fillers := int(v.Usage().Files), 0
	for ; v.Usage().Free > 64<<10; fillers++ {
		v.WriteFile(fmt.Sprint("filler/", fillers), sampleBytes("filler", 16<<10))
	}
	for i := range fillers {
		if i%6 != 0 {
			v.Must(unlink(fmt.Sprint("filler/", i)))
		} else {
			files++
		}
	}
	require.NoError(t, v.AwaitFiles(files))
	v.Must(create("scattered"), writeSample("scattered", 0, int(v.Usage().Free*3/4)), fsync("scattered"))
}

func replaceDisk(t *testing.T, v *vt.Volume) {
	fresh := simdisk.New("disk5", 32*mib)
	_, err := v.ReplaceDisk(1, fresh)
	require.NoError(t, err)
	_, err = v.Rebuild(t.Context(), nil)
	require.NoError(t, err)
	v.Disks = append(v.Disks.Without(1).Present(), fresh)
}

func pack(t *testing.T, archive string, set vt.Disks, manifest string) {
	file, err := os.OpenFile(archive, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o644)
	require.NoError(t, err)
	z, err := zstd.NewWriter(file, zstd.WithEncoderLevel(zstd.SpeedBestCompression), zstd.WithWindowSize(32*mib))
	require.NoError(t, err)
	w := tar.NewWriter(z)
	add := func(name string, content []byte) {
		require.NoError(t, w.WriteHeader(&tar.Header{Name: name, Mode: 0o644, Size: int64(len(content))}))
		_, err := w.Write(content)
		require.NoError(t, err)
	}
	add("manifest", []byte(manifest))
	for _, d := range set.Present() {
		image := disks.Buffer(int(d.Size()))
		require.NoError(t, d.Read([][]byte{image}, 0))
		add("pool/"+d.Name(), image)
	}
	require.NoError(t, w.Close())
	require.NoError(t, z.Close())
	require.NoError(t, file.Close())
}
