package mkfs

// A folder of images gets this code, unless told otherwise.
const poolData, poolParity = 4, 2

// chooseCode completes a code for n disks: 1+0, 1+1, 2+1, 2+2, 3+2, 4+2, and so on.
// What it cannot make fit, it leaves for Layout.Check to refuse.
func chooseCode(n int, data, parity *int) (k, m int) {
	switch {
	case parity != nil:
		m = *parity
	case n >= 12:
		m = 3
	default:
		m = min(n/2, 2)
	}
	if data != nil {
		if parity == nil {
			m = max(0, min(m, n-*data))
		}
		return *data, m
	}
	k = n - m
	// With a disk more than the code has parts, a lost disk can be rebuilt
	// without a replacement. Small volumes cannot afford it.
	if n > poolData+poolParity && m > 0 {
		k--
	}
	return max(1, k), m
}

// poolDisks is the number of images for an empty folder.
func poolDisks(data, parity *int) int {
	k, m := poolData, poolParity
	if data != nil {
		k = *data
	}
	if parity != nil {
		m = *parity
	}
	return k + m
}

// fitDomains lowers k until a block fits with at most m parts in any one domain.
func fitDomains(k, m int, domains []string) int {
	if domains == nil {
		return k
	}
	parts, seen := 0, map[string]int{}
	for _, name := range domains {
		if seen[name]++; name == "" || seen[name] <= m {
			parts++
		}
	}
	return max(1, min(k, parts-m))
}
