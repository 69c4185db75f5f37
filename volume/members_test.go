package volume_test

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"pdfs/expander"
	"pdfs/internal/simdisk"
	"pdfs/internal/testsize"
	vt "pdfs/internal/volumetest"
	"pdfs/volume"
)

func formatLayout(t *testing.T, l volume.Layout, count int, size int64) vt.Disks {
	set := vt.Disks(simdisk.Set(count, size))
	l.Seed = expander.Seed{1}
	_, err := volume.Format(set.Devices(), l, 0, 0)
	require.NoError(t, err)
	return set
}

// spare returns a blank disk, which is given to the volume's later mounts.
func spare(v *vt.Volume, size int64) *simdisk.Disk {
	v.Disks = append(slices.Clip(v.Disks), simdisk.New(fmt.Sprint("disk", len(v.Disks)), size))
	return v.Disks[len(v.Disks)-1]
}

func members(v *volume.Volume) (numbers []int) {
	for _, d := range v.Status().Disks {
		numbers = append(numbers, d.Number)
	}
	return numbers
}

func TestReshaping(t *testing.T) {
	hosts := func(hosts, each int) (names []string) {
		for i := range hosts * each {
			names = append(names, fmt.Sprint("host", i%hosts))
		}
		return names
	}
	for name, c := range map[string]struct {
		volume.Layout
		disks int
	}{
		"one disk":        {volume.Layout{Data: 1}, 1},
		"mirror":          {volume.Layout{Data: 1, Parity: 1}, 2},
		"4+2":             {volume.Layout{Data: 4, Parity: 2}, 6},
		"16 disks":        {volume.Layout{Data: 4, Parity: 2}, 16},
		"20 disks":        {volume.Layout{Data: 4, Parity: 2}, 20},
		"ring":            {volume.Layout{Data: 4, Parity: 2, Ring: true}, 7},
		"domains":         {volume.Layout{Data: 4, Parity: 2, Domains: hosts(3, 2)}, 6},
		"domains of many": {volume.Layout{Data: 4, Parity: 2, Domains: hosts(3, 6)}, 18},
	} {
		t.Run(name, func(t *testing.T) {
			r := vt.NewRun(vt.Open(t, formatLayout(t, c.Layout, c.disks, 48*mib), byHand))
			stock(r, 1)
			settle := func(seed uint64, count int, gone ...int) {
				t.Helper()
				underLoad(t, r, seed, r.Rebuild)
				require.Len(t, members(r.Volume.Volume), count)
				for _, n := range gone {
					require.NotContains(t, members(r.Volume.Volume), n)
				}
				r.Disks = r.Disks.Without(gone...)
				requireWhole(t, r)
				// The last members, or the last one's whole domain.
				var lost []int
				status := r.Status().Disks
				for i, d := range slices.Backward(status) {
					if d.Domain == "" && i >= len(status)-c.Parity || d.Domain != "" && d.Domain == status[len(status)-1].Domain {
						lost = append(lost, d.Number)
					}
				}
				requireWithout(t, r, lost...)
				r.Reopen()
			}
			domain := ""
			if c.Domains != nil {
				domain = c.Domains[0]
			}
			number, err := r.AddDisk(spare(r.Volume, 48*mib), domain)
			require.NoError(t, err)
			require.Equal(t, c.disks, number)
			settle(2, c.disks+1)

			require.NoError(t, r.RemoveDisks(0))
			settle(3, c.disks, 0)

			_, err = r.ReplaceDisk(1, spare(r.Volume, 64*mib))
			require.NoError(t, err)
			settle(4, c.disks, 1)

			if c.Parity > 0 {
				r.Options.Degraded = true
				r.Reopen(2)
				stock(r, 5)
				_, err = r.ReplaceDisk(2, spare(r.Volume, 48*mib))
				require.NoError(t, err)
				settle(6, c.disks, 2)
			}
		})
	}
}

func TestWholeDomainIsLostAndRebuilt(t *testing.T) {
	var domains []string
	for i := range 12 {
		domains = append(domains, fmt.Sprint("host", i/3))
	}
	r := vt.NewRun(vt.Open(t, formatLayout(t, volume.Layout{Data: 4, Parity: 2, Domains: domains}, 12, 48*mib), byHand))
	stock(r, 1)
	for _, d := range r.Disks[3:6] {
		d.SetFault(simdisk.Dead)
	}
	r.Disks = r.Disks.Without(3, 4, 5)
	stock(r, 2)
	underLoad(t, r, 3, r.Rebuild)
	requireWhole(t, r)
	for _, first := range []int{0, 6, 9} {
		requireWithout(t, r, first, first+1, first+2)
	}
}

func TestAddedDiskGetsItsShareAtABoundedRate(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		v := vt.New(t, vt.Config{Data: 2, Parity: 1, Disks: 4, Size: 64 * mib, Options: volume.Options{Rebalance: mib}})
		for i := range 48 {
			v.WriteFile(fmt.Sprint(i), vt.Bytes(i, mib))
		}
		_, err := v.AddDisk(spare(v, 64*mib), "")
		require.NoError(t, err)
		time.Sleep(3 * time.Second)
		early := v.Status().Rebuild
		require.NotNil(t, early, "it has begun by itself")
		require.Less(t, early.Moved, int64(6*mib))
		v.Reopen()
		time.Sleep(time.Minute)
		require.Nil(t, v.Status().Rebuild)
		var used []int64
		for _, d := range v.Status().Disks {
			used = append(used, d.Used)
		}
		t.Log("bytes in use:", used)
		require.Less(t, slices.Max(used)-slices.Min(used), int64(2*mib))
		for i := range 48 {
			v.RequireFile(fmt.Sprint(i), vt.Bytes(i, mib))
		}
	})
}

