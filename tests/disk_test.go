package tests

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"
)

func TestAddRemoveAndReplaceInAFolder(t *testing.T) {
	e, _ := newPool(t, 6, "", "")
	large := noise(9, 24<<20)
	e.write("mnt/large", large)
	free, _ := e.space()
	// From another directory than the daemon was started in.
	out := e.sh("cd pool; " + program + " disk add --size 64M ../mnt disk6.img ../outside.img")
	require.Contains(t, out, e.path("pool/disk6.img")+" as disk 6")
	require.Equal(t, 1, strings.Count(out, "at the next mount"), out)
	more, _ := e.space()
	require.Greater(t, more, free*5/4)
	require.Greater(t, e.health("mnt").Disks[6].Used, int64(2<<20), "data has moved")
	e.refuses([]string{"mkfs", "--force", "outside.img"}, "in use by the volume mounted on")

	e.sh("ln -s pool/disk1.img link")
	require.Contains(t, e.do("disk remove mnt link 7 1"), "Disk 7 is no longer")
	e.do("mkfs outside.img") // unlocked and blank
	require.Empty(t, e.health("outside.img").Mount)
	e.do("disk replace --size 64M mnt pool/disk2.img pool/new.img")
	const members = "0:ok 3:ok 4:ok 5:ok 6:ok 8:ok"
	require.Equal(t, members, e.health("mnt").states())

	e.remount()
	require.Equal(t, members, e.health("mnt").states())
	e.endsClean("pool")
	e.sh("rm pool/disk0.img pool/disk3.img")
	e.mount("pool", "mnt")
	e.holds("mnt/large", large)
	e.checkSamples()
}

func TestReplacingADiskThatIsGone(t *testing.T) {
	for name, c := range map[string]struct {
		replace          string
		rebuild, remount bool
	}{
		"the only one":                {replace: "pool/new.img"},
		"in the same bay":             {replace: "pool/disk2.img pool/disk2.img"},
		"retired":                     {replace: "pool/disk2.img pool/new.img", rebuild: true},
		"retired, unnamed":            {replace: "pool/new.img", rebuild: true},
		"retired in an earlier mount": {replace: "pool/disk2.img pool/disk2.img", rebuild: true, remount: true},
	} {
		t.Run(name, func(t *testing.T) {
			e, _ := newPool(t, 4, "", "")
			e.sh("rm pool/disk2.img")
			if e.remount(); c.rebuild {
				e.do("rebuild mnt")
			}
			if c.remount {
				e.remount()
			}
			e.do("disk replace --size 64M mnt " + c.replace)
			e.remount()
			require.Equal(t, "0:ok 1:ok 3:ok 4:ok", e.health("mnt").states())
			e.checkSamples()
			e.endsClean("pool")
		})
	}
}

