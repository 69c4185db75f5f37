package volume_test

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"pdfs/internal/testsize"
	vt "pdfs/internal/volumetest"
	"pdfs/volume"
)

// Small disks have a short journal, which is soon scanned and often turned.
const cutDiskSize = 64 << 20

type cut struct {
	disks vt.Disks
	at    vt.Moment
}

// cutter gathers the cuts of a run, to be judged once that has ended.
type cutter struct {
	mu   sync.Mutex
	rng  *rand.Rand
	cuts []cut
}

func newCutter(seed uint64) *cutter { return &cutter{rng: rand.New(rand.NewPCG(seed, 1))} }

// maybe takes a cut one time in odds.
func (c *cutter) maybe(odds int, take func(*rand.Rand) (vt.Disks, vt.Moment)) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.rng.IntN(odds) == 0 {
		left, at := take(c.rng)
		c.cuts = append(c.cuts, cut{left, at})
	}
}

// judge recovers from cuts, and counts them.
type judge struct {
	t       *testing.T
	rng     *rand.Rand
	parity  int
	options volume.Options
	allows  func(vt.Moment, vt.State) error
	lost    []int // disks that have missed writes

	cuts, inRecovery int
}

// lose takes out disks, up to m with those that are lost already. A disk that
// has missed writes may be there.
func (j *judge) lose(set vt.Disks, lost []int) (vt.Disks, []int) {
	lost = slices.Clone(lost)
	for range j.rng.IntN(2*j.parity + 1) {
		if n := j.rng.IntN(len(set)); len(lost) < j.parity && !slices.Contains(lost, n) {
			lost = append(lost, n)
		}
	}
	return set.Without(lost...), lost
}

// recover checks what a cut has left. With again it also cuts the recovery, that
// many times in a row. It returns the disks, closed, and the lost among them.
func (j *judge) recover(c cut, lost []int, again int) (vt.Disks, []int, error) {
	j.cuts++
	set, lost := j.lose(c.disks, lost)
	nested := newCutter(j.rng.Uint64())
	if again > 0 {
		set.OnWrite(func() {
			nested.maybe(1, func(rng *rand.Rand) (vt.Disks, vt.Moment) { return set.Cut(rng), c.at })
		})
	}
	v, err := vt.TryOpen(j.t, set, set.Devices(), j.options)
	if err != nil {
		return nil, nil, fmt.Errorf("without disks %v: %w", lost, err)
	}
	got, err := v.Snapshot()
	if err == nil {
		err = j.allows(c.at, got)
	}
	if err == nil {
		err = v.AwaitFiles(len(got.Files)) // orphans go
	}
	if err = errors.Join(err, v.Finish()); err != nil {
		return nil, nil, fmt.Errorf("without disks %v: %w", lost, err)
	}
	if set.OnWrite(nil); again > 0 {
		j.inRecovery++
		if _, _, err := j.recover(nested.cuts[j.rng.IntN(len(nested.cuts))], lost, again-1); err != nil {
			return nil, nil, fmt.Errorf("cut again in recovery: %w", err)
		}
	}
	return set, lost, nil
}

// Run more with: go test ./volume -run RandomPowerCuts -v -scale 40
func TestRandomPowerCuts(t *testing.T) {
	cuts, inRecovery := 0, 0
	eachSeed(t, testsize.Of(5, 2), func(t *testing.T, seed uint64, c vt.Config) {
		c.Size = cutDiskSize
		set := vt.Format(t, c)
		j := &judge{t: t, rng: rand.New(rand.NewPCG(seed, 2)), options: c.Options}
		// Each life goes on from a cut of the one before.
		for life := range uint64(testsize.Of(3, 2)) {
			r := vt.NewRun(vt.Open(t, set, c.Options))
			j.parity, j.allows = r.Info().Parity, r.Allows
			var lost []int
			for _, cut := range cutAtRandom(t, r, seed*10+life) {
				left, gone, err := j.recover(cut, j.lost, max(0, j.rng.IntN(12)-8))
				require.NoError(t, err, "life %d", life)
				if slices.Equal(set, r.Disks) || j.rng.IntN(4) == 0 {
					set, lost = left, gone
				}
			}
			j.lost = lost
		}
		cuts, inRecovery = cuts+j.cuts, inRecovery+j.inRecovery
	})
	t.Logf("%d power cuts, %d of them in recovery", cuts, inRecovery)
}

