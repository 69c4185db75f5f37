package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"

	"github.com/spf13/cobra"

	"pdfs/internal/control"
	"pdfs/volume"
)

// task is long work in the daemon, which a command starts and watches.
type task struct {
	name    string
	command control.Command[control.None, volume.Progress, control.Outcome]
	summary func(volume.Progress) string
}

// complete makes cmd run the task.
func (t task) complete(cmd *cobra.Command) *cobra.Command {
	asJSON := cmd.Flags().Bool("json", false, "print the result as JSON")
	cmd.Args = needs(1, 1)
	cmd.RunE = func(_ *cobra.Command, args []string) error {
		daemon, _, err := connect(args[0])
		if err != nil {
			return err
		}
		defer daemon.Close()
		return t.await(daemon, args[0], *asJSON, nil)
	}
	return cmd
}

type outcomeJSON struct {
	Whole    bool   `json:"whole"`
	Problem  string `json:"problem,omitempty"`
	Verified int64  `json:"verified_bytes"`
	Moved    int64  `json:"moved_bytes"`
	Repaired int64  `json:"repaired"`
	Lost     int64  `json:"lost"`

	Steps []control.Step `json:"steps,omitempty"`
}

var errInterrupted = errors.New("goes on in the background")

// await returns an error unless all is whole in the end. steps are what led to the task.
func (t task) await(daemon *control.Client, dir string, asJSON bool, steps []control.Step) error {
	interrupted, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	defer stop()
	defer context.AfterFunc(interrupted, daemon.Close)()
	var bar meter
	o, err := t.command.Call(daemon, control.None{}, func(p volume.Progress) { bar.show(p.Stage, p.Done, p.Total) })
	bar.clear()
	switch {
	case err != nil && interrupted.Err() != nil:
		return fmt.Errorf("the %s %w: pdfs status %s shows it", t.name, errInterrupted, shellWord(dir))
	case errors.Is(err, control.ErrLost):
		return fmt.Errorf("%s: the daemon ended before the %s did: mount the volume again", dir, t.name)
	case err != nil:
		return fmt.Errorf("%s: %w", dir, err)
	case asJSON:
		if err := printJSON(outcomeJSON{o.Problem == "", o.Problem, o.Verified, o.Moved, o.Repaired, o.Lost, steps}); err != nil {
			return err
		}
	case o.Problem == "":
		fmt.Println(t.summary(o.Progress), "All files have their full redundancy.")
	default:
		fmt.Println(t.summary(o.Progress))
	}
	if o.Problem != "" {
		return fmt.Errorf("%s: %s", dir, o.Problem)
	}
	return nil
}