func TestDiskCommandsRefuseBadInput(t *testing.T) {
	e, _ := newPool(t, 4, "--size 32M --data 2 --parity 1", "")
	free, _ := e.space()
	e.write("mnt/large", noise(1, int(free*9/10)))
	e.do("mkfs --size 32M stranger.img")
	e.sh("truncate -s 32M blank ext4; truncate -s 1M tiny; mkfs.ext4 -q ext4; mkdir empty; mkfifo fifo; cp --sparse=always pool/disk1.img twin")
	outside := func() (digests [][]byte) {
		for _, name := range []string{"blank", "ext4", "stranger.img", "twin"} {
			digests = append(digests, e.digest(name))
		}
		return digests
	}
	before, names := outside(), e.list(".")
	for _, r := range []refusal{
		bad("disk add --size 32M mnt blank new ext4", "ext4 holds an ext4 filesystem", "--force"),
		bad("disk add mnt stranger.img", "stranger.img holds a pdfs volume", "--force"),
		bad("disk add mnt blank absent", "absent", "--size"),
		bad("disk add mnt blank tiny", "tiny", "at least"),
		bad("disk add mnt blank ./blank", "blank", "once"),
		bad("disk add mnt empty", "empty", "no images"),
		bad("disk add --size 32M mnt new/", "new/", "no images"),
		bad("disk add mnt fifo", "fifo", "not an image"),
		bad("disk add --size 32M mnt /dev/mistyped", "does not exist"),
		bad("disk add --size 32M mnt mnt/new/inner.img", "in the volume itself"),
		bad("disk add --force mnt pool/disk0.img", "already a disk"),
		bad("disk add --force mnt twin", "twin", "copy of disk 1"),
		bad("disk add --domain "+strings.Repeat("x", 65)+" mnt blank", "--domain", "64"),
		bad("disk remove mnt 0 9", "9 is not a disk"),
		bad("disk remove mnt blank", "blank is not a disk"),
		bad("disk remove mnt 0 1 2", "too few disks"),
		bad("disk remove mnt 0 1", "would not fit"),
		bad("disk replace mnt blank", "no disk is missing"),
		bad("disk replace mnt pool/mistyped blank", "pool/mistyped is not a disk"),
		bad("disk replace mnt pool/disk0.img pool/disk0.img", "in service"),
		bad("disk replace mnt 0 ext4", "ext4", "--force"),
		bad("disk replace --size 16M mnt 0 new/small.img", "too small"),
	} {
		e.refuses(strings.Fields(r.command), r.words...)
	}
	require.Equal(t, before, outside())
	require.Equal(t, names, e.list("."))
	require.Equal(t, "0:ok 1:ok 2:ok 3:ok", e.health("mnt").states())
	e.do("disk add --force --no-wait mnt ext4")
	e.endsClean("pool ext4")
}

func TestAWaitingClientHoldsNothingUp(t *testing.T) {
	// At this rate the rebalance does not end by itself.
	const slow = "rebalance=1,grace=off"
	e, _ := newPool(t, 6, "", slow)
	e.write("mnt/large", noise(9, 24<<20))
	e.do("sync mnt")
	rebalancing := func() bool {
		h := e.health("mnt")
		return h.Rebuild != nil && h.Rebuild.Stage == "rebalancing"
	}
	w := e.begin("disk add --size 64M mnt pool/disk6.img")
	e.until("the rebalance runs", rebalancing)
	require.NoError(t, w.Process.Signal(unix.SIGINT))
	r := w.end()
	require.Equal(t, 1, r.code)
	require.Contains(t, r.stderr, "goes on in the background")
	require.True(t, rebalancing())

	e.remount(slow)
	w = e.begin("rebuild mnt")
	e.until("the rebalance runs", rebalancing)
	d := e.remount(slow)
	r = w.end()
	require.Equal(t, 1, r.code)
	require.Contains(t, r.stderr, "unmounted")

	w = e.begin("rebuild mnt")
	e.until("the rebalance runs", rebalancing)
	require.NoError(t, w.Process.Signal(unix.SIGSTOP))
	d.signal(unix.SIGTERM)
	require.Zero(t, d.wait())
	require.NoError(t, w.Process.Signal(unix.SIGCONT))
	require.Equal(t, 1, w.end().code)

	e.mount("pool", "mnt")
	e.do("rebuild mnt")
	e.holds("mnt/large", noise(9, 24<<20))
	e.endsClean("pool")
}

func TestARemovalOutlivesTheDaemon(t *testing.T) {
	e, d := newPool(t, 7, "", "grace=off")
	large := noise(9, 48<<20)
	e.write("mnt/large", large)
	e.do("disk remove --no-wait mnt 6")
	d.kill()
	e.do("umount mnt")

	// Wherever it stopped, any two disks can go.
	e.mount("-o", "ro", "pool/disk2.img", "pool/disk3.img", "pool/disk4.img", "pool/disk5.img", "pool/disk6.img", "mnt")
	e.holds("mnt/large", large)
	e.remount()
	e.until("the removal resumes and ends", func() bool { return len(e.health("mnt").Disks) == 6 })
	e.holds("mnt/large", large)
	e.endsClean("pool")
}

