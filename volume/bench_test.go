package volume_test

import (
	"errors"
	"flag"
	"fmt"
	"math/rand/v2"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"pdfs/internal/simdisk"
	vt "pdfs/internal/volumetest"
	"pdfs/volume"
)

const benchFiles = 20_000

// mailbox returns a volume with files of one size in its root, and their names.
func mailbox(tb testing.TB, files, size int, o volume.Options) (*vt.Volume, []string) {
	o.NoAtime = true
	v, names := vt.New(tb, vt.Config{Size: 4 << 30, Options: o}), make([]string, files)
	for i := range names {
		names[i] = fmt.Sprintf("%010d.M%06dP1.mail.example", i, i)
		v.WriteFile(names[i], make([]byte, size))
	}
	v.Reopen()
	volume.Warm(v.Volume)
	return v, names
}

func TestCachedLookupAllocatesNothing(t *testing.T) {
	v, names := mailbox(t, 1, 8<<10, volume.Options{})
	id := v.Hold(names[0])
	require.Zero(t, testing.AllocsPerRun(100, func() {
		if a, err := v.Lookup(volume.Root, names[0]); err != nil || a.ID != id {
			t.Fatal(a, err)
		}
		if _, err := v.Lookup(volume.Root, "absent"); err == nil {
			t.Fatal("found")
		}
	}))
}

func BenchmarkCachedLookup(b *testing.B) {
	v, names := mailbox(b, 1, 8<<10, volume.Options{})
	v.Hold(names[0])
	b.ReportAllocs()
	for b.Loop() {
		if _, err := v.Lookup(volume.Root, names[0]); err != nil {
			b.Fatal(err)
		}
	}
}

func BenchmarkColdSmallFile(b *testing.B) {
	v, names := mailbox(b, benchFiles, 8<<10, volume.Options{Cache: volume.MinCache})
	p := make([]byte, 8<<10)
	b.ReportAllocs()
	for i := 0; b.Loop(); i++ {
		a, err := v.Lookup(volume.Root, names[i*7919%benchFiles])
		if err == nil {
			_, err = v.Read(a.ID, p, 0)
		}
		if v.Forget(a.ID, 1); err != nil {
			b.Fatal(err)
		}
	}
}

func BenchmarkCreate(b *testing.B) {
	v, p := vt.New(b, vt.Config{Size: 64 << 30}), make([]byte, 8<<10)
	b.ReportAllocs()
	for i := 0; b.Loop(); i++ {
		a, err := v.Create(volume.Root, fmt.Sprint("file", i), syscall.S_IFREG|0o644, 0, volume.Caller{})
		if err == nil {
			_, err = v.Write(a.ID, p, 0)
		}
		if v.Forget(a.ID, 1); err != nil {
			b.Fatal(err)
		}
	}
}

func BenchmarkLargeFile(b *testing.B) {
	const blocks = 256
	v, p := vt.New(b, vt.Config{Size: 1 << 30}), make([]byte, mib)
	v.WriteFile("large", make([]byte, blocks*mib))
	id := v.Hold("large")
	for name, move := range map[string]func(volume.ID, []byte, int64) (int, error){"write": v.Write, "read": v.Read} {
		b.Run(name, func(b *testing.B) {
			b.SetBytes(mib)
			for i := int64(0); b.Loop(); i++ {
				if _, err := move(id, p, i%blocks*mib); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}

// BenchmarkSyncedWrites reports what the disks are given for each write and fsync.
func BenchmarkSyncedWrites(b *testing.B) {
	const size = 64 * mib
	for name, c := range map[string]struct {
		length int
		random bool
	}{"database 4K": {4096, true}, "log 4K": {4096, false}, "log 200": {200, false}} {
		b.Run(name, func(b *testing.B) {
			v, rng, p := vt.New(b, vt.Config{Size: 1 << 30}), rand.New(rand.NewPCG(1, 1)), make([]byte, c.length)
			v.WriteFile("f", make([]byte, size))
			v.Reopen()
			id, off := v.Hold("f"), int64(size-c.length)
			cost := v.Disks.Cost(func() {
				for b.Loop() {
					if off += int64(c.length); c.random {
						off = rng.Int64N(size/4096) * 4096
					}
					_, err := v.Write(id, p, off)
					require.NoError(b, errors.Join(err, v.Fsync(id)))
				}
			})
			b.ReportMetric(float64(cost.WriteBytes)/float64(b.N), "written-B/op")
		})
	}
}

// BenchmarkSpace reports what one file takes of the disks, its record included.
func BenchmarkSpace(b *testing.B) {
	for _, size := range []int{0, 500, 1 << 10, 8 << 10, 64 << 10, 128 << 10, 256 << 10} {
		b.Run(fmt.Sprint(size), func(b *testing.B) {
			const files = 2000
			v, _ := mailbox(b, files, size, volume.Options{})
			b.ReportMetric(float64(volume.Taken(v.Volume))/files, "B/file")
		})
	}
}

var rebuildGiB = flag.Int("rebuild", 32, "GiB of large files for BenchmarkRebuild")

// BenchmarkRebuild loses one of 16 simulated hard disks, on the real clock. It
// reports the speed beside that of writing to one disk. Run it with -benchtime 1x.
func BenchmarkRebuild(b *testing.B) {
	v, p := vt.New(b, vt.Config{Disks: 16, Size: 1 << 40, Options: byHand}), make([]byte, 512*mib)
	for i := range 2 * *rebuildGiB {
		v.WriteFile(fmt.Sprint(i), p)
	}
	v.Reopen(5)
	volume.Warm(v.Volume)
	setSeek(v.Disks, seek)
	defer setSeek(v.Disks, 0)
	start := time.Now()
	done, err := v.Rebuild(b.Context(), nil)
	require.NoError(b, err)
	b.ReportMetric(float64(done.Moved)/time.Since(start).Seconds()/simdisk.Bandwidth, "x-one-disk")
}
