// Package plan predicts what a volume would hold and how fast it would be, from
// a description of its disks and its load. Space and rebuild time are sums; rates
// and delays come from the schedulers, run on simulated disks. A disk is a fixed
// seek and a fixed bandwidth, and processors and buses cost nothing.
package plan

import (
	"cmp"
	"errors"
	"fmt"
	"time"

	"pdfs/disks"
	"pdfs/internal/payload"
	"pdfs/internal/sim"
	"pdfs/internal/units"
	"pdfs/loadbalance"
)

// Code is a number of data and of parity parts.
type Code struct {
	Data   int `json:"data"`
	Parity int `json:"parity"`
}

// String spells the code as in 4+2.
func (c Code) String() string { return fmt.Sprintf("%d+%d", c.Data, c.Parity) }

// Candidates returns the usual codes that fit on a number of disks.
func Candidates(disks int) (codes []Code) {
	for parity := min(1, disks-1); parity >= 0 && parity <= min(3, disks-1); parity++ {
		for data := 1; data <= min(16, disks-parity); data *= 2 {
			codes = append(codes, Code{data, parity})
		}
	}
	return codes
}

// Files are those of one size. Weight is their number, relative to the other sizes.
type Files struct {
	Size   int64
	Weight float64
}

// Server describes equal disks, what they hold, and who reads it.
type Server struct {
	Disks     int
	DiskSize  int64
	Seek      time.Duration
	Bandwidth float64 // MB/s

	Sizes []Files
	Files int // how many are stored; 0 for as many as fill 80% of the disks
	Dirs  int // each costs a lookup when it is first used

	// Clients make Reads of cold files between them, each one at a time.
	Clients, Reads int
	Bitrate        float64 // of a stream, in Mbit/s; 0 if streams are of no interest
	Policy         loadbalance.Policy
	Seed           uint64
}

// Prediction is what a server should do with one code.
type Prediction struct {
	Code
	// Usable and MaxFiles are what fits, of files of the server's sizes.
	Usable   int64   `json:"usable_bytes"`
	MaxFiles int64   `json:"max_files"`
	Fits     bool    `json:"fits"`
	Rate     float64 `json:"files_per_second"`
	// P99 is for a whole file, or for four blocks of a larger one.
	P99     float64 `json:"p99_ms"`
	Streams int     `json:"streams"`
	// Cache is the least that holds all summaries, as Rate and P99 assume.
	Cache int64 `json:"cache_bytes"`
	// Rebuild is for one lost disk on an idle volume. It is 0 without parity.
	Rebuild float64 `json:"rebuild_s"`
	// Replace says that Rebuild is onto a new disk: the others lack the room, or are
	// too few for the code.
	Replace bool `json:"rebuild_onto_new_disk"`
}

// Check reports a description that makes no sense.
func (s Server) Check() error {
	errs := []error{
		sim.Within("disks", s.Disks, 1, disks.MaxDisks), sim.Within("seek", s.Seek, 0, time.Second),
		sim.Within("bandwidth", s.Bandwidth, 0.1, 1e6), sim.Within("files", s.Files, 0, 1e15),
		sim.Within("dirs", s.Dirs, 0, 1e15), sim.Within("clients", s.Clients, 1, 10_000),
		sim.Within("reads", s.Reads, s.Clients, 10_000_000),
	}
	if s.Bitrate != 0 {
		errs = append(errs, sim.Within("bitrate", s.Bitrate, 0.001, 1e6))
	}
	if s.DiskSize < disks.MinSize || s.DiskSize > disks.MaxSize {
		errs = append(errs, fmt.Errorf("a disk's size must be from %s to %s", units.Format(disks.MinSize), units.Format(disks.MaxSize)))
	}
	if len(s.Sizes) == 0 {
		errs = append(errs, errors.New("give at least one file size"))
	}
	for _, f := range s.Sizes {
		errs = append(errs, sim.Within("a file size's weight", f.Weight, 1e-9, 1e15))
		if f.Size < 0 {
			errs = append(errs, errors.New("a file's size must not be negative"))
		}
	}
	return cmp.Or(errs...)
}

// Predict returns what the server should do with a code.
func (s Server) Predict(code Code) (Prediction, error) {
	if err := cmp.Or(s.Check(), sim.Within("a code's data parts", code.Data, 1, payload.MaxData),
		sim.Within("a code's parity parts", code.Parity, 0, payload.MaxParity)); err != nil {
		return Prediction{}, err
	} else if width := code.Data + code.Parity; width > s.Disks {
		return Prediction{}, fmt.Errorf("a %s code needs %d disks, not %d", code, width, s.Disks)
	}
	v := volume{s, payload.Code{Data: code.Data, Parity: code.Parity, Block: payload.BlockFor(code.Data)}}
	p := v.space()
	p.Code = code
	p.Rate, p.P99 = v.serve()
	if s.Bitrate > 0 {
		p.Streams = v.streams()
	}
	return p, nil
}
