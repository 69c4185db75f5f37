package volume_test

import (
	"errors"
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
	"slices"
	"strconv"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"pdfs/disks"
	"pdfs/fsck"
	"pdfs/volume"
)

var (
	scaleFiles = flag.Int("files", 100_000, "the number of files in BenchmarkScale")
	scaleCache = flag.Int64("cache", volume.DefaultCache/mib, "MiB of cache in BenchmarkScale")
)

func tinyName(i int) string { return "file" + strconv.Itoa(i) }

// BenchmarkScale measures a volume of tiny files. Its disks are
// sparse images under TMPDIR. Run it with -benchtime 1x.
func BenchmarkScale(b *testing.B) {
	var devs []disks.Device
	for i, dir := 0, b.TempDir(); i < 6; i++ {
		path := filepath.Join(dir, fmt.Sprint("disk", i))
		require.NoError(b, errors.Join(os.WriteFile(path, nil, 0o600), os.Truncate(path, 16<<30)))
		dev, err := disks.OpenDevice(path, disks.OpenOptions{})
		require.NoError(b, err)
		b.Cleanup(func() { require.NoError(b, dev.Close()) })
		devs = append(devs, dev)
	}
	dirs := *scaleFiles / 1000
	require.NoError(b, volume.Synthesize(devs, volume.Layout{Data: 4, Parity: 2}, dirs, tinyName))
	var cut atomic.Bool
	open := func(metric string) *volume.Volume {
		var cuttable []disks.Device
		for _, dev := range devs {
			cuttable = append(cuttable, cutDevice{dev, &cut})
		}
		cut.Store(false)
		start := time.Now()
		v, err := volume.Open(disks.Borrowed(cuttable), volume.Options{NoAtime: true, Cache: *scaleCache * mib})
		require.NoError(b, err)
		b.ReportMetric(time.Since(start).Seconds(), metric)
		return v
	}

	v := open("s/mount")
	volume.Warm(v)
	measureLookups(b, v, dirs)
	measureCreates(b, v, "a", true)
	measureCreates(b, v, "b", false)
	cut.Store(true)
	require.Error(b, v.Close())
	require.NoError(b, open("s/recovery").Close())

	start := time.Now()
	b.ReportMetric(float64(peakHeap(func() {
		report, err := fsck.Check(devs, fsck.Options{})
		require.NoError(b, err)
		require.Empty(b, report.Problems)
		require.Greater(b, report.Files, int64(*scaleFiles))
	}))/mib, "fsck-heap-MiB")
	b.ReportMetric(time.Since(start).Seconds(), "s/fsck")
}

// cutDevice stops writing, as if the machine had.
type cutDevice struct {
	disks.Device
	cut *atomic.Bool
}

func (d cutDevice) Write(bufs [][]byte, off int64) error {
	if d.cut.Load() {
		return errors.New("no power")
	}
	return d.Device.Write(bufs, off)
}

func processorTime() time.Duration {
	var u syscall.Rusage
	_ = syscall.Getrusage(syscall.RUSAGE_SELF, &u) // fails only on a bad argument
	return time.Duration(u.Utime.Nano() + u.Stime.Nano())
}

func measureLookups(b *testing.B, v *volume.Volume, dirs int) {
	const lookups = 5000
	rng, in := rand.New(rand.NewPCG(1, 1)), make([]volume.ID, lookups)
	for i := range in {
		dir, err := v.Lookup(volume.Root, strconv.Itoa(rng.IntN(dirs)))
		require.NoError(b, err)
		in[i] = dir.ID
	}
	before, start := v.Stats(), processorTime()
	for _, dir := range in {
		_, err := v.Lookup(dir, tinyName(rng.IntN(1000)))
		require.NoError(b, err)
	}
	after := v.Stats()
	cold := float64(after.Lookups - after.Cached - before.Lookups + before.Cached)
	b.ReportMetric(float64((processorTime()-start).Microseconds())/lookups, "cpu-us/lookup")
	b.ReportMetric(float64(after.Rounds-before.Rounds)/cold, "rounds/lookup")
	b.ReportMetric(float64(after.Reads-before.Reads)/cold, "reads/lookup")
	b.ReportMetric(float64(after.Summaries)/mib, "summary-MiB")
}

// measureCreates makes files as fast as it can. Unless it reports, it leaves a journal to replay.
func measureCreates(b *testing.B, v *volume.Volume, name string, report bool) {
	written := func() (bytes int64) {
		for _, d := range v.Status().Disks {
			bytes += d.WriteBytes
		}
		return bytes
	}
	dir, err := v.Create(volume.Root, name, syscall.S_IFDIR|0o755, 0, volume.Caller{})
	require.NoError(b, err)
	took := make([]time.Duration, 10_000)
	if report {
		took = make([]time.Duration, 100_000) // several checkpoints
	}
	before, start := written(), processorTime()
	for i := range took {
		began := time.Now()
		f, err := v.Create(dir.ID, tinyName(i), syscall.S_IFREG|0o644, 0, volume.Caller{})
		if err == nil {
			_, err = v.Write(f.ID, []byte("tiny"), 0)
		}
		if took[i] = time.Since(began); err != nil {
			b.Fatal(err)
		}
		v.Forget(f.ID, 1)
	}
	if require.NoError(b, v.Sync()); !report {
		return
	}
	require.NoError(b, volume.Checkpoint(v))
	slices.Sort(took)
	b.ReportMetric(float64(written()-before)/float64(len(took)), "B/create")
	b.ReportMetric(float64((processorTime()-start).Microseconds())/float64(len(took)), "cpu-us/create")
	b.ReportMetric(took[len(took)*999/1000].Seconds()*1e3, "p99.9-ms")
	b.ReportMetric(slices.Max(took).Seconds()*1e3, "max-ms")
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
