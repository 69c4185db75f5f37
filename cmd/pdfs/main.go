// Command pdfs makes, mounts and looks after pdfs volumes.
package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"

	"github.com/spf13/cobra"
)

// exitCode is the error of a command that has said all there is to say.
type exitCode int

func (c exitCode) Error() string { return "exit status " + strconv.Itoa(int(c)) }

func main() {
	top := rootCommand()
	for _, helper := range helperCommands() {
		if name := filepath.Base(os.Args[0]); helper.Name() == name || helper.HasAlias(name) {
			top = helper
		}
	}
	cmd, err := top.ExecuteC()
	if code, ok := errors.AsType[exitCode](err); ok {
		os.Exit(int(code))
	} else if err != nil {
		say(err.Error())
		os.Exit(int(failureCode(cmd)))
	}
}

func failureCode(cmd *cobra.Command) exitCode {
	switch cmd.Name() {
	case "fsck", "fsck.pdfs": // for which 1 means "repaired"
		return fsckCannotRun
	case "mount.pdfs", "umount.fuse.pdfs":
		return mountFailure
	}
	return 1
}

func rootCommand() *cobra.Command {
	root := &cobra.Command{
		Use:   "pdfs",
		Short: "A filesystem over many disks that finds any file in one round of reads",
		Long: `pdfs turns a set of disks into one filesystem that survives the loss of some of
them, and finds any file in one round of reads.

Exit status: 0 on success. On failure a command prints one line and exits with 1;
fsck has the exit codes of fsck(8).`,
		Example: `  pdfs mount --create ./pool ./mnt
  cp -a ~/mail ./mnt
  pdfs umount ./mnt`,
		Version: buildVersion(),
	}
	root.AddCommand(
		mkfsCommand(), mountCommand(), umountCommand(), syncCommand(), statusCommand(), statsCommand(),
		scrubCommand(), rebuildCommand(), diskCommand(), fsckCommand(), lsCommand(), extractCommand(), inspectCommand(),
		benchCommand(), planCommand(), simCommand(), versionCommand(), manualCommand())
	addCobraCommands(root)
	finishTop(root)
	return root
}

// addCobraCommands adds help and completion. As they come, both succeed on a mistyped name.
func addCobraCommands(root *cobra.Command) {
	root.InitDefaultHelpCmd()
	root.InitDefaultCompletionCmd()
	for _, cmd := range root.Commands() {
		switch cmd.Name() {
		case "help":
			cmd.Example = "  pdfs help disk add"
			cmd.Args = func(_ *cobra.Command, args []string) error {
				_, _, err := root.Find(args)
				return err
			}
		case "completion":
			cmd.Example = "  source <(pdfs completion bash)"
			cmd.RunE = func(cmd *cobra.Command, _ []string) error { return cmd.Help() }
			for _, shell := range cmd.Commands() {
				shell.Example = "  " + shell.CommandPath() + " >pdfs." + shell.Name()
			}
		}
	}
}

// finishTop gives a program's commands what they have in common.
func finishTop(top *cobra.Command) {
	top.SilenceErrors, top.SilenceUsage, top.DisableSuggestions = true, true, true
	top.SetFlagErrorFunc(func(cmd *cobra.Command, err error) error {
		return fmt.Errorf("%w (see %s --help)", err, cmd.CommandPath())
	})
	for _, cmd := range allCommands(top) {
		if !strings.Contains(cmd.Long, "Exit status:") {
			cmd.Long = strings.TrimSpace(cmd.Long) + "\n\nExit status: 0 on success, 1 on failure."
		}
	}
}

// allCommands lists a command and all below it.
func allCommands(top *cobra.Command) []*cobra.Command {
	all := []*cobra.Command{top}
	for _, cmd := range top.Commands() {
		all = append(all, allCommands(cmd)...)
	}
	return all
}

// untilSignal is for work that cleans up after itself. A second signal ends work that hangs.
func untilSignal(parent context.Context) (context.Context, context.CancelFunc) {
	ctx, stop := signal.NotifyContext(parent, os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop)
	return ctx, stop
}
