package tests

import (
	"encoding/binary"
	"os"
	"strings"
	"testing"

	"github.com/cespare/xxhash/v2"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"
)

// refusal is a command line, and words that its one-line error must hold.
type refusal struct {
	command string
	words   []string
}

func bad(command string, words ...string) refusal { return refusal{command, words} }

// refusesAll checks each refusal, and that it leaves the folder as it was.
func (e *env) refusesAll(refusals ...refusal) {
	before := e.snapshot()
	for _, r := range refusals {
		e.t.Run(r.command, func(t *testing.T) {
			sub := *e
			sub.t = t
			sub.refuses(strings.Split(r.command, " "), r.words...)
			require.Equal(t, before, sub.snapshot())
		})
	}
}

func TestMkfsRefusesBadInput(t *testing.T) {
	e := newEnv(t)
	e.sh(`truncate -s 64M a b c ext4 table; truncate -s 1M tiny; ln -s a link; ln b hard; mkdir empty; mkfifo fifo
		mkfs.ext4 -q ext4; printf '\125\252' | dd of=table bs=1 seek=510 conv=notrunc`)
	e.pdfs("mkfs", "--size", "64M", "volume.img")
	e.refusesAll(
		bad("mkfs", "usage", "DEVICE"),
		bad("mkfs --sise 1G a", "--sise", "--help"),
		bad("mkfs --size 10X new", "--size", "10X", "10G"),
		bad("mkfs --size -1G new", "--size", "10G"),
		bad("mkfs --size 0 new", "--size", "above 0"),
		bad("mkfs --size 1M new", "--size", "at least 16 MiB"),
		bad("mkfs --size 7E new/deep/a.img", "new/deep/a.img", "--size"),
		bad("mkfs a b tiny", "tiny", "at least 16 MiB"),
		bad("mkfs --data 4 --parity 2 a b c", "--data", "--parity"),
		bad("mkfs --data 4 --parity 2 --size 64M new1 new2", "--data", "--parity"),
		bad("mkfs --data 4 a b c", "--data"),
		bad("mkfs --data 0 a b c", "--data"),
		bad("mkfs --data 1000 --size 64M new", "--data"),
		bad("mkfs --parity 1 a", "--parity"),
		bad("mkfs --parity -1 a b", "--parity"),
		bad("mkfs --parity many a b", "--parity"),
		bad("mkfs --bucket 5000 a", "--bucket"),
		bad("mkfs --label "+strings.Repeat("x", 65)+" a", "--label"),
		bad("mkfs a b a", "a and a", "once"),
		bad("mkfs a b link", "link", "once"),
		bad("mkfs a b hard", "hard", "once"),
		bad("mkfs --size 64M new ./new", "./new", "once"),
		bad("mkfs a b absent", "absent", "--size"),
		bad("mkfs a line\nbreak", `line\nbreak`, "--size"),
		bad("mkfs empty", "empty", "--size"),
		bad("mkfs a empty", "empty", "leave it out"),
		bad("mkfs a fifo", "fifo", "not an image"),
		bad("mkfs --size 64M /dev/mistyped", "/dev/mistyped", "does not exist"),
		bad("mkfs a b c ext4", "ext4 holds an ext4 filesystem", "--force"),
		bad("mkfs --size 64M new a table", "table holds an MBR partition table", "--force"),
		bad("mkfs a volume.img", "volume.img holds a pdfs volume", "--force"),
	)
	e.as(nobody).refusesAll(
		bad("mkfs a b", "a: permission denied"),
		bad("mkfs --size 64M new", "new/disk0.img", "permission denied"),
	)
	e.pdfs("mkfs", "--force", "ext4", "table", "volume.img")
	e.mount("ext4", "table", "volume.img", "mnt")
	e.writeSamples()
	e.pdfs("umount", "mnt")
}

