package loadbalance

import "fmt"

const (
	maxRingDisks  = 256
	maxRingData   = 32
	maxRingParity = 7
)

// Layout is a list of rows, to be used in order and then from the start again.
// A row holds distinct disk numbers: its data disks, then its parity disks.
// One disk's place in one row is a unit.
type Layout [][]int

// construction names a way to build a layout. The first two balance both
// measures exactly, and so does a stairway that adds one disk.
type construction string

const (
	byRotation construction = "rotation" // rows of one disk, or of all or all but one
	byDesign   construction = "ring"     // a ring-based block design
	byRemoval  construction = "removal"  // a larger design with disks taken out
	byStairway construction = "stairway" // copies of a smaller design, staggered
)

// method says how a layout is built, and from the design for how many disks.
type method struct {
	how  construction
	from int
}

// Ring returns a layout after Schwabe and Sutherland, "Improved parity-declustered
// layouts for disk arrays", for up to 256 equal disks, 32 data and 7 parity units
// in a row. The same arguments always give the same layout. Every prefix of it
// loads the disks about evenly, and the pairs of disks as evenly as it can.
//
// A layout has 4 MiB of disk numbers at most, unless it is a ring design, which is
// exact only when whole: that takes up to 21 MB for wide rows on 256 disks.
func Ring(disks, data, parity int) (Layout, error) {
	if err := checkRing(disks, data, parity); err != nil {
		return nil, err
	}
	rows, made := construct(disks, data+parity)
	if made.how == byStairway {
		evenOut(rows, newTally(disks))
	}
	assignParity(rows, disks, parity)
	return rows, nil
}

func checkRing(disks, data, parity int) error {
	switch {
	case disks < 1 || disks > maxRingDisks:
		return fmt.Errorf("a ring layout takes 1 to %d disks, not %d", maxRingDisks, disks)
	case data < 0 || data > maxRingData || parity < 0 || parity > maxRingParity || data+parity == 0:
		return fmt.Errorf("a ring layout takes a code of up to %d data and %d parity parts, not %d+%d",
			maxRingData, maxRingParity, data, parity)
	case data+parity > disks:
		return fmt.Errorf("a ring layout for a %d+%d code needs %d disks, not %d", data, parity, data+parity, disks)
	}
	return nil
}

// construct returns rows without parity: an exact design if there is one, or else
// whichever of removal and stairway has the lower worst rebuild load.
func construct(disks, width int) (Layout, method) {
	if width == 1 || width >= disks-1 {
		return rotation(disks, width), method{byRotation, disks}
	}
	if designExists(disks, width) {
		d := newDesign(disks, width)
		return d.rows(len(d.multipliers)), method{byDesign, disks}
	}
	larger, smaller := nearestDesigns(disks, width)
	rows, busiest := removal(newDesign(larger, width), disks)
	if smaller > 0 {
		d := newDesign(smaller, width)
		// A stairway has many copies, so it is kept smaller: it must also be reordered.
		if stairwaySteps(smaller, disks)*len(d.multipliers)*smaller*width <= maxUnits/2 {
			if stairs, most := stairway(d, disks); most*len(rows) <= busiest*len(stairs) {
				return stairs, method{byStairway, smaller}
			}
		}
	}
	return rows, method{byRemoval, larger}
}

// nearestDesigns returns the next disk counts that have a design; smaller may be 0.
func nearestDesigns(disks, width int) (larger, smaller int) {
	larger, smaller = disks+1, disks-1
	for !designExists(larger, width) {
		larger++
	}
	for smaller > 0 && !designExists(smaller, width) {
		smaller--
	}
	return larger, smaller
}

// rotation is the complete block design where that has only a row for each disk.
func rotation(disks, width int) Layout {
	rows := matrix[int](disks, width)
	for x, row := range rows {
		for i := range row {
			row[i] = (x + i) % disks
		}
	}
	return rows
}

// assignParity moves the parity disks of each row to its end. A disk's fair number
// of parity units is parity/width of its units. Giving every unit that fraction is
// a flow, so there is an integral one too in which each disk gets its fair number
// rounded down or up. As in the paper, a first flow reaches the lower bounds and is
// then augmented within the upper ones.
func assignParity(rows Layout, disks, parity int) {
	width, units := len(rows[0]), make([]int, disks)
	for _, row := range rows {
		for _, disk := range row {
			units[disk]++
		}
	}
	f, capacity := newFlow(rows, disks), make([]int, disks)
	for _, roundUp := range []int{0, width - 1} {
		for disk, n := range units {
			capacity[disk] = (n*parity + roundUp) / width
		}
		f.maximise(func(int) int { return parity }, capacity)
	}
}
