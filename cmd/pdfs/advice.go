package main

import (
	"fmt"
	"slices"
	"strings"

	"pdfs/volume"
)

// advise spells the remedy out as a command line.
func (r *statusReport) advise() {
	out := slices.DeleteFunc(slices.Clone(r.Disks), inService)
	dir, unmount, devices := "DIR", "", r.deviceWords()
	if r.dir != "" {
		dir = shellWord(r.dir)
		unmount = "pdfs umount " + dir + " && "
	}
	mount, repair := "pdfs mount ", "pdfs fsck --repair "
	if 2*len(out) >= len(r.Disks) {
		mount, repair = mount+"-o degraded ", repair+"--degraded "
	}
	writable := r.dir != "" && !r.ReadOnly

	switch r.Remedy {
	case volume.WaitRemedy:
		r.Advice, r.Next = "a rebuild is running; this waits for it", "pdfs rebuild "+dir
	case volume.RebuildRemedy:
		if r.Advice, r.Next = "restore the redundancy", "pdfs rebuild "+dir; !writable {
			r.Next = unmount + repair + devices
		}
		if len(out) > 0 && writable {
			r.Advice = "rebuild on the other disks; or, if a disk works again, bring it back with pdfs disk add"
		} else if len(out) > 0 {
			r.Advice = "check that all disks are given and attached; if not all can be, rebuild on the others"
		}
	case volume.ReplaceRemedy:
		r.Advice = "too few disks are left to rebuild on: give a new disk, or the old one if it works again, as NEW"
		if r.Next = fmt.Sprintf("pdfs disk replace %s %d NEW", dir, out[0].Number); !writable {
			r.Next = unmount + mount + devices + " " + dir + " && " + r.Next
		}
	case volume.ReturnRemedy:
		r.Advice = "attach the missing disks and mount again; if they are gone for good, copy out what can be read"
		if r.Next = unmount + "pdfs mount " + devices + " " + dir; r.dir == "" {
			r.Next = "pdfs mount -o ro,salvage " + devices + " " + dir
		}
	case volume.RepairRemedy:
		r.Advice, r.Next = "find and mend the damage", unmount+repair+devices
	}
}

// deviceWords is the devices as a command line gives them. Those that are out
// are among them, so that a disk that works again is used.
func (r *statusReport) deviceWords() string {
	var words []string
	for _, path := range r.paths {
		words = append(words, shellWord(path))
	}
	for i := 0; r.paths == nil && i < len(r.Disks); i++ {
		if word := shellWord(pathOf(r.Disks[i].Path)); !slices.Contains(words, word) {
			words = append(words, word)
		}
	}
	return strings.Join(words, " ")
}
