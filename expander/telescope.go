package expander

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"

	"pdfs/internal/expansion"
)

const (
	maxTelescopeDegree = 64
	maxTable           = 1 << 24 // edges, and vertices
	tableDraws         = 4
)

// Stage describes one table of a Telescope: the size of its right side, and its degree.
type Stage struct{ Size, Degree int }

// Telescope is the telescope product of tabulated graphs (section 5.2). The right
// side of each table is the left side of the next, and a key's neighbours are the
// ends of all paths from it. Degrees multiply, and so do the factors 1-ε (Lemma 10).
//
// The product is not striped. As a Graph it is striped the paper's way: stripe i
// is a copy of the whole right side, and holds the i-th neighbours.
//
// Its keys are little-endian numbers, modulo the universe, and nothing is hashed.
// The first table has a row for each, so the universe must be small. No volume
// uses it, and its edges are no part of the on-disk format.
type Telescope struct {
	tables []expansion.Graph
	degree int
}

// NewTelescope draws a table for each stage. The keys are 0 to universe-1.
func NewTelescope(seed Seed, universe int, stages ...Stage) (*Telescope, error) {
	if len(stages) == 0 {
		return nil, errors.New("a telescope needs at least one stage")
	}
	t, left := &Telescope{degree: 1}, universe
	for i, s := range stages {
		if s.Degree < 1 || s.Degree > maxTelescopeDegree/t.degree {
			return nil, fmt.Errorf("the product of the degrees must be from 1 to %d", maxTelescopeDegree)
		}
		if t.degree *= s.Degree; s.Size < t.degree || s.Size > maxTable {
			return nil, fmt.Errorf("the size of stage %d must be from %d, the degree so far, to %d", i+1, t.degree, maxTable)
		}
		if left < 1 || left > maxTable/s.Degree {
			return nil, fmt.Errorf("a table of degree %d must have from 1 to %d rows, not %d", s.Degree, maxTable/s.Degree, left)
		}
		start := seed.Digest([]byte{byte(i)})
		t.tables, left = append(t.tables, tabulate(rand.New(rand.NewPCG(start.Lo, start.Hi)), left, s)), s.Size
	}
	return t, nil
}

// tabulate finds a table as Theorem 9 finds its small expanders, by chance: of a
// few random ones, it keeps that in which a search finds the least bad set.
func tabulate(rng *rand.Rand, rows int, s Stage) (best expansion.Graph) {
	least := 1.0
	for range tableDraws {
		g := expansion.Graph{Degree: s.Degree, Buckets: s.Size, Edges: make([]int32, 0, rows*s.Degree)}
		for row := range rows {
			for len(g.Edges) < (row+1)*s.Degree {
				if y := int32(rng.IntN(s.Size)); !slices.Contains(g.Edges[row*s.Degree:], y) {
					g.Edges = append(g.Edges, y)
				}
			}
		}
		if epsilon := g.Search(max(2, s.Size/(4*s.Degree)), 1).Epsilon; epsilon < least {
			best, least = g, epsilon
		}
	}
	return best
}

// Neighbours returns a key's distinct neighbours in the product, before striping.
func (t *Telescope) Neighbours(key []byte) []int {
	x := 0
	for _, digit := range slices.Backward(key) {
		x = (x<<8 | int(digit)) % t.tables[0].Keys()
	}
	ends := []int{x}
	for _, table := range t.tables {
		next := make([]int, 0, len(ends)*table.Degree)
		for _, from := range ends {
			for _, to := range table.Of(from) {
				// Where two paths meet, the later takes the next vertex that is not yet a neighbour.
				y := int(to)
				for slices.Contains(next, y) {
					y = (y + 1) % table.Buckets
				}
				next = append(next, y)
			}
		}
		ends = next
	}
	return ends
}

// Degree implements Graph.
func (t *Telescope) Degree() int { return t.degree }

// StripeSize implements Graph.
func (t *Telescope) StripeSize(int) int { return t.tables[len(t.tables)-1].Buckets }

// Neighbour implements Graph.
func (t *Telescope) Neighbour(key []byte, stripe int) int { return t.Neighbours(key)[stripe] }
