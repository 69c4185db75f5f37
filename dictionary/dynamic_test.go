package dictionary

import (
	"errors"
	"fmt"
	"maps"
	"math"
	"math/rand/v2"
	"sync"
	"testing"
	"testing/synctest"

	"github.com/stretchr/testify/require"

	"pdfs/disks"
	"pdfs/expander"
	"pdfs/internal/parallel"
	"pdfs/internal/simdisk"
	"pdfs/internal/wire"
)

const longestKey = 12

// dynamic makes a dictionary, and puts the first keys of numbered in it.
func (r *bareRig) dynamic(capacity, keys, size int, epsilon float64) *Dynamic {
	d, err := CreateDynamic(r.array, DynamicOptions{Capacity: capacity, MaxRecord: longestKey + size, Epsilon: epsilon, Seed: expander.Seed{1}})
	require.NoError(r.t, err)
	for k, v := range numbered(keys, size) {
		require.NoError(r.t, d.Put(k, v))
	}
	require.NoError(r.t, d.Sync())
	return d
}

func openDynamic(t testing.TB, sims []*simdisk.Disk, readOnly bool) *Dynamic {
	d, err := OpenDynamic(assembleBare(t, sims, readOnly))
	require.NoError(t, err)
	return d
}

func TestDynamicKeepsTheorem7(t *testing.T) {
	keys, cases := 600, []struct {
		disks   int
		epsilon float64
	}{{6, 0.1}, {13, 0.25}, {38, 0.5}} // the last has the theorem's d > 6(1 + 1/ε)
	if testing.Short() {
		keys, cases = 200, cases[1:2]
	}
	for _, c := range cases {
		t.Run(fmt.Sprint(c), func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				r := newBareRig(t, c.disks, 1<<30)
				d := r.dynamic(keys, 0, small, c.epsilon)
				for _, sim := range r.sims {
					sim.SetDelay(roundTime, roundTime)
				}
				measure := func(name string, bound float64, do func(i int)) (worst int) {
					total := 0
					for i := range keys {
						n := r.rounds(func() { do(i) })
						total, worst = total+n, max(worst, n)
					}
					mean := float64(total) / float64(keys)
					t.Logf("%s: %.3f rounds on average, %d at most", name, mean, worst)
					require.LessOrEqual(t, mean, bound, name)
					require.NoError(t, d.Sync())
					return worst
				}
				lookups := func(present, absent int) {
					require.Equal(t, 2, measure("hit", 1+c.epsilon, func(i int) {
						got, err := d.Get(key(present + i))
						require.NoError(t, err)
						require.Equal(t, value(i, small), got)
					}), "some records are in later arrays")
					require.Equal(t, 1, measure("miss", 1, func(i int) {
						_, err := d.Get(key(absent + i))
						require.ErrorIs(t, err, ErrNotFound)
					}))
				}
				require.Greater(t, measure("insert", 2+c.epsilon, func(i int) { require.NoError(t, d.Put(key(i), value(i, small))) }), 2)
				lookups(0, keys)
				// The theorem does not reuse space. Here the table stays full while every key is replaced.
				measure("delete and insert", 2*(2+c.epsilon), func(i int) {
					require.NoError(t, d.Delete(key(i)))
					require.NoError(t, d.Put(key(keys+i), nil))
				})
				measure("overwrite", 2+c.epsilon, func(i int) { require.NoError(t, d.Put(key(keys+i), value(i, small))) })
				lookups(keys, 0)
			})
		})
	}
}

func dynamicContents(t testing.TB, d *Dynamic, keys int) map[int]string {
	contents := map[int]string{}
	for i := range keys {
		if got, err := d.Get(key(i)); !errors.Is(err, ErrNotFound) {
			require.NoError(t, err)
			contents[i] = string(got)
		}
	}
	return contents
}

