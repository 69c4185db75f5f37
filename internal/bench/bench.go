// Package bench measures any mounted filesystem with the work of mail and web
// servers, through ordinary system calls. It checks every byte that it reads.
package bench

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"
)

// Options size a run.
type Options struct {
	Files, FileSize     int
	Clients, Deliveries int
	Large               int64 // bytes
	// Cool empties the caches. No file is open meanwhile, so it may mount again.
	Cool func() error
	// Sync makes all that was written durable.
	Sync     func() error
	Progress func(work string, done, total int64)
}

// Result is the measurement of one kind of work.
type Result struct {
	Work       string        `json:"work"`
	Clients    int           `json:"clients"`
	Operations int           `json:"operations"`
	PerSecond  float64       `json:"per_second"`
	Bandwidth  float64       `json:"bytes_per_second"`
	Median     time.Duration `json:"p50_ns"`
	Tail       time.Duration `json:"p99_ns"`
	Worst      time.Duration `json:"max_ns"`
}

// work is count operations that move so many bytes in all.
type work struct {
	name           string
	clients, count int
	bytes          int64
	before, after  func() error // only the second is timed
	do             func(i int) error
}

// Run works in a new directory below dir, which it removes in the end.
func Run(ctx context.Context, dir string, o Options) (results []Result, err error) {
	if dir, err = os.MkdirTemp(dir, "pdfs-bench-"); err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(dir)) }()
	for _, w := range workloads(dir, o) {
		if w.count == 0 {
			continue
		}
		r, err := w.measure(ctx, o.Progress)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", w.name, err)
		}
		results = append(results, r)
	}
	return results, nil
}

func (w work) measure(ctx context.Context, progress func(string, int64, int64)) (Result, error) {
	if err := w.before(); err != nil {
		return Result{}, err
	}
	var next atomic.Int64
	took, start := make([]time.Duration, w.count), time.Now()
	clients, ctx := errgroup.WithContext(ctx)
	for client := range w.clients {
		clients.Go(func() error {
			for i := int(next.Add(1)) - 1; i < w.count && ctx.Err() == nil; i = int(next.Add(1)) - 1 {
				began := time.Now()
				if err := w.do(i); err != nil {
					return err
				}
				if took[i] = time.Since(began); client == 0 {
					progress(w.name, int64(i), int64(w.count))
				}
			}
			return ctx.Err()
		})
	}
	err := clients.Wait()
	if w.after != nil {
		err = errors.Join(err, w.after())
	}
	seconds := time.Since(start).Seconds()
	slices.Sort(took)
	return Result{
		Work: w.name, Clients: w.clients, Operations: w.count, PerSecond: float64(w.count) / seconds, Bandwidth: float64(w.bytes) / seconds,
		Median: took[w.count/2], Tail: took[w.count*99/100], Worst: took[w.count-1],
	}, err
}
