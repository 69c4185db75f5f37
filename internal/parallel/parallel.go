// Package parallel runs independent pieces of I/O side by side.
package parallel

import "golang.org/x/sync/errgroup"

// All calls do(0) ... do(n-1) at once, waits for all, and returns the first error.
func All(n int, do func(i int) error) error { return Limit(n, n, do) }

// Limit is All with at most limit calls under way, started in order.
func Limit(n, limit int, do func(i int) error) error {
	if n == 1 {
		return do(0)
	}
	var g errgroup.Group
	g.SetLimit(max(1, limit))
	for i := range n {
		g.Go(func() error { return do(i) })
	}
	return g.Wait()
}
