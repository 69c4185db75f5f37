package inspect

import (
	"context"
	"slices"

	"pdfs/dictionary"
	"pdfs/expander"
	"pdfs/internal/expansion"
)

// The search for a bad set takes about 200 bytes of memory for each key.
const maxSearched = 1 << 18

// Table is how evenly the buckets are loaded. An item is a copy or a part of a record.
type Table struct {
	Stripes    int `json:"stripes"`
	Buckets    int `json:"buckets"`
	BucketSize int `json:"bucket_size"`
	Unreadable int `json:"unreadable"` // buckets, which the rest leaves out

	// Histogram counts the buckets by tenths of their room in use. Full ones are in the last.
	Histogram [10]int `json:"histogram"`
	MeanBytes float64 `json:"mean_bytes"`
	MaxBytes  int     `json:"max_bytes"`
	MeanItems float64 `json:"mean_items"`
	MaxItems  int     `json:"max_items"`

	// Lemma3 rests on the worst set that a search finds among Searched of the keys.
	// It is nil if that set expands too little for the lemma to apply.
	Lemma3   *expansion.Bound `json:"lemma3"`
	Searched int              `json:"keys_searched"`
}

// measureTable takes the digests of some of the table's keys.
func measureTable(d *dictionary.Dictionary, copies int, keys []expander.Digest) (Table, error) {
	t := Table{BucketSize: d.Bucket(), Searched: len(keys)}
	var bytes, items int64
	var stripes, sizes []int // a retired stripe leaves a gap in the numbers
	sizeOf := map[int]int{}
	err := d.Loads(context.Background(), func(b dictionary.BucketInfo) {
		if sizeOf[b.Stripe]++; b.Bucket == 0 {
			stripes = append(stripes, b.Stripe)
		}
		if t.Buckets++; b.Unreadable {
			t.Unreadable++
			return
		}
		t.Histogram[min(b.Load*len(t.Histogram)/t.BucketSize, len(t.Histogram)-1)]++
		bytes, items = bytes+int64(b.Load), items+int64(b.Items)
		t.MaxBytes, t.MaxItems = max(t.MaxBytes, b.Load), max(t.MaxItems, b.Items)
	})
	slices.Sort(stripes)
	for _, s := range stripes {
		sizes = append(sizes, sizeOf[s])
	}
	read := float64(max(1, t.Buckets-t.Unreadable))
	t.Stripes, t.MeanBytes, t.MeanItems = len(stripes), float64(bytes)/read, float64(items)/read
	g := expansion.Striped(len(keys), sizes, func(key, i int) int { return expander.Bucket(keys[key].Hash(stripes[i]), sizes[i]) })
	// A value in parts has more items than copies, and so counts as more than one key.
	t.Lemma3 = g.BestBound(max(d.Status().Records, items/int64(copies)), copies)
	return t, err
}
