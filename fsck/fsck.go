// Package fsck checks and repairs a volume that is not mounted.
//
// A check is one sweep of the table in little memory. Each record adds terms to
// a balance that is zero if, and all but surely only if, a file's records agree
// (balance.go). Only for balances that are not are the records gathered and
// compared in full (examine.go), which both names the problem and gives its fix.
package fsck

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"slices"

	"pdfs/disks"
	"pdfs/internal/store"
)

// Kind is a kind of problem.
type Kind string

// These mean that redundancy is reduced.
const (
	Disk   Kind = "disk"   // missing, or has missed writes
	Label  Kind = "label"  // a copy of a label or of the root is damaged
	Bucket Kind = "bucket" // damaged, or has lost records that other buckets still have
	Part   Kind = "part"   // damaged or missing, in a block that can be rebuilt
)

// These mean that something is lost, or that records contradict each other.
const (
	Journal     Kind = "journal"     // durable changes are missing from it
	Copies      Kind = "copies"      // of a record: they differ, or none is left
	Record      Kind = "record"      // cannot be decoded, or belongs to nothing
	Listing     Kind = "listing"     // does not match the directory's names
	Links       Kind = "links"       // a link count or an orphan mark is wrong
	Unreachable Kind = "unreachable" // no path leads to the file
	Blocks      Kind = "blocks"      // a file's size, counts or block map do not match its blocks
	Counts      Kind = "counts"      // the volume's count of files, or its last id, is wrong
	Space       Kind = "space"       // the record of free space is wrong
	Overlap     Kind = "overlap"     // a block lies on another, on the table or off its disk
	Lost        Kind = "lost"        // bytes of a file are beyond repair
)

// Problem is one finding.
type Problem struct {
	Kind   Kind   `json:"kind"`
	File   uint64 `json:"inode,omitempty"`
	Path   string `json:"path,omitempty"` // bytes, from the volume's root
	Detail string `json:"detail"`
}

// String is the problem in one line, with the path quoted.
func (p Problem) String() string {
	switch {
	case p.Path != "":
		return fmt.Sprintf("%s: %q: %s", p.Kind, p.Path, p.Detail)
	case p.File != 0:
		return fmt.Sprintf("%s: file %d: %s", p.Kind, p.File, p.Detail)
	}
	return fmt.Sprintf("%s: %s", p.Kind, p.Detail)
}

// isLoss is true of what no repair brings back.
func (p Problem) isLoss() bool { return p.Kind == Lost || p.Kind == Journal }

// Report is the result of a check or a repair.
type Report struct {
	Files     int64     `json:"files"`
	Records   int64     `json:"records"`
	Bytes     int64     `json:"verified_bytes"` // of file contents whose parts were verified
	Recovered bool      `json:"recovered"`      // the volume had not been unmounted; its journal was replayed
	Problems  []Problem `json:"problems"`       // that remain
	Repaired  []Problem `json:"repaired"`
	Unlisted  int64     `json:"unlisted"` // further problems, beyond what a report keeps
}

// Clean reports whether no problem remains.
func (r Report) Clean() bool { return len(r.Problems) == 0 }

// Inconsistencies is the problems other than reduced redundancy.
func (r Report) Inconsistencies() []Problem {
	return slices.DeleteFunc(slices.Clone(r.Problems), func(p Problem) bool {
		return p.Kind == Disk || p.Kind == Label || p.Kind == Bucket || p.Kind == Part
	})
}

// Options say how to check.
type Options struct {
	Quick    bool                                  // do not read payloads
	Degraded bool                                  // allow a repair with half of the disks or fewer
	Progress func(stage string, done, total int64) // may be nil; calls do not overlap
	Log      *slog.Logger                          // hears of each loss as a repair finds it; nil is silent
}

// Check examines a volume and writes nothing. An error means that it could not
// run. The devices stay open.
func Check(devs []disks.Device, o Options) (Report, error) {
	c, err := check(devs, o)
	if err != nil {
		return Report{}, err
	}
	return c.Report, nil
}

// withStore opens the volume's records for the time of a call.
func withStore(devs []disks.Device, do disks.Options, so store.Options, use func(*store.Store) error) error {
	array, err := disks.Assemble(disks.Borrowed(devs), do)
	if err != nil {
		return err
	}
	so.Summaries, so.Records, so.Pending, so.WritePool, so.Salvage = 32<<20, 4<<20, 16<<20, 8<<20, true
	s, err := store.Open(array, so)
	if err == nil {
		err = cmp.Or(use(s), s.Close())
	}
	return cmp.Or(err, array.Close())
}

func check(devs []disks.Device, o Options) (c *checker, err error) {
	err = withStore(devs, disks.Options{ReadOnly: true}, store.Options{}, func(s *store.Store) error {
		c = newChecker(s, o)
		return c.run(context.Background())
	})
	return c, err
}
