package sim

import "time"

const binsPerUnit = 100

// Delays is a distribution of delays, in units of one read. All but the mean is
// rounded up to a hundredth.
type Delays struct {
	bins  []int
	count int
	sum   float64
}

func (d *Delays) add(delay time.Duration) {
	const width = unit / binsPerUnit
	bin := int((delay + width - 1) / width)
	if bin >= len(d.bins) {
		d.bins = append(d.bins, make([]int, bin+1-len(d.bins))...)
	}
	d.bins[bin]++
	d.count++
	d.sum += float64(delay) / float64(unit)
}

// Mean is the average delay.
func (d *Delays) Mean() float64 { return d.sum / float64(max(1, d.count)) }

// OneIn is the least delay that one read in n exceeds at most.
func (d *Delays) OneIn(n int) float64 {
	above := d.count
	for bin, count := range d.bins {
		if above -= count; above <= d.count/n {
			return float64(bin) / binsPerUnit
		}
	}
	return 0
}

// Above counts the reads with a longer delay.
func (d *Delays) Above(delay float64) (reads int) {
	for bin, count := range d.bins {
		if float64(bin)/binsPerUnit > delay {
			reads += count
		}
	}
	return reads
}

// Tail returns up to about 60 delays, each with the share of reads that exceed it.
func (d *Delays) Tail() (points []Point) {
	above, step := d.count, len(d.bins)/60+1
	for bin, count := range d.bins {
		if above -= count; bin%step == 0 && above > 0 {
			points = append(points, Point{float64(bin) / binsPerUnit, float64(above) / float64(d.count)})
		}
	}
	return points
}
