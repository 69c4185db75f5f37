package main

import (
	"math"
	"os"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
	"time"
)

const (
	// overhead is what the daemon may use beside its cache. With the program's
	// own pages, which the runtime does not count, it makes about 128 MiB.
	overhead = 112 << 20
	// headroom is the least that is left above live data, for stacks and garbage.
	headroom = 64 << 20
)

// tuneRuntime fits the Go runtime to a daemon with the given cache. GOMAXPROCS,
// GOGC and GOMEMLIMIT in the environment are left as they are.
func tuneRuntime(cache int64) {
	// A thread that waits for the kernel keeps its processor for a while, so small machines need spare ones.
	if n := runtime.GOMAXPROCS(0); n < 8 && os.Getenv("GOMAXPROCS") == "" {
		runtime.GOMAXPROCS(min(8, 2*n+2))
	}
	if os.Getenv("GOMEMLIMIT") != "" {
		return
	}
	// The limit holds memory down, so below it there is no need to collect often.
	if os.Getenv("GOGC") == "" {
		debug.SetGCPercent(400)
	}
	debug.SetMemoryLimit(memoryLimit(cache, 0, 0))
	go func() {
		samples := []metrics.Sample{{Name: "/gc/heap/live:bytes"}, {Name: "/gc/scan/heap:bytes"}}
		for range time.Tick(time.Second) {
			metrics.Read(samples)
			debug.SetMemoryLimit(memoryLimit(cache, int64(samples[0].Value.Uint64()), int64(samples[1].Value.Uint64())))
		}
	}()
}

// memoryLimit is the budget, unless live data has outgrown it: the kernel decides
// how many inodes the daemon holds, and under a fixed limit the collector would
// never rest. Its work grows with the bytes it must scan, so its room does too.
func memoryLimit(cache, live, scanned int64) int64 {
	return max(min(cache, math.MaxInt64-overhead)+overhead, live+min(scanned, live)/8+headroom)
}
