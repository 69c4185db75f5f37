package tests

import (
	"os"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestStatusFromHealthyToFailed(t *testing.T) {
	e, _ := newPool(t, 6, "--label mail", "")
	e.remount()
	e.checkSamples()
	h := e.health("mnt")
	require.Equal(t, "healthy", h.State)
	require.Equal(t, 2, h.MayFail)
	require.Empty(t, h.Next)
	var latency int64
	for _, d := range h.Disks {
		require.Positive(t, d.Used)
		latency += d.Latency
	}
	require.Positive(t, latency)
	require.Equal(t, e.path("pool/disk3.img"), h.Disks[3].Path)
	for _, arg := range []string{"pool", "pool/disk3.img"} {
		require.Equal(t, e.path("mnt"), e.health(arg).Mount, "the daemon that holds %s answers", arg)
	}
	require.Regexp(t, `(?s)\(mail\).*healthy.*2 more disks.*LATENCY.*disk5\.img`, e.do("status mnt"))

	e.do("umount mnt")
	before := e.snapshot()
	h = e.health("pool")
	require.Equal(t, "healthy", h.State)
	require.Empty(t, h.Mount)
	require.Equal(t, before, e.snapshot())

	e.sh("rm pool/disk1.img")
	h = e.health("pool")
	require.Equal(t, "degraded", h.State)
	require.Equal(t, 1, h.MayFail)
	require.Equal(t, "0:ok 1:missing 2:ok 3:ok 4:ok 5:ok", h.states())
	require.Equal(t, "pdfs fsck --repair pool", h.Next)
	require.Equal(t, "failed", e.health("pool/disk0.img", "pool/disk2.img", "pool/disk3.img", "absent").State)
	require.Equal(t, "failed", e.health("pool/disk0.img").State)

	e.mount("pool", "mnt")
	h = e.health("mnt")
	require.Equal(t, "pdfs rebuild "+e.path("mnt"), h.Next)
	e.follow(h.Next)
	require.Equal(t, "healthy", e.health("mnt").State)
	e.endsClean("pool")
}

func TestOddPathsSurviveStatusAndDiskCommands(t *testing.T) {
	e := newEnv(t)
	const dir, odd, odder = "it's\nhere", "a\xff\x1b[2J", "b \"\n\xfe"
	require.NoError(t, os.Mkdir(e.path(dir), 0o755))
	e.pdfs("mkfs", "--size", "32M", "--parity", "2", "one", "two", "three")
	e.mount("one", "two", dir)
	next := e.health(dir).Next
	require.Contains(t, next, "pdfs disk replace")
	e.follow(strings.Replace(next, "NEW", "--size 32M new", 1))

	out := e.pdfs("disk", "add", "--size", "32M", dir, odd).stdout + e.pdfs("status", dir).stdout
	require.FileExists(t, e.path(odd))
	out += e.pdfs("disk", "replace", "--size", "32M", dir, odd, odder).stdout + e.pdfs("disk", "remove", dir, odder).stdout
	require.Contains(t, out, `a\xff\x1b[2J`)
	require.NotContains(t, out, "\x1b")
	require.NotContains(t, out, dir)
	require.Equal(t, "0:ok 1:ok 3:ok", e.health(dir).states())
	e.pdfs("umount", dir)
}

func TestCommandsRefuseWhatIsNoVolume(t *testing.T) {
	e := newEnv(t)
	e.do("mkfs --size 16M a b")
	e.do("mkfs --size 16M other.img")
	e.sh("truncate -s 16M blank")
	e.refusesAll(
		bad("status", "usage"),
		bad("status mnt", "mnt", "no volume mounted"),
		bad("status absent", "absent", "no such file"),
		bad("status --json blank", "blank", "label"),
		bad("status a b other.img", "other.img", "another volume"),
		bad("inspect", "usage"),
		bad("inspect blank", "blank", "label"),
		bad("scrub", "usage"),
		bad("scrub mnt", "no pdfs volume"),
		bad("rebuild a", "no pdfs volume"),
		bad("disk", "usage", "add|remove|replace"),
		bad("disk ad mnt blank", "usage"),
		bad("disk add mnt", "usage"),
		bad("disk add mnt blank", "no pdfs volume"),
		bad("disk replace mnt a b c", "usage"),
		bad("mount -o grace=10 a b mnt", "grace=10", "10m"),
		bad("mount -o salvage a b mnt", "salvage", "-o ro"),
	)
	e.mount("-o", "ro,salvage", "a", "b", "mnt")
	e.refusesAll(bad("scrub mnt", "read-only"), bad("rebuild mnt", "read-only"), bad("disk add mnt blank", "read-only"))
	require.Contains(t, e.do("status mnt"), "read-only")
}

func TestOnlyRootAndTheOwnerLookAfterAVolume(t *testing.T) {
	e := newEnv(t)
	const owner = 1 // fusermount needs a user with a name
	e.sh("chown 1 . mnt")
	e.as(owner).do("mkfs --size 32M pool")
	e.as(owner).mount("pool", "mnt")
	e.sh("truncate -s 32M blank; chmod 666 blank")
	for _, line := range []string{"status mnt", "scrub mnt", "rebuild mnt", "disk add mnt blank", "disk remove mnt 0", "disk replace mnt 0 blank"} {
		e.as(nobody).refuses(strings.Fields(line), "permission denied", "root")
	}
	require.Equal(t, "0:ok 1:ok 2:ok 3:ok 4:ok 5:ok", e.as(owner).health("mnt").states())
	require.Equal(t, e.path("mnt"), e.health("pool").Mount)
	e.do("disk add mnt blank")
	e.as(owner).do("disk remove mnt blank")
	e.as(owner).endsClean("pool")
}