func TestMountRefusesBadInput(t *testing.T) {
	e := newEnv(t)
	for _, pool := range []string{"pool", "other", "newer"} {
		e.pdfs("mkfs", "--size", "64M", pool)
	}
	e.pdfs("mkfs", "--size", "64M", "left.img", "right.img")
	e.sh("truncate -s 64M blank; cp --sparse=always pool/disk2.img twin; mkdir empty papers papers/inner")
	e.raiseFormatVersion("newer/disk3.img")
	e.refusesAll(
		bad("mount pool", "usage", "DIR"),
		bad("mount pool absent", "absent", "make that directory"),
		bad("mount pool blank", "blank", "not a directory"),
		bad("mount absent mnt", "absent", "check the path"),
		bad("mount empty mnt", "empty", "--create"),
		bad("mount blank mnt", "blank", "mkfs"),
		bad("mount -o turbo pool mnt", "turbo", "--help"),
		bad("mount -o cache=lots pool mnt", "cache=lots", "10G"),
		bad("mount -o cache=1k pool mnt", "cache=1k", "at least"),
		bad("mount -o log=absent/log pool mnt", "log=absent/log"),
		bad("mount pool pool/disk0.img mnt", "pool/disk0.img", "once"),
		bad("mount pool twin mnt", "twin", "only one"),
		bad("mount pool other/disk5.img mnt", "other/disk5.img", "another volume", "leave it out"),
		bad("mount pool/disk0.img pool/disk1.img pool/disk2.img mnt", "missing", "disk5.img", "bring them back"),
		bad("mount pool/disk0.img pool/disk1.img pool/disk2.img blank absent mnt", "missing", "absent"),
		bad("mount left.img mnt", "right.img", "-o degraded"),
		bad("mount newer mnt", "newer/disk3.img", "version", "newer pdfs"),
		bad("mount --create new1 new2 mnt", "--create", "mkfs"),
		bad("mount --create -o turbo new newdir", "turbo"),
		bad("mount --create new blank", "blank", "not a directory"),
		bad("mount --create blank newdir", "blank", "mkfs"),
		bad("mount --create papers newdir", "papers", "empty folder"),
		bad("umount mnt", "mnt", "no pdfs volume"),
		bad("umount absent", "absent", "no such file"),
		bad("umount", "usage"),
		bad("sync mnt", "mnt", "no pdfs volume"),
		bad("format pool", "format"),
	)
}

// raiseFormatVersion makes an image's first label look as a later pdfs would have written it.
func (e *env) raiseFormatVersion(image string) {
	f, label := e.open(image, os.O_RDWR), make([]byte, 64<<10)
	raised := 0
	for _, at := range []int64{0, 64 << 10} {
		_, err := f.ReadAt(label, at)
		require.NoError(e.t, err)
		if string(label[:8]) != "pdfsdisk" {
			continue
		}
		binary.LittleEndian.PutUint32(label[20:], binary.LittleEndian.Uint32(label[20:])+1)
		binary.LittleEndian.PutUint64(label[8:], xxhash.Sum64(label[16:binary.LittleEndian.Uint32(label[16:])]))
		_, err = f.WriteAt(label, at)
		require.NoError(e.t, err)
		raised++
	}
	require.NotZero(e.t, raised)
}

func TestDevicesInUseAreRefused(t *testing.T) {
	e := newEnv(t)
	e.pdfs("mkfs", "--size", "64M", "pool")
	// Read-only, so that the images hold still for the comparison.
	e.mount("-o", "ro", "pool", "mnt")
	device := e.loop("ext4.img", 64<<20, 512)
	e.sh("mkdir second ext4; truncate -s 64M blank; mkfs.ext4 -q " + device)
	e.overlay(device, e.path("ext4"), "ext4", unix.MS_RDONLY, "")
	e.refusesAll(
		bad("mount pool second", "pool/disk0.img", "in use", "pdfs umount "+e.path("mnt")),
		bad("mkfs --force blank pool/disk3.img", "pool/disk3.img", "in use", "pdfs umount "+e.path("mnt")),
		bad("mount blank mnt", "mnt", "already", "pdfs umount"),
		bad("mkfs --force blank "+device, device, "in use", "unmount it"),
	)
	e.remount()
	e.refuses([]string{"mount", "pool", "second"}, "in use by the volume mounted on")
	e.refuses([]string{"mount", "-o", "ro", "pool", "second"}, "in use by the volume mounted on")
	e.pdfs("umount", "mnt")
}
