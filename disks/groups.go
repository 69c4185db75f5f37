package disks

import "slices"

// domainOf numbers a member's failure domain. A disk without one is its own.
func domainOf(members []Member, i int) int {
	if members[i].Domain == "" {
		return i
	}
	return slices.IndexFunc(members, func(m Member) bool { return m.Domain == members[i].Domain })
}

// assignGroups gives each disk a group of its own while there are enough.
// Beyond that, a group is either part of one domain or made of whole domains,
// so that counting groups per domain bounds what a domain's loss takes.
func assignGroups(members []Member) {
	var domains [][]int
	for i := range members {
		if first := domainOf(members, i); first == i {
			domains = append(domains, []int{i})
		} else {
			at := slices.IndexFunc(domains, func(d []int) bool { return d[0] == first })
			domains[at] = append(domains[at], i)
		}
	}
	// Deal the groups out to the domains in turn.
	groups := make([][]int, len(domains))
	for next, turn := 0, 0; next < min(MaxGroups, len(members)); turn++ {
		if d := turn % len(domains); len(groups[d]) < len(domains[d]) {
			groups[d] = append(groups[d], next)
			next++
		}
	}
	for d, disks := range domains {
		for j, i := range disks {
			members[i].Group = d % MaxGroups
			if len(groups[d]) > 0 {
				members[i].Group = groups[d][j%len(groups[d])]
			}
		}
	}
}
