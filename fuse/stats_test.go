package fuse

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

func TestLatencyClasses(t *testing.T) {
	s := &Server{fs: newFilesystem(nil, nil)}
	for _, took := range []time.Duration{999, time.Microsecond, 1023 * time.Microsecond, 1024 * time.Microsecond, time.Hour} {
		s.fs.counters.note(opFsync, took)
	}
	require.Equal(t, Operation{
		Name: "fsync", Total: time.Hour + 2048*time.Microsecond + 999,
		Classes: []int64{0: 1, 1: 1, 10: 1, 11: 1, 25: 1},
	}, s.Stats().Operations[opFsync])
}

func TestCountingAllocatesNothing(t *testing.T) {
	fs := newFilesystem(nil, nil)
	require.Zero(t, testing.AllocsPerRun(100, func() { defer fs.admit(opRead).done() }))
}

func BenchmarkCounting(b *testing.B) {
	fs := newFilesystem(nil, nil)
	for b.Loop() {
		fs.admit(opRead).done()
	}
}
