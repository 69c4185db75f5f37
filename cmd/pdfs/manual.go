package main

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"

	"github.com/spf13/cobra"
)

// manualCommand is for packaging. Cobra's own generator takes help for Markdown, which ruins its tables.
func manualCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "manual DIR",
		Short:   "Write the man pages",
		Long:    "Write the help of each command into the folder DIR, as a man page of section 8.",
		Example: "  pdfs manual /usr/local/share/man/man8",
		Hidden:  true,
		Args:    needs(1, 1),
		RunE: func(self *cobra.Command, args []string) error {
			for _, cmd := range append(allCommands(self.Root()), helperCommands()...) {
				if !cmd.IsAvailableCommand() {
					continue
				} else if err := os.WriteFile(filepath.Join(args[0], pageName(cmd)+".8"), []byte(manPage(cmd)), 0o644); err != nil {
					return err
				}
			}
			return nil
		},
	}
}

func pageName(cmd *cobra.Command) string { return strings.ReplaceAll(cmd.CommandPath(), " ", "-") }

func manPage(cmd *cobra.Command) string {
	cmd.InitDefaultHelpFlag()
	var b strings.Builder
	fmt.Fprintf(&b, ".TH %s 8 \"\" \"pdfs %s\"\n.ad l\n.nh\n", strings.ToUpper(pageName(cmd)), buildVersion())
	fmt.Fprintf(&b, ".SH NAME\n%s \\- %s\n", roff(pageName(cmd)), roff(cmd.Short))
	fmt.Fprintf(&b, ".SH SYNOPSIS\n%s\n.SH DESCRIPTION\n", roff(cmd.UseLine()))
	for paragraph := range strings.SplitSeq(cmd.Long, "\n\n") {
		if text := roff(paragraph); strings.Contains(paragraph, "  ") { // a table
			fmt.Fprintf(&b, ".PP\n.nf\n%s\n.fi\n", text)
		} else {
			fmt.Fprintf(&b, ".PP\n%s\n", text)
		}
	}
	if cmd.HasAvailableSubCommands() {
		b.WriteString(".SH COMMANDS\n")
	}
	for _, sub := range cmd.Commands() {
		if sub.IsAvailableCommand() {
			fmt.Fprintf(&b, ".TP\n.BR %s (8)\n%s\n", roff(pageName(sub)), roff(sub.Short))
		}
	}
	b.WriteString(".SH OPTIONS\n")
	for line := range strings.Lines(cmd.Flags().FlagUsages()) {
		flag, meaning, _ := strings.Cut(strings.TrimSpace(line), "  ")
		fmt.Fprintf(&b, ".TP\n\\fB%s\\fP\n%s\n", roff(flag), roff(strings.TrimSpace(meaning)))
	}
	fmt.Fprintf(&b, ".SH EXAMPLES\n.nf\n%s\n.fi\n.SH SEE ALSO\n", roff(cmd.Example))
	if cmd.CommandPath() != "pdfs" {
		b.WriteString(".BR pdfs (8),\n")
	}
	b.WriteString("/usr/share/doc/pdfs/README.md\n")
	return b.String()
}

var (
	roffEscapes = strings.NewReplacer(`\`, `\e`, "-", `\-`, "'", `\(aq`, "`", `\(ga`, "~", `\(ti`)
	roffRequest = regexp.MustCompile(`(?m)^\.`)
)

// roff makes text stand for itself.
func roff(text string) string { return roffRequest.ReplaceAllString(roffEscapes.Replace(text), `\&.`) }
