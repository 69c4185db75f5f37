package main

import (
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"pdfs/internal/plan"
	"pdfs/internal/units"
	"pdfs/loadbalance"
)

func planCommand() *cobra.Command {
	var s plan.Server
	var sizes, codes []string
	var policy string
	var asJSON bool
	diskSize := sizeFlag(4 << 40)
	cmd := &cobra.Command{
		Use:   "plan",
		Short: "Predict space, speed and rebuild time before buying disks",
		Long: `Predict, for each candidate code, what equal disks would hold, how fast clients
would read cold files from them, and how long an idle volume would take to rebuild
one disk. With --bitrate it also says how many streams they would serve instead.

A disk is a fixed seek and a fixed bandwidth; processors and buses cost nothing.
Files above 4 MiB are read 4 MiB at a time, and the p99 is for such a read.
The speeds hold if the mount has at least the -o cache= that is shown.`,
		Example: `  pdfs plan --disks 8 --disk-size 4T --file-size 8K:90,1M:10 --clients 64
  pdfs plan --disks 24 --file-size 2G --bitrate 8 --code 4+2,8+2,16+3`,
		Args: needs(0, 0),
		RunE: func(*cobra.Command, []string) (err error) {
			s.DiskSize = int64(diskSize)
			if s.Policy, err = loadbalance.ParsePolicy(policy); err != nil {
				return err
			} else if s.Sizes, err = parseFileSizes(sizes); err != nil {
				return err
			}
			predictions, err := predict(s, codes)
			if err != nil {
				return err
			} else if asJSON {
				return printJSON(predictions)
			}
			printPlan(s, predictions)
			return nil
		},
	}
	flags := cmd.Flags()
	flags.IntVar(&s.Disks, "disks", 8, "plan for `D` disks")
	flags.Var(&diskSize, "disk-size", "`SIZE` of each, in powers of 1024")
	flags.DurationVar(&s.Seek, "seek", 8*time.Millisecond, "`TIME` of a small random read, rotation included")
	flags.Float64Var(&s.Bandwidth, "bandwidth", 200, "`MB/S` of a disk")
	flags.StringSliceVar(&sizes, "file-size", []string{"8K"}, "sizes of files, and how common each is: `SIZE[:WEIGHT],...`")
	flags.IntVar(&s.Files, "files", 0, "store `N` files (default as many as fill 80%)")
	flags.IntVar(&s.Dirs, "dirs", 0, "count a first lookup of each of `N` directories")
	flags.IntVar(&s.Clients, "clients", 32, "let `N` clients read at once")
	flags.IntVar(&s.Reads, "reads", 10_000, "simulate `N` reads")
	flags.Float64Var(&s.Bitrate, "bitrate", 0, "count streams of `MBIT/S`")
	flags.StringSliceVar(&codes, "code", nil, "compare these codes: `K+M,...` (default the usual ones that fit)")
	flags.StringVar(&policy, "scheduler", mountScheduler(), "schedule reads by this `SCHEDULER`")
	flags.Uint64Var(&s.Seed, "seed", 1, "start the random numbers from `N`")
	flags.BoolVar(&asJSON, "json", false, "print JSON")
	return cmd
}

func parseFileSizes(list []string) ([]plan.Files, error) {
	sizes := make([]plan.Files, len(list))
	for i, item := range list {
		text, weight, weighted := strings.Cut(item, ":")
		size, err := units.Parse(text)
		if err != nil {
			return nil, fmt.Errorf("--file-size: %w", err)
		}
		if sizes[i] = (plan.Files{Size: size, Weight: 1}); weighted {
			if sizes[i].Weight, err = strconv.ParseFloat(weight, 64); err != nil {
				return nil, fmt.Errorf("--file-size %s: write a weight as in 8K:90,1M:10", item)
			}
		}
	}
	return sizes, nil
}

func predict(s plan.Server, names []string) (predictions []plan.Prediction, err error) {
	if err := s.Check(); err != nil {
		return nil, err
	}
	codes := make([]plan.Code, len(names))
	for i, name := range names {
		k, m, _ := strings.Cut(name, "+")
		data, dataErr := strconv.Atoi(k)
		parity, parityErr := strconv.Atoi(m)
		if errors.Join(dataErr, parityErr) != nil {
			return nil, fmt.Errorf("--code %s: write a code as in 4+2", name)
		}
		codes[i] = plan.Code{Data: data, Parity: parity}
	}
	if len(codes) == 0 {
		codes = plan.Candidates(s.Disks)
	}
	for _, code := range codes {
		p, err := s.Predict(code)
		if err != nil {
			return nil, err
		}
		predictions = append(predictions, p)
	}
	return predictions, nil
}

func printPlan(s plan.Server, predictions []plan.Prediction) {
	fmt.Printf("%s of %s, %s seek, %g MB/s; %s. A code K+M survives the loss of M disks.\n",
		units.Count(s.Disks, "disk"), units.Format(s.DiskSize), s.Seek, s.Bandwidth, units.Count(s.Clients, "client"))
	rows := [][]string{{"CODE", "USABLE", "MAX FILES", "FILES/S", "P99 MS", "STREAMS", "CACHE", "REBUILD", "NOTE"}}
	for _, p := range predictions {
		streams, rebuild, note := "", "", ""
		if s.Bitrate > 0 {
			streams = strconv.Itoa(p.Streams)
		}
		if p.Parity > 0 {
			rebuild = roughTime(p.Rebuild)
		}
		if !p.Fits {
			note = "the files do not fit"
		} else if p.Replace {
			note = "rebuilt onto a new disk"
		}
		rate := decimals(p.Rate, 0)
		if p.Rate < 100 {
			rate = fmt.Sprintf("%.3g", p.Rate)
		}
		rows = append(rows, []string{
			p.String(), units.Format(p.Usable), strconv.FormatInt(p.MaxFiles, 10), rate, decimals(p.P99, 1), streams,
			units.Format(p.Cache), rebuild, note,
		})
	}
	printTable(rows)
}

func roughTime(seconds float64) string {
	switch {
	case seconds < 120:
		return decimals(seconds, 0) + " s"
	case seconds < 2*3600:
		return decimals(seconds/60, 0) + " min"
	case seconds < 48*3600:
		return decimals(seconds/3600, 1) + " h"
	}
	return decimals(seconds/(24*3600), 1) + " days"
}
