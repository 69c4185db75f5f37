package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"pdfs/internal/control"
	"pdfs/internal/units"
	"pdfs/volume"
)

var rebuildTask = task{"rebuild", control.Rebuild, func(p volume.Progress) string {
	return fmt.Sprintf("Moved %s, and repaired %s.", units.Format(p.Moved), units.Count(int(p.Repaired), "fault"))
}}

func rebuildCommand() *cobra.Command {
	return rebuildTask.complete(&cobra.Command{
		Use:   "rebuild [flags] DIR",
		Short: "Restore full redundancy on the disks that remain",
		Long: `Rebuild what missing or failed disks held in the free space of the others, and end
their membership. No replacement is needed. Stale disks are brought up to date, and
the work of pdfs disk is finished. The command waits, and exits with 0 only if all
is then whole. After Ctrl-C the rebuild goes on in the background.

A rebuild also starts by itself once a disk has been out for -o grace. If a missing
disk works again, pdfs disk add brings it back with less work.`,
		Example: "  pdfs rebuild /srv/mail",
	})
}
