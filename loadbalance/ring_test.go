package loadbalance

import (
	"fmt"
	"maps"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// balance is what a layout achieves, counted without the package's help.
type balance struct {
	units, parity             int     // the most by which two disks differ at the end
	prefixUnits, prefixParity int     // the same after any row
	pairs                     int     // the most by which two pairs differ at the end
	rebuild, prefixRebuild    float64 // the worst rebuild load over the ideal one
	parityShare               float64 // the worst parity share over the ideal one
}

func spread(counts []int) int { return slices.Max(counts) - slices.Min(counts) }

// examine requires well-formed rows and the paper's parity bounds, and measures the rest.
func examine(t *testing.T, rows Layout, disks, data, parity int) balance {
	var b balance
	name, width := fmt.Sprintf("%d+%d on %d", data, parity, disks), data+parity
	units, parities, pairs, busiest := make([]int, disks), make([]int, disks), square[int](disks), 0
	for n, row := range rows {
		if len(row) != width {
			require.Len(t, row, width, name)
		}
		for i, disk := range row {
			units[disk]++
			if i >= data {
				parities[disk]++
			}
			for _, other := range row[:i] {
				count := &pairs[max(disk, other)][min(disk, other)]
				*count++
				busiest = max(busiest, *count)
			}
		}
		b.prefixUnits, b.prefixParity = max(b.prefixUnits, spread(units)), max(b.prefixParity, spread(parities))
		// Counts are whole numbers, so ratios say little until pairs have many rows.
		if mean := float64((n+1)*width*(width-1)) / float64(disks*(disks-1)); mean >= 20 {
			b.prefixRebuild = max(b.prefixRebuild, float64(busiest)/mean)
		}
	}
	var all []int
	for disk, n := range units {
		if pairs[disk][disk] != 0 || n == 0 || max(parities[disk]*width-n*parity, n*parity-parities[disk]*width) >= width {
			require.Failf(t, name, "disk %d: %d units, %d parity, twice in %d rows", disk, n, parities[disk], pairs[disk][disk])
		}
		if parity > 0 {
			b.parityShare = max(b.parityShare, float64(parities[disk]*width)/float64(n*parity))
		}
		for other, shared := range pairs[disk][:disk] {
			all = append(all, shared)
			if width > 1 {
				b.rebuild = max(b.rebuild, float64(shared*(disks-1))/float64(min(n, units[other])*(width-1)))
			}
		}
	}
	b.units, b.parity = spread(units), spread(parities)
	if len(all) > 0 {
		b.pairs = spread(all)
	}
	return b
}

// worst keeps the highest of each figure by construction.
type worst map[construction]balance

func (w worst) check(t *testing.T, disks, data, parity int) {
	rows, err := Ring(disks, data, parity)
	require.NoError(t, err)
	bare, made := construct(disks, data+parity)
	b := examine(t, rows, disks, data, parity)
	name := fmt.Sprintf("%d+%d on %d disks, %v: %+v", data, parity, disks, made, b)

	assert.Len(t, rows, len(bare), name)
	exact := made.from == disks || made == method{byStairway, disks - 1}
	if primes, _ := primePowers(disks); len(primes) == 1 {
		assert.True(t, exact, name)
	}
	if exact {
		assert.Zero(t, b.units+b.parity+b.pairs, name)
	} else {
		assert.LessOrEqual(t, len(rows)*(data+parity), maxUnits, name)
		assert.LessOrEqual(t, b.units, 2, name)
		assert.LessOrEqual(t, b.rebuild, 1.15, name)
		assert.LessOrEqual(t, b.parityShare, 1.02, name)
	}
	assert.LessOrEqual(t, b.prefixUnits, 2+(data+parity+1)*2/3, name)
	assert.LessOrEqual(t, b.prefixParity, 8, name)
	assert.LessOrEqual(t, b.prefixRebuild, 1.8, name)

	o := w[made.how]
	w[made.how] = balance{
		max(o.units, b.units), max(o.parity, b.parity),
		max(o.prefixUnits, b.prefixUnits), max(o.prefixParity, b.prefixParity), max(o.pairs, b.pairs),
		max(o.rebuild, b.rebuild), max(o.prefixRebuild, b.prefixRebuild), max(o.parityShare, b.parityShare),
	}
}

func (w worst) report(t *testing.T) {
	for _, construction := range slices.Sorted(maps.Keys(w)) {
		t.Logf("worst %s: %+v", construction, w[construction])
	}
}

func TestRingSmall(t *testing.T) {
	w, most := worst{}, 22
	if testing.Short() {
		most = 15
	}
	for disks := 1; disks <= most; disks++ {
		for parity := range maxRingParity + 1 {
			for data := 1; data+parity <= disks; data++ {
				w.check(t, disks, data, parity)
			}
		}
	}
	w.report(t)
	assert.Len(t, w, 4, "every construction is used")
}

func TestRingLarge(t *testing.T) {
	cases := [][3]int{
		{33, 4, 2}, {39, 2, 2}, {39, 32, 7}, {40, 32, 7}, {42, 32, 7}, {58, 3, 1}, {64, 10, 4}, {143, 8, 3}, {256, 1, 0},
	}
	if !testing.Short() {
		cases = append(cases, [][3]int{
			{75, 6, 2}, {100, 32, 6}, {125, 17, 3}, {200, 30, 5}, {210, 4, 2}, {226, 2, 1}, {234, 1, 1},
			{243, 16, 4}, {251, 32, 7}, {252, 12, 2}, {255, 32, 7}, {256, 31, 7},
		}...)
	}
	w := worst{}
	for _, c := range cases {
		w.check(t, c[0], c[1], c[2])
	}
	w.report(t)
}

func TestRingAxioms(t *testing.T) {
	for _, order := range []int{2, 4, 7, 9, 12, 27, 35, 49, 64} {
		r, broken, invertible := newRing(order), 0, 0
		for a := range order {
			for b := range order {
				for c := range order {
					if r.mul(a, r.add(b, c)) != r.add(r.mul(a, b), r.mul(a, c)) ||
						r.mul(a, r.mul(b, c)) != r.mul(r.mul(b, a), c) ||
						r.add(a, r.add(b, c)) != r.add(r.add(b, a), c) ||
						r.sub(r.add(a, b), b) != r.mul(a, r.one) {
						broken++
					}
				}
			}
			if r.invertible[a] {
				invertible++
			}
		}
		want := 1
		_, powers := primePowers(order)
		for _, q := range powers {
			want *= q - 1
		}
		assert.Zero(t, broken, order)
		assert.Equal(t, want, invertible, order)
	}
}

func gcd(a, b int) int {
	if b == 0 {
		return a
	}
	return gcd(b, a%b)
}

// Every field gives an exact design, as small as the paper's symmetric generators allow.
func TestDesignOfEveryField(t *testing.T) {
	for disks := 2; disks <= maxRingDisks; disks++ {
		if primes, _ := primePowers(disks); len(primes) > 1 || testing.Short() && disks > 81 {
			continue
		}
		width := min(disks, 2+disks%7)
		d := newDesign(disks, width)
		rows := d.rows(len(d.multipliers))
		assert.Len(t, rows, disks*(disks-1)/max(gcd(disks-1, width), gcd(disks-1, width-1)))
		b := examine(t, rows, disks, width, 0)
		assert.Zero(t, b.units+b.pairs, disks)
	}
}

// With steps of one width the paper gives the size and both rebuild loads exactly.
// With wider steps among them, refilled rows add a little.
func TestStairway(t *testing.T) {
	for _, c := range []struct{ from, disks, width int }{
		{5, 6, 3}, {8, 10, 4}, {9, 12, 6}, {16, 20, 6}, {13, 15, 6}, {19, 22, 5}, {23, 30, 9},
	} {
		d := newDesign(c.from, c.width)
		rows, busiest := stairway(d, c.disks)
		assignParity(rows, c.disks, 2)
		b := examine(t, rows, c.disks, c.width-2, 2)
		shift, size := c.disks-c.from, c.from*len(d.multipliers)
		steps, perPair := c.disks/shift, size*c.width*(c.width-1)/(c.from*(c.from-1))
		assert.Len(t, rows, steps*size, c)
		switch {
		case shift == 1:
			assert.Zero(t, b.units+b.parity+b.pairs, c)
		case c.disks%shift == 0:
			assert.Zero(t, b.units+b.parity, c)
			assert.Equal(t, (steps-1)*perPair, busiest, c)
			assert.Equal(t, perPair, b.pairs, c)
		default:
			assert.LessOrEqual(t, b.units, 2, c)
			assert.LessOrEqual(t, b.rebuild, 1.1*float64(c.disks-1)/float64(c.from-1), c)
		}
	}
}

func TestRingIsRepeatable(t *testing.T) {
	for _, c := range []struct {
		disks, data, parity int
		method              string
	}{
		{6, 4, 2, "rotation from 6, 6 rows"},
		{16, 4, 2, "ring from 16, 48 rows"},
		{12, 2, 1, "ring from 12, 132 rows"},
		{12, 4, 2, "stairway from 11, 264 rows"},
		{15, 4, 2, "removal from 16, 1056 rows"},
	} {
		rows, made := construct(c.disks, c.data+c.parity)
		assert.Equal(t, c.method, fmt.Sprintf("%s from %d, %d rows", made.how, made.from, len(rows)))
		first, err := Ring(c.disks, c.data, c.parity)
		require.NoError(t, err)
		second, err := Ring(c.disks, c.data, c.parity)
		require.NoError(t, err)
		assert.Equal(t, first, second, c.method)
	}
}

func TestRingRefuses(t *testing.T) {
	for c, want := range map[[3]int]string{
		{0, 1, 0}: "1 to 256 disks", {257, 4, 2}: "1 to 256 disks", {5, 4, 2}: "needs 6 disks",
		{8, 0, 0}: "not 0+0", {8, -1, 2}: "not -1+2", {8, 4, -1}: "not 4+-1", {64, 33, 1}: "not 33+1", {64, 4, 8}: "not 4+8",
	} {
		_, err := Ring(c[0], c[1], c[2])
		assert.ErrorContains(t, err, want)
	}
}

func BenchmarkRing(b *testing.B) {
	for _, c := range [][3]int{{16, 4, 2}, {28, 20, 5}, {200, 32, 7}, {256, 31, 7}} {
		b.Run(fmt.Sprintf("%d+%d on %d", c[1], c[2], c[0]), func(b *testing.B) {
			b.ReportAllocs()
			for b.Loop() {
				_, err := Ring(c[0], c[1], c[2])
				require.NoError(b, err)
			}
		})
	}
}
