// Command pdfs makes, mounts and looks after pdfs volumes.
package main

import (
	"errors"
	"fmt"
	"os"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/spf13/cobra"
)

// exitCode is the error of a command that has said all there is to say.
type exitCode int

func (c exitCode) Error() string { return "exit status " + strconv.Itoa(int(c)) }

func main() {
	cmd, err := rootCommand().ExecuteC()
	if code, ok := errors.AsType[exitCode](err); ok {
		os.Exit(int(code))
	} else if err != nil {
		say(err.Error())
		if cmd.Name() == "fsck" { // for which 1 means "repaired"
			os.Exit(int(fsckCannotRun))
		}
		os.Exit(1)
	}
}

func rootCommand() *cobra.Command {
	root := &cobra.Command{
		Use:   "pdfs",
		Short: "A filesystem over many disks that finds any file in one round of reads",
		Long: `pdfs turns a set of disks into one filesystem that survives the loss of some of
them, and finds any file in one round of reads.

A command exits with 0 on success. On failure it prints one line and exits with 1;
fsck has the exit codes of fsck(8).`,
		Example: `  pdfs mount --create ./pool ./mnt
  cp -a ~/mail ./mnt
  pdfs umount ./mnt`,
		SilenceErrors:      true,
		SilenceUsage:       true,
		DisableSuggestions: true,
	}
	root.SetFlagErrorFunc(func(cmd *cobra.Command, err error) error {
		return fmt.Errorf("%w (see %s --help)", err, cmd.CommandPath())
	})
	root.AddCommand(mkfsCommand(), mountCommand(), umountCommand(), syncCommand(), statusCommand(), fsckCommand(),
		scrubCommand(), rebuildCommand(), diskCommand(), inspectCommand(), simCommand(), planCommand())
	return root
}

// needs checks that a command has from least to most arguments.
func needs(least, most int) cobra.PositionalArgs {
	return func(cmd *cobra.Command, args []string) error {
		if len(args) < least || len(args) > most {
			return fmt.Errorf("usage: %s (see %s --help)", cmd.UseLine(), cmd.CommandPath())
		}
		return nil
	}
}

// say prints one line on the terminal.
func say(line string) { fmt.Fprintln(os.Stderr, "pdfs: "+printable(line)) }

// printable escapes what would break a line or command a terminal. Paths may hold anything.
func printable(text string) string {
	var b strings.Builder
	for len(text) > 0 {
		r, n := utf8.DecodeRuneInString(text)
		if strconv.IsPrint(r) && r != utf8.RuneError {
			b.WriteRune(r)
		} else {
			b.WriteString(strings.Trim(strconv.Quote(text[:n]), `"`))
		}
		text = text[n:]
	}
	return b.String()
}
