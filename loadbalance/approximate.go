package loadbalance

import "slices"

// The paper's approximately balanced layouts, for disk counts that have no design.
//
// Both its removal and the wide steps of its stairway leave rows short of a unit,
// but a code needs all its parts. Dropping those rows would take unevenly from the
// pairs, and wide rows nearly all lose a unit. So they are filled up again with
// other disks (see refill), and parity is assigned only after that.

// maxUnits bounds the size of an approximate layout: 4 MiB of disk numbers.
const maxUnits = 1 << 19

// removal takes the disks beyond the given number out of a larger design, and
// returns the rows with the count of their busiest pair.
func removal(d *design, disks int) (Layout, int) {
	// Counts are whole numbers, so they can only be near each other if they are not
	// small: repeat a small design. Of a very large one the first classes do.
	const perPair, classesWanted = 24, 64
	width, whole := len(d.generators), len(d.multipliers)
	wanted := max(classesWanted, perPair*(d.order-1)/(width*(width-1)))
	classes := (wanted + whole - 1) / whole * whole
	rows := d.rows(min(classes, maxUnits/(d.order*width)))
	for i, row := range rows {
		rows[i] = slices.DeleteFunc(row, func(disk int) bool { return disk >= disks })
	}
	return rows, refill(rows, disks, width)
}

// stairwaySteps is the number of steps, and of copies of the smaller design.
func stairwaySteps(from, disks int) int { return disks / (disks - from) }

// stairway spreads copies of a smaller design over more disks, and returns the rows
// with the count of their busiest pair. The paper stacks the copies, cuts them
// along a stairway and shifts the upper part sideways, so each copy passes over the
// disks of one step. Where the steps cannot all be as wide as the shift, the copy
// of a wider step has no room for all its disks, and the overlap is removed.
func stairway(d *design, disks int) (Layout, int) {
	steps := stairwaySteps(d.order, disks)
	rows := make(Layout, steps*len(d.multipliers)*d.order)
	for step := range steps {
		start, end := step*disks/steps, (step+1)*disks/steps
		for n := range d.multipliers {
			// The copies take turns, each beginning at another class and row.
			for i, row := range d.class(n + step) {
				for j, disk := range row {
					if disk >= start {
						row[j] += end - start
					}
				}
				turn := n*d.order + (i+step)%d.order
				rows[turn*steps+step] = slices.DeleteFunc(row, func(disk int) bool { return disk >= disks })
			}
		}
	}
	return rows, refill(rows, disks, len(d.generators))
}

// refill brings short rows back to width, and returns the count of the busiest
// pair. Each gap goes to the disk for which the sum of two counts is least: its
// units, which keeps the disks equally full, and the rows that it shares on average
// with the others in this row, which keeps the rebuild load even. It may be a unit
// ahead of the emptiest disk, or the last gaps of every turn would have no choice.
func refill(rows Layout, disks, width int) int {
	t := newTally(disks)
	for _, row := range rows {
		t.addRow(row)
	}
	inRow := make([]int, disks) // the last row that each disk was seen in, from 1
	for i, row := range rows {
		for len(row) < width {
			for _, disk := range row {
				inRow[disk] = i + 1
			}
			best, least, fewest := -1, 0, len(rows)
			for disk, units := range t.units {
				if inRow[disk] != i+1 {
					fewest = min(fewest, units)
				}
			}
			for disk, units := range t.units {
				if inRow[disk] == i+1 || units > fewest+1 {
					continue
				}
				if cost := t.shared(disk, row) + units*len(row); best < 0 || cost < least {
					best, least = disk, cost
				}
			}
			t.add(best, row)
			row = append(row, best)
		}
		rows[i] = row
	}
	var busiest int32
	for _, pairs := range t.pairs {
		busiest = max(busiest, slices.Max(pairs))
	}
	return int(busiest)
}
