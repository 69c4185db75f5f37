package payload

import (
	"slices"

	"pdfs/disks"
	"pdfs/loadbalance"
)

// Capacity is how many bytes of whole blocks the disks in service could hold
// when empty, and how many more they can take: now, or once the table is down to
// so many segments of each disk.
func (s *Store) Capacity(code Code, segments ...int) (total, free int64) {
	choices := s.candidates(0, 0)
	usage := s.space.UsageWith(segments)
	return capacity(code, choices, func(disk int) int64 { return usage[disk].Size - usage[disk].Reserved }),
		capacity(code, choices, func(disk int) int64 { return usage[disk].Available() })
}

// Without says what would be left without some disks: the parity that new blocks
// would get, and roughly the bytes to spare once all that is stored has moved.
func (s *Store) Without(code Code, leaving []int) (parity int, spare int64) {
	choices := slices.DeleteFunc(s.candidates(0, 0), func(c loadbalance.Choice) bool { return slices.Contains(leaving, c.Disk) })
	usage := s.space.Usage(nil, false)
	var used int64
	for _, u := range usage {
		used += (u.Size - u.Free) * disks.Unit
	}
	k, m := narrow(code, s.candidates(0, 0))
	_, parity = narrow(code, choices)
	total := capacity(code, choices, func(disk int) int64 { return usage[disk].Size - 2*usage[disk].Reserved })
	return parity, total - used/int64(max(1, k+m))*int64(k)
}

// capacity follows place: once the smaller disks are full, blocks get narrower.
func capacity(code Code, choices []loadbalance.Choice, room func(disk int) int64) (bytes int64) {
	_, m := narrow(code, choices)
	left := map[int]int64{}
	for _, c := range choices {
		left[c.Disk] = room(c.Disk)
	}
	choices = slices.Clone(choices)
	for k := code.Data; m >= 0; k-- {
		if k = min(k, width(choices, code)-m); k < 1 {
			break
		}
		e := (&Extent{Size: code.Block, Data: k}).trim()
		n, perBlock := int64(e.Data+m), int64(disks.Units(e.Size)+m*disks.Units(e.partSize(0)))
		each := level(choices, func(disk int) int64 { return left[disk] }, n, int64(perDomain(code.Parity)))
		bytes += each * n / perBlock * int64(code.Block)
		// Disks within one domain share its quota, so they give up the same share.
		asked := map[int]int64{}
		for _, c := range choices {
			asked[c.Domain] += min(left[c.Disk], each)
		}
		choices = slices.DeleteFunc(choices, func(c loadbalance.Choice) bool {
			share := min(1, float64(each)*float64(perDomain(code.Parity))/float64(max(1, asked[c.Domain])))
			left[c.Disk] -= int64(float64(min(left[c.Disk], each)) * share)
			return left[c.Disk] <= 0
		})
	}
	return bytes
}

// level is the most units that each of n parts can have in all, when no disk
// gets two of them and no domain more than perDomain.
func level(choices []loadbalance.Choice, room func(disk int) int64, n, perDomain int64) int64 {
	var low, high int64
	for _, c := range choices {
		high += room(c.Disk)
	}
	byDomain := make([]int64, choices[len(choices)-1].Disk+1) // a domain is numbered by its first disk
	for high /= n; low < high; {
		try, sum := (low+high+1)/2, int64(0)
		clear(byDomain)
		for _, c := range choices {
			share := min(room(c.Disk), try, try*perDomain-byDomain[c.Domain])
			byDomain[c.Domain] += share
			sum += share
		}
		if sum >= try*n {
			low = try
		} else {
			high = try - 1
		}
	}
	return low
}
