package volume_test

import (
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	vt "pdfs/internal/volumetest"
	"pdfs/volume"
)

// moved says which of a file's access, modification and change times do alters.
func moved(v *vt.Volume, path string, do func()) (which string) {
	before := v.Stat(path)
	time.Sleep(time.Second + 1)
	do()
	after := v.Stat(path)
	for i, same := range []bool{before.Atime.Equal(after.Atime), before.Mtime.Equal(after.Mtime), before.Ctime.Equal(after.Ctime), before.Btime.Equal(after.Btime)} {
		if !same {
			which += "amcb"[i : i+1]
		}
	}
	return which
}

func TestTimes(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		v := vt.New(t, vt.Config{})
		v.Must(mkdir("d"), mkdir("e"), create("f"), vt.Op{Kind: vt.Hold, Path: "f", To: "#f"})
		for _, c := range []struct {
			path, want string
			op         vt.Op
		}{
			{"#f", "mc", write("f", 0, 10)},
			{"#f", "mc", write("f", 10, 10)},
			{"#f", "", fsync("f")},
			{"#f", "", write("f", 0, 0)},
			{"#f", "mc", write("f", 0, mib)},
			{"#f", "mc", truncate("f", 5000)},
			{"#f", "mc", punch("f", 10, 10)},
			{"#f", "c", vt.Op{Kind: vt.Chmod, Path: "f", Mode: 0o600}},
			{"#f", "c", vt.Op{Kind: vt.SetXattr, Path: "f", Name: "user.a"}},
			{"#f", "c", vt.Op{Kind: vt.Link, Path: "f", To: "g"}},
			{"#f", "c", rename("g", "h")},
			{"#f", "c", unlink("h")},
			{"d", "mc", create("d/a")},
			{"d", "", write("d/a", 0, mib)},
			{"e", "mc", rename("d/a", "e/a")},
			{"e", "mc", rename("e/a", "d/a")},
			{"d", "mc", unlink("d/a")},
		} {
			require.Equal(t, c.want, moved(v, c.path, func() { v.Must(c.op) }), c.op)
		}
	})
}

func TestChosenTimesStay(t *testing.T) {
	v := vt.New(t, vt.Config{})
	for i, when := range []time.Time{time.Unix(1e9, 123_456_789), time.Unix(-1e9, 1), time.Unix(1<<40, 999_999_999), time.Unix(0, 0)} {
		name := fmt.Sprint(i)
		v.WriteFile(name, vt.Bytes(i, 100))
		_, err := v.SetAttr(v.Hold(name), volume.Change{Atime: &when, Mtime: &when})
		require.NoError(t, err)
		v.Reopen()
		require.True(t, when.Equal(v.Stat(name).Mtime) && when.Equal(v.Stat(name).Atime), when)
	}
}

func TestRelatime(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		v := vt.New(t, vt.Config{})
		v.Must(mkdir("d"), create("f"), write("f", 0, 100), fsync("f"))
		read := func() { v.Must(vt.Op{Kind: vt.Read, Path: "f", Len: 10}) }
		require.Equal(t, "a", moved(v, "f", read))
		require.Equal(t, "", moved(v, "f", read))
		v.Reopen()
		require.Equal(t, "", moved(v, "f", read))
		v.Hold("f")
		v.Must(write("f", 0, 1), fsync("f"))
		require.Equal(t, "a", moved(v, "f", read), "after a change")
		time.Sleep(23 * time.Hour)
		require.Equal(t, "", moved(v, "f", read))
		time.Sleep(time.Hour)
		require.Equal(t, "a", moved(v, "f", read), "after a day")
		require.Equal(t, "a", moved(v, "d", func() { require.NoError(t, failure(v.Entries(v.Hold("d")))) }))

		v.Options.NoAtime = true
		v.Must(write("f", 0, 1))
		v.Reopen()
		require.Equal(t, "", moved(v, "f", read))
	})
}

