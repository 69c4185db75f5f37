package volume_test

import (
	"fmt"
	"slices"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"pdfs/internal/testsize"
	vt "pdfs/internal/volumetest"
	"pdfs/volume"
)

// pourZeros writes files of one size, up to a limit or ENOSPC, and returns the
// bytes written. Zeros are stored like any data, and cost simulated disks no memory.
func pourZeros(t *testing.T, v *vt.Volume, size, limit int64) (total int64) {
	zeros := make([]byte, mib)
	for i := 0; total < limit; i++ {
		name := fmt.Sprint("zeros", i)
		_, err := v.Do(create(name))
		for off := int64(0); off < size && total < limit && err == nil; off += mib {
			if _, err = v.Do(vt.Op{Kind: vt.Write, Path: name, Off: off, Data: zeros[:min(mib, limit-total)]}); err == nil {
				total += min(mib, limit-total)
			}
		}
		if err != nil {
			require.ErrorIs(t, err, syscall.ENOSPC)
			break
		}
	}
	require.NoError(t, v.Sync())
	return total
}

func TestUnequalDisksFill(t *testing.T) {
	unit := int64(testsize.Of(128, 96)) * mib
	for _, code := range []vt.Config{{Data: 4, Parity: 2}, {Data: 2, Parity: 1}}[:testsize.Of(2, 1)] {
		var sum int64
		for _, units := range []int64{1, 1, 2, 2, 2, 3, 3, 4} {
			code.Sizes, sum = append(code.Sizes, units*unit), sum+units
		}
		// No disk can hold more than one part of every block: with six parts,
		// the largest gives 3 of its 4 units, and then the three largest 8/3 each.
		allowed := float64(sum*unit) * 2 / 3
		if code.Data == 4 {
			allowed = float64(unit) * 8 / 3 * 4
		}
		v := vt.New(t, code)
		promised := v.Usage().Free
		written := pourZeros(t, v, 24*mib, 1<<60)
		t.Logf("%v: %.1f%% of what the code allows, %.1f%% of Usage", code, 100*float64(written)/allowed, 100*float64(written)/float64(promised))
		require.GreaterOrEqual(t, float64(written), 0.9*allowed)
	}
}

func TestUsageIsNetOfMissingDisks(t *testing.T) {
	for _, disks := range []int{6, 8} {
		v := vt.New(t, vt.Config{Disks: disks, Size: 64 * mib, Options: byHand})
		v.WriteFile("a", vt.Bytes(1, 5*mib))
		before := v.Usage()
		v.Reopen(1)
		free := v.Usage().Free
		require.Less(t, free, before.Free*9/10)
		written := pourZeros(t, v, 32*mib, 1<<60)
		t.Logf("%d disks: %d bytes free, %d written", disks, free, written)
		require.InEpsilon(t, free, written, 0.02)
		v.RequireFile("a", vt.Bytes(1, 5*mib))
	}
}

func TestRebuildLoadIsEven(t *testing.T) {
	for name, ring := range map[string]bool{"greedy": false, "ring": true} {
		t.Run(name, func(t *testing.T) {
			set := formatLayout(t, volume.Layout{Data: 4, Parity: 2, Ring: ring}, 16, 1<<30)
			v := vt.Open(t, set, byHand)
			pourZeros(t, v, 64*mib, 2<<30)
			v.Reopen(5)
			v.Disks.Cost(func() { mustRebuild(t, v.Volume) })
			var loads []int64
			var sum int64
			for _, d := range v.Disks.Present() {
				c := d.Counts()
				loads, sum = append(loads, (c.ReadBytes+c.WriteBytes)>>20), sum+(c.ReadBytes+c.WriteBytes)>>20
			}
			ratio := float64(slices.Max(loads)) * float64(len(loads)) / float64(sum)
			t.Logf("the busiest survivor has %.3f x the mean load; MiB by disk: %v", ratio, loads)
			require.LessOrEqual(t, ratio, 1.2)
		})
	}
}
