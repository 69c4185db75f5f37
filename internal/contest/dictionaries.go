// Package contest sets the dictionaries and the expanders of Berger et al.,
// "Deterministic load balancing and dictionaries in the parallel disk model",
// beside each other and their rivals, and measures them all in the same way.
package contest

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"

	"pdfs/dictionary"
	"pdfs/expander"
	"pdfs/internal/sim"
)

const (
	keySize = 8
	maxData = 128 << 20 // some of the dictionaries take ten times this in memory
)

// Dictionaries is the paper's figure 1, measured: each dictionary gets the same
// records on simulated disks of its own, without redundancy.
type Dictionaries struct {
	Disks, Keys int
	Value       int     // bytes
	Samples     int     // operations of each kind
	Epsilon     float64 // of Theorem 7
	Seed        uint64
}

// Operation is the cost of one kind of operation. All but Worst are means.
type Operation struct {
	Rounds        float64 `json:"rounds"`
	Worst         int     `json:"worst_rounds"`
	Reads         float64 `json:"device_reads"`
	BytesPerRound float64 `json:"bytes_per_round"` // read and written
	Written       float64 `json:"written_bytes"`
}

// Standing is how one dictionary did.
type Standing struct {
	Name   string     `json:"name"`
	Unfit  string     `json:"unfit,omitempty"` // why it could not take part
	Hit    *Operation `json:"hit,omitempty"`
	Miss   *Operation `json:"miss,omitempty"`
	Insert *Operation `json:"insert,omitempty"` // of the last keys, one at a time
	// Space is the bytes of all buckets or fields, over those of the keys and values.
	Space float64 `json:"space"`
	// Memory is the bytes of root and summaries for each key.
	Memory float64 `json:"memory_per_key"`
}

// Run measures every dictionary. The process has one thread meanwhile.
func (c Dictionaries) Run() ([]Standing, error) {
	if err := cmp.Or(
		sim.Within("disks", c.Disks, 6, 64), sim.Within("value", c.Value, 1, 512<<10), sim.Within("epsilon", c.Epsilon, 0.001, 1),
	); err != nil {
		return nil, err
	}
	if err := cmp.Or(
		sim.Within("with values of this size, keys", c.Keys, 2, min(1_000_000, maxData/c.record())), sim.Within("samples", c.Samples, 1, 1_000_000),
	); err != nil {
		return nil, err
	}
	defer alone()()
	var all []Standing
	for _, e := range c.entrants() {
		s, err := c.try(e)
		if errors.Is(err, dictionary.ErrTooLarge) {
			s = Standing{Name: e.name, Unfit: err.Error()}
		} else if err != nil {
			return nil, fmt.Errorf("%s: %w", e.name, err)
		}
		all = append(all, s)
	}
	return all, nil
}

func (c Dictionaries) try(e entrant) (s Standing, err error) {
	m, err := newMeter(c.Disks)
	if err != nil {
		return s, err
	}
	defer func() { err = cmp.Or(err, m.array.Close()) }()
	loaded := c.Keys - min(c.Samples, c.Keys/2)
	t, err := e.load(m.array, loaded)
	if err != nil {
		return s, err
	}
	if s.Name = e.name; t.insert != nil {
		if s.Insert, err = m.sample(c.Keys-loaded, func(i int) error { return t.insert(key(loaded+i), c.value(loaded+i)) }); err != nil {
			return s, err
		}
	}
	rng := sim.NewRand(c.Seed)
	if s.Hit, err = m.sample(c.Samples, func(int) error {
		i := rng.IntN(c.Keys)
		value, err := t.get(key(i))
		if err == nil && !bytes.Equal(value, c.value(i)) {
			return errors.New("a key has the wrong value")
		}
		return err
	}); err != nil {
		return s, err
	}
	s.Miss, err = m.sample(c.Samples, func(i int) error {
		if _, err := t.get(key(c.Keys + i)); !errors.Is(err, dictionary.ErrNotFound) {
			return cmp.Or(err, errors.New("an absent key was found"))
		}
		return nil
	})
	space, memory := t.size()
	root, _ := m.array.Root() // the hash tables have none
	s.Space, s.Memory = float64(space)/float64(c.Keys*c.record()), float64(memory+int64(len(root)))/float64(c.Keys)
	return s, err
}

func (m *meter) sample(n int, operation func(i int) error) (*Operation, error) {
	var rounds, worst int
	var reads, read, written int64
	for i := range n {
		c, err := m.measure(func() error { return operation(i) })
		if err != nil {
			return nil, err
		}
		rounds, worst = rounds+c.rounds, max(worst, c.rounds)
		reads, read, written = reads+c.reads, read+c.readBytes, written+c.writeBytes
	}
	return &Operation{
		Rounds: float64(rounds) / float64(n), Worst: worst, Reads: float64(reads) / float64(n),
		BytesPerRound: float64(read+written) / float64(max(1, rounds)), Written: float64(written) / float64(n),
	}, nil
}

func (c Dictionaries) record() int { return keySize + c.Value }

// key is never zero, which marks an empty slot of the hash tables.
func key(i int) []byte { return binary.LittleEndian.AppendUint64(nil, uint64(i+1)) }

func (c Dictionaries) value(i int) []byte { return bytes.Repeat(key(i), c.Value/keySize+1)[:c.Value] }

// records is the first n.
func (c Dictionaries) records(n int) func(yield func(key, value []byte) bool) {
	return func(yield func(key, value []byte) bool) {
		for i := 0; i < n && yield(key(i), c.value(i)); i++ {
		}
	}
}

// graphSeed is never zero, which would draw one.
func graphSeed(n uint64) expander.Seed {
	seed := expander.Seed{15: 1}
	binary.LittleEndian.PutUint64(seed[:], n)
	return seed
}
