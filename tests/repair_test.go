package tests

import (
	"bytes"
	"fmt"
	"io"
	"os"
	"testing"

	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"
)

type fsckReport struct {
	Clean              bool
	Files              int
	Problems, Repaired []struct {
		Kind, Path string
		Exact      []byte `json:"path_base64"`
	}
}

// isPageOf picks the pages that hold part of content.
func isPageOf(content []byte) func([]byte) bool {
	pages := map[string]bool{}
	for at := 0; at+4096 <= len(content); at += 4096 {
		pages[string(content[at:at+64])] = true
	}
	return func(page []byte) bool { return pages[string(page[:64])] }
}

// spoilParity damages the parity of a volume whose only large file has this content.
func (e *env) spoilParity(content []byte, images ...string) {
	e.t.Helper()
	isData, spoiled := isPageOf(content), 0
	for _, image := range images {
		// Labels, records and the journal have many zeros, and noise has few.
		spoiled += e.spoil(image, func(page []byte) bool { return bytes.Count(page, []byte{0}) < 50 && !isData(page) })
	}
	require.NotZero(e.t, spoiled)
}

func TestFsckExitCodes(t *testing.T) {
	e, _ := newPool(t, 3, "", "")
	content := noise(9, 2<<20)
	e.write("mnt/large", content)
	e.endsClean("pool")
	report := decodeJSON[fsckReport](e, e.do("fsck --repair --json pool"))
	require.True(t, report.Clean)
	require.Equal(t, len(sampleSizes)+2, report.Files)

	spoiled := 0
	for i := 0; spoiled == 0; i++ {
		spoiled = e.spoil(fmt.Sprintf("pool/disk%d.img", i), isPageOf(content))
	}
	before := e.snapshot()
	e.do("fsck --quick pool")
	r := e.exits(4, "fsck pool")
	require.Contains(t, r.stdout, "--repair")
	require.Empty(t, r.stderr, "no progress bar without a terminal")
	require.Equal(t, before, e.snapshot())
	report = decodeJSON[fsckReport](e, e.exits(1, "fsck --repair --json pool").stdout)
	require.Empty(t, report.Problems)
	require.Equal(t, "part", report.Repaired[0].Kind)
	e.do("fsck pool")

	e.sh("truncate -s 16M blank")
	for _, line := range []string{"fsck", "fsck --repare pool", "fsck absent", "fsck mnt", "fsck --json blank", "fsck pool pool/disk0.img"} {
		r := e.exits(8, line)
		require.Empty(t, r.stdout)
		require.Regexp(t, `^pdfs: [^\n]+\n$`, r.stderr)
	}
}

func TestFsckNamesALostFileExactly(t *testing.T) {
	e := newEnv(t)
	const name = "caf\xe9\n\x1b[2J"
	content := noise(1, 1<<20)
	e.do("mkfs --size 32M only.img")
	e.mount("only.img", "mnt")
	e.write("mnt/"+name, content)
	e.do("umount mnt")
	require.NotZero(t, e.spoil("only.img", isPageOf(content[:4096])))

	e.mount("only.img", "mnt")
	require.Contains(t, e.exits(1, "scrub mnt").stderr, "beyond repair")
	h := e.health("mnt")
	require.Equal(t, "failed", h.State)
	require.Equal(t, "pdfs umount "+e.path("mnt")+" && pdfs fsck --repair "+e.path("only.img"), h.Next)
	e.do("umount mnt")

	require.Contains(t, e.exits(4, "fsck only.img").stdout, `"/caf\xe9\n\x1b[2J"`)
	r := e.exits(4, "fsck --repair --json only.img")
	require.Contains(t, r.stderr, "beyond repair", "a loss is told at once, as the repair may be interrupted")
	report := decodeJSON[fsckReport](e, r.stdout)
	require.False(t, report.Clean)
	require.Equal(t, "lost", report.Problems[0].Kind)
	require.Equal(t, "/"+name, string(report.Problems[0].Exact))
}

func TestFsckShowsProgressOnATerminal(t *testing.T) {
	e, _ := newPool(t, 3, "", "")
	e.sh("cd mnt; seq 2000 | xargs touch")
	e.do("umount mnt")
	e.sh("rm pool/disk1.img; mkdir pts")
	e.overlay("devpts", e.path("pts"), "devpts", 0, "newinstance,ptmxmode=600")
	master := e.open("pts/ptmx", os.O_RDWR|unix.O_NOCTTY)
	require.NoError(t, unix.IoctlSetPointerInt(int(master.Fd()), unix.TIOCSPTLCK, 0))
	terminal := e.open("pts/0", os.O_RDWR|unix.O_NOCTTY)

	var stdout bytes.Buffer
	cmd := e.command(program, "fsck", "--repair", "--json", "pool")
	cmd.Stdout, cmd.Stderr = &stdout, terminal
	require.NoError(t, cmd.Start())
	require.NoError(t, terminal.Close())
	shown, _ := io.ReadAll(master) // ends with EIO
	require.EqualError(t, cmd.Wait(), "exit status 1")
	require.Regexp(t, `checking +\d+% \|`, string(shown))
	require.True(t, decodeJSON[fsckReport](e, stdout.String()).Clean)
}

