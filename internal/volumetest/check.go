package volumetest

import (
	"fmt"
	"slices"

	"pdfs/fsck"
)

// Check runs fsck, which must find nothing. If disks are missing, or with
// degraded, it may find lost redundancy.
func (s Disks) Check(degraded bool) error {
	report, err := fsck.Check(s.Devices(), fsck.Options{})
	switch {
	case err != nil:
		return fmt.Errorf("fsck: %w", err)
	case len(report.Inconsistencies()) > 0:
		return fmt.Errorf("fsck: %v", report.Inconsistencies())
	case !degraded && !slices.Contains(s, nil) && !report.Clean():
		return fmt.Errorf("fsck: %+v", report)
	}
	return nil
}
