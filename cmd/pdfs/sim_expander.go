package main

import (
	"fmt"
	"strconv"

	"github.com/spf13/cobra"

	"pdfs/internal/contest"
	"pdfs/internal/sim"
)

func simExpanderCommand() *cobra.Command {
	var c contest.Expanders
	cmd := &cobra.Command{
		Use:   "expander",
		Short: "Measure the expansion of the seeded graph and the telescope product",
		Long: `Measure the graph that a volume uses, the telescope product of Berger et al.
(section 5) and its striping, one large table, and a graph that is no expander.
Up to 20 million sets of keys are all tried. Beyond that a search looks for bad
sets, and the truth may be worse than what it finds.

  EPSILON    the most that a set's neighbours fall short of d for each key
  UNIQUE     the least share of a set's edges that no other key shares (Lemma 4)
  PLACEABLE  the least share of its keys with 2/3 of their edges unique (Lemma 5)
  SET LOAD   the fullest bucket when a set is placed greedily
  FULL LOAD  the same with a key for each bucket: the first keys, and bad ones (Lemma 3)

What each lemma promises at that epsilon is in brackets.`,
		Example: "  pdfs sim expander\n  pdfs sim expander --universe 96 --degrees 2,3 --stripe 8 --set 4",
	}
	flags := cmd.Flags()
	flags.IntVar(&c.Universe, "universe", 1<<16, "let there be `U` possible keys")
	flags.IntSliceVar(&c.Degrees, "degrees", []int{3, 4}, "give the telescope stages of these `DEGREES`, whose product is d")
	flags.IntVar(&c.Stripe, "stripe", 512, "have d times `N` buckets")
	flags.IntVar(&c.Set, "set", 64, "try sets of up to `N` keys")
	flags.IntVar(&c.Starts, "starts", 8, "search from `N` different keys")
	return experiment(cmd, &c.Seed, func() (f findings[[]contest.Expansion], err error) {
		if f.value, err = c.Run(); err != nil {
			return f, err
		}
		first, how := f.value[0], "found by search"
		if first.Exhaustive {
			how = "all that there are"
		}
		f.plot = sim.Plot{
			Title: fmt.Sprintf("Degree %d over %d keys: the worst of %d sets of up to %d, %s", first.Degree, c.Universe, first.Sets, c.Set, how),
			X:     "epsilon", Y: "share of unique neighbours",
			Curves: []sim.Curve{{Name: "Lemma 4", Points: []sim.Point{{X: 0, Y: 1}, {X: 0.5, Y: 0}}}},
		}
		f.table = [][]string{{"GRAPH", "BUCKETS", "EPSILON", "UNIQUE", "PLACEABLE", "SET LOAD", "FULL LOAD"}}
		for _, e := range f.value {
			bound := "none"
			if e.Lemma3 != nil {
				bound = decimals(e.Lemma3.Items, 1)
			}
			f.table = append(f.table, []string{
				e.Name, strconv.Itoa(e.Buckets), decimals(e.Epsilon, 3),
				fmt.Sprintf("%.3f (%.3f)", e.Unique, e.Lemma4), fmt.Sprintf("%.3f (%.3f)", e.Placeable, e.Lemma5),
				strconv.Itoa(e.Load), fmt.Sprintf("%d, %d (%s)", e.LoadInOrder, e.LoadFound, bound),
			})
			f.plot.Curves = append(f.plot.Curves, sim.Curve{Name: e.Name, Points: []sim.Point{{X: e.Epsilon, Y: e.Unique}}})
		}
		return f, nil
	})
}