func TestCreateSetsOwnerModeAndDevice(t *testing.T) {
	v := vt.New(t, vt.Config{})
	v.Must(mkdir("shared"), vt.Op{Kind: vt.Chown, Path: "shared", Owner: 50}, vt.Op{Kind: vt.Chmod, Path: "shared", Mode: 0o2770})
	caller, shared := volume.Caller{UID: 7, GID: 8, Umask: 0o027}, v.Hold("shared")
	require.NoError(t, failure(v.Create(volume.Root, "tty", syscall.S_IFCHR|0o666, 0x0501, caller)))
	require.NoError(t, failure(v.Create(shared, "file", syscall.S_IFREG|0o666, 0x0501, caller)))
	require.NoError(t, failure(v.Create(shared, "dir", syscall.S_IFDIR|0o777, 0, caller)))
	v.Reopen()
	for path, want := range map[string][4]uint32{
		"tty":         {syscall.S_IFCHR | 0o640, 7, 8, 0x0501},
		"shared/file": {syscall.S_IFREG | 0o640, 7, 50, 0},
		"shared/dir":  {syscall.S_IFDIR | 0o2750, 7, 50, 0},
	} {
		a := v.Stat(path)
		require.Equal(t, want, [4]uint32{a.Mode, a.UID, a.GID, a.Rdev}, path)
	}
}

func TestPrivilegesAreDropped(t *testing.T) {
	const capability = "security.capability"
	v := vt.New(t, vt.Config{})
	v.WriteFile("f", vt.Bytes(1, 100))
	id := v.Hold("f")
	for _, op := range []vt.Op{write("f", 0, 1), write("f", 0, mib), truncate("f", 50), punch("f", 0, 1), {Kind: vt.Chown, Path: "f"}} {
		require.NoError(t, v.SetXattr(id, capability, vt.Bytes(1, 20), 0))
		v.Must(vt.Op{Kind: vt.Chmod, Path: "f", Mode: 0o755})
		require.NoError(t, failure(v.GetXattr(id, capability)))
		v.Must(op)
		require.ErrorIs(t, failure(v.GetXattr(id, capability)), syscall.ENODATA, op)
	}
	for mode, want := range map[uint32]uint32{0o6755: 0o755, 0o6744: 0o2744} {
		v.Must(vt.Op{Kind: vt.Chmod, Path: "f", Mode: mode}, write("f", 0, 1))
		require.NoError(t, v.DropPrivileges(id, false))
		require.Equal(t, mode, v.Stat("f").Mode&0o7777)
		require.NoError(t, v.DropPrivileges(id, true))
		require.Equal(t, want, v.Stat("f").Mode&0o7777)
	}
}

func TestXattrsUpToTheLimit(t *testing.T) {
	r := vt.NewRun(vt.New(t, vt.Config{}))
	set := func(i int) vt.Op {
		return vt.Op{Kind: vt.SetXattr, Path: "f", Name: fmt.Sprint("user.", i), Data: vt.Bytes(i, 64<<10)}
	}
	r.Steps(create("f"), set(0), set(1), set(2))
	require.ErrorIs(t, failure(r.Do(set(3))), syscall.ENOSPC)
	r.Reopen(0, 3)
	r.Verify()
}

const accessACL, defaultACL = "system.posix_acl_access", "system.posix_acl_default"

// acl has the permissions of the owner, user 1000, the group, the mask and others.
func acl(owner, user, group, mask, other uint16) []byte {
	p := binary.LittleEndian.AppendUint32(nil, 2)
	for _, e := range [][2]uint16{{0x01, owner}, {0x02, user}, {0x04, group}, {0x10, mask}, {0x20, other}} {
		id := uint32(1<<32 - 1)
		if e[0] == 0x02 {
			id = 1000
		}
		p = binary.LittleEndian.AppendUint32(binary.LittleEndian.AppendUint16(binary.LittleEndian.AppendUint16(p, e[0]), e[1]), id)
	}
	return p
}

