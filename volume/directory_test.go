package volume_test

import (
	"fmt"
	"syscall"
	"testing"
	"testing/synctest"

	"github.com/stretchr/testify/require"

	"pdfs/internal/testsize"
	vt "pdfs/internal/volumetest"
	"pdfs/volume"
)

// Both directories are on one volume, so they differ in nothing but their size.
// Each operation is the first after a mount, but for the summaries.
func TestHugeDirectoryCostsTheSame(t *testing.T) {
	const samples = 5
	sizes := []int{1000, testsize.Of(1_000_000, 10_000)}
	// Large disks and a large cache make for few checkpoints.
	v := vt.New(t, vt.Config{Size: 32 << 30, Options: volume.Options{Cache: 1 << 30}})
	for _, size := range sizes {
		v.Mkdir(fmt.Sprint(size))
		dir := v.Hold(fmt.Sprint(size))
		for i := range size {
			attr, err := v.Create(dir, fmt.Sprint("message.", i), syscall.S_IFREG, 0, volume.Caller{})
			if err != nil {
				require.NoError(t, err)
			}
			v.Forget(attr.ID, 1)
		}
		listed := -2
		require.NoError(t, v.ReadDir(dir, 0, func(volume.Entry) bool { listed++; return true }))
		require.Equal(t, size, listed)
	}
	require.NoError(t, v.Close())

	for _, kind := range []vt.Kind{vt.Create, vt.Hold, vt.Unlink, vt.Rename} {
		var reads, writes [2]float64
		for n, size := range sizes {
			for i := range samples {
				op := vt.Op{Kind: kind, Path: fmt.Sprint(size, "/message.", i*size/samples), To: "#0", Mode: syscall.S_IFREG}
				switch kind {
				case vt.Create:
					op.Path += "x"
				case vt.Rename:
					op.To = op.Path + "x"
				}
				synctest.Test(t, func(t *testing.T) {
					set := v.Disks.Clone()
					fresh, err := vt.TryOpen(t, set, set.Devices(), volume.Options{})
					require.NoError(t, err)
					defer func() { require.NoError(t, fresh.Close()) }()
					synctest.Wait()
					fresh.Hold(fmt.Sprint(size))
					cost := set.Cost(func() {
						fresh.Must(op)
						synctest.Wait()
						require.NoError(t, fresh.Sync())
						require.NoError(t, volume.Checkpoint(fresh.Volume))
					})
					reads[n] += float64(cost.Reads) / samples
					writes[n] += float64(cost.Writes) / samples
				})
			}
			t.Logf("%s among %d names, with its commit and a checkpoint: %.1f reads, %.1f writes", kind, size, reads[n], writes[n])
		}
		require.InEpsilon(t, reads[0], reads[1], 0.2, kind)
		require.InEpsilon(t, writes[0], writes[1], 0.2, kind)
	}
}
