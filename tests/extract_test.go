package tests

import (
	"bytes"
	"os"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

// describeTree prints all that a copy must keep, with the given fields of find(1) for the owner.
func (e *env) describeTree(dir, owner string) string {
	e.t.Helper()
	return e.sh("cd " + dir + `; find . -printf '%p %y %m %T@ %l ` + owner + `\n' | sort
		find . -type f -printf '%p %s %n\n' | sort; find . -type f -size -9M -exec md5sum {} + | sort
		find . -print0 | sort -z | xargs -0 getfattr -h -d -m '^(user|system)'`)
}

func TestExtractingADegradedVolume(t *testing.T) {
	e, _ := newMountOf(t, "64M")
	e.writeSamples()
	e.write("mnt/odd\xff\n\x1b[2J", []byte("odd"))
	require.NoError(t, os.Symlink("odd\xff", e.path("mnt/odd link")))
	e.sh(`cd mnt; mkdir -p a/b shut z; echo text >a/b/file; ln a/b/file z/second; ln -s /nowhere a/link; mkfifo a/fifo
		echo text >shut/inner; ln shut/inner z/inner; chown -R 17:18 a; setfattr -n user.note -v kept a a/b/file shut/inner
		setfacl -m u:17:r shut/inner; setfacl -d -m u:17:rx a; chmod 444 shut/inner; chmod 0 shut
		echo end | dd of=sparse bs=1M seek=100000 status=none; truncate -s 200G sparse; touch -h -d 2001-02-03 a a/link
		cp sample2 privileged; chmod 6755 privileged`)
	asRoot := e.describeTree("mnt", "%U:%G")
	asUser := strings.Replace(e.describeTree("mnt", ""), "privileged f 6755", "privileged f 755", 1)
	e.do("umount mnt")
	e.damaged = true
	e.sh("rm pool/disk0.img pool/disk3.img; chmod 444 pool/*; mkdir own; chown nobody own")
	images := e.sh("stat -c %y pool/*")

	require.Contains(t, e.pdfs("extract", "pool", "copy").stderr, "disk is missing")
	require.Equal(t, asRoot, e.describeTree("copy", "%U:%G"))
	user := e.as(nobody)
	require.NotContains(t, user.pdfs("extract", "pool", "own/copy").stderr, "attribute")
	require.Equal(t, asUser, e.describeTree("own/copy", ""))
	require.Less(t, e.stat("own/copy/sparse").Blocks, int64(100))
	e.holdsAt(e.open("own/copy/sparse", os.O_RDONLY), []byte("\x00end\n\x00"), 100000<<20-1)

	user.do("extract --path /a/b/ --path a/b/file --path a/link pool own/part")
	require.Equal(t, ". ./a ./a/b ./a/b/file ./a/link", e.sh("cd own/part; echo $(find . | sort)"))
	require.Regexp(t, `^d.* a/b\n-rw-r--r-- +17 +18 +5 .* a/b/file\np.* a/fifo\nL.* 2001-02-03 00:00:00 a/link -> /nowhere\n$`, user.do("ls -R -p a pool"))
	require.Contains(t, user.do("ls pool"), ` odd\xff\n\x1b[2J`+"\n")
	require.NotContains(t, user.do("ls pool"), "a/b")
	require.Contains(t, user.do("ls --json pool"), `"path_base64":"b2Rk/wobWzJK"`)
	require.Contains(t, user.do("ls --json pool"), `"target_base64":"b2Rk/w=="`)
	require.Contains(t, user.exits(1, "ls -p absent pool").stderr, "absent: no such file")
	require.Contains(t, user.exits(1, "extract -p sample1/x pool own/none").stderr, "not a directory")
	require.Contains(t, e.exits(1, "extract pool copy").stderr, "copy is not empty")
	require.Contains(t, e.exits(1, "extract pool pool/disk1.img").stderr, "folder to copy into last")

	e.sh("mkdir small")
	e.overlay("tmpfs", e.path("small"), "tmpfs", 0, "size=1m")
	require.Contains(t, e.exits(1, "extract pool small").stderr, "more room")
	require.NoFileExists(t, e.path("small/sample6"))
	require.Equal(t, images, e.sh("stat -c %y pool/*"))
}

func TestExtractLeavesOutWhatIsLost(t *testing.T) {
	e := newEnv(t)
	e.do("mkfs --size 32M only.img")
	e.mount("only.img", "mnt")
	lost := noise(1, 3<<20)
	e.write("mnt/lost", lost)
	e.write("mnt/whole", noise(2, 3<<20))
	e.do("umount mnt")
	require.Equal(t, 1, e.spoil("only.img", func(page []byte) bool { return bytes.Equal(page, lost[2<<20:][:len(page)]) }))

	report := decodeJSON[struct {
		Bytes  int
		Failed []struct{ Path string }
	}](e, e.exits(1, "extract --json only.img copy").stdout)
	require.Equal(t, []struct{ Path string }{{"lost"}}, report.Failed)
	require.Equal(t, 3<<20, report.Bytes)
	require.Equal(t, []string{"whole"}, e.list("copy"))
	e.holds("copy/whole", noise(2, 3<<20))
}