func TestAReturningDiskShowsOnlyTheNewState(t *testing.T) {
	for _, online := range []bool{false, true} {
		e, _ := newPool(t, 3, "--data 1 --parity 1", "")
		e.write("mnt/changed", noise(1, 2<<20))
		e.do("umount mnt")
		e.sh("mv pool/disk0.img away.img")
		e.mount("pool", "mnt")
		e.sh("rm mnt/sample*")
		e.write("mnt/changed", noise(2, 2<<20))
		check := func() {
			require.Equal(t, []string{"changed"}, e.list("mnt"))
			require.NoFileExists(t, e.path("mnt/sample2"))
			e.holds("mnt/changed", noise(2, 2<<20))
		}
		e.sh("mv away.img pool/back.img")
		if online {
			require.Contains(t, e.do("disk add mnt pool/back.img"), "Disk 0 is back")
		} else {
			e.remount("grace=off")
			require.Equal(t, "0:stale 1:ok 2:ok", e.health("mnt").states())
			check()
			e.follow(e.health("mnt").Next)
		}
		e.endsClean("pool")
		e.mount("pool/back.img", "pool/disk2.img", "mnt")
		check()
		e.do("umount mnt")
	}
}

func TestHalvesWrittenApartAreNeverMixed(t *testing.T) {
	e := newEnv(t)
	e.do("mkfs --size 32M left right")
	for _, half := range []string{"left", "right"} {
		e.mount("-o", "degraded", half, "mnt")
		e.write("mnt/"+half, []byte(half))
		e.do("umount mnt")
	}
	e.refusesAll(bad("mount left right mnt", "written to separately"))
	require.Contains(t, e.exits(8, "fsck --repair left right").stderr, "written to separately")
	h := e.health("left", "right")
	require.Equal(t, "failed", h.State)
	require.Contains(t, h.Meaning, "written to separately")

	e.mount("-o", "degraded", "left", "mnt")
	before := e.digest("right")
	e.refuses([]string{"disk", "add", "mnt", "right"}, "written to separately", "--force")
	require.Equal(t, before, e.digest("right"))
	e.do("disk replace --force mnt right")
	e.endsClean("left right")
	e.mount("-o", "ro", "right", "mnt")
	require.Equal(t, []string{"left"}, e.list("mnt"))
}

func TestDfIsNetOfAMissingDisk(t *testing.T) {
	e := newEnv(t)
	e.do("mkfs --size 24M pool")
	e.mount("pool", "mnt")
	whole, _ := e.space()
	e.sh("rm pool/disk4.img")
	e.remount()
	promised, _ := e.space()
	require.InEpsilon(t, whole*3/4, promised, 0.05, "3+2 on five disks, against 4+2 on six")
	content := e.writeUntilFull("mnt/large")
	require.InEpsilon(t, promised, len(content), 0.05)
	e.remount()
	e.holds("mnt/large", content)
}

func TestOfTwoMountsAtOnceOneWins(t *testing.T) {
	e := newEnv(t)
	e.do("mkfs --size 32M pool")
	e.sh("mkdir second")
	logs := []string{e.newLog(), e.newLog()}
	first, second := e.begin("mount -o log="+logs[0]+" pool mnt"), e.begin("mount -o log="+logs[1]+" pool second")
	results := []result{first.end(), second.end()}
	require.ElementsMatch(t, []int{0, 1}, []int{results[0].code, results[1].code})
	winner := results[0].code
	require.Contains(t, results[1-winner].stderr, "in use")
	d := e.adopt(logs[winner])
	require.Contains(t, e.exits(8, "fsck pool").stderr, "in use")
	require.Contains(t, e.exits(8, "fsck --repair pool").stderr, "in use")
	d.kill()
	e.do("umount " + []string{"mnt", "second"}[winner])
	e.mount("pool", "mnt")
	e.endsClean("pool")
}
