package contest

import (
	"pdfs/dictionary"
	"pdfs/disks"
)

// table is a dictionary that has been loaded.
type table struct {
	get    func(key []byte) ([]byte, error)
	insert func(key, value []byte) error // goes to the disks, but need not be durable; nil if there is none
	size   func() (space, memory int64)  // memory beside the root
}

// entrant loads the first keys, or all if it cannot insert.
type entrant struct {
	name string
	load func(array *disks.Array, keys int) (table, error)
}

func (c Dictionaries) entrants() []entrant {
	return []entrant{
		{"pdfs", c.volumeTable(dictionary.Options{})},
		{"pdfs, no summaries", c.volumeTable(dictionary.Options{Summaries: 1})},
		{"pdfs, in parts", c.volumeTable(dictionary.Options{Parts: min(c.Disks/2, dictionary.MaxParts)})},
		{"Theorem 6", c.static},
		{"Theorem 7", c.dynamic},
		{"hashing", c.plainHashing},
		{"hashing, striped", c.stripedHashing},
		{"cuckoo hashing", c.cuckooHashing},
	}
}

// bucketFor is the smallest bucket in which a volume would keep so many bytes inline, or else the largest.
func bucketFor(bytes int) int {
	bucket := dictionary.MinBucket
	for bucket < 8*bytes && bucket < dictionary.MaxBucket {
		bucket *= 2
	}
	return bucket
}

func (c Dictionaries) putAll(keys int, put func(key, value []byte) error, finish func() error) error {
	for key, value := range c.records(keys) {
		if err := put(key, value); err != nil {
			return err
		}
	}
	return finish()
}

// volumeTable is the dictionary of section 4.1, with a checkpoint for each insert.
func (c Dictionaries) volumeTable(o dictionary.Options) func(*disks.Array, int) (table, error) {
	return func(array *disks.Array, keys int) (table, error) {
		d, err := dictionary.CreateSeeded(array, bucketFor(c.Value/max(1, o.Parts)), graphSeed(c.Seed), o)
		if err != nil {
			return table{}, err
		}
		insert := func(key, value []byte) error {
			if err := d.Put(key, value); err != nil {
				return err
			}
			d.Freeze()
			return d.Checkpoint(func([]byte) error { return nil })
		}
		size := func() (int64, int64) {
			s := d.Status()
			return 2 * int64(s.Buckets) * int64(d.Bucket()), s.SummaryBytes
		}
		return table{d.Get, insert, size}, c.putAll(keys, d.Put, d.Sync)
	}
}

func (c Dictionaries) static(array *disks.Array, _ int) (table, error) {
	s, err := dictionary.BuildStatic(array, graphSeed(c.Seed), c.records(c.Keys))
	return table{get: s.Get, size: func() (int64, int64) { return s.Size(), 0 }}, err
}

func (c Dictionaries) dynamic(array *disks.Array, keys int) (table, error) {
	d, err := dictionary.CreateDynamic(array, dictionary.DynamicOptions{
		Capacity: c.Keys, MaxRecord: c.record(), Epsilon: c.Epsilon, Seed: graphSeed(c.Seed),
	})
	if err != nil {
		return table{}, err
	}
	return table{d.Get, d.Put, func() (int64, int64) { return d.Size(), 0 }}, c.putAll(keys, d.Put, d.Sync)
}
