package tests

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

type statsReport struct {
	Requests        float64 `json:"requests_per_second"`
	RoundsPerLookup float64 `json:"rounds_per_lookup"`
	ReadsPerLookup  float64 `json:"reads_per_lookup"`
	Operations      []struct {
		Name  string
		Count int
		Mean  int `json:"mean_ns"`
	}
	Disks []struct{ State string }
}

func TestStatsAndMetricsCountTheSameWork(t *testing.T) {
	const address, files = "127.0.0.1:9567", 40
	e, _ := newMountOf(t, "32M")
	require.Empty(t, e.sh("grep ' 0A ' /proc/net/tcp /proc/net/tcp6 || true"), "nothing listens unless asked to")
	for i := range files {
		e.write(fmt.Sprint("mnt/", i), noise(byte(i), 1000))
	}
	e.remount("metrics="+address, "noatime")
	for i := range files {
		e.holds(fmt.Sprint("mnt/", i), noise(byte(i), 1000))
	}

	total := decodeJSON[statsReport](e, e.do("stats --total --json mnt"))
	require.Equal(t, "read", total.Operations[4].Name)
	require.Equal(t, files, total.Operations[4].Count)
	require.Positive(t, total.Operations[4].Mean)
	require.InDelta(t, 0.75, total.RoundsPerLookup, 0.25, "one each, or none for a miss")
	require.GreaterOrEqual(t, total.ReadsPerLookup, total.RoundsPerLookup)
	require.Len(t, total.Disks, 6)
	require.Regexp(t, `(?s)Lookups: .*Cache: .*\nread +[\d.]+ .*QUEUE.*disk5.img`, e.do("stats --total mnt"))
	lines := strings.Split(strings.TrimSpace(e.do("stats --json -i 20ms -c 2 mnt")), "\n")
	require.Len(t, lines, 2)
	require.Zero(t, decodeJSON[statsReport](e, lines[1]).Operations[4].Count, "nothing was read in that interval")

	reply, err := http.Get("http://" + address + "/metrics")
	require.NoError(t, err)
	text, err := io.ReadAll(reply.Body)
	require.NoError(t, errors.Join(err, reply.Body.Close()))
	require.Subset(t, strings.Split(string(text), "\n"), []string{
		`pdfs_request_duration_seconds_count{op="read"} 40`, "pdfs_read_bytes_total 40000", "pdfs_files 41",
		`pdfs_state{state="healthy"} 1`, `pdfs_state{state="degraded"} 0`, "pdfs_disks_may_fail 2", `pdfs_disk_read_errors_total{disk="5"} 0`,
	})

	e.do("mkfs --size 32M other.img")
	e.sh("mkdir other")
	e.refuses(strings.Fields("mount -o metrics="+address+" other.img other"), address, "in use")
	e.refuses(strings.Fields("stats -i 0 mnt"), "--interval")
	e.refuses(strings.Fields("stats other"), "no pdfs volume")

	// A watcher neither holds up the unmount, nor takes it for a failure.
	watcher := e.command(program, "stats", "-i", "50ms", "mnt")
	out, err := watcher.StdoutPipe()
	require.NoError(t, errors.Join(err, watcher.Start()))
	require.True(t, bufio.NewScanner(out).Scan())
	e.remount("metrics=" + address)
	require.NoError(t, watcher.Wait())
}