// cutAtRandom runs a workload, with checkpoints beside it, and closes the volume.
func cutAtRandom(t *testing.T, r *vt.Run, seed uint64) []cut {
	c, w := newCutter(seed), r.Workload(seed)
	r.Disks.OnWrite(func() { c.maybe(60, r.Cut) })
	var checkpoints sync.WaitGroup
	for i := range testsize.Of(250, 80) {
		r.Random(w, 1)
		if c.maybe(60, r.Cut); i%60 == 50 {
			checkpoints.Go(func() { assert.NoError(t, volume.Checkpoint(r.Volume.Volume)) })
		}
	}
	checkpoints.Wait()
	r.Close()
	c.maybe(1, r.Cut)
	return c.cuts
}

// script is what mail servers, editors and databases do. It calls checkpoint twice.
func script(r *vt.Run, checkpoint func()) {
	block := int64(r.Info().Block)
	r.Steps(mkdir("tmp"), mkdir("new"), fsync(""))
	// The file is synced, but neither of its directories.
	r.Steps(create("tmp/mail"), write("tmp/mail", 0, 9000), fsync("tmp/mail"), rename("tmp/mail", "new/mail"))
	r.Steps(create("conf"), write("conf", 0, 300), fsync("conf"))
	// Replaced without an fsync of its own.
	r.Steps(create("conf~"), write("conf~", 0, 20_000), write("conf~", 20_000, 50), rename("conf~", "conf"), fsync("new"))
	r.Steps(create("db"), write("db", 0, int(block)+5000), fsync("db"), write("db", 4096, 4096), fsync("db"))
	checkpoint()
	r.Steps(vt.Op{Kind: vt.Hold, Path: "db", To: "#db"}, unlink("db"), write("#db", 0, 6000), fsync("#db"))
	r.Steps(vt.Op{Kind: vt.Link, Path: "new/mail", To: "copy"}, vt.Op{Kind: vt.SetXattr, Path: "copy", Name: "user.a", Data: vt.Bytes(1, 3000)})
	r.Steps(vt.Op{Kind: vt.Release, Path: "#db"}, unlink("new/mail"), vt.Op{Kind: vt.Rmdir, Path: "tmp"}, fsync("copy"))
	r.Steps(create("log"), write("log", 0, 700), write("log", 700, 700), fsync("log"), write("log", 1400, 30_000), truncate("log", 1000), fsync("log"))
	checkpoint()
	r.Steps(rename("new", "cur"), write("log", 1000, 10))
	r.Close()
}

func TestPowerCutAfterEveryWrite(t *testing.T) {
	for _, c := range []vt.Config{{Data: 2, Parity: 1}, {}}[:testsize.Of(2, 1)] {
		t.Run(c.String(), func(t *testing.T) {
			c.Size = 16 << 20
			r, cutter := vt.NewRun(vt.New(t, c)), newCutter(1)
			r.Disks.OnWrite(func() { cutter.maybe(1, r.Cut) })
			cost := r.Disks.Cost(func() {
				script(r, func() { require.NoError(t, volume.Checkpoint(r.Volume.Volume)) })
			})
			require.Len(t, cutter.cuts, int(cost.Writes))
			j := &judge{t: t, rng: cutter.rng, parity: r.Info().Parity, allows: r.Allows}
			for i, cut := range cutter.cuts {
				_, _, err := j.recover(cut, nil, 0)
				require.NoError(t, err, "write %d", i)
			}
			t.Logf("%d power cuts", j.cuts)
		})
	}
}

// syncAllTheTime commits transactions as they come, without flushing any buffer.
func syncAllTheTime(t *testing.T, v *volume.Volume) (stop func()) {
	var stopped atomic.Bool
	var wg sync.WaitGroup
	wg.Go(func() {
		for !stopped.Load() && assert.NoError(t, v.Fsync(volume.Root)) {
			time.Sleep(roundTime / 4)
		}
	})
	return func() { stopped.Store(true); wg.Wait() }
}

