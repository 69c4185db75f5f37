package volume

import (
	"context"

	"pdfs/dictionary"
	"pdfs/disks"
)

// Checkpoint puts all transactions so far in the table.
func Checkpoint(v *Volume) error { return v.store.Checkpoint() }

// Table describes the table as of the last checkpoint.
func Table(v *Volume) dictionary.Status { return v.store.Dict.Status() }

// Taken is the bytes of the disks that payloads and records take. A record
// counts three times: a bucket has two halves, and is about two thirds full.
func Taken(v *Volume) int64 {
	taken := 3 * Table(v).Load
	for _, u := range v.store.Space.Usage(nil, true) {
		taken += u.Payload * disks.Unit
	}
	return taken
}

// InMemory is the number of files that the volume keeps a node for.
func InMemory(v *Volume) int {
	v.mu.Lock()
	defer v.mu.Unlock()
	return len(v.nodes)
}

// Warm returns once the summaries are in memory.
func Warm(v *Volume) { v.store.Dict.Warm(context.Background()) }
