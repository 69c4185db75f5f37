// Package inspect measures a volume that is not mounted, in one sweep of the
// table, or finds where one of its files is. It writes nothing.
package inspect

import (
	"cmp"
	"context"
	"slices"

	"pdfs/disks"
	"pdfs/expander"
	"pdfs/internal/record"
	"pdfs/internal/store"
)

// Report describes a volume, with a section for each measurement.
type Report struct {
	UUID    string `json:"uuid"`
	Label   string `json:"label"`
	Data    int    `json:"data"`
	Parity  int    `json:"parity"`
	Ring    bool   `json:"-"` // the command names the layout
	Files   int64  `json:"files"`
	Records int64  `json:"records"`
	// Incomplete means that some records could not be read, and are not counted.
	Incomplete bool `json:"incomplete"`

	Table     Table     `json:"table"`
	Placement Placement `json:"placement"`
}

// Volume measures the volume on devs, which stay open. progress counts records.
func Volume(devs []disks.Device, progress func(done, total int64)) (Report, error) {
	return withStore(devs, func(s *store.Store) (Report, error) { return measure(s, progress) })
}

func withStore[T any](devs []disks.Device, look func(*store.Store) (T, error)) (r T, err error) {
	array, err := disks.Assemble(disks.Borrowed(devs), disks.Options{ReadOnly: true})
	if err != nil {
		return r, err
	}
	s, err := store.Open(array, store.Options{Summaries: 32 << 20, Records: 4 << 20, Pending: 16 << 20, WritePool: 8 << 20, Salvage: true})
	if err == nil {
		r, err = look(s)
		err = cmp.Or(err, s.Close())
	}
	return r, cmp.Or(err, array.Close())
}

func measure(s *store.Store, progress func(done, total int64)) (Report, error) {
	a := s.Array
	r := Report{UUID: a.UUID.String(), Label: a.Name, Data: a.Data, Parity: a.Parity, Ring: s.Count(record.RingLayout) != 0}
	var blocks placementCounter
	var keys []expander.Digest
	total := s.Dict.Status().Records
	found, err := s.Dict.Scan(context.Background(), func(key, value []byte) {
		if r.Records++; r.Records%256 == 0 {
			progress(r.Records, total)
		}
		if len(keys) < maxSearched {
			keys = append(keys, s.Dict.Digest(key))
		}
		decoded, err := record.Decode(key, value)
		if err != nil {
			r.Incomplete = true
			return
		}
		if decoded.Inode != nil {
			r.Files++
		}
		blocks.add(&decoded)
	})
	r.Incomplete = r.Incomplete || found.Lost > 0 || s.Truncated
	if r.Placement = blocks.result(a.Disks()); err != nil {
		return r, err
	}
	// The stripes are swept side by side, so the keys come in no fixed order.
	slices.SortFunc(keys, func(a, b expander.Digest) int { return cmp.Compare(a.Lo, b.Lo) })
	r.Table, err = measureTable(s.Dict, a.Parity+1, keys)
	return r, err
}
