package loadbalance

// Measures accumulates the two measures of Schwabe and Sutherland, "Improved
// parity-declustered layouts for disk arrays", over the blocks of any layout.
// The zero value is empty and ready for use.
type Measures struct {
	disks []diskMeasures
}

type diskMeasures struct {
	total, parity int64
	shared        []int64 // by other disk: the weight here of blocks with a part there
}

// Add counts a block with a part on each of disks, which are distinct and not
// negative. The first data of them hold data and the rest parity. Weight is the
// size of one part.
func (m *Measures) Add(disks []int, data int, weight int64) {
	count := 0
	for _, disk := range disks {
		count = max(count, disk+1)
	}
	m.disks = extend(m.disks, count)
	for i, disk := range disks {
		d := &m.disks[disk]
		d.total += weight
		if i >= data {
			d.parity += weight
		}
		d.shared = extend(d.shared, count)
		for _, other := range disks {
			if other != disk {
				d.shared[other] += weight
			}
		}
	}
}

// ParityShare is the share of what a disk holds that is parity: the paper's parity
// overhead. It is 0 for a disk that holds nothing.
func (m *Measures) ParityShare(disk int) float64 {
	d := m.disk(disk)
	return d.share(d.parity)
}

// RebuildLoad is the share of what other holds that is read to rebuild failed: the
// paper's reconstruction workload. As there, every surviving part of a block counts
// as read, though with several parity parts a rebuild can leave some out. It is 0
// if other holds nothing, or is the failed disk.
func (m *Measures) RebuildLoad(failed, other int) float64 {
	d := m.disk(other)
	if failed < 0 || failed >= len(d.shared) {
		return 0
	}
	return d.share(d.shared[failed])
}

func (m *Measures) disk(disk int) diskMeasures {
	if disk < 0 || disk >= len(m.disks) {
		return diskMeasures{}
	}
	return m.disks[disk]
}

func (d diskMeasures) share(weight int64) float64 {
	if d.total == 0 {
		return 0
	}
	return float64(weight) / float64(d.total)
}

func extend[T any](s []T, length int) []T {
	return append(s, make([]T, max(0, length-len(s)))...)
}