func TestACLs(t *testing.T) {
	v := vt.New(t, vt.Config{})
	v.Must(create("f"), mkdir("d"))
	file, dir := v.Hold("f"), v.Hold("d")
	requireACL := func(path, name string, want []byte, mode uint32) {
		t.Helper()
		got, err := v.GetXattr(v.Hold(path), name)
		require.Equal(t, want, got, err)
		require.Equal(t, mode, v.Stat(path).Mode&0o7777)
	}
	require.NoError(t, v.SetXattr(file, accessACL, acl(6, 7, 4, 5, 0), 0))
	requireACL("f", accessACL, acl(6, 7, 4, 5, 0), 0o650)
	v.Must(vt.Op{Kind: vt.Chmod, Path: "f", Mode: 0o714})
	requireACL("f", accessACL, acl(7, 7, 4, 1, 4), 0o714)

	full := acl(6, 0, 4, 0, 1)
	plain := append(append(full[:12:12], full[20:28]...), full[36:]...)
	require.NoError(t, v.SetXattr(file, accessACL, plain, 0))
	requireACL("f", accessACL, nil, 0o641)

	for _, bad := range [][]byte{full[:12], full[:len(full)-1], full[:28], append([]byte{3}, full[1:]...)} {
		require.ErrorIs(t, v.SetXattr(file, accessACL, bad, 0), syscall.EINVAL)
	}
	require.ErrorIs(t, v.SetXattr(file, defaultACL, full, 0), syscall.EACCES)

	require.NoError(t, v.SetXattr(dir, defaultACL, acl(7, 7, 5, 7, 5), 0))
	strict := volume.Caller{Umask: 0o077} // which a default ACL overrides
	require.NoError(t, failure(v.Create(dir, "f", syscall.S_IFREG|0o666, 0, strict)))
	require.NoError(t, failure(v.Create(dir, "d", syscall.S_IFDIR|0o777, 0, strict)))
	require.NoError(t, v.RemoveXattr(dir, defaultACL))
	require.NoError(t, failure(v.Create(dir, "later", syscall.S_IFREG|0o666, 0, strict)))
	v.Reopen()
	requireACL("d/f", accessACL, acl(6, 7, 5, 6, 4), 0o664)
	requireACL("d/f", defaultACL, nil, 0o664)
	requireACL("d/d", accessACL, acl(7, 7, 5, 7, 5), 0o775)
	requireACL("d/d", defaultACL, acl(7, 7, 5, 7, 5), 0o775)
	requireACL("d/later", accessACL, nil, 0o600)
}

func TestReadOnlyWritesNothing(t *testing.T) {
	r := vt.NewRun(vt.New(t, vt.Config{}))
	populate(r, 1)
	r.Steps(create("file"), write("file", 0, 5000), mkdir("dir"), vt.Op{Kind: vt.Unnamed, To: "#orphan"}, vt.Op{Kind: vt.Sync})
	unclean, at := r.Cut(rand.New(rand.NewPCG(1, 1)))
	r.Close()
	for _, set := range []vt.Disks{r.Disks, unclean, unclean.Without(1, 2)} {
		cost := set.Cost(func() {
			v := vt.Open(t, set, volume.Options{ReadOnly: true})
			for _, op := range []vt.Op{
				create("x"), mkdir("x"), {Kind: vt.Symlink, Path: "x", Data: []byte("y")}, {Kind: vt.Unnamed, To: "#0"},
				{Kind: vt.Link, Path: "file", To: "x"}, rename("file", "x"), unlink("file"), {Kind: vt.Rmdir, Path: "dir"},
				write("file", 0, 1), truncate("file", 0), punch("file", 0, 1), {Kind: vt.Copy, Path: "file", To: "file", ToOff: 9, Len: 1},
				{Kind: vt.Chmod, Path: "file"}, {Kind: vt.SetXattr, Path: "file", Name: "user.a"}, {Kind: vt.RemoveXattr, Path: "file", Name: "user.a"},
			} {
				require.ErrorIs(t, failure(v.Do(op)), syscall.EROFS, op)
			}
			v.Must(fsync("file"), vt.Op{Kind: vt.Sync})
			got, err := v.Snapshot()
			require.NoError(t, err)
			require.NoError(t, r.Allows(at, got))
			require.NoError(t, v.Close())
		})
		require.Zero(t, cost.Writes+cost.Flushes)
	}
}
