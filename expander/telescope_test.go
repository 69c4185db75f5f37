package expander

import (
	"fmt"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"pdfs/internal/expansion"
)

func TestTelescopeKeepsLemma10(t *testing.T) {
	const universe, size, set = 40, 18, 3
	for i := range byte(5) {
		g, err := NewTelescope(Seed{i}, universe, Stage{22, 2}, Stage{size, 3})
		require.NoError(t, err)
		product := expansion.Graph{Degree: 6, Buckets: size}
		var keys [][]byte
		for x := range byte(universe) {
			keys = append(keys, []byte{x})
			ends := g.Neighbours([]byte{x})
			require.Len(t, slices.Compact(slices.Sorted(slices.Values(ends))), g.Degree(), "no multiple edges")
			for _, middle := range g.tables[0].Of(int(x)) {
				for _, end := range g.tables[1].Of(int(middle)) {
					require.Contains(t, ends, int(end), "every path ends in a neighbour")
				}
			}
			for _, y := range ends {
				product.Edges = append(product.Edges, int32(y))
			}
		}
		first, second := g.tables[0].Exhaust(set).Epsilon, g.tables[1].Exhaust(2*set).Epsilon
		whole := product.Exhaust(set).Epsilon
		require.LessOrEqual(t, whole, 1-(1-first)*(1-second)+1e-9)

		striped := writeOut(g, keys)
		require.Equal(t, 6*size, striped.Buckets)
		require.LessOrEqual(t, striped.Exhaust(set).Epsilon, whole, "striping loses no expansion")
	}
}

func TestTelescopeKeysAreNumbers(t *testing.T) {
	g, err := NewTelescope(seed, 1000, Stage{500, 2}, Stage{200, 2}, Stage{100, 2})
	require.NoError(t, err)
	require.Equal(t, g.Neighbours([]byte{24}), g.Neighbours([]byte{0, 4, 0}), "1024 is 24")
	require.NotEqual(t, g.Neighbours([]byte{24}), g.Neighbours([]byte{25}))
	require.Equal(t, g.Neighbours(nil), g.Neighbours([]byte{0}))
}

func TestTelescopeRefusesWhatCannotBeBuilt(t *testing.T) {
	for want, stages := range map[string][]Stage{
		"at least one stage":     nil,
		"product of the degrees": {{100, 9}, {100, 9}},
		"size of stage 2":        {{100, 3}, {8, 3}},
	} {
		_, err := NewTelescope(seed, 10, stages...)
		require.ErrorContains(t, err, want)
	}
	for _, universe := range []int{0, 1 << 30} {
		_, err := NewTelescope(seed, universe, Stage{10, 2})
		require.ErrorContains(t, err, "rows")
	}
}

func ExampleTelescope() {
	g, err := NewTelescope(Seed{1}, 4096, Stage{Size: 1024, Degree: 3}, Stage{Size: 256, Degree: 4})
	if err != nil {
		panic(err)
	}
	fmt.Println(g.Degree(), "stripes of", g.StripeSize(0))
	fmt.Println(Expansion(g, [][]byte{{1}, {2}, {3}, {4}}) > 0.9)
	// Output:
	// 12 stripes of 256
	// true
}
