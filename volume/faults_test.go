package volume_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"pdfs/disks"
	"pdfs/fsck"
	"pdfs/internal/simdisk"
	vt "pdfs/internal/volumetest"
	"pdfs/volume"
)

// byHand starts no rebuild by itself, and does not throttle.
var byHand = volume.Options{Grace: -1, Rebalance: 1 << 50}

// stocked is a new volume with a file of each way of being stored.
func stocked(t *testing.T, c vt.Config) *vt.Run {
	if c.Options == (volume.Options{}) {
		c.Options = byHand
	}
	r := vt.NewRun(vt.New(t, c))
	stock(r, 1)
	return r
}

func stock(r *vt.Run, seed uint64) {
	block := r.Info().Block
	for i, size := range []int{0, 100, 5000, 70_000, 200_000, block, 2*block + 1} {
		name := fmt.Sprint("stock", seed, "-", i)
		r.Steps(create(name), vt.Op{Kind: vt.Write, Path: name, Data: vt.Bytes(int(seed)*10+i, size)})
	}
	r.Random(r.Workload(seed), 40)
	r.Steps(vt.Op{Kind: vt.Sync})
}

func mustRebuild(t *testing.T, v *volume.Volume) volume.Progress {
	t.Helper()
	p, err := v.Rebuild(context.Background(), nil)
	require.NoError(t, err)
	return p
}

func mustScrub(t *testing.T, v *volume.Volume) volume.Progress {
	t.Helper()
	p, err := v.Scrub(context.Background(), nil)
	require.NoError(t, err)
	return p
}

// diskStates is the members that are not "ok".
func diskStates(v *volume.Volume) map[int]string {
	states := map[int]string{}
	for _, d := range v.Status().Disks {
		if d.State != "ok" {
			states[d.Number] = d.State
		}
	}
	return states
}

// requireWithout reads a closed volume without some disks.
func requireWithout(t *testing.T, r *vt.Run, lost ...int) {
	t.Helper()
	set := r.Disks.Without(lost...)
	v, err := vt.TryOpen(t, set, set.Devices(), volume.Options{ReadOnly: true})
	require.NoError(t, err)
	require.NoError(t, errors.Join(v.Matches(r.State()), v.Finish()), "without disks %v", lost)
}

// requireWhole closes a volume, which must have all its redundancy though disks are gone.
func requireWhole(t *testing.T, r *vt.Run) {
	t.Helper()
	status := r.Status()
	require.Equal(t, volume.Healthy, status.State, status.Meaning)
	require.Equal(t, r.Info().Parity, status.MayFail)
	r.Verify()
	r.Close()
	require.NoError(t, vt.Disks(r.Disks.Present()).Check(false))
}

// locate finds a page of a file's bytes on the disks.
func locate(t *testing.T, set vt.Disks, page []byte) (*simdisk.Disk, int64) {
	buf := disks.Buffer(mib)
	for off := int64(0); off < set[0].Size(); off += mib {
		for _, d := range set {
			require.NoError(t, d.Read([][]byte{buf}, off))
			if at := bytes.Index(buf, page[:disks.Unit]); at >= 0 {
				return d, off + int64(at)
			}
		}
	}
	panic("the disks do not hold the page")
}

func TestDamageIsAnsweredAndRewritten(t *testing.T) {
	for name, damage := range map[string]func(*simdisk.Disk, int64){
		"bad checksum": (*simdisk.Disk).Corrupt,
		"read error":   func(d *simdisk.Disk, off int64) { d.FailReads(off, 1) },
	} {
		t.Run(name, func(t *testing.T) {
			v, data := vt.New(t, vt.Config{Size: 32 * mib, Options: volume.Options{Patient: true}}), vt.Bytes(1, 512<<10)
			v.WriteFile("a", data)
			v.Reopen()
			other, at := locate(t, v.Disks, data[128<<10:])
			damage(locate(t, v.Disks, data))
			damage(other, at)
			require.Error(t, v.Disks.Clone().Check(false))
			v.RequireFile("a", data)
			var damaged int64
			for _, d := range v.Status().Disks {
				damaged += d.Damaged
			}
			require.EqualValues(t, 2, damaged)
			require.NoError(t, v.Finish(), "the read alone has mended it")
		})
	}
}

