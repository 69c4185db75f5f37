package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"pdfs/internal/control"
	"pdfs/internal/units"
	"pdfs/volume"
)

var scrubTask = task{"scrub", control.Scrub, func(p volume.Progress) string {
	return fmt.Sprintf("Verified %s, and repaired %s.", units.Format(p.Verified), units.Count(int(p.Repaired), "fault"))
}}

func scrubCommand() *cobra.Command {
	return scrubTask.complete(&cobra.Command{
		Use:   "scrub [flags] DIR",
		Short: "Verify and heal a mounted volume",
		Long: `Verify every label, bucket and part of the volume at DIR, parity included, and
rewrite what is damaged. Clients' I/O goes first. The command waits, and exits with
0 only if all is then whole.

A scrub that is already running is joined. After Ctrl-C it goes on in the
background, and after an unmount it resumes at the next mount.`,
		Example: "  pdfs scrub /srv/mail",
	})
}
