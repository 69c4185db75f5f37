package main

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"strconv"
	"syscall"

	"github.com/spf13/cobra"

	"pdfs/internal/bench"
	"pdfs/internal/mounts"
)

func benchCommand() *cobra.Command {
	var o bench.Options
	var asJSON bool
	var cool string
	size, large := sizeFlag(8<<10), sizeFlag(512<<20)
	cmd := &cobra.Command{
		Use:   "bench [flags] DIR",
		Short: "Measure any mounted filesystem",
		Long: `Measure the filesystem that holds DIR, pdfs or any other: creating small files,
reading some of them at random, delivering mail with fsync, and writing and reading
a large file. All is done in a new directory below DIR, which is removed afterwards.

Reads are cold only if --cool empties the caches. It is run by sh between the kinds
of work. Mounting again is the surest way, since a daemon has caches of its own.`,
		Example: `  pdfs bench /srv/mail
  pdfs bench --cool 'pdfs umount ./mnt && pdfs mount ./pool ./mnt' ./mnt
  pdfs bench --cool 'sync; echo 3 >/proc/sys/vm/drop_caches' --json /home`,
		Args: needs(1, 1),
		RunE: func(cmd *cobra.Command, args []string) error {
			if o.Files < 0 || o.Deliveries < 0 || o.Clients < 1 || size > 1<<30 {
				return errors.New("give at least one client, no count below zero, and a --size of at most 1G")
			} else if info, err := os.Stat(args[0]); err != nil || !info.IsDir() {
				return fmt.Errorf("%s: %w: give a directory of the filesystem to measure", args[0], cmp.Or[error](errors.Unwrap(err), syscall.ENOTDIR))
			} else if cool == "" {
				say("without --cool, reads are answered from memory")
			}
			var m meter
			o.FileSize, o.Large, o.Progress = int(size), int64(large), m.show
			o.Sync = func() error { return syncAny(args[0]) }
			o.Cool = func() error { return runCool(cool) }
			ctx, stop := untilSignal(cmd.Context())
			defer stop()
			results, err := bench.Run(ctx, args[0], o)
			if m.clear(); errors.Is(err, context.Canceled) {
				return errors.New("interrupted, so there are no results")
			} else if err != nil {
				return err
			} else if asJSON {
				return printJSON(results)
			}
			printBench(results)
			return nil
		},
	}
	flags := cmd.Flags()
	flags.IntVar(&o.Files, "files", 50_000, "create `N` small files, and read a tenth of them")
	flags.Var(&size, "size", "`SIZE` of a small file")
	flags.IntVar(&o.Clients, "clients", 32, "read and deliver with `N` clients at once")
	flags.IntVar(&o.Deliveries, "deliveries", 1000, "deliver `N` messages")
	flags.Var(&large, "large", "`SIZE` of the large file")
	flags.StringVar(&cool, "cool", "", "shell `COMMAND` that empties the caches")
	flags.BoolVar(&asJSON, "json", false, "print the results as JSON")
	return cmd
}

func runCool(command string) error {
	out, err := exec.Command("/bin/sh", "-c", command).CombinedOutput()
	if out = bytes.TrimSpace(out); err != nil && len(out) > 0 {
		return fmt.Errorf("--cool: %w: %s", err, out)
	} else if err != nil {
		return fmt.Errorf("--cool: %w", err)
	}
	return nil
}

// syncAny also works for pdfs, which syncfs(2) does not reach.
func syncAny(dir string) error {
	if _, _, err := mounts.Find(dir); err == nil {
		return syncVolume(dir)
	}
	return syncFilesystem(dir)
}

func printBench(results []bench.Result) {
	rows := [][]string{{"WORK", "CLIENTS", "PER-SECOND", "MB/S", "P50-MS", "P99-MS", "MAX-MS"}}
	for _, r := range results {
		rows = append(rows, []string{
			r.Work, strconv.Itoa(r.Clients), decimals(r.PerSecond, 0), decimals(r.Bandwidth/1e6, 1),
			decimals(r.Median.Seconds()*1e3, 2), decimals(r.Tail.Seconds()*1e3, 2), decimals(r.Worst.Seconds()*1e3, 2),
		})
	}
	printTable(rows)
}
