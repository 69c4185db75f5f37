package loadbalance

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestMeasures(t *testing.T) {
	var m Measures
	assert.Zero(t, m.ParityShare(0))
	m.Add([]int{1, 0}, 1, 100)
	m.Add([]int{0, 4, 1}, 2, 300)
	m.Add([]int{2, 4}, 2, 200)
	for disk, want := range map[int]float64{-1: 0, 0: 0.25, 1: 0.75, 2: 0, 3: 0, 4: 0, 5: 0} {
		assert.Equal(t, want, m.ParityShare(disk), disk)
	}
	for pair, want := range map[[2]int]float64{
		{0, 1}: 1, {4, 0}: 0.75, {0, 4}: 0.6, {2, 4}: 0.4, {4, 2}: 1,
		{0, 2}: 0, {0, 0}: 0, {3, 0}: 0, {0, 3}: 0, {9, 0}: 0, {0, 9}: 0, {-1, 0}: 0,
	} {
		assert.Equal(t, want, m.RebuildLoad(pair[0], pair[1]), pair)
	}
}

func TestMeasuresOfADesign(t *testing.T) {
	rows, err := Ring(16, 4, 2)
	require.NoError(t, err)
	var m Measures
	for _, row := range rows {
		m.Add(row, 4, 1<<20)
	}
	for disk := range 16 {
		assert.InDelta(t, 2.0/6, m.ParityShare(disk), 1e-12)
		for step := 1; step < 16; step++ {
			assert.InDelta(t, 5.0/15, m.RebuildLoad(disk, (disk+step)%16), 1e-12)
		}
	}
}
