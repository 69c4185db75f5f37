package main

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"pdfs/disks"
	"pdfs/internal/parallel"
)

const namingHelp = `A folder stands for the images in it. If the first DEVICE is label=TEXT or uuid=UUID,
that volume's disks are looked for among the others, or on all block devices if there
are no others.`

// isVolumeName reports whether an argument names a volume, and not a device.
func isVolumeName(arg string) bool {
	key, _, found := strings.Cut(arg, "=")
	return found && (strings.EqualFold(key, "label") || strings.EqualFold(key, "uuid"))
}

// members returns the paths that DEVICE arguments stand for. For a volume that
// they name, it waits that long for disks that have not appeared yet.
func members(args []string, wait time.Duration) ([]string, error) {
	if slices.ContainsFunc(args[1:], isVolumeName) {
		return nil, errors.New("give one label= or uuid=, before the paths to search")
	} else if !isVolumeName(args[0]) {
		return args, nil
	} else if _, value, _ := strings.Cut(args[0], "="); value == "" {
		return nil, fmt.Errorf("%s names no volume: pdfs status DEVICE... shows the label and the UUID", args[0])
	}
	const pause = 250 * time.Millisecond
	for deadline := time.Now().Add(wait); ; time.Sleep(pause) {
		paths, complete, err := search(args[0], args[1:])
		if complete || !time.Now().Before(deadline) {
			return paths, err
		}
	}
}

// search finds the disks of a named volume.
func search(name string, places []string) (paths []string, complete bool, err error) {
	where := strings.Join(places, ", ")
	if len(places) == 0 {
		places, where = blockDevices(), "any block device"
	}
	if places, err = disks.Expand(places); err != nil {
		return nil, false, err
	}
	ids, errs := make([]disks.Identity, len(places)), make([]error, len(places))
	_ = parallel.Limit(len(places), disks.MaxDisks, func(i int) error {
		ids[i], errs[i] = identifyInTime(places[i])
		return nil
	})

	key, value, _ := strings.Cut(name, "=")
	var found []disks.Identity
	var obstacle error
	for i, id := range ids {
		switch {
		case errors.Is(errs[i], fs.ErrPermission), errors.Is(errs[i], disks.ErrNewer):
			obstacle = cmp.Or(obstacle, errs[i])
		case errs[i] != nil:
		case strings.EqualFold(key, "label") && id.Name != value:
		case strings.EqualFold(key, "uuid") && !strings.EqualFold(id.UUID.String(), value):
		case len(found) > 0 && id.UUID != found[0].UUID:
			return nil, true, fmt.Errorf("%s fits two volumes: give uuid=%s (on %s) or uuid=%s (on %s)", name, found[0].UUID, paths[0], id.UUID, places[i])
		case !slices.ContainsFunc(paths, func(path string) bool { return sameDevice(path, places[i]) }):
			found, paths = append(found, id), append(paths, places[i])
		}
	}
	switch complete = disks.Complete(found); {
	case !complete && obstacle != nil: // it may be one of them, and must not be taken for missing
		return nil, false, fmt.Errorf("not all disks of %s were found, and %w; or leave it out of the paths to search", name, obstacle)
	case len(found) == 0:
		return nil, false, fmt.Errorf("no disk of %s was found in %s: check the name, and give the paths to search", name, where)
	}
	return paths, complete, nil
}

// identifyInTime does not let a device that hangs hold up the search.
func identifyInTime(path string) (disks.Identity, error) {
	var id disks.Identity
	done := make(chan error, 1)
	go func() {
		var err error
		id, err = disks.Identify(path)
		done <- err
	}()
	select {
	case err := <-done:
		return id, err
	case <-time.After(disks.DefaultTimeout):
		return disks.Identity{}, os.ErrDeadlineExceeded
	}
}

// blockDevices lists those that nothing is built on. The labels of a partition,
// a multipath device or a mirror also show through what lies under it.
func blockDevices() (paths []string) {
	entries, _ := filepath.Glob("/sys/class/block/*")
	for _, entry := range entries {
		holders, _ := filepath.Glob(entry + "/holders/*")
		partitions, _ := filepath.Glob(entry + "/*/partition")
		if len(holders)+len(partitions) == 0 {
			paths = append(paths, "/dev/"+strings.ReplaceAll(filepath.Base(entry), "!", "/"))
		}
	}
	return paths
}
