package main

import (
	"errors"
	"fmt"
	"os"

	"github.com/spf13/cobra"

	"pdfs/internal/control"
	"pdfs/internal/mounts"
	"pdfs/internal/units"
	"pdfs/volume"
)

var scrubTask = task{"scrub", control.Scrub, func(p volume.Progress) string {
	return fmt.Sprintf("Verified %s, and repaired %s.", units.Format(p.Verified), units.Count(int(p.Repaired), "fault"))
}}

func scrubCommand() *cobra.Command {
	cmd := scrubTask.complete(&cobra.Command{
		Use:   "scrub [flags] DIR | --all",
		Short: "Verify and heal a mounted volume",
		Long: `Verify every label, bucket and part of the volume at DIR, parity included, and
rewrite what is damaged. Clients' I/O goes first. The command waits, and exits with
0 only if all is then whole.

A scrub that is already running is joined. After Ctrl-C it goes on in the
background, and after an unmount it resumes at the next mount.`,
		Example: `  pdfs scrub /srv/mail
  pdfs scrub --all`,
	})
	all := cmd.Flags().Bool("all", false, "scrub each writable volume that this user has mounted, in turn")
	cmd.Args = func(cmd *cobra.Command, args []string) error {
		if *all {
			return needs(0, 0)(cmd, args)
		}
		return needs(1, 1)(cmd, args)
	}
	one := cmd.RunE
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if *all {
			return eachWritable(func(dir string) error { return one(cmd, []string{dir}) })
		}
		return one(cmd, args)
	}
	return cmd
}

// eachWritable goes on after a failure, as the other volumes need their scrub no less.
func eachWritable(do func(dir string) error) (failure error) {
	mounted, err := mounts.All()
	if err != nil {
		return err
	}
	seen := map[string]bool{} // a volume may be bound in several places
	for _, m := range mounted {
		if m.Owner != os.Geteuid() || m.ReadOnly || seen[m.Device] {
			continue
		}
		seen[m.Device] = true
		say("scrubbing " + m.Dir)
		if err := do(m.Dir); errors.Is(err, errInterrupted) {
			return err
		} else if err != nil {
			say(err.Error())
			failure = exitCode(1)
		}
	}
	return failure
}
