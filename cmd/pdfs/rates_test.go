package main

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"pdfs/fuse"
	"pdfs/internal/control"
	"pdfs/volume"
)

func TestRatesAreThoseOfTheInterval(t *testing.T) {
	before := control.Sample{
		Requests: fuse.Stats{Uptime: time.Second, Read: 100, Operations: []fuse.Operation{{Name: "read", Total: time.Second, Classes: []int64{0, 0, 0, 500}}}},
		Volume:   volume.Stats{Lookups: 10, Cached: 1, Rounds: 9, Reads: 70},
		Disks:    []volume.DiskStatus{{Number: 0, Reads: 1000}, {Number: 1, Reads: 50}},
	}
	now := control.Sample{
		Requests: fuse.Stats{Uptime: 3 * time.Second, Read: 900, Operations: []fuse.Operation{{Name: "read", Total: time.Second + 300*time.Microsecond, Classes: []int64{0, 98, 1, 501}}}},
		Volume:   volume.Stats{Lookups: 50, Cached: 31, Rounds: 19, Reads: 85},
		Disks:    []volume.DiskStatus{{Number: 1, Reads: 70, Queued: 3}, {Number: 2, Reads: 8}},
	}
	got := ratesBetween(before, now)
	require.Equal(t, rates{
		Time: got.Time, Seconds: 2, Requests: 50, Read: 400, Lookups: 20, FromMemory: 0.75, RoundsPerLookup: 1, ReadsPerLookup: 1.5,
		Operations: []operationRates{{Name: "read", Count: 100, Rate: 50, Mean: 3 * time.Microsecond, P99: 4 * time.Microsecond}},
		Disks:      []diskRates{{Number: 1, Reads: 10, Queued: 3}, {Number: 2, Reads: 4}},
	}, got)
}
