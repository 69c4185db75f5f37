// Package volumetest is for tests of volumes: volumes on simulated disks, helpers
// that take paths, a model of a filesystem in memory, a random workload, and the
// check of what a power cut may leave.
package volumetest

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"pdfs/disks"
	"pdfs/expander"
	"pdfs/internal/simdisk"
	"pdfs/volume"
)

// Config describes a new volume. The zero value is 4+2 on six disks of 128 MiB.
type Config struct {
	Data, Parity int     // zero Data means 4+2
	Disks        int     // zero means Data+Parity
	Size         int64   // of each disk
	Sizes        []int64 // instead of Disks and Size
	Bucket       int
	Block        int64
	Parts        int
	Options      volume.Options
}

// String names a subtest.
func (c Config) String() string {
	c = c.withDefaults()
	name := fmt.Sprintf("%d+%d on %d disks, bucket %dK", c.Data, c.Parity, len(c.Sizes), c.Bucket>>10)
	if c.Parts > 0 {
		name += fmt.Sprintf(", %d parts", c.Parts)
	}
	return name
}

func (c Config) withDefaults() Config {
	if c.Data == 0 {
		c.Data, c.Parity = 4, 2
	}
	if c.Sizes == nil {
		c.Sizes = slices.Repeat([]int64{cmp.Or(c.Size, 128<<20)}, cmp.Or(c.Disks, c.Data+c.Parity))
	}
	c.Bucket = cmp.Or(c.Bucket, 4<<10)
	return c
}

// Disks is the disks of a volume, by number. A missing one is nil.
type Disks []*simdisk.Disk

// Format returns disks that hold an empty volume, with a fixed graph.
func Format(t testing.TB, c Config) Disks {
	t.Helper()
	c = c.withDefaults()
	var set Disks
	for i, size := range c.Sizes {
		set = append(set, simdisk.New(fmt.Sprint("disk", i), size))
	}
	_, err := volume.Format(set.Devices(), volume.Layout{Data: c.Data, Parity: c.Parity, Bucket: c.Bucket, Block: c.Block, Parts: c.Parts, Seed: expander.Seed{1}}, 0, 0)
	require.NoError(t, err)
	return set
}

// Present lists the disks that are not missing.
func (s Disks) Present() []*simdisk.Disk {
	return slices.DeleteFunc(slices.Clone(s), func(d *simdisk.Disk) bool { return d == nil })
}

// Devices is Present for volume.Open.
func (s Disks) Devices() (devs []disks.Device) {
	for _, d := range s.Present() {
		devs = append(devs, d)
	}
	return devs
}

// Without returns the same disks with some more missing.
func (s Disks) Without(numbers ...int) Disks {
	s = slices.Clone(s)
	for _, n := range numbers {
		s[n] = nil
	}
	return s
}

// Clone copies disks that nothing is writing to.
func (s Disks) Clone() Disks {
	s = slices.Clone(s)
	for i, d := range s {
		if d != nil {
			s[i] = d.Clone()
		}
	}
	return s
}

// Counts is the I/O of all the disks together.
func (s Disks) Counts() (sum simdisk.Counts) {
	for _, d := range s.Present() {
		c := d.Counts()
		sum.Reads, sum.ReadBytes = sum.Reads+c.Reads, sum.ReadBytes+c.ReadBytes
		sum.Writes, sum.WriteBytes = sum.Writes+c.Writes, sum.WriteBytes+c.WriteBytes
		sum.Flushes += c.Flushes
	}
	return sum
}

// Cost is the I/O that the disks are asked for while do runs. It resets their counts.
func (s Disks) Cost(do func()) simdisk.Counts {
	for _, d := range s.Present() {
		d.ResetCounts()
	}
	do()
	return s.Counts()
}

// Volume is an open volume on simulated disks.
type Volume struct {
	*volume.Volume
	Disks   Disks
	Options volume.Options // for Reopen
	// Degraded says that redundancy may have been lost though no disk is missing.
	Degraded bool

	t       testing.TB
	handles map[string]volume.ID
}

// New formats and opens a volume, as Open does.
func New(t testing.TB, c Config) *Volume {
	t.Helper()
	return Open(t, Format(t, c), c.Options)
}

// Open opens a volume, with half of its disks if need be. When the test ends,
// the volume must pass Finish.
func Open(t testing.TB, set Disks, o volume.Options) *Volume {
	t.Helper()
	v, err := TryOpen(t, set, set.Devices(), o)
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, v.Finish()) })
	return v
}

// TryOpen opens a volume through devs, which stand for the disks, and leaves
// Finish to the caller.
func TryOpen(t testing.TB, set Disks, devs []disks.Device, o volume.Options) (*Volume, error) {
	o.Degraded = true
	opened, err := volume.Open(devs, o)
	return &Volume{Volume: opened, Disks: set, Options: o, t: t, handles: map[string]volume.ID{}}, err
}

// Reopen starts again with nothing in memory, and without some more disks.
func (v *Volume) Reopen(without ...int) {
	v.t.Helper()
	require.NoError(v.t, v.Close())
	v.Disks = v.Disks.Without(without...)
	clear(v.handles)
	opened, err := volume.Open(v.Disks.Devices(), v.Options)
	require.NoError(v.t, err)
	v.Volume = opened
}

// Finish closes the volume and checks its disks.
func (v *Volume) Finish() error {
	return errors.Join(v.Close(), v.Disks.Check(v.Degraded))
}

// AwaitFiles waits until the volume holds this many files, the root and orphans
// included. Deleted files are freed in the background.
func (v *Volume) AwaitFiles(want int) error {
	for pause := 10 * time.Microsecond; v.Usage().Files != int64(want); pause += pause / 8 {
		if pause > 5*time.Second {
			return fmt.Errorf("the volume holds %d files, not %d", v.Usage().Files, want)
		}
		time.Sleep(pause)
	}
	return nil
}
