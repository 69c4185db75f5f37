package volume

import (
	"slices"

	"pdfs/internal/record"
	"pdfs/internal/store"
)

// Info describes a volume.
type Info struct {
	UUID, Label                        string
	Disks, Data, Parity, Bucket, Block int
	Parts                              int // see Layout; 1 if records are stored whole
	Ring                               bool
	Capacity                           int64 // bytes of large files
}

// Info describes the volume. Its Block is the root directory's, or 0 if that cannot be read.
func (v *Volume) Info() Info {
	v.mu.Lock()
	block := int(v.nodes[Root].block)
	v.mu.Unlock()
	if block == 0 {
		_ = v.view(Root, func(f *file) error { block = f.Code.Block; return nil })
	}
	return describe(v.store, block)
}

func describe(s *store.Store, block int) Info {
	a, code := s.Array, defaultCode(s.Array)
	info := Info{UUID: a.UUID.String(), Label: a.Name, Data: a.Data, Parity: a.Parity, Bucket: s.Dict.Bucket(), Block: block}
	info.Parts, info.Ring = s.Dict.Parts(), s.Count(record.RingLayout) != 0
	for _, d := range a.Disks() {
		if !d.Member().Gone {
			info.Disks++
		}
	}
	info.Capacity, _ = s.Payloads.Capacity(code)
	return info
}

// Usage is a volume's space in bytes of large files, net of redundancy and of
// disks that are out of service.
type Usage struct {
	Total, Free      int64
	Files, FreeFiles int64 // there is no limit on files but space; FreeFiles is an estimate
}

// An empty file takes about this much of Free: its records' copies and their slack.
const bytesPerFile = 1 << 10

// Usage reads nothing.
func (v *Volume) Usage() Usage {
	// A write that finds no room waits for the table to shrink, so that counts as free.
	table := v.store.Dict.Status()
	total, free := v.store.Payloads.Capacity(defaultCode(v.array), table.Needed...)
	if free = max(0, free-v.buffered.Load()); v.store.Dict.Full() && slices.Equal(table.Needed, table.Segments) {
		free = 0
	}
	return Usage{Total: total, Free: free, Files: v.store.Count(record.Files), FreeFiles: free / bytesPerFile}
}
