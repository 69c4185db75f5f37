package record

import (
	"bytes"
	"math/rand/v2"
	"testing"

	"github.com/stretchr/testify/require"

	"pdfs/internal/payload"
)

// The model is an array with, for each byte, the number of the patch that shows.
func TestBlockAgreesWithAModel(t *testing.T) {
	const size = 64
	rng := rand.New(rand.NewPCG(1, 1))
	var b Block
	var want [size]byte
	live := map[*payload.Extent]byte{}
	for step := range 5000 {
		p, mark := Patch{Off: rng.IntN(size)}, byte(1+step%255)
		p.Len = 1 + rng.IntN(min(20, size-p.Off))
		var dropped []*payload.Extent
		switch op := rng.IntN(20); {
		case op == 0:
			b, dropped = b.Cut(p.Off)
			p.Len, mark = size-p.Off, 0
		case op < 5:
			b, dropped = b.With(p)
			mark = 0
		case op < 12:
			p.Inline = bytes.Repeat([]byte{mark}, p.Len)
			b, dropped = b.With(p)
		default:
			p.Extent = &payload.Extent{Size: p.Len}
			live[p.Extent] = mark
			b, dropped = b.With(p)
		}
		copy(want[p.Off:], bytes.Repeat([]byte{mark}, p.Len))
		for _, e := range dropped {
			require.Contains(t, live, e, "dropped twice")
			delete(live, e)
		}
		var got [size]byte
		shown := map[*payload.Extent]byte{}
		for _, s := range b.Visible(0, size) {
			if p := b[s.Patch]; p.Extent != nil {
				shown[p.Extent] = live[p.Extent]
				copy(got[s.Lo:s.Hi], bytes.Repeat([]byte{live[p.Extent]}, size))
			} else {
				copy(got[s.Lo:s.Hi], p.Inline[s.Lo-p.Off:])
			}
		}
		require.Equal(t, want, got)
		require.Len(t, shown, len(live), "an extent is kept exactly while it shows")
		require.Equal(t, want == [size]byte{}, len(b) == 0)
	}
}

func TestPageReusesItsFirstFreePlace(t *testing.T) {
	var p Page
	for p.Fits(1, 1<<20) {
		require.Equal(t, len(p.Items), p.Add(Item{ID: 2, Name: []byte("a")}))
	}
	require.Len(t, p.Items, SlotsPerPage)
	p.Items = append(p.Items[:7], p.Items[9:]...)
	require.Equal(t, -1, p.Find(8))
	require.Equal(t, 7, p.Add(Item{ID: 3, Name: []byte("b")}))
	require.Equal(t, 8, p.Find(9))
}

func TestKeysOnDisk(t *testing.T) {
	for want, k := range map[string]Key{
		"\x01\xac\x02a\xff": {Kind: KindName, ID: 300, Name: "a\xff"},
		"\x02\x05":          {Kind: KindInode, ID: 5},
		"\x03\x05\x07":      {Kind: KindBlock, ID: 5, Index: 7},
		"\x04\x05\x00":      {Kind: KindListing, ID: 5},
		"\x05\x05\x09":      MapKey(5, 1, 2),
		"\x06\x05":          {Kind: KindXattr, ID: 5},
	} {
		require.Equal(t, want, string(k.Bytes()))
		got, err := DecodeKey([]byte(want))
		require.NoError(t, err)
		require.Equal(t, k, got)
	}
}