func TestDynamicIsAsOfASyncAfterAnyPowerCut(t *testing.T) {
	const keys, size = 40, 3000
	rng, cutRng := rand.New(rand.NewPCG(1, 2)), rand.New(rand.NewPCG(3, 4))
	r := newBareRig(t, 6, disks.MinSize)
	r.dynamic(keys, 0, size, 1)
	sims, synced := r.sims, map[int]string{}
	for range 5 {
		var mu sync.Mutex
		var cuts [][]*simdisk.Disk
		for _, sim := range sims {
			sim.OnWrite(func() {
				mu.Lock()
				defer mu.Unlock()
				cuts = append(cuts, simdisk.Cut(sims, cutRng))
			})
		}
		d, model := openDynamic(t, sims, false), maps.Clone(synced)
		change := func(steps int) {
			for range steps {
				if i := rng.IntN(keys); rng.IntN(4) == 0 {
					require.NoError(t, d.Delete(key(i)))
					delete(model, i)
				} else {
					model[i] = string(value(rng.IntN(1000), rng.IntN(size)))
					require.NoError(t, d.Put(key(i), []byte(model[i])))
				}
			}
			require.Equal(t, model, dynamicContents(t, d, keys))
		}
		change(12)
		begun := len(cuts)
		require.NoError(t, d.Sync())
		ended, before := len(cuts), synced
		synced = maps.Clone(model)
		change(6)
		for i, cut := range cuts {
			if testing.Short() && i%5 != 0 {
				continue
			}
			after := openDynamic(t, cut, true)
			got := dynamicContents(t, after, keys)
			require.True(t, i < ended && maps.Equal(got, before) || i >= begun && maps.Equal(got, synced), "cut %d", i)
			require.Len(t, got, after.count)
		}
		sims = simdisk.Cut(sims, cutRng)
	}
}

func TestDynamicDamageIsNeverBelieved(t *testing.T) {
	const keys, size = 200, 400
	r := newBareRig(t, 8, disks.MinSize)
	taken := r.dynamic(keys, keys, size, 0.5).Size()
	for _, disk := range []int{1, 6} { // of buckets, and of fields
		for name, harm := range map[string]func(sims []*simdisk.Disk){
			"missing disk": func(sims []*simdisk.Disk) { sims[disk] = nil },
			"flipped bits": func(sims []*simdisk.Disk) { r.corruptData(sims[disk], taken, 1) },
		} {
			sims := r.clones()
			harm(sims)
			hits, misses := unreadable(t, openDynamic(t, sims, true).Get, keys, size)
			require.Positive(t, hits, name)
			require.Less(t, hits, keys, "%s: other records stay readable", name)
			require.Equal(t, disk == 1, misses > 0, name)
		}
	}
}

func TestDynamicLostWritesAreNeverBelieved(t *testing.T) {
	const keys, size = 100, 40
	for _, disk := range []int{1, 4} {
		r := newBareRig(t, 6, disks.MinSize)
		d := r.dynamic(keys, 0, size, 0.5)
		for i := range keys / 2 {
			require.NoError(t, d.Put(key(i), []byte("old")))
		}
		r.sims[disk].SetFault(simdisk.Lying)
		noticed := 0
		for k, v := range numbered(keys, size) {
			err := d.Put(k, v)
			if err == nil {
				var got []byte
				if got, err = d.Get(k); err == nil {
					require.Equal(t, v, got)
					continue
				}
			}
			require.ErrorIs(t, err, ErrUnreadable)
			noticed++
		}
		require.Positive(t, noticed)
	}
}

func TestDynamicStopsWritingWhenADiskFails(t *testing.T) {
	const keys, size = 50, 40
	r := newBareRig(t, 6, disks.MinSize)
	d := r.dynamic(2*keys, keys, size, 0.5)
	fresh := newBareRig(t, 6, disks.MinSize)
	empty := fresh.dynamic(keys, 0, size, 0.5)
	fresh.sims[3].SetFault(simdisk.Dead)
	fresh.sims[4].SetFault(simdisk.Dead)
	require.ErrorIs(t, empty.Put(key(1), nil), disks.ErrFailed)
	require.ErrorIs(t, empty.Delete(key(1)), disks.ErrFailed)
	require.ErrorIs(t, empty.Sync(), disks.ErrFailed)
	_, err := empty.Get(key(1))
	require.ErrorIs(t, err, ErrNotFound)

	require.NoError(t, d.Delete(key(1)))
	r.sims[3].SetFault(simdisk.Dead)
	require.ErrorIs(t, d.Sync(), disks.ErrFailed)
	require.ErrorIs(t, d.Put(key(1), nil), disks.ErrFailed)
	requireNumbered(t, openDynamic(t, r.clones(), true).Get, keys, size)
}

