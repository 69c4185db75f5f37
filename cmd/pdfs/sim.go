package main

import (
	"fmt"
	"os"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"pdfs/internal/sim"
	"pdfs/volume"
)

func simCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "sim EXPERIMENT",
		Short: "Repeat the papers' experiments on simulated disks",
		Long: `Repeat the papers' experiments on simulated disks, with the schedulers that a
mount uses. No device is touched, and the same --seed gives the same result.`,
		Example: `  pdfs sim batch --disks 10 --requests 100 --data 1 --parity 1 --json
  pdfs sim open --disks 16 --epsilon 0.1 --plot delays.svg`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error { return cmd.Help() },
	}
	cmd.AddCommand(simBatchCommand(), simTimedCommand(), simOpenCommand(), simBufferCommand(), simWriteCommand(),
		simScaleCommand(), simDictionaryCommand(), simExpanderCommand())
	return cmd
}

// findings are the result of an experiment, as JSON, as a table and as a plot.
type findings[T any] struct {
	value T
	table [][]string
	plot  sim.Plot
}

// experiment gives a command the flags and the output that all experiments have.
func experiment[T any](cmd *cobra.Command, seed *uint64, run func() (findings[T], error)) *cobra.Command {
	flags := cmd.Flags()
	flags.Uint64Var(seed, "seed", 1, "start the random numbers from `N`")
	asJSON := flags.Bool("json", false, "print JSON")
	plot := flags.String("plot", "", "also draw the result in `FILE`, as SVG")
	cmd.Args = needs(0, 0)
	cmd.RunE = func(*cobra.Command, []string) error {
		found, err := run()
		if err != nil {
			return err
		}
		if *asJSON {
			err = printJSON(found.value)
		} else {
			fmt.Println(found.plot.Title)
			printTable(found.table)
		}
		if err != nil || *plot == "" {
			return err
		}
		return os.WriteFile(*plot, []byte(found.plot.SVG()), 0o666)
	}
	return cmd
}

const allocationHelp = `

An allocation is random (any K+M distinct disks), partial (likewise, but only the
--duplicated share of the blocks has parity), mirror (fixed groups of K+M disks) or
ring (K+M disks that follow each other). Random duplicate storage is random 1+1,
random striping is random K+1, and 1+0 has no redundancy.`

func simCodeFlags(flags *pflag.FlagSet, a *sim.Allocation) {
	flags.IntVar(&a.Data, "data", 1, "read `K` parts of each block")
	flags.IntVar(&a.Parity, "parity", 1, "store `M` more parts")
	flags.Float64Var(&a.Duplicated, "duplicated", 0.5, "the `SHARE` of blocks with parity, under the partial allocation")
}

// mountScheduler names the scheduler of a mount that asks for none.
func mountScheduler() string { return volume.Options{}.Scheduler.String() }