func TestBadDiskIsTakenOutUnnoticed(t *testing.T) {
	for name, spoil := range map[string]func(*simdisk.Disk){
		"dead":       func(d *simdisk.Disk) { d.SetFault(simdisk.Dead) },
		"hung":       func(d *simdisk.Disk) { d.SetFault(simdisk.Hung) },
		"lying":      func(d *simdisk.Disk) { d.SetFault(simdisk.Lying) },
		"misplacing": func(d *simdisk.Disk) { d.SetFault(simdisk.Misplacing) },
		"unreadable": func(d *simdisk.Disk) {
			d.FailReads(0, d.Size())
			d.OnWrite(func() { d.FailReads(0, d.Size()) })
		},
	} {
		t.Run(name, func(t *testing.T) {
			o := byHand
			if name == "hung" {
				o.Timeout = time.Second
			}
			r := stocked(t, vt.Config{Options: o})
			bad := r.Disks[2]
			defer bad.SetFault(simdisk.Dead)
			spoil(bad)
			for seed := uint64(2); seed < 8 && len(diskStates(r.Volume.Volume)) == 0; seed++ {
				stock(r, seed)
				r.Verify()
			}
			require.Equal(t, map[int]string{2: "failed"}, diskStates(r.Volume.Volume))
			r.Disks = r.Disks.Without(2)
			mustRebuild(t, r.Volume.Volume)
			requireWhole(t, r)
			requireWithout(t, r, 0, 5)
		})
	}
}

func TestWritesWithDisksMissingKeepTheirParity(t *testing.T) {
	r := vt.NewRun(vt.Open(t, vt.Format(t, vt.Config{}).Without(0, 3), byHand))
	stock(r, 1)
	require.NoError(t, volume.Checkpoint(r.Volume.Volume))
	r.Close()
	// The files are all new, so they bear the loss of two more disks.
	for _, lost := range [][]int{{1, 2}, {4, 5}, {1, 5}} {
		set := r.Disks.Without(lost...)
		v, err := vt.TryOpen(t, set, set.Devices(), volume.Options{ReadOnly: true})
		require.NoError(t, err)
		require.NoError(t, errors.Join(v.Matches(r.State()), v.Close()))
	}
}

func TestReturningDisksShowOnlyTheNewState(t *testing.T) {
	for _, c := range []vt.Config{{Data: 1, Parity: 1}, {Data: 1, Parity: 2}, {Data: 4, Parity: 2}, {Data: 2, Parity: 1, Disks: 5}} {
		for _, how := range []string{"at open", "online", "online after a failure"} {
			t.Run(fmt.Sprint(c, " ", how), func(t *testing.T) {
				r := stocked(t, c)
				r.Steps(create("deleted"), write("deleted", 0, 600_000), create("changed"), write("changed", 0, 600_000), vt.Op{Kind: vt.Sync})
				all, away := r.Disks, []int{0, 1}[:c.Parity]
				if r.Options.Degraded = true; how == "online after a failure" {
					for _, n := range away {
						all[n].SetFault(simdisk.Dead)
					}
				} else {
					r.Reopen(away...)
				}
				r.Steps(unlink("deleted"), write("changed", 1, 700_000))
				stock(r, 2)
				want := map[int]string{}
				for _, n := range away {
					all[n].SetFault(simdisk.Healthy)
					if want[n] = "stale"; how != "at open" {
						require.True(t, r.Returning(all[n]))
						number, err := r.AddDisk(all[n], "")
						require.NoError(t, err)
						require.Equal(t, n, number)
					}
				}
				if r.Disks = all; how == "at open" {
					r.Reopen()
				}
				require.Equal(t, want, diskStates(r.Volume.Volume))
				require.Zero(t, r.Status().MayFail)
				r.Verify()
				mustRebuild(t, r.Volume.Volume)
				requireWhole(t, r)
				requireWithout(t, r, []int{len(all) - 1, len(all) - 2}[:c.Parity]...)
			})
		}
	}
}

