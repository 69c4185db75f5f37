package fuse

import (
	"math/bits"
	"sync/atomic"
	"time"
)

// operation is a kind of request.
type operation int

const (
	opLookup operation = iota
	opGetattr
	opSetattr
	opReaddir
	opRead
	opWrite
	opFsync
	opCreate
	opRename
	opRemove
	opXattr
	opForget
	opOther
)

var operationNames = [...]string{
	opLookup: "lookup", opGetattr: "getattr", opSetattr: "setattr", opReaddir: "readdir", opRead: "read",
	opWrite: "write", opFsync: "fsync", opCreate: "create", opRename: "rename", opRemove: "remove",
	opXattr: "xattr", opForget: "forget", opOther: "other",
}

const latencyClasses = 26 // the last begins at 17 s

// counters cost a request two looks at the clock and two atomic additions.
type counters struct {
	since                 time.Time
	read, written, failed atomic.Int64
	operations            [len(operationNames)]struct {
		total   atomic.Int64
		classes [latencyClasses]atomic.Int64
	}
}

// now reads only the monotonic clock, which is half of the work of time.Now.
func (c *counters) now() time.Duration { return time.Since(c.since) }

func (c *counters) note(op operation, took time.Duration) {
	c.operations[op].total.Add(int64(took))
	c.operations[op].classes[min(bits.Len64(uint64(took/time.Microsecond)), latencyClasses-1)].Add(1)
}

// Stats counts the requests that a mount has answered. What the kernel answers
// from its caches is not among them.
type Stats struct {
	Uptime     time.Duration `json:"uptime_ns"`
	Read       int64         `json:"read_bytes"`
	Written    int64         `json:"written_bytes"`
	Failed     int64         `json:"failed"`     // with EIO
	Operations []Operation   `json:"operations"` // always the same, in the same order
}

// Operation is the requests of one kind, and the time that the volume took for them.
type Operation struct {
	Name  string        `json:"name"`
	Total time.Duration `json:"total_ns"`
	// Classes[i] counts those that took less than 2^i microseconds, and are in no
	// earlier class. The last class has all the rest.
	Classes []int64 `json:"classes"`
}

// Stats may be called at any time, and waits for nothing.
func (s *Server) Stats() Stats {
	c := &s.fs.counters
	stats := Stats{Uptime: c.now(), Read: c.read.Load(), Written: c.written.Load(), Failed: c.failed.Load()}
	for op, name := range operationNames {
		o := Operation{Name: name, Total: time.Duration(c.operations[op].total.Load())}
		for i := range latencyClasses {
			o.Classes = append(o.Classes, c.operations[op].classes[i].Load())
		}
		stats.Operations = append(stats.Operations, o)
	}
	return stats
}
