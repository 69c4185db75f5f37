package loadbalance

import (
	"fmt"
	"slices"
	"strings"
)

// Policy is one of the algorithms in Sanders, "Asynchronous scheduling of
// redundant disk arrays".
type Policy int

// The policies.
const (
	ShortestQueue Policy = iota // choose on arrival (2.1); a disk without work steals (2.3)
	LazyQueue                   // a free disk takes the oldest request that it can serve (2.2)
	LazySharing                 // likewise, but it leaves requests to disks that have few (2.2)
	Matching                    // on arrival, move requests so that the longest delay is least (3.1)
)

var policyNames = []string{"shortest-queue", "lazy-queue", "lazy-sharing", "matching"}

// String returns the name that ParsePolicy takes.
func (p Policy) String() string {
	if p < 0 || int(p) >= len(policyNames) {
		return fmt.Sprintf("policy %d", int(p))
	}
	return policyNames[p]
}

// ParsePolicy returns the policy of a name.
func ParsePolicy(name string) (Policy, error) {
	if i := slices.Index(policyNames, name); i >= 0 {
		return Policy(i), nil
	}
	return 0, fmt.Errorf("scheduler %q is not known: use one of %s", name, strings.Join(policyNames, ", "))
}
