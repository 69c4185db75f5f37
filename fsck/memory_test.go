package fsck_test

import (
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"pdfs/disks"
	"pdfs/fsck"
	"pdfs/volume"
)

var files = flag.Int("files", 100_000, "the number of files in BenchmarkCheckMemory")

// BenchmarkCheckMemory reports the most heap that a check takes, garbage included.
// The disks are sparse images under TMPDIR, so that they take none of it.
func BenchmarkCheckMemory(b *testing.B) {
	var devs []disks.Device
	for i, dir := 0, b.TempDir(); i < 6; i++ {
		path := filepath.Join(dir, fmt.Sprint("disk", i))
		require.NoError(b, os.WriteFile(path, nil, 0o600))
		require.NoError(b, os.Truncate(path, 16<<30))
		dev, err := disks.OpenDevice(path, disks.OpenOptions{})
		require.NoError(b, err)
		b.Cleanup(func() { require.NoError(b, dev.Close()) })
		devs = append(devs, dev)
	}
	_, err := volume.Format(devs, volume.Layout{Data: 4, Parity: 2}, 0, 0)
	require.NoError(b, err)
	makeTinyFiles(b, devs, *files)

	var peak uint64
	for b.Loop() {
		peak = max(peak, peakHeap(func() {
			report, err := fsck.Check(devs, fsck.Options{})
			require.NoError(b, err)
			require.Empty(b, report.Problems)
			require.Greater(b, report.Files, int64(*files))
		}))
	}
	b.ReportMetric(float64(*files), "files")
	b.ReportMetric(float64(peak)/mib, "peak-heap-MiB")
}

// makeTinyFiles puts a thousand in each directory.
func makeTinyFiles(b *testing.B, devs []disks.Device, n int) {
	v, err := volume.Open(disks.Borrowed(devs), volume.Options{})
	require.NoError(b, err)
	dir := volume.Attr{ID: volume.Root}
	for i := range n {
		if i%1000 == 0 {
			v.Forget(dir.ID, 1)
			dir, err = v.Create(volume.Root, fmt.Sprint("dir", i), syscall.S_IFDIR|0o755, 0, volume.Caller{})
			require.NoError(b, err)
		}
		file, err := v.Create(dir.ID, fmt.Sprint("file", i), syscall.S_IFREG|0o644, 0, volume.Caller{})
		require.NoError(b, err)
		_, err = v.Write(file.ID, []byte("a tiny file"), 0)
		require.NoError(b, err)
		v.Forget(file.ID, 1)
	}
	require.NoError(b, v.Close())
}

// peakHeap samples the heap while do runs.
func peakHeap(do func()) (peak uint64) {
	runtime.GC() // pools let go of their buffers only at the second collection
	debug.FreeOSMemory()
	stop, result := make(chan struct{}), make(chan uint64, 1)
	go func() {
		sample, most := []metrics.Sample{{Name: "/memory/classes/heap/objects:bytes"}}, uint64(0)
		for {
			metrics.Read(sample)
			most = max(most, sample[0].Value.Uint64())
			select {
			case <-stop:
				result <- most
				return
			case <-time.After(2 * time.Millisecond):
			}
		}
	}()
	defer func() { close(stop); peak = <-result }()
	do()
	return 0
}