func TestRefusedChangesChangeNothing(t *testing.T) {
	v := vt.New(t, vt.Config{Data: 1, Parity: 1, Disks: 3, Size: 32 * mib, Options: byHand})
	for i := range 26 {
		v.WriteFile(fmt.Sprint(i), vt.Bytes(i, mib))
	}
	require.ErrorContains(t, v.RemoveDisks(0), "would not fit")
	require.ErrorContains(t, v.RemoveDisks(0, 1), "too few disks")
	require.ErrorContains(t, v.RemoveDisks(3), "no disk 3")
	require.ErrorContains(t, v.RemoveDisks(-1), "no disk -1")
	small, twin := simdisk.New("small", 16*mib), v.Disks[1].Clone()
	for want, err := range map[string]error{
		"too small for what": second(v.ReplaceDisk(0, small)),
		"no disk 7":          second(v.ReplaceDisk(7, small)),
		"is too small":       second(v.AddDisk(simdisk.New("tiny", mib), "")),
		"too long a name":    second(v.AddDisk(small, fmt.Sprintf("%0100d", 0))),
		"is in service":      second(v.AddDisk(twin, "")),
	} {
		require.ErrorContains(t, err, want)
	}
	require.Zero(t, small.Counts().Writes+twin.Counts().Writes)
	dead := simdisk.New("dead", 32*mib)
	dead.SetFault(simdisk.Dead)
	require.Error(t, second(v.AddDisk(dead, "")))
	require.Empty(t, diskStates(v.Volume))
	require.Len(t, members(v.Volume), 3)

	// The most that is allowed does fit.
	for i := 0; v.RemoveDisks(0) != nil; i++ {
		v.Must(unlink(fmt.Sprint(i)))
		require.NoError(t, v.AwaitFiles(26-i))
	}
	mustRebuild(t, v.Volume)
	require.Equal(t, []int{1, 2}, members(v.Volume))
	require.Equal(t, []volume.DiskStatus{{Path: "disk0", State: "retired"}}, v.Status().Former)
}

func second(_ int, err error) error { return err }

func TestRebuildWithoutRoomSaysSoAndLosesNothing(t *testing.T) {
	v := vt.New(t, vt.Config{Data: 1, Parity: 1, Disks: 3, Size: 32 * mib, Options: byHand})
	for i := range 30 {
		v.WriteFile(fmt.Sprint(i), vt.Bytes(i, mib))
	}
	v.Reopen(0)
	_, err := v.Rebuild(context.Background(), nil)
	require.ErrorContains(t, err, "too little free space")
	for i := range 30 {
		if v.RequireFile(fmt.Sprint(i), vt.Bytes(i, mib)); i < 15 {
			v.Must(unlink(fmt.Sprint(i)))
		}
	}
	require.NoError(t, v.AwaitFiles(16))
	mustRebuild(t, v.Volume)
}

// TestPowerCutWhileMembersChange also takes away as many disks as the parity covers.
func TestPowerCutWhileMembersChange(t *testing.T) {
	for name, change := range map[string]func(*vt.Run) error{
		"add":     func(r *vt.Run) error { return second(r.AddDisk(r.Disks[4], "")) },
		"remove":  func(r *vt.Run) error { return r.RemoveDisks(0) },
		"replace": func(r *vt.Run) error { return second(r.ReplaceDisk(0, r.Disks[4])) },
	} {
		t.Run(name, func(t *testing.T) {
			r := stocked(t, vt.Config{Data: 2, Parity: 1, Disks: 4, Size: 32 * mib})
			spare(r.Volume, 32*mib)
			r.Reopen()
			var mu sync.Mutex
			var left []vt.Disks
			rng, odds := rand.New(rand.NewPCG(1, 1)), 1
			r.Disks.OnWrite(func() {
				mu.Lock()
				defer mu.Unlock()
				if rng.IntN(odds*testsize.Of(1, 4)) == 0 {
					left = append(left, r.Disks.Cut(rng))
				}
			})
			require.NoError(t, change(r))
			mu.Lock()
			odds = 8
			mu.Unlock()
			mustRebuild(t, r.Volume.Volume)
			r.Disks.OnWrite(nil)
			requireWhole(t, r)
			for i, set := range left {
				set = set.Without(i % 4)
				v, err := vt.TryOpen(t, set, set.Devices(), byHand)
				require.NoError(t, err, "cut %d", i)
				require.NoError(t, v.Matches(r.State()), "cut %d", i)
				mustRebuild(t, v.Volume)
				require.NoError(t, v.Close())
				require.NoError(t, vt.Disks(set.Present()).Check(false), "cut %d", i)
			}
			t.Log(len(left), "cuts")
		})
	}
}

// The table has several slices here, and renames move records between them.
func TestDiskIsEmptiedWhileFilesAreRenamed(t *testing.T) {
	set, files := manySlices(t)
	o := byHand
	o.Cache = volume.MinCache
	v := vt.Open(t, set, o)
	require.NoError(t, v.RemoveDisks(0))
	names := make([]string, files)
	for i := range names {
		names[i] = fmt.Sprintf("%0200d", i)
	}
	done := make(chan error, 1)
	go func() { _, err := v.Rebuild(context.Background(), nil); done <- err }()
	for n := 0; len(done) == 0; n++ {
		i, to := n*7%files, fmt.Sprint(n)
		v.Must(rename(names[i], to))
		names[i] = to
	}
	require.NoError(t, <-done)
	require.Equal(t, []int{1, 2}, members(v.Volume))
	v.Options.Degraded = true
	v.Reopen(0, 1)
	for i, name := range names {
		v.RequireFile(name, vt.Bytes(i, 600))
	}
}
