package main

import (
	"cmp"
	"os"
	"strings"
)

var fstabEscapes = strings.NewReplacer(`\040`, " ", `\011`, "\t", `\012`, "\n", `\134`, `\`)

// fstabDevices returns the device= options that fstab has for a source, as fsck(8) passes on no options.
func fstabDevices(source string) (paths []string) {
	// The variable is fsck(8)'s own. A machine need not have the file.
	table, _ := os.ReadFile(cmp.Or(os.Getenv("FSTAB_FILE"), "/etc/fstab"))
	for line := range strings.Lines(string(table)) {
		fields := strings.Fields(line)
		if len(fields) < 4 || strings.HasPrefix(fields[0], "#") || fields[2] != "pdfs" {
			continue
		}
		if listed := fstabEscapes.Replace(fields[0]); listed != source && !sameDevice(listed, source) {
			continue
		}
		for option := range strings.SplitSeq(fstabEscapes.Replace(fields[3]), ",") {
			if path, ok := strings.CutPrefix(option, "device="); ok {
				paths = append(paths, path)
			}
		}
		break
	}
	return paths
}
