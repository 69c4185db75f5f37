package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"pdfs/internal/contest"
	"pdfs/internal/sim"
	"pdfs/internal/units"
)

func simDictionaryCommand() *cobra.Command {
	var c contest.Dictionaries
	value := sizeFlag(200)
	cmd := &cobra.Command{
		Use:   "dictionary",
		Short: "Measure the dictionaries beside plain and cuckoo hashing",
		Long: `Build each dictionary of Berger et al., and the hash tables of their figure 1, on
simulated disks without redundancy, and count what they ask of the disks.

  HIT, MISS, INSERT  rounds: the mean, and the worst. Keys are inserted one at a time
  READS              device reads for a hit, and for a miss
  PER ROUND          bytes that a round of a hit reads
  WRITTEN            bytes that an insert writes
  SPACE              bytes of buckets or fields, over those of keys and values
  MEMORY             bytes of summaries and root for each key`,
		Example: "  pdfs sim dictionary\n  pdfs sim dictionary --value 16K --keys 2000",
	}
	flags := cmd.Flags()
	flags.IntVar(&c.Disks, "disks", 16, "simulate `D` disks")
	flags.IntVar(&c.Keys, "keys", 20_000, "store `N` keys")
	flags.Var(&value, "value", "give each a value of this `SIZE`")
	flags.IntVar(&c.Samples, "samples", 1000, "measure `N` operations of each kind")
	flags.Float64Var(&c.Epsilon, "epsilon", 0.1, "size Theorem 7's dictionary for hits of 1+`E` rounds")
	return experiment(cmd, &c.Seed, func() (f findings[[]contest.Standing], err error) {
		c.Value = int(value)
		if f.value, err = c.Run(); err != nil {
			return f, err
		}
		f.table = [][]string{{"DICTIONARY", "HIT", "MISS", "INSERT", "READS", "PER ROUND", "WRITTEN", "SPACE", "MEMORY", "NOTE"}}
		f.plot = sim.Plot{
			Title: fmt.Sprintf("%s with values of %s on %d disks", units.Count(c.Keys, "key"), units.Format(int64(c.Value)), c.Disks),
			X:     "space over data", Y: "device reads for a hit",
		}
		for _, s := range f.value {
			if f.table = append(f.table, standingRow(s)); s.Hit != nil {
				f.plot.Curves = append(f.plot.Curves, sim.Curve{Name: s.Name, Points: []sim.Point{{X: s.Space, Y: s.Hit.Reads}}})
			}
		}
		return f, nil
	})
}

func standingRow(s contest.Standing) []string {
	if s.Unfit != "" {
		return []string{0: s.Name, 9: s.Unfit}
	}
	rounds := func(o *contest.Operation) string { return fmt.Sprintf("%.3f, %d", o.Rounds, o.Worst) }
	var insert, written string
	if s.Insert != nil {
		insert, written = rounds(s.Insert), units.Format(int64(s.Insert.Written))
	}
	return []string{
		s.Name, rounds(s.Hit), rounds(s.Miss), insert, fmt.Sprintf("%.2f, %.2f", s.Hit.Reads, s.Miss.Reads),
		units.Format(int64(s.Hit.BytesPerRound)), written, decimals(s.Space, 1), decimals(s.Memory, 1), "",
	}
}
