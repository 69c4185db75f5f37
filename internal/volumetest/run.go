package volumetest

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"slices"
	"sync/atomic"
	"syscall"

	"github.com/stretchr/testify/require"

	"pdfs/volume"
)

// Run does operations on a volume and on the model, requires the same answers
// of both, and remembers every state, to judge power cuts by.
type Run struct {
	*Volume
	steps       []step // the first is the state that it began with
	block       int64
	done, begun atomic.Int64 // steps
}

// step is an operation and the state after it. One that failed has no Kind.
type step struct {
	Op
	State
	file, other volume.ID // that were at Path and at To
}

// NewRun starts from what the volume holds, all of which must be durable.
func NewRun(v *Volume) *Run {
	v.t.Helper()
	s, err := v.Snapshot()
	require.NoError(v.t, err)
	return &Run{Volume: v, steps: []step{{State: s}}, block: int64(v.Info().Block)}
}

// State is what the volume should hold now.
func (r *Run) State() State { return r.steps[len(r.steps)-1].State }

// Step does an operation, and reports whether it succeeded.
func (r *Run) Step(op Op) bool {
	r.t.Helper()
	before := r.State()
	n := r.begun.Add(1)
	got, err := r.Do(op)
	m := model{State: before.clone()}
	m.apply(op, got.ID)
	if len(m.errs) > 0 {
		fits := slices.ContainsFunc(m.errs, func(e syscall.Errno) bool { return errors.Is(err, e) })
		require.True(r.t, fits, "step %d, %v: got %v, want one of %v", n, op, err, m.errs)
		r.steps = append(r.steps, step{State: before})
	} else {
		require.NoError(r.t, err, "step %d, %v", n, op)
		require.True(r.t, op.Kind != Read || bytes.Equal(got.Data, m.result.Data), "step %d, %v: wrong bytes", n, op)
		require.Equal(r.t, m.result.Copied, got.Copied, "step %d, %v", n, op)
		if op.Kind == Copy {
			op = Op{Kind: Write, Path: op.To, Off: op.ToOff, Data: m.result.Data}
		}
		r.steps = append(r.steps, step{op, m.State, before.Paths[op.Path], before.Paths[op.To]})
	}
	r.done.Store(n)
	return err == nil
}

// Steps does operations that must succeed.
func (r *Run) Steps(ops ...Op) {
	r.t.Helper()
	for _, op := range ops {
		require.True(r.t, r.Step(op), op)
	}
}

// Workload returns a workload for the volume.
func (r *Run) Workload(seed uint64) *Workload {
	return &Workload{Rand: rand.New(rand.NewPCG(seed, 0)), Block: r.block}
}

// Random does n operations of a workload.
func (r *Run) Random(w *Workload, n int) {
	r.t.Helper()
	for range n {
		r.Step(w.Next(r.State()))
	}
}

// Verify requires the volume to hold what the model does, and no more files.
func (r *Run) Verify() {
	r.t.Helper()
	require.NoError(r.t, r.Matches(r.State()), "after step %d", r.done.Load())
	require.NoError(r.t, r.AwaitFiles(len(r.State().Files)))
}

// Close closes the volume, which is a Sync to the model.
func (r *Run) Close() {
	r.t.Helper()
	n := r.begun.Add(1)
	require.NoError(r.t, r.Volume.Close())
	m := model{State: r.State().clone()}
	for p := range m.Paths {
		if isHandle(p) {
			m.apply(Op{Kind: Release, Path: p}, 0)
		}
	}
	r.steps = append(r.steps, step{Op: Op{Kind: Sync}, State: m.State})
	r.done.Store(n)
}

// Reopen is Volume.Reopen, with the model's handles let go.
func (r *Run) Reopen(without ...int) {
	r.t.Helper()
	r.Close()
	r.Volume.Reopen(without...)
}