func TestPowerCutInLongOperations(t *testing.T) {
	const blocks = 100
	r, cutter := vt.NewRun(vt.New(t, vt.Config{Size: cutDiskSize})), newCutter(1)
	block := int64(r.Info().Block)
	for _, name := range []string{"truncated", "punched", "deleted"} {
		r.Steps(create(name))
		for i := range int64(blocks) {
			r.Steps(write(name, i*block+i, 600))
		}
	}
	r.Reopen()
	// Each step reads records that are not in memory yet, and meanwhile the steps
	// before it are committed.
	r.Disks.OnWrite(func() { cutter.maybe(1, r.Cut) })
	setDelay(r.Disks, roundTime)
	stop := syncAllTheTime(t, r.Volume.Volume)
	r.Steps(truncate("truncated", 300), punch("punched", 300, (blocks-1)*block), unlink("deleted"))
	setDelay(r.Disks, 0)
	r.Verify()
	stop()
	r.Close()
	states := map[string]bool{}
	j := &judge{t: t, rng: cutter.rng, parity: 2, allows: func(at vt.Moment, got vt.State) error {
		states[fmt.Sprint(got.Files[got.Paths["truncated"]].Content.Size)] = true
		return r.Allows(at, got)
	}}
	for n, cut := range cutter.cuts {
		if n%testsize.Of(3, 6) != 0 {
			continue
		}
		_, _, err := j.recover(cut, nil, n%2)
		require.NoError(t, err)
	}
	require.Greater(t, len(states), 2, "some cuts left the truncation part done")
}

func TestPowerCutWhileTheTableGrowsAndShrinks(t *testing.T) {
	files := testsize.Of(2500, 1500)
	v, cutter := vt.New(t, vt.Config{Data: 1, Parity: 1, Size: cutDiskSize}), newCutter(1)
	// Files come in order and go in order, so any prefix leaves a range of them.
	var floor, ceiling []int64
	var synced, begun atomic.Int64
	v.Disks.OnWrite(func() {
		cutter.maybe(testsize.Of(120, 400), func(rng *rand.Rand) (vt.Disks, vt.Moment) {
			floor = append(floor, synced.Load())
			left := v.Disks.Cut(rng)
			ceiling = append(ceiling, begun.Load())
			return left, vt.Moment{}
		})
	})
	peak := 0
	for i := range 2 * files {
		if begun.Add(1); i < files {
			v.Must(vt.Op{Kind: vt.Symlink, Path: fmt.Sprint(i), Data: vt.Bytes(i, 500)})
		} else {
			v.Must(unlink(fmt.Sprint(i - files)))
		}
		if i%500 == 499 {
			require.NoError(t, volume.Checkpoint(v.Volume))
			synced.Store(int64(i + 1))
			peak = max(peak, volume.Table(v.Volume).Buckets)
		}
	}
	require.NoError(t, v.Close())
	require.Greater(t, peak, 600)
	require.Less(t, volume.Table(v.Volume).Buckets, peak)

	j := &judge{t: t, rng: cutter.rng, parity: 1}
	for n, cut := range cutter.cuts {
		j.allows = func(_ vt.Moment, got vt.State) error {
			count := len(got.Paths) - 1
			for _, steps := range []int{count, 2*files - count} {
				whole := floor[n] <= int64(steps) && int64(steps) <= ceiling[n]
				for i := max(0, steps-files); whole && i < min(steps, files); i++ {
					whole = got.Files[got.Paths[fmt.Sprint(i)]].Target == string(vt.Bytes(i, 500))
				}
				if whole {
					return nil
				}
			}
			return fmt.Errorf("%d files are no prefix of between %d and %d steps", count, floor[n], ceiling[n])
		}
		_, _, err := j.recover(cut, nil, n%2)
		require.NoError(t, err)
	}
	t.Logf("%d power cuts, up to %d buckets", j.cuts, peak)
}
