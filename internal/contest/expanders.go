package contest

import (
	"cmp"
	"errors"
	"math"

	"pdfs/expander"
	"pdfs/internal/expansion"
	"pdfs/internal/sim"
)

// With more sets than this, only a search is made.
const maxExhausted = 20_000_000

// Expanders compares graphs of one degree over one universe. All have the same
// number of buckets, except that striping a telescope multiplies them.
type Expanders struct {
	Universe int
	Degrees  []int // of the telescope's stages; their product is d
	Stripe   int   // there are d times as many buckets
	Set      int   // the N of definition 2
	Starts   int   // of a search
	Seed     uint64
}

// Expansion is how one construction did.
type Expansion struct {
	Name       string `json:"name"`
	Degree     int    `json:"degree"`
	Buckets    int    `json:"buckets"`
	Exhaustive bool   `json:"exhaustive"`
	expansion.Worst
	Lemma4 float64 `json:"lemma4_unique"`
	Lemma5 float64 `json:"lemma5_placeable"`

	// The fullest bucket for a larger set, of Keys keys: the first ones, and those that a search finds.
	Keys        int              `json:"keys"`
	LoadInOrder int              `json:"load_in_order"`
	LoadFound   int              `json:"load_found"`
	Lemma3      *expansion.Bound `json:"lemma3"`
}

// Run measures every construction.
func (c Expanders) Run() ([]Expansion, error) {
	degree := 1
	for _, d := range c.Degrees {
		if err := sim.Within("each of the degrees", d, 2, 64); err != nil {
			return nil, err
		} else if degree *= d; degree > 64 {
			return nil, errors.New("the product of the degrees must be at most 64")
		}
	}
	if err := cmp.Or(
		sim.Within("the number of degrees", len(c.Degrees), 1, 6), sim.Within("universe", c.Universe, 2, 1<<24/degree),
		sim.Within("stripe", c.Stripe, 1, 1<<22/(degree*degree)), sim.Within("set", c.Set, 1, c.Universe), sim.Within("starts", c.Starts, 1, 1000),
	); err != nil {
		return nil, err
	}
	buckets, seed := degree*c.Stripe, graphSeed(c.Seed)
	stages := make([]expander.Stage, len(c.Degrees))
	for i, d := range c.Degrees { // each shrinks the universe by the same factor
		size := float64(buckets) * math.Pow(float64(c.Universe)/float64(buckets), float64(len(stages)-1-i)/float64(len(stages)))
		stages[i] = expander.Stage{Size: max(degree, int(size)), Degree: d}
	}
	telescope, err := expander.NewTelescope(seed, c.Universe, stages...)
	if err != nil {
		return nil, err
	}
	table, err := expander.NewTelescope(seed, c.Universe, expander.Stage{Size: buckets, Degree: degree})
	if err != nil {
		return nil, err
	}
	seeded := expander.Striped{Seed: seed, Buckets: make([]int, degree)}
	for i := range seeded.Buckets {
		seeded.Buckets[i] = c.Stripe
	}
	return []Expansion{
		c.measure("seeded", c.striped(seeded)),
		c.measure("one table", c.unstriped(table)),
		c.measure("telescope", c.unstriped(telescope)),
		c.measure("telescope, striped", c.striped(telescope)),
		c.measure("one hash", c.striped(oneHash{seeded})),
	}, nil
}

// oneHash is no expander, and shows what the measures say of such a graph: keys
// that meet in one stripe meet in all.
type oneHash struct{ expander.Striped }

func (g oneHash) Neighbour(key []byte, _ int) int { return g.Striped.Neighbour(key, 0) }

func (c Expanders) striped(g expander.Graph) expansion.Graph {
	sizes := make([]int, g.Degree())
	for i := range sizes {
		sizes[i] = g.StripeSize(i)
	}
	return expansion.Striped(c.Universe, sizes, func(x, stripe int) int { return g.Neighbour(key(x), stripe) })
}

func (c Expanders) unstriped(t *expander.Telescope) expansion.Graph {
	g := expansion.Graph{Degree: t.Degree(), Buckets: t.StripeSize(0)}
	for x := range c.Universe {
		for _, y := range t.Neighbours(key(x)) {
			g.Edges = append(g.Edges, int32(y))
		}
	}
	return g
}

func (c Expanders) exhaustive() bool {
	all, ofSize := 0.0, 1.0
	for n := 1; n <= c.Set && all <= maxExhausted; n++ {
		ofSize *= float64(c.Universe-n+1) / float64(n)
		all += ofSize
	}
	return all <= maxExhausted
}

func (c Expanders) measure(name string, g expansion.Graph) Expansion {
	e := Expansion{Name: name, Degree: g.Degree, Buckets: g.Buckets, Exhaustive: c.exhaustive(), Keys: min(c.Universe, g.Degree*c.Stripe)}
	if e.Exhaustive {
		e.Worst = g.Exhaust(c.Set)
	} else {
		e.Worst = g.Search(c.Set, c.Starts)
	}
	e.Lemma4, e.Lemma5 = e.Worst.Lemma4(), e.Worst.Lemma5()
	e.LoadInOrder, e.LoadFound = g.InOrder(e.Keys).Load, g.Search(e.Keys, c.Starts).Load
	// A larger set contains one of N keys, so it has at least as many neighbours.
	e.Lemma3 = g.Lemma3(int64(e.Keys), 1, e.Epsilon, (1-e.Epsilon)*float64(g.Degree*c.Set))
	return e
}
