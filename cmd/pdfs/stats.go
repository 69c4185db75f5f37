package main

import (
	"encoding/json"
	"fmt"
	"os"
	"strconv"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"pdfs/internal/control"
	"pdfs/internal/units"
)

const minInterval = 10 * time.Millisecond

type statsRequest struct {
	interval    time.Duration
	count       int
	total, json bool
}

func statsCommand() *cobra.Command {
	var r statsRequest
	cmd := &cobra.Command{
		Use:   "stats [flags] DIR",
		Short: "Watch a mounted volume at work",
		Long: `Show what the volume at DIR has done in each interval, until Ctrl-C or the unmount:
requests and their latency, rounds and reads per lookup, the use of the cache, and
each disk's traffic and queue. --json prints one line for each interval.

What the kernel answers from its own caches never reaches the daemon, and is not
counted. Latency is the time in the daemon; P99 is rounded up to a power of two of
microseconds. Rounds and reads are for the lookups of records that were not in
memory. For Prometheus, mount with -o metrics.`,
		Example: `  pdfs stats /srv/mail
  pdfs stats --interval 10s --count 6 --json /srv/mail`,
		Args: needs(1, 1),
		RunE: func(_ *cobra.Command, args []string) error { return r.run(args[0]) },
	}
	flags := cmd.Flags()
	flags.DurationVarP(&r.interval, "interval", "i", time.Second, "`TIME` between reports")
	flags.IntVarP(&r.count, "count", "c", 0, "stop after `N` reports")
	flags.BoolVar(&r.total, "total", false, "print one report, for all the time since the mount")
	flags.BoolVar(&r.json, "json", false, "print each report as JSON")
	return cmd
}

func (r statsRequest) run(dir string) error {
	if r.interval < minInterval {
		return fmt.Errorf("--interval %v is too short: give at least %v", r.interval, minInterval)
	} else if r.count < 0 {
		return fmt.Errorf("--count %d: give a number above 0", r.count)
	}
	daemon, _, err := connect(dir)
	if err != nil {
		return err
	}
	defer daemon.Close()
	var before control.Sample
	var printErr error
	shown, enough := 0, false
	_, err = control.Watch.Call(daemon, r.interval, func(now control.Sample) {
		if !enough && (r.total || before.Requests.Uptime > 0) {
			printErr = r.print(ratesBetween(before, now), shown == 0)
			if shown++; r.total || shown == r.count || printErr != nil {
				enough = true
				daemon.Close()
			}
		}
		before = now
	})
	if enough || err == nil {
		return printErr
	}
	return fmt.Errorf("%s: %w", dir, err)
}

func (r statsRequest) print(s rates, first bool) error {
	switch {
	case r.json:
		return json.NewEncoder(os.Stdout).Encode(s)
	case !r.total && r.count == 0 && term.IsTerminal(int(os.Stdout.Fd())):
		fmt.Print("\x1b[H\x1b[2J")
	case !first:
		fmt.Println()
	}
	fmt.Printf("Time:     %s, over %.1f s\n", s.Time.Format(time.DateTime), s.Seconds)
	fmt.Printf("Requests: %s/s, reading %s and writing %s, %d failed\n", rateText(s.Requests), bandwidthText(s.Read), bandwidthText(s.Written), s.Failed)
	fmt.Printf("Lookups:  %s/s, %s from memory; %.2f rounds and %.2f reads for each of the rest\n",
		rateText(s.Lookups), percent(s.FromMemory), s.RoundsPerLookup, s.ReadsPerLookup)
	c := s.cacheUse
	fmt.Printf("Cache:    %s of %s: summaries %s, records %s, unwritten %s\n", units.Format(c.Summaries+c.Records+c.Unwritten),
		units.Format(c.Size), units.Format(c.Summaries), units.Format(c.Records), units.Format(c.Unwritten))

	rows := [][]string{{"REQUEST", "PER SECOND", "MEAN", "P99"}}
	for _, o := range s.Operations {
		if o.Count > 0 {
			rows = append(rows, []string{o.Name, rateText(o.Rate), latencyText(o.Mean), latencyText(o.P99)})
		}
	}
	printTable(rows)
	rows = [][]string{{"DISK", "STATE", "QUEUE", "READS/S", "READ", "WRITES/S", "WRITTEN", "LATENCY", "PATH"}}
	for _, d := range s.Disks {
		rows = append(rows, []string{
			strconv.Itoa(d.Number), d.State, strconv.Itoa(d.Queued), rateText(d.Reads), bandwidthText(d.Read),
			rateText(d.Writes), bandwidthText(d.Written), latencyText(d.Latency), d.Path,
		})
	}
	printTable(rows)
	return nil
}

func rateText(perSecond float64) string {
	if perSecond > 0 && perSecond < 10 {
		return decimals(perSecond, 1)
	}
	return decimals(perSecond, 0)
}

func bandwidthText(bytes float64) string { return units.Format(int64(bytes)) + "/s" }
