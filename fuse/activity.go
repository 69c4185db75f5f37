package fuse

import (
	"sync/atomic"
	"time"
)

// activity counts the writes by which the kernel cleans mapped pages.
// syncfs(2) only starts them, and no request marks their end.
type activity struct {
	begun, ended atomic.Uint64
}

// settle waits until such writes have paused. If they never do, those that were
// queued at the call are long done when it gives up: the kernel sends them in order.
func (a *activity) settle() {
	// Several short looks, so that a stall of this whole process is not taken for a pause.
	const look, looks, limit = 5 * time.Millisecond, 8, 30 * time.Second
	deadline := time.Now().Add(limit)
	for quiet := 0; quiet < looks && time.Now().Before(deadline); quiet++ {
		ended := a.ended.Load()
		time.Sleep(look)
		if a.begun.Load() != ended {
			quiet = -1
		}
	}
}
