package volume

import (
	"context"
	"errors"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"pdfs/disks"
	"pdfs/internal/record"
)

// Progress is how far a scrub or a rebuild has come, and in the end what it did.
type Progress struct {
	Stage    string `json:"stage"`
	Done     int64  `json:"done"` // of Total, in the stage's own units
	Total    int64  `json:"total"`
	Verified int64  `json:"verified_bytes"`
	Moved    int64  `json:"moved_bytes"`
	Repaired int64  `json:"repaired"` // damaged parts, buckets and labels that were rewritten
	Lost     int64  `json:"lost"`     // blocks beyond repair
}

// task is work that runs in the background, once at a time, whoever waits for it.
type task struct {
	work func(*task) error
	lost atomic.Int64 // blocks that its last run found beyond repair

	mu       sync.Mutex
	progress Progress
	running  *run
	again    bool // something has changed since it began
}

type run struct {
	done   chan struct{}
	result Progress
	err    error
}

func (t *task) update(change func(*Progress)) {
	t.mu.Lock()
	defer t.mu.Unlock()
	change(&t.progress)
}

func (t *task) stage(name string, done, total int64) {
	t.update(func(p *Progress) { p.Stage, p.Done, p.Total = name, done, total })
}

// snapshot is nil unless the task is running.
func (t *task) snapshot() *Progress {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.running == nil {
		return nil
	}
	p := t.progress
	p.Done = min(p.Done, p.Total)
	return &p
}

// start runs the task unless it is running. Then, with afresh, it runs once more.
func (v *Volume) start(t *task, afresh bool) (*run, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.running != nil {
		t.again = t.again || afresh
		return t.running, nil
	}
	if v.opts.ReadOnly {
		return nil, syscall.EROFS
	}
	v.mu.Lock()
	defer v.mu.Unlock()
	if v.ctx.Err() != nil {
		return nil, errClosing
	}
	r := &run{done: make(chan struct{})}
	t.running, t.progress = r, Progress{}
	v.chores.Go(func() {
		defer close(r.done)
		for again := true; again; {
			if r.err = t.work(t); v.ctx.Err() != nil && r.err != nil {
				r.err = errors.New("the volume was unmounted; the work goes on at the next mount")
			}
			t.mu.Lock()
			if again, t.again, r.result = t.again && v.ctx.Err() == nil, false, t.progress; !again {
				t.running = nil
			}
			t.mu.Unlock()
		}
	})
	return r, nil
}

// await starts a task and waits for it. If ctx ends first, the task goes on.
func (v *Volume) await(ctx context.Context, t *task, afresh bool, show func(Progress)) (Progress, error) {
	r, err := v.start(t, afresh)
	if err != nil {
		return Progress{}, err
	}
	tick := time.NewTicker(200 * time.Millisecond)
	defer tick.Stop()
	for {
		select {
		case <-r.done:
			return r.result, r.err
		case <-ctx.Done():
			return Progress{}, ctx.Err()
		case <-tick.C:
			if p := t.snapshot(); p != nil && show != nil {
				show(*p)
			}
		}
	}
}

// membership is what a rebuild's work depends on.
type membership struct {
	*disks.Disk
	out, stale, leaving bool
}

func (v *Volume) memberships() (list []membership) {
	for _, d := range v.array.Disks() {
		if m := d.Member(); !m.Gone {
			list = append(list, membership{d, m.Out, m.Stale && !m.Out, m.Leaving})
		}
	}
	return list
}

// upkeepLoop resumes an interrupted scrub, and starts a rebuild when one is due.
// One that failed is tried again when the disks change, or after a while.
func (v *Volume) upkeepLoop() {
	if v.store.Count(record.Scrubbing) > 0 {
		_, _ = v.start(&v.scrub, false) // fails only if the volume is closing
	}
	tick := time.NewTicker(time.Second)
	defer tick.Stop()
	var last []membership
	var changed, tried time.Time
	for {
		select {
		case <-v.ctx.Done():
			return
		case <-tick.C:
		}
		now := v.memberships()
		if !slices.Equal(now, last) {
			last, changed, tried = now, time.Now(), time.Time{}
		}
		due := v.store.Count(record.Rebuilding)+v.store.Count(record.Rebalancing) > 0 || slices.ContainsFunc(now, func(m membership) bool {
			return m.stale || m.leaving || m.out && time.Since(changed) >= v.opts.Grace
		})
		if due && v.opts.Grace > 0 && time.Since(tried) >= DefaultGrace && v.store.Err() == nil {
			if _, err := v.await(v.ctx, &v.rebuild, false, nil); err != nil && v.ctx.Err() == nil {
				v.array.Log().Warn("rebuild", "error", err)
			}
			tried = time.Now()
		}
	}
}
