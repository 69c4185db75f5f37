package volume_test

import (
	"fmt"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"pdfs/internal/testsize"
	vt "pdfs/internal/volumetest"
	"pdfs/volume"
)

// populate writes a file of each way of being stored, and then at random.
func populate(r *vt.Run, seed uint64) {
	block := r.Info().Block
	for i, size := range []int{0, 100, 5000, 70_000, 200_000, block, 3*block + 1} {
		name := fmt.Sprint("file", seed, "-", i)
		r.Steps(vt.Op{Kind: vt.Create, Path: name, Mode: syscall.S_IFREG}, vt.Op{Kind: vt.Write, Path: name, Data: vt.Bytes(i, size)})
	}
	r.Random(r.Workload(seed), testsize.Of(300, 60))
}

// survive reads all without some disks, writes more, and reads all again.
func survive(t *testing.T, set vt.Disks, want vt.State, lost ...int) {
	v := vt.Open(t, set.Without(lost...).Clone(), volume.Options{})
	require.NoError(t, v.Matches(want))
	r := vt.NewRun(v)
	populate(r, 2)
	r.Verify()
	r.Reopen()
	r.Verify()
}

func TestEveryPairOfDisksMayGo(t *testing.T) {
	r := vt.NewRun(vt.New(t, vt.Config{}))
	populate(r, 1)
	r.Close()
	for a := range 6 {
		for b := range a {
			t.Run(fmt.Sprint(b, a), func(t *testing.T) { survive(t, r.Disks, r.State(), a, b) })
		}
	}
}

func TestLayouts(t *testing.T) {
	for _, c := range []vt.Config{
		{Data: 1},
		{Data: 3},
		{Data: 1, Parity: 1},
		{Data: 1, Parity: 2},
		{Data: 2, Parity: 1},
		{Data: 8, Parity: 3},
		{Data: 4, Parity: 2, Bucket: 64 << 10},
		{Data: 4, Parity: 2, Sizes: []int64{32 * mib, 1 << 30, 64*mib + 512, 1 << 40, 48 * mib, 200 * mib, 77 * mib}},
		{Data: volume.MaxData, Parity: volume.MaxParity, Size: 32 * mib},
		{Data: 8, Parity: 3, Disks: 256, Size: 16 * mib},
	} {
		t.Run(c.String(), func(t *testing.T) {
			r := vt.NewRun(vt.New(t, c))
			populate(r, 1)
			r.Verify()
			r.Close()
			// The first disks, and then the last.
			for _, from := range []int{0, len(r.Disks) - c.Parity}[:min(c.Parity+1, testsize.Of(2, 1))] {
				var lost []int
				for i := range c.Parity {
					lost = append(lost, from+i)
				}
				survive(t, r.Disks, r.State(), lost...)
			}
		})
	}
}

func TestTooManyMissingDisksRefuseWriting(t *testing.T) {
	v := vt.New(t, vt.Config{})
	require.NoError(t, v.Close())
	cost := v.Disks.Cost(func() {
		_, err := volume.Open(v.Disks.Without(0, 2, 4).Devices(), volume.Options{Degraded: true})
		require.ErrorContains(t, err, "3 of 6 disks are missing")
	})
	require.Zero(t, cost.Writes)
}
