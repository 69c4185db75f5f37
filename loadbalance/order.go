package loadbalance

// evenOut reorders rows so that each is, of the next few, the one whose disks are
// least loaded so far; among equals, the one whose pairs are. It overwrites t.
func evenOut(rows [][]int, t tally) {
	const window = 256
	clear(t.units)
	for _, pairs := range t.pairs {
		clear(pairs)
	}
	for len(rows) > 0 {
		best, leastUnits, leastPairs := -1, 0, 0
		for i, row := range rows[:min(window, len(rows))] {
			units := 0
			for _, disk := range row {
				units += t.units[disk]
			}
			if best >= 0 && units > leastUnits {
				continue
			}
			pairs := 0
			for j, disk := range row {
				pairs += t.shared(disk, row[:j])
			}
			if best < 0 || units < leastUnits || pairs < leastPairs {
				best, leastUnits, leastPairs = i, units, pairs
			}
		}
		row := rows[best]
		copy(rows[1:], rows[:best])
		rows[0], rows = row, rows[1:]
		t.addRow(row)
	}
}

// tally counts the rows that each disk, and each pair of disks, is in.
type tally struct {
	units []int
	pairs [][]int32
}

func newTally(disks int) tally { return tally{make([]int, disks), square[int32](disks)} }

// add counts a disk that joins others in a row.
func (t tally) add(disk int, others []int) {
	t.units[disk]++
	for _, other := range others {
		t.pairs[disk][other]++
		t.pairs[other][disk]++
	}
}

func (t tally) addRow(row []int) {
	for i, disk := range row {
		t.add(disk, row[:i])
	}
}

// shared sums the counts of the pairs that disk makes with others.
func (t tally) shared(disk int, others []int) int {
	sum, pairs := 0, t.pairs[disk]
	for _, other := range others {
		sum += int(pairs[other])
	}
	return sum
}
