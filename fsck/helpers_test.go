package fsck_test

import (
	"errors"
	"fmt"
	"slices"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"pdfs/dictionary"
	"pdfs/disks"
	"pdfs/fsck"
	"pdfs/internal/record"
	"pdfs/internal/store"
	vt "pdfs/internal/volumetest"
	"pdfs/volume"
)

const block = 512 << 10

// sample is a closed volume with a file of every shape.
type sample struct {
	disks vt.Disks
	vt.State
}

func newSample(t *testing.T) sample {
	v := vt.New(t, vt.Config{Size: 48 << 20, Block: block})
	for _, dir := range []string{"dir", "dir/sub", "dir/sub/deep", "many", "empty"} {
		v.Mkdir(dir)
	}
	for i, f := range []struct {
		path string
		size int
	}{{"dir/tiny", 100}, {"dir/small", 9000}, {"dir/other", 9000}, {"dir/big", 3*block + 1000}, {"dir/sub/deep/leaf", 10}, {"linked", 20_000}, {"tagged", 1}, {"sparse", 1}} {
		v.WriteFile(f.path, vt.Bytes(i, f.size))
	}
	for i := range 100 {
		v.WriteFile(fmt.Sprint("many/file", i), vt.Bytes(i, 10))
	}
	for _, index := range []int{2, 5, 9} {
		v.Must(vt.Op{Kind: vt.Write, Path: "sparse", Off: int64(index) * block, Data: vt.Bytes(index, 3000)})
	}
	v.Must(vt.Op{Kind: vt.Link, Path: "linked", To: "dir/link"}, vt.Op{Kind: vt.Symlink, Path: "dir/symlink", Data: []byte("tiny")},
		vt.Op{Kind: vt.SetXattr, Path: "tagged", Name: "user.a", Data: vt.Bytes(1, 3000)})
	state, err := v.Snapshot()
	require.NoError(t, err)
	require.NoError(t, v.Close())
	return sample{v.Disks, state}
}

func (s sample) id(path string) uint64 { return uint64(s.Paths[path]) }

// planter damages records behind the volume's back.
type planter struct {
	*store.Store
	sample
	t *testing.T
}

// plant returns a copy of the sample's disks, with damage.
func (s sample) plant(t *testing.T, damage func(planter)) vt.Disks {
	s.disks = s.disks.Clone()
	array, err := disks.Assemble(s.disks.Devices(), disks.Options{})
	require.NoError(t, err)
	opened, err := store.Open(array, store.Options{Pending: 1 << 20, WritePool: 1 << 20})
	require.NoError(t, err)
	damage(planter{opened, s, t})
	require.NoError(t, errors.Join(opened.Close(), array.Close()))
	return s.disks
}

func (p planter) do(change func(*store.Tx)) {
	tx := p.Begin()
	change(tx)
	require.NoError(p.t, tx.Commit())
}

func (p planter) name(path string) record.Key {
	dir, name := "", path
	for i := range path {
		if path[i] == '/' {
			dir, name = path[:i], path[i+1:]
		}
	}
	return record.Key{Kind: record.KindName, ID: p.id(dir), Name: name}
}

func (p planter) key(kind record.Kind, path string, index int64) record.Key {
	return record.Key{Kind: kind, ID: p.id(path), Index: index}
}

func (p planter) leaf(path string) record.Key { return record.MapKey(p.id(path), 0, 0) }

func (p planter) get(k record.Key) *record.Record {
	value, err := p.Dict.Get(k.Bytes())
	require.NoError(p.t, err, k)
	r, err := record.Decode(k.Bytes(), slices.Clone(value))
	require.NoError(p.t, err)
	return &r
}

// home is the record that has a file's inode.
func (p planter) home(path string) record.Key {
	key := p.key(record.KindInode, path, 0)
	if _, err := p.Dict.Get(key.Bytes()); errors.Is(err, dictionary.ErrNotFound) {
		return p.name(path)
	}
	return key
}

func (p planter) put(k record.Key, value []byte) {
	p.do(func(tx *store.Tx) { tx.Put(k.Bytes(), value) })
}

func (p planter) set(c store.Counter, value int64) { p.do(func(tx *store.Tx) { tx.Set(c, value) }) }

func (p planter) drop(keys ...record.Key) {
	for _, k := range keys {
		p.get(k)
		p.do(func(tx *store.Tx) { tx.Delete(k.Bytes()) })
	}
}

func (p planter) edit(k record.Key, change func(*record.Record)) {
	switch r := p.get(k); {
	case r.Page != nil:
		change(r)
		p.put(k, r.Page.Encode())
	case r.Map != nil:
		change(r)
		p.put(k, r.Map.Encode())
	default:
		change(r)
		p.put(k, r.Value())
	}
}

func (p planter) editInode(path string, change func(*record.Inode)) {
	p.edit(p.home(path), func(r *record.Record) { change(r.Inode) })
}

// unlist takes a name out of the first page of its directory's listing.
func (p planter) unlist(path string) {
	name := p.name(path)
	p.edit(record.Key{Kind: record.KindListing, ID: name.ID}, func(r *record.Record) {
		r.Page.Items = slices.DeleteFunc(r.Page.Items, func(it record.Item) bool { return string(it.Name) == name.Name })
	})
}

// spoil flips a bit in some parts of a record's first extent.
func (p planter) spoil(k record.Key, parts ...int) {
	for _, part := range parts {
		span := p.get(k).Block[0].Extent.Parts[part][0].Span()
		p.disks[span.Disk].Corrupt(span.Off + 7)
	}
}

// check is fsck.Check, which must write nothing.
func check(t *testing.T, set vt.Disks) (report fsck.Report) {
	t.Helper()
	cost := set.Cost(func() {
		var err error
		report, err = fsck.Check(set.Devices(), fsck.Options{})
		require.NoError(t, err)
	})
	require.Zero(t, cost.Writes+cost.Flushes)
	return report
}

func repair(t *testing.T, set vt.Disks) fsck.Report {
	t.Helper()
	report, err := fsck.Repair(set.Devices(), fsck.Options{})
	require.NoError(t, err)
	return report
}

// read opens a volume that may hold lost files, until the test ends.
func read(t *testing.T, set vt.Disks) *vt.Volume {
	t.Helper()
	v, err := vt.TryOpen(t, set, set.Devices(), volume.Options{ReadOnly: true})
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, v.Close()) })
	return v
}

// unreadable lists the blocks of a file that give errors. The others must be right.
func unreadable(t *testing.T, v *vt.Volume, path string, want vt.Content) (blocks []int64) {
	t.Helper()
	require.NoError(t, v.With(path, func(id volume.ID) error {
		buf := make([]byte, min(block, want.Size+1))
		for off := int64(0); off < want.Size; off += block {
			n, err := v.Read(id, buf, off)
			if err != nil {
				require.NotErrorAs(t, err, new(syscall.Errno), "only EIO will do")
				blocks = append(blocks, off/block)
			} else {
				require.True(t, slices.Equal(want.Read(off, block), buf[:n]), "%s has wrong bytes in block %d", path, off/block)
			}
		}
		return nil
	}), path)
	return blocks
}

func kinds(problems []fsck.Problem) (list []fsck.Kind) {
	for _, p := range problems {
		list = append(list, p.Kind)
	}
	return slices.Compact(slices.Sorted(slices.Values(list)))
}
