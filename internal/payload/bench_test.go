package payload

import (
	"slices"
	"testing"

	"github.com/klauspost/reedsolomon"
	"github.com/stretchr/testify/require"
)

// BenchmarkEncode sets the encoder in use beside the same without vector instructions.
func BenchmarkEncode(b *testing.B) {
	scalar, err := reedsolomon.New(4, 2, reedsolomon.WithMaxGoroutines(1), reedsolomon.WithSSE2(false), reedsolomon.WithSSSE3(false),
		reedsolomon.WithAVX2(false), reedsolomon.WithAVX512(false), reedsolomon.WithGFNI(false), reedsolomon.WithAVXGFNI(false))
	require.NoError(b, err)
	for name, encoder := range map[string]reedsolomon.Encoder{"in use": newEncoder(4, 2), "scalar": scalar} {
		b.Run(name, func(b *testing.B) {
			parts := slices.Collect(slices.Chunk(make([]byte, MaxSize/4*6), MaxSize/4))
			b.SetBytes(MaxSize)
			for b.Loop() {
				mustCode(encoder.Encode(parts))
			}
		})
	}
}
