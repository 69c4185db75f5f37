package wire

import (
	"bytes"
	"math"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestBytesOnDisk(t *testing.T) {
	var w Writer
	w.U16(0x0102)
	w.U32(0x03040506)
	w.U64(7)
	w.Uint(300)
	w.Signed(-2)
	w.Text("hi")
	w.Flags(true, false, true)
	require.Equal(t, "\x02\x01\x06\x05\x04\x03\x07\x00\x00\x00\x00\x00\x00\x00\xac\x02\x03\x02hi\x05", string(w))
}

func TestFaultsAreSticky(t *testing.T) {
	for name, c := range map[string]struct {
		input string
		read  func(*Reader)
	}{
		"short integer":    {"abc", func(r *Reader) { r.U32() }},
		"endless varint":   {"\x80\x80", func(r *Reader) { r.Uint() }},
		"varint overflows": {"\xff\xff\xff\xff\xff\xff\xff\xff\xff\x02a", func(r *Reader) { r.Uint() }},
		"above its limit":  {"\x05a", func(r *Reader) { r.Int(4) }},
		"negative limit":   {"\x00a", func(r *Reader) { r.Int(-1) }},
		"above 32 bits":    {"\x80\x80\x80\x80\x10a", func(r *Reader) { r.Uint32() }},
		"negative length":  {"a", func(r *Reader) { r.Raw(-1) }},
		"short text":       {"\x03ab", func(r *Reader) { r.Text() }},
		"list too long":    {"\x03abcd", func(r *Reader) { r.Count(2) }},
		"unknown flag":     {"\x02a", func(r *Reader) { r.Flags(new(bool)) }},
		"bytes left over":  {"a", func(r *Reader) { _ = r.End() }},
	} {
		r := NewReader([]byte(c.input))
		c.read(&r)
		require.Zero(t, r.Byte(), name)
		require.Zero(t, r.Len(), name)
		require.ErrorIs(t, r.Err(), ErrCorrupt, name)
	}
}

func FuzzRoundTrip(f *testing.F) {
	f.Add(uint64(0), int64(0), []byte{}, false)
	f.Add(uint64(math.MaxUint64), int64(math.MinInt64), []byte("text"), true)
	f.Fuzz(func(t *testing.T, u uint64, s int64, p []byte, flag bool) {
		var w Writer
		w.Uint(u)
		w.Signed(s)
		w.U64(u)
		w.Flags(flag)
		w.Bytes(p)
		same := func(r *Reader) bool {
			var gotFlag bool
			gotU, gotS, fixed := r.Uint(), r.Signed(), r.U64()
			r.Flags(&gotFlag)
			return bytes.Equal(r.Bytes(), p) && gotU == u && gotS == s && fixed == u && gotFlag == flag
		}
		whole, short, noise := NewReader(w), NewReader(w[:u%uint64(len(w))]), NewReader(p)
		require.True(t, same(&whole))
		require.NoError(t, whole.End())
		same(&short)
		require.ErrorIs(t, short.End(), ErrCorrupt)
		require.LessOrEqual(t, noise.Count(3), len(p)/3)
		same(&noise)
	})
}
