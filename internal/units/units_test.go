package units

import (
	"math"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestParse(t *testing.T) {
	for text, want := range map[string]int64{
		"0": 0, "4096": 4096, "010": 10, "512B": 512, "4k": 4 << 10, ".5M": 512 << 10, "0.1K": 102,
		"10G": 10 << 30, "10g": 10 << 30, "10GB": 10 << 30, "10GiB": 10 << 30, "10Gi": 10 << 30, " 10 gib ": 10 << 30,
		"1.5T": 3 << 39, "7E": 7 << 60, "9223372036854775807": math.MaxInt64,
	} {
		got, err := Parse(text)
		require.NoError(t, err, text)
		require.Equal(t, want, got, text)
	}
	for _, text := range []string{"", "G", ".", "-1G", "1e3", "0x10", "1,5G", "1.2.3", "10X", "10iB", "10GG", "NaN", "8E"} {
		_, err := Parse(text)
		require.ErrorContains(t, err, `"`+text+`"`)
	}
}

func TestFormat(t *testing.T) {
	for size, want := range map[int64]string{
		0: "0 B", 1023: "1023 B", 1024: "1 KiB", 1<<20 - 1: "1 MiB", 3 << 29: "1.5 GiB", math.MaxInt64: "8 EiB",
	} {
		require.Equal(t, want, Format(size))
	}
}
