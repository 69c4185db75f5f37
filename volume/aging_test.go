package volume_test

import (
	"flag"
	"fmt"
	"math"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"pdfs/internal/testsize"
	vt "pdfs/internal/volumetest"
	"pdfs/volume"
)

var agedDisk = flag.Int64("aged", 0, "MiB on each disk of TestAgedVolume; from 1024 on it also judges speeds")

// TestAgedVolume deletes and refills half of an 80% full volume, ten times.
func TestAgedVolume(t *testing.T) {
	size := max(*agedDisk, int64(testsize.Of(256, 96))) * mib
	v := vt.New(t, vt.Config{Disks: 8, Size: size, Options: volume.Options{NoAtime: true, Patient: true}})
	rng, zeros, total := rand.New(rand.NewPCG(1, 1)), make([]byte, 4*mib), v.Usage().Free
	sizes, made := map[int]int{}, 0
	refill := func() {
		for ; v.Usage().Free > total/5; made++ {
			sizes[made] = int(1024 * math.Exp2(12*rng.Float64())) // 1 KiB to 4 MiB
			v.WriteFile(fmt.Sprint(made), zeros[:sizes[made]])
		}
	}
	refill()
	fresh := measureAge(t, v, sizes, total/16)
	for range testsize.Of(10, 2) {
		for i := range made {
			if sizes[i] > 0 && rng.IntN(2) == 0 {
				v.Must(unlink(fmt.Sprint(i)))
				delete(sizes, i)
			}
		}
		require.NoError(t, v.AwaitFiles(len(sizes)+1))
		refill()
	}
	aged := measureAge(t, v, sizes, total/16)
	t.Logf("fresh %+v, aged %+v", fresh, aged)
	require.Less(t, aged.readsPerFile, 1.25*fresh.readsPerFile)
	if size >= 1024*mib { // on smaller disks, scraps are most of the free space
		require.Greater(t, aged.writeMBs, 0.75*fresh.writeMBs)
		require.Greater(t, aged.readMBs, 0.75*fresh.readMBs)
	}
}

type condition struct{ readsPerFile, writeMBs, readMBs float64 }

// measureAge reads the small files cold, and then writes and reads a large one
// on a copy of the volume that has simulated hard disks.
func measureAge(t *testing.T, v *vt.Volume, sizes map[int]int, large int64) (c condition) {
	v.Reopen()
	volume.Warm(v.Volume)
	small := 0
	c.readsPerFile = float64(v.Disks.Cost(func() {
		for i, size := range sizes {
			if size <= 256<<10 {
				_, err := v.ReadFile(fmt.Sprint(i))
				require.NoError(t, err)
				small++
			}
		}
	}).Reads) / float64(small)

	onHardDisks(t, v.Disks, volume.Options{}, func(t *testing.T, v *vt.Volume) {
		start, zeros := time.Now(), make([]byte, mib)
		v.Must(create("large"))
		for off := int64(0); off < large; off += mib {
			v.Must(vt.Op{Kind: vt.Write, Path: "large", Off: off, Data: zeros})
		}
		v.Must(fsync("large"))
		c.writeMBs = float64(large) / time.Since(start).Seconds() / 1e6
		v.Reopen()
		volume.Warm(v.Volume)
		c.readMBs = streamSpeed(t, v, "large") / 1e6
	})
	return c
}