func TestDynamicConcurrentUse(t *testing.T) {
	const each = 40
	d := newBareRig(t, 6, disks.MinSize).dynamic(4*each, 0, small, 0.5)
	require.NoError(t, parallel.All(4, func(worker int) (err error) {
		for i := worker * each; i < (worker+1)*each && err == nil; i++ {
			err = d.Put(key(i), value(i, small))
			_, got := d.Get(key(i))
			err = errors.Join(err, got)
		}
		return errors.Join(err, d.Sync())
	}))
	require.Len(t, dynamicContents(t, d, 4*each), 4*each)
}

func TestDynamicRefusals(t *testing.T) {
	r := newBareRig(t, 6, disks.MinSize)
	for want, o := range map[string]DynamicOptions{
		"capacity":       {MaxRecord: 1},
		"largest record": {Capacity: 1},
		"epsilon":        {Capacity: 1, MaxRecord: 1, Epsilon: math.NaN()},
		"too small":      {Capacity: maxSpreadKeys, MaxRecord: maxSpreadRecord, Epsilon: 0.001},
	} {
		_, err := CreateDynamic(r.array, o)
		require.ErrorContains(t, err, want)
	}
	_, err := CreateDynamic(newBareRig(t, 5, disks.MinSize).array, DynamicOptions{Capacity: 1, MaxRecord: 1})
	require.ErrorContains(t, err, "needs 6 disks")

	d := r.dynamic(3, 3, small, 0)
	require.ErrorIs(t, d.Put(key(0), value(0, longestKey+small)), ErrTooLarge)
	require.ErrorIs(t, d.Put(key(3), nil), ErrFull)
	require.NoError(t, d.Put(key(0), nil))
	require.NoError(t, errors.Join(d.Delete(key(0)), d.Delete(key(0)), d.Put(key(3), nil)))
	require.ErrorIs(t, d.Put(key(4), nil), ErrFull)
	require.ErrorContains(t, openDynamic(t, r.clones(), true).Put(key(0), nil), "read-only")
	_, err = OpenStatic(r.array)
	require.ErrorContains(t, err, "other than a static dictionary")
}

func exerciseDynamic(t *testing.T, d *Dynamic) {
	for i := range 3 {
		_, err := d.Get(key(i))
		requireAnswer(t, err)
		requireAnswer(t, d.Put(key(i), nil))
		requireAnswer(t, d.Delete(key(i)))
	}
}

func FuzzDynamicRoot(f *testing.F) {
	r := newBareRig(f, 6, disks.MinSize)
	root := r.dynamic(fuzzKeys, fuzzKeys, 30, 0.5).encode()[len(dynamicKind):]
	f.Add(root)
	f.Add(root[:len(root)-1])
	f.Fuzz(func(t *testing.T, root []byte) {
		if d, err := decodeDynamic(assembleBare(t, r.clones(), false), root); err != nil {
			require.ErrorIs(t, err, wire.ErrCorrupt)
		} else {
			exerciseDynamic(t, d)
		}
	})
}

// FuzzDynamicBlocks replaces a bucket and a block of fields, under right checksums.
func FuzzDynamicBlocks(f *testing.F) {
	r := newBareRig(f, 6, disks.MinSize)
	made := r.dynamic(fuzzKeys, 0, 30, 0.5)
	for _, e := range []memberEntry{{homes: 3}, {homes: 9}, {level: 200, homes: 3}} {
		bucket := make(memberBucket, 1+memberSize)
		e.digest = made.seed.Digest(key(1))
		bucket.add(e)
		f.Add([]byte(bucket), []byte{1, 2, 3})
	}
	f.Add([]byte{255}, []byte{})
	f.Fuzz(func(t *testing.T, bucket, fields []byte) {
		d := openDynamic(t, r.clones(), false)
		blocks := []*heldBlock{{blockRegion: &d.members, changed: true}, {blockRegion: &d.levels[0], changed: true}}
		d.blocks.read(blocks)
		copy(blocks[0].buf.B, bucket)
		copy(blocks[1].buf.B, fields)
		require.NoError(t, d.blocks.write(blocks))
		exerciseDynamic(t, d)
	})
}
