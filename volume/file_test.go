package volume_test

import (
	"fmt"
	"math/rand/v2"
	"syscall"
	"testing"
	"testing/synctest"

	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"pdfs/internal/simdisk"
	"pdfs/internal/testsize"
	vt "pdfs/internal/volumetest"
	"pdfs/volume"
)

func TestSeek(t *testing.T) {
	v := vt.New(t, vt.Config{})
	block := int64(v.Info().Block)
	v.Must(create("f"), truncate("f", 1<<60), write("f", 100, 100), write("f", block-10, int(block)+20), write("f", 1<<50, 10))
	// The last write is not flushed in the first pass.
	for range 2 {
		id := v.Hold("f")
		for _, c := range []struct{ from, data, hole int64 }{
			{0, 100, 0}, {150, 150, 200}, {200, block - 10, 200}, {block - 10, block - 10, 2*block + 10},
			{2*block + 10, 1 << 50, 2*block + 10}, {1<<50 + 9, 1<<50 + 9, 1<<50 + 10},
		} {
			data, err := v.Seek(id, c.from, unix.SEEK_DATA)
			require.NoError(t, err)
			hole, err := v.Seek(id, c.from, unix.SEEK_HOLE)
			require.NoError(t, err)
			require.Equal(t, [2]int64{c.data, c.hole}, [2]int64{data, hole}, "from %d", c.from)
		}
		require.ErrorIs(t, failure(v.Seek(id, 1<<50+10, unix.SEEK_DATA)), syscall.ENXIO)
		require.Equal(t, block+130, v.Stat("f").Used)
		v.Reopen()
	}
}

func TestSparseFileCostsWhatItHolds(t *testing.T) {
	const held = 20
	for name, op := range map[string]vt.Op{"truncate": truncate("f", 0), "punch": punch("f", 0, 1<<60), "delete": unlink("f")} {
		for _, size := range []int64{1 << 30, 1 << 60} {
			t.Run(fmt.Sprint(name, " ", size), func(t *testing.T) {
				synctest.Test(t, func(t *testing.T) {
					v := vt.New(t, vt.Config{})
					v.Must(create("f"))
					for i := range int64(held) {
						v.Must(write("f", size-5000-i*(size/held), 5000))
					}
					require.Equal(t, size, v.Stat("f").Size)
					v.Reopen()
					synctest.Wait()
					records := volume.Table(v.Volume).Records
					cost := v.Disks.Cost(func() {
						v.Must(op)
						synctest.Wait()
						require.NoError(t, v.Sync())
					})
					t.Logf("%s of %d blocks in %d bytes, %d records: %d reads, %d writes", name, held, size, records, cost.Reads, cost.Writes)
					// A block has its record, and at worst three bitmaps to itself. The
					// rest is the root and a few pages of each disk's free space.
					require.LessOrEqual(t, records, int64(4*held+4*len(v.Disks)+4))
					require.LessOrEqual(t, cost.Reads, records+records/10)
					require.LessOrEqual(t, cost.Writes, int64(6))
					require.NoError(t, v.Close())
					require.LessOrEqual(t, volume.Table(v.Volume).Records, int64(3), "the root, its listing and the file")
				})
			})
		}
	}
}

// Each write is synced, so each becomes a patch, and patches must be merged.
func TestManySmallWrites(t *testing.T) {
	for _, c := range []vt.Config{{}, {Data: 8, Parity: 3}, {Data: 1, Parity: 1, Bucket: 64 << 10}}[:testsize.Of(3, 1)] {
		for _, pattern := range []string{"appends", "pages", "bytes", "holes"} {
			t.Run(fmt.Sprint(c, ", ", pattern), func(t *testing.T) {
				// The longest name and inline attributes leave the record the least room.
				name := fmt.Sprintf("%0255d", 0)
				r, rng := vt.NewRun(vt.New(t, c)), rand.New(rand.NewPCG(1, 1))
				size := int64(r.Info().Block) + 100_000
				r.Steps(create(name), vt.Op{Kind: vt.SetXattr, Path: name, Name: "user.a", Data: vt.Bytes(1, 240)})
				if pattern != "appends" {
					r.Steps(write(name, 0, int(size)))
				}
				writes, peak := testsize.Of(600, 150), 0.0
				cost := r.Disks.Cost(func() {
					for i := range writes {
						op := write(name, r.Stat(name).Size, 1+rng.IntN(2500))
						switch {
						case pattern == "pages":
							op = write(name, rng.Int64N(size/4096)*4096, 4096)
						case pattern == "holes" && i%2 == 0:
							op = punch(name, rng.Int64N(size), 1+rng.Int64N(9000))
						case pattern != "appends":
							op = write(name, rng.Int64N(size), 1+rng.IntN(600))
						}
						r.Steps(op, fsync(name), vt.Op{Kind: vt.Read, Path: name, Off: max(0, op.Off-3000), Len: 10_000})
						a := r.Stat(name)
						peak = max(peak, float64(a.Used)/float64(a.Size+16<<10))
					}
				})
				t.Logf("%v, %s: %d KiB written to the disks per write; at most %.2f times the size is stored", c, pattern, cost.WriteBytes/int64(writes)>>10, peak)
				require.LessOrEqual(t, peak, 2.0)
				info := r.Info()
				require.Less(t, cost.WriteBytes/int64(writes), int64(info.Block*(info.Data+info.Parity)/info.Data/3), "the block is not rewritten each time")
				r.Reopen()
				r.Verify()
			})
		}
	}
}

func TestFailedTruncationKeepsWrittenBytes(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		v := vt.New(t, vt.Config{Data: 1, Options: volume.Options{NoAtime: true}})
		data := vt.Bytes(1, 3*v.Info().Block+100)
		end := len(data) - 100
		v.WriteFile("f", data[:end])
		v.Reopen()
		synctest.Wait()
		v.Must(vt.Op{Kind: vt.Write, Path: "f", Off: int64(end), Data: data[end:]})
		v.Disks[0].SetFault(simdisk.Dead) // for reads only: nothing is written meanwhile
		require.Error(t, failure(v.Do(truncate("f", 10))))
		v.Disks[0].SetFault(simdisk.Healthy)
		v.RequireFile("f", data)
	})
}
