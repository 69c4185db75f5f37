package record

import (
	"runtime"
	"slices"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"pdfs/internal/payload"
	"pdfs/internal/space"
	"pdfs/internal/wire"
)

// fuzzCodec checks that the seeds come back as they were, and that any input is
// either refused as damaged, or survives a round trip and use.
func fuzzCodec[T any](f *testing.F, decode func([]byte) (T, error), encode func(T) []byte, use func(*testing.T, T), seeds ...T) {
	for _, seed := range seeds {
		got, err := decode(encode(seed))
		require.NoError(f, err)
		require.Equal(f, seed, got)
		f.Add(encode(seed))
	}
	f.Add([]byte{0, 0, 0xff, 0xff, 0xff, 0xff, 0x0f})
	f.Fuzz(func(t *testing.T, p []byte) {
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		v, err := decode(p)
		runtime.ReadMemStats(&after)
		require.Less(t, after.TotalAlloc-before.TotalAlloc, uint64(1<<20+256*len(p)))
		if err != nil {
			require.ErrorIs(t, err, wire.ErrCorrupt)
			return
		}
		again, err := decode(encode(v))
		require.NoError(t, err)
		require.Equal(t, v, again)
		use(t, v)
	})
}

func sampleBlock() Block {
	e := &payload.Extent{Size: 5000, Data: 1, Sums: []byte("checksum"), Parts: [][]space.Run{
		{{Disk: 3, Start: 9000, Units: 2}},
		{{Disk: 1, Start: 7000, Units: 1}, {Disk: 1, Start: 5000, Units: 1}},
	}}
	return Block{{Len: 4000, Extent: e}, {Off: 10, Len: 2, Inline: []byte("hi")}, {Off: 100, Len: 50}, {Off: 6000, Len: 1, Lost: true}}
}

func sampleInodes() (file, dir *Inode) {
	d := Inode{
		ID: 77, Mode: syscall.S_IFDIR | 0o755, Links: 2, UID: 1000, GID: 1<<32 - 1,
		Mtime: time.Unix(1<<33, 999999999), Atime: time.Unix(-5, 1), Ctime: time.Unix(0, 0), Btime: time.Unix(1, 2),
		Code: payload.Code{Data: 4, Parity: 2, Block: payload.BlockFor(4)}, Xattrs: Xattrs{"user.a": {1}}.Encode(),
	}
	f := d
	d.Entries, d.Pages, d.Kept, d.Roomy = 9, 2, 3, 1
	f.Mode, f.Size, f.Used, f.Blocks, f.First, f.Capability = syscall.S_IFREG, MaxSize, 5002, 4, sampleBlock(), true
	return &f, &d
}

func decodeInode(p []byte) (*Inode, error) {
	in := new(Inode)
	return in, in.Decode(p)
}

// useBlock checks that all a reader would take lies within its patch.
func useBlock(t *testing.T, b Block) {
	lo, hi := b.Bounds()
	cut, _ := b.Cut((lo + hi) / 2)
	for _, b := range []Block{b, cut} {
		end := 0
		for _, s := range b.Visible(0, payload.MaxSize) {
			p := b[s.Patch]
			require.True(t, max(end, p.Off) <= s.Lo && s.Lo < s.Hi && s.Hi <= p.End())
			require.True(t, p.Lost || len(p.Inline) == p.Len || p.Extent.Size >= p.Len)
			end = s.Hi
		}
		_, err := DecodeBlock(b.Encode())
		require.NoError(t, err)
	}
}

func useInode(t *testing.T, in *Inode) {
	require.Positive(t, in.Code.RunBlocks())
	require.LessOrEqual(t, in.Size/int64(in.Code.Block), int64(MapFanout*MapFanout*MapFanout*MapFanout))
	require.LessOrEqual(t, in.Roomy, in.Pages)
	useBlock(t, in.First)
}

func FuzzKey(f *testing.F) {
	fuzzCodec(f, DecodeKey, Key.Bytes, func(t *testing.T, k Key) { require.Equal(t, k.Kind == KindName, ValidName(k.Name)) },
		Key{Kind: KindName, ID: MaxID, Name: "a\n\xff"}, Key{Kind: KindInode, ID: 1}, MapKey(9, 3, 1<<30))
}

func FuzzBlock(f *testing.F) { fuzzCodec(f, DecodeBlock, Block.Encode, useBlock, sampleBlock()) }

func FuzzInode(f *testing.F) {
	file, dir := sampleInodes()
	fuzzCodec(f, decodeInode, (*Inode).Encode, useInode, file, dir)
}

func FuzzEntry(f *testing.F) {
	file, _ := sampleInodes()
	encode := func(e Entry) []byte {
		if e.Inode == nil {
			return EncodeLink(e.Slot, e.ID)
		}
		var w wire.Writer
		w.Uint(uint64(e.Slot))
		return append(w, e.Inode...)
	}
	fuzzCodec(f, DecodeEntry, encode, func(t *testing.T, e Entry) {
		if in, err := decodeInode(e.Inode); err == nil {
			again, err := DecodeEntry(in.EncodeEntry(e.Slot))
			require.NoError(t, err)
			require.Equal(t, Entry{Slot: e.Slot, ID: e.ID, Inode: in.Encode()}, again)
		}
	}, Entry{Slot: 300, ID: 5}, Entry{Slot: 1, ID: file.ID, Inode: file.Encode()})
}

func FuzzPage(f *testing.F) {
	fuzzCodec(f, DecodePage, (*Page).Encode, func(t *testing.T, p *Page) {
		if p.Fits(1, 1<<20) {
			place := p.Add(Item{ID: 2, Name: []byte("n")})
			again, err := DecodePage(p.Encode())
			require.NoError(t, err)
			require.Equal(t, "n", string(again.Items[again.Find(place)].Name))
		}
	}, &Page{Roomy: true, Next: 3, Items: []Item{{0, 5, syscall.S_IFDIR, []byte("a")}, {255, MaxID, syscall.S_IFSOCK, []byte("bc")}}})
}

func FuzzBlockMap(f *testing.F) {
	decode := func(p []byte) (*Bitmap, error) {
		b := new(Bitmap)
		return b, b.Decode(p)
	}
	fuzzCodec(f, decode, (*Bitmap).Encode, func(t *testing.T, b *Bitmap) {
		for i := range int64(MapFanout) {
			if b.Has(i) {
				b.Set(i, false)
			}
		}
		require.Empty(t, b.Encode())
	}, &Bitmap{1, 0, 0x80}, &Bitmap{MapFanout/8 - 1: 0xc3})
}

func FuzzXattrs(f *testing.F) {
	fuzzCodec(f, DecodeXattrs, Xattrs.Encode, func(t *testing.T, x Xattrs) {
		x["user.new"] = []byte("value")
		again, err := DecodeXattrs(x.Encode())
		require.NoError(t, err)
		require.Equal(t, x, again)
	}, Xattrs{"user.a": []byte("b"), "trusted.empty": {}})
}

func FuzzRecord(f *testing.F) {
	f.Add(Key{Kind: KindBlock, ID: 2, Index: 1}.Bytes(), sampleBlock().Encode())
	f.Add(Key{Kind: KindName, ID: 1, Name: "a"}.Bytes(), EncodeLink(3, 4))
	f.Fuzz(func(t *testing.T, key, value []byte) {
		r, err := Decode(key, value)
		if err == nil && slices.Contains([]Kind{KindName, KindInode, KindBlock, KindXattr}, r.Kind) {
			again, err := Decode(r.Bytes(), r.Value())
			require.NoError(t, err)
			require.Equal(t, r.Value(), again.Value())
		}
	})
}
