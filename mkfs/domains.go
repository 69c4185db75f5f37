package mkfs

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

// Domain is devices that may fail together.
type Domain struct {
	Name  string
	Paths []string
}

// membersAndDomains returns a path for each disk, and its domain if there are any.
func membersAndDomains(paths []string, o Options) (all, domains []string, err error) {
	alone := len(paths) == 1
	for _, domain := range o.Domains {
		alone = alone && !slices.ContainsFunc(domain.Paths, func(path string) bool {
			return !strings.HasPrefix(filepath.Clean(path), filepath.Clean(paths[0])+"/")
		})
	}
	if all, err = members(paths, alone, o); err != nil || len(o.Domains) == 0 {
		return all, nil, err
	}
	domains = make([]string, len(all))
	for _, domain := range o.Domains {
		inside, err := members(domain.Paths, false, o)
		if err != nil {
			return nil, nil, err
		}
		for _, path := range inside {
			switch i := slices.IndexFunc(all, func(other string) bool { return samePath(path, other) }); {
			case i < 0:
				all, domains = append(all, path), append(domains, domain.Name)
			case domains[i] == "":
				domains[i] = domain.Name
			default:
				return nil, nil, fmt.Errorf("%s is already in domain %s: give it in one --domain, once", path, domains[i])
			}
		}
	}
	return all, domains, nil
}

// samePath reports whether two paths lead to one file, or would once it is made.
func samePath(a, b string) bool {
	infoA, errA := os.Stat(a)
	infoB, errB := os.Stat(b)
	if errA == nil || errB == nil {
		return errA == nil && errB == nil && os.SameFile(infoA, infoB)
	}
	fullA, errA := filepath.Abs(a)
	fullB, errB := filepath.Abs(b)
	return errA == nil && errB == nil && fullA == fullB
}
