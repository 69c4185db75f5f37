package loadbalance

import "slices"

// design is a ring-based block design. Its disks are the elements of a ring, and
// it has the row x + y*g, over all generators g, for each x and each multiplier y.
// Any two generators differ by an invertible element, which puts every pair of
// disks in equally many rows.
//
// The rows of one multiplier are a class: they load all disks exactly alike, and
// a pair as often as its difference occurs in any one of them.
type design struct {
	ring
	generators, multipliers []int
	first                   [][]int // the class of the multiplier 1
	scratch                 tally
}

// designExists is the paper's condition: a row is no wider than the smallest field.
func designExists(disks, width int) bool {
	_, powers := primePowers(disks)
	return disks > 1 && width <= slices.Min(powers)
}

func newDesign(disks, width int) *design {
	d := &design{ring: newRing(disks), scratch: newTally(disks)}
	orbits := d.orbits(d.symmetry(width))
	d.chooseGenerators(orbits, width)
	d.orderMultipliers(orbits)
	d.first = d.translates(d.one)
	return d
}

// symmetry returns the largest cyclic group of invertible elements whose orbits,
// with or without zero, can make up the generators. Multipliers of one orbit then
// give the same rows, so one of them is enough. In a field the group has
// gcd(disks-1, width) or gcd(disks-1, width-1) elements, as in the paper's
// "Symmetric generators". Its subfield designs are smaller still, but not once
// they are repeated often enough to balance parity.
func (d *design) symmetry(width int) []int {
	best := []int{d.one}
	for a := range d.order {
		group, power := []int{d.one}, a
		for ; len(group) <= width && d.invertible[d.sub(power, d.one)]; power = d.mul(power, a) {
			group = append(group, power)
		}
		if power == d.one && len(group) > len(best) && width%len(group) <= 1 {
			best = group
		}
	}
	return best
}

// orbits splits the elements other than zero into multiples of the group.
func (d *design) orbits(group []int) [][]int {
	var orbits [][]int
	seen := make([]bool, d.order)
	for a := 1; a < d.order; a++ {
		if !seen[a] {
			orbit := d.scale(make([]int, len(group)), group, a)
			for _, b := range orbit {
				seen[b] = true
			}
			orbits = append(orbits, orbit)
		}
	}
	return orbits
}

// chooseGenerators takes the orbits that repeat differences least, so that even
// one class spreads over many pairs.
func (d *design) chooseGenerators(orbits [][]int, width int) {
	if size := len(orbits[0]); size == 1 || width%size == 1 {
		d.generators = []int{0}
	}
	for len(d.generators) < width {
		var best, trial []int
		least, counts := 0, make([]int, d.order)
		for _, orbit := range orbits {
			trial = append(append(trial[:0], d.generators...), orbit...)
			d.differences(counts, trial)
			cost := 0
			for difference, n := range counts {
				if n > 0 && !d.invertible[difference] {
					cost = -1
					break
				}
				cost += n * n
			}
			if cost >= 0 && (best == nil || cost < least) {
				best, least = orbit, cost
			}
		}
		d.generators = append(d.generators, best...)
	}
}

// orderMultipliers puts next the class whose pairs have been loaded least so far.
func (d *design) orderMultipliers(orbits [][]int) {
	counts, row := matrix[int](len(orbits), d.order), make([]int, len(d.generators))
	for i, orbit := range orbits {
		d.differences(counts[i], d.scale(row, d.generators, orbit[0]))
	}
	load, used := make([]int, d.order), make([]bool, len(orbits))
	for range orbits {
		best, least := -1, 0
		for i := range orbits {
			if used[i] {
				continue
			}
			cost := 0
			for difference, n := range counts[i] {
				cost += n * (2*load[difference] + n) // the rise in the sum of squares
			}
			if best < 0 || cost < least {
				best, least = i, cost
			}
		}
		for difference, n := range counts[best] {
			load[difference] += n
		}
		used[best] = true
		d.multipliers = append(d.multipliers, orbits[best][0])
	}
}

// differences sets counts to how often each element is the difference of two in row.
func (d *design) differences(counts, row []int) {
	clear(counts)
	for i, a := range row {
		for _, b := range row[:i] {
			counts[d.sub(a, b)]++
			counts[d.sub(b, a)]++
		}
	}
}

func (d *design) scale(dst, row []int, y int) []int {
	for i, a := range row {
		dst[i] = d.mul(y, a)
	}
	return dst
}

// translates returns the class of y, in an order that loads the disks evenly.
func (d *design) translates(y int) [][]int {
	rows := matrix[int](d.order, len(d.generators))
	for x, row := range rows {
		for i, g := range d.generators {
			row[i] = d.add(x, d.mul(y, g))
		}
	}
	evenOut(rows, d.scratch)
	return rows
}

// class returns a new copy of class n. Past the last class the design repeats.
func (d *design) class(n int) [][]int {
	y := d.multipliers[n%len(d.multipliers)]
	if !d.invertible[y] {
		return d.translates(y)
	}
	// Multiplying by y only renames the disks, so the good order carries over.
	rows := matrix[int](d.order, len(d.generators))
	for i, row := range rows {
		d.scale(row, d.first[i], y)
	}
	return rows
}

// rows returns the first classes, one after the other.
func (d *design) rows(classes int) Layout {
	rows := make(Layout, 0, classes*d.order)
	for n := range classes {
		rows = append(rows, d.class(n)...)
	}
	return rows
}