func TestDivergedDiskIsNotTakenBack(t *testing.T) {
	set := vt.Format(t, vt.Config{Data: 1, Parity: 1})
	other := vt.Open(t, set.Without(0), byHand)
	other.WriteFile("theirs", nil)
	require.NoError(t, other.Close())
	v := vt.Open(t, set.Without(1), byHand)
	require.Zero(t, other.Disks.Cost(func() {
		_, err := v.AddDisk(set[1], "")
		require.ErrorIs(t, err, disks.ErrDiverged)
	}).Writes)
}

// verdicts counts how a damaged volume answers.
type verdicts struct{ right, failed int }

// requireNoLies reads all the files of a state, each of which must give the
// right bytes or EIO. Only the files that fsck has named may be missing or short.
func requireNoLies(t *testing.T, v *vt.Volume, want vt.State, named []fsck.Problem) (count verdicts) {
	t.Helper()
	excused := map[volume.ID]bool{}
	for _, p := range named {
		excused[volume.ID(p.File)] = excused[volume.ID(p.File)] || p.Kind == fsck.Lost
	}
	for _, path := range slices.Sorted(maps.Keys(want.Paths)) {
		id := want.Paths[path]
		err := v.With(path, func(got volume.ID) error {
			require.Equal(t, id, got, "%q", path)
			return requireRightBytes(t, v, id, want, excused[id])
		})
		switch {
		case err == nil:
			count.right++
		case errors.As(err, new(syscall.Errno)):
			above := false
			for dir, dirID := range want.Paths {
				above = above || excused[dirID] && (dir == "" || bytes.HasPrefix([]byte(path+"/"), []byte(dir+"/")))
			}
			require.True(t, above, "%q: %v, and fsck named %v", path, err, named)
			fallthrough
		default:
			count.failed++
		}
	}
	return count
}

func requireRightBytes(t *testing.T, v *vt.Volume, id volume.ID, want vt.State, excused bool) (failure error) {
	const step = 128 << 10
	f := want.Files[id]
	if f.Mode&syscall.S_IFMT == syscall.S_IFDIR {
		entries, err := v.Entries(id)
		for _, e := range entries {
			require.True(t, want.Files[e.ID].Mode != 0 || e.Name == "lost+found", "%q was deleted", e.Name)
		}
		return err
	} else if f.Mode&syscall.S_IFMT != syscall.S_IFREG {
		return nil
	}
	buf := make([]byte, min(step, f.Content.Size))
	for off := int64(0); off < min(f.Content.Size, 20*step); off += step {
		right := f.Content.Read(off, step)
		n, err := v.Read(id, buf[:len(right)], off)
		require.True(t, bytes.Equal(right[:n], buf[:n]), "file %d has wrong bytes at %d", id, off)
		require.True(t, n == len(right) || err != nil || excused, "file %d ends early", id)
		failure = errors.Join(failure, err)
	}
	return failure
}

func TestBeyondTheParityReadsAreRightOrErrors(t *testing.T) {
	r := stocked(t, vt.Config{Disks: 8})
	stock(r, 2)
	r.Close()
	var sum verdicts
	for seed := range uint64(12) {
		set := r.Disks.Without(rand.New(rand.NewPCG(seed, 0)).Perm(8)[:3+seed%3]...)
		v, err := vt.TryOpen(t, set, set.Devices(), volume.Options{ReadOnly: true})
		require.NoError(t, err)
		count := requireNoLies(t, v, r.State(), nil)
		sum = verdicts{sum.right + count.right, sum.failed + count.failed}
		status := v.Status()
		require.Equal(t, volume.Failed, status.State)
		require.Equal(t, volume.ReturnRemedy, status.Remedy)
		require.True(t, status.ReadOnly)
		require.NoError(t, v.Close())
	}
	require.Positive(t, sum.right)
	require.Positive(t, sum.failed)
}