func TestTheFirstMiBOfEveryDiskMayGo(t *testing.T) {
	e, _ := newPool(t, 6, "", "")
	e.do("umount mnt")
	e.sh("for f in pool/*; do dd if=/dev/zero of=$f bs=1M count=1 conv=notrunc status=none; done")
	require.Contains(t, e.exits(4, "fsck pool").stdout, "label")
	e.mount("pool", "mnt")
	e.checkSamples()
	e.do("scrub mnt")
	e.endsClean("pool")
}

func TestScrubRepairsParity(t *testing.T) {
	e := newEnv(t)
	content := noise(1, 4<<20)
	e.do("mkfs --size 32M a b c")
	e.mount("a", "b", "c", "mnt")
	e.write("mnt/large", content)
	e.do("umount mnt")
	e.spoilParity(content, "a", "b", "c")

	e.mount("a", "b", "c", "mnt")
	e.holds("mnt/large", content)
	type outcome struct {
		Whole    bool
		Repaired int
		Verified int `json:"verified_bytes"`
	}
	first := decodeJSON[outcome](e, e.do("scrub --json mnt"))
	require.True(t, first.Whole)
	require.Positive(t, first.Repaired)
	require.Equal(t, outcome{true, 0, len(content)}, decodeJSON[outcome](e, e.do("scrub --json mnt")))
	h := e.health("mnt")
	require.Positive(t, h.Disks[0].Damaged+h.Disks[1].Damaged+h.Disks[2].Damaged)
	e.endsClean("a b c")

	e.mount("b", "c", "mnt")
	e.holds("mnt/large", content)
	require.Contains(t, e.exits(1, "scrub mnt").stderr, "degraded")
}

// failLoop makes every read and write of a loop device fail.
func (e *env) failLoop(device, image string) {
	e.t.Helper()
	require.NoError(e.t, os.Truncate(e.path(image), 0))
	f, err := os.Open(device)
	require.NoError(e.t, err)
	require.NoError(e.t, unix.IoctlSetInt(int(f.Fd()), unix.LOOP_SET_CAPACITY, 0))
	require.NoError(e.t, f.Close())
}

func TestTwoFailThenTwoMore(t *testing.T) {
	e := newEnv(t)
	var devices []string
	for i := range 8 {
		devices = append(devices, e.loop(fmt.Sprint(i), 96<<20, 4096))
	}
	e.pdfs(append([]string{"mkfs", "--data", "4", "--parity", "2"}, devices...)...)
	e.mount(append(devices, "-o", "grace=off", "mnt")...)
	large := noise(9, 40<<20)
	e.write("mnt/large", large)
	e.writeSamples()
	c := e.startClients()
	fail := func(a, b int, states string) {
		c.work("the clients are busy", always)
		e.failLoop(devices[a], fmt.Sprint(a))
		e.failLoop(devices[b], fmt.Sprint(b))
		c.work(states, func() bool { return e.health("mnt").states() == states })
		h := e.health("mnt")
		require.Equal(t, "degraded", h.State)
		require.Zero(t, h.MayFail)
		for _, d := range h.Disks {
			require.Equal(t, d.State == "failed", d.ReadErrors+d.WriteErrors > 0, "disk %d", d.Number)
		}
	}
	fail(1, 6, "0:ok 1:failed 2:ok 3:ok 4:ok 5:ok 6:failed 7:ok")
	e.refuses([]string{"disk", "replace", "--size", "96M", "mnt", "new"}, "2 disks", "say which")
	e.do("rebuild mnt")
	require.Equal(t, 2, e.health("mnt").MayFail)
	fail(0, 4, "0:failed 2:ok 3:ok 4:failed 5:ok 7:ok")
	c.stop()

	e.do("umount mnt")
	e.mount(append(devices, "mnt")...)
	c.check()
	e.checkSamples()
	e.holds("mnt/large", large)
	e.do("rebuild mnt")
	e.do("umount mnt")
	e.pdfs(append([]string{"fsck"}, devices...)...)
}

func TestARebuildStartsByItself(t *testing.T) {
	e, _ := newPool(t, 7, "", "")
	e.sh("rm pool/disk3.img")
	d := e.remount("grace=100ms")
	require.Contains(t, d.stderr, "missing")
	e.until("the volume is healthy", func() bool { return e.health("mnt").State == "healthy" })
	e.endsClean("pool")
	e.sh("rm pool/disk0.img pool/disk5.img")
	e.mount("pool", "mnt")
	e.checkSamples()
}
