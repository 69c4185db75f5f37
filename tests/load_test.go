package tests

import (
	"encoding/json"
	"fmt"
	"io"
	"os"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"
)

func TestLoadKeepsAllThatRsyncCompares(t *testing.T) {
	e := newEnv(t)
	e.sh(`mkdir -p src/mail/cur src/shared; cd src
		head -c 3000000 /dev/urandom >large; echo hello >mail/cur/1; ln mail/cur/1 again; ln -s mail/cur/1 link
		truncate -s 50M sparse; echo end >>sparse
		mknod char c 1 3; mknod block b 259 70000; mkfifo fifo
		chown 1000:2000 . large; chown -h 7:8 link; chmod 2750 .; chmod 6755 large
		setfacl -m u:12:rw,g:34:r mail/cur/1 fifo; setfacl -d -m u:56:rwx shared
		setfattr -n user.note -v text large; setfattr -h -n trusted.note -v text link char
		setfattr -n security.capability -v 0sAQAAAgAgAAAAAAAAAAAAAAAAAAA= large
		touch -h -d '1999-12-31 23:59:59.123456789' link mail .`)
	r := e.pdfs("mkfs", "--size", "64M", "--profile", "web", "--from", "src", "pool")
	require.Contains(t, r.stdout, "Loaded:   11 files")
	require.Empty(t, r.stderr, "a progress bar is for terminals")
	e.pdfs("fsck", "pool")
	e.mount("pool", "mnt")
	require.Empty(t, e.sh("rsync -aHAXcni --modify-window=-1 --delete src/ mnt/"))
	require.Equal(t, e.sh("stat -c '%t %T %h' src/block src/again"), e.sh("stat -c '%t %T %h' mnt/block mnt/again"))
	require.Equal(t, "1", e.sh("du -k mnt/sparse | awk '{ print $1 <= 4 }'"))

	e.sh("touch mnt/shared/new; echo more >>mnt/large; rm -r mnt/mail")
	require.Contains(t, e.sh("getfacl -n mnt/shared/new"), "user:56:rwx")
	require.NotContains(t, e.sh("getfattr -m - mnt/large"), "security.capability")
	e.pdfs("umount", "mnt")
	e.pdfs("fsck", "pool")
}

func TestLoadGoesBeyondTheLongestPath(t *testing.T) {
	e := newEnv(t)
	name := strings.Repeat("d", 250)
	e.sh(`mkdir src; touch src/f; ln -s f src/link; setfattr -h -n trusted.note -v deep src/link
		for i in $(seq 20); do mkdir up; mv src up/` + name + `; mv up src; done`)
	e.pdfs("mkfs", "--size", "32M", "--from", "src", "pool")
	e.mount("pool", "mnt")
	require.Equal(t, "deep", e.sh(`PATH=/usr/bin:/bin find mnt -name link -execdir getfattr -h --only-values -n trusted.note {} +`))
}

func TestLoadLeavesOutItsOwnPool(t *testing.T) {
	e := newEnv(t)
	e.sh("mkdir src; cd src; echo hello >f; setfattr -n user.pdfs.code -v 1+1 f; truncate -s 32M a.img b.img")
	e.vars = []string{"TMPDIR=" + e.path("src")}
	var made struct {
		Data, Parity int
		Bucket       int `json:"bucket_size"`
		Block        int `json:"block_size"`
		Disks        []struct{ Created bool }
		Loaded       struct {
			Files, Bytes int
			Omitted      []string
			Dropped      map[string]int `json:"dropped_xattrs"`
		}
	}
	r := e.pdfs("mkfs", "--json", "--profile", "mail", "--block", "128K", "--size", "32M", "--from", "src/", "src/a.img", "./src/b.img", "src/new/c.img")
	require.NoError(t, json.Unmarshal([]byte(r.stdout), &made))
	require.ElementsMatch(t, []string{"src/a.img", "src/b.img", "src/new"}, made.Loaded.Omitted)
	made.Loaded.Omitted = nil
	require.Equal(t, "{2 1 16384 131072 [{false} {false} {true}] {2 6 [] map[user.pdfs.code:1]}}", fmt.Sprint(made))
	e.vars = nil
	e.mount("src/a.img", "src/b.img", "src/new", "mnt")
	require.Equal(t, []string{"f"}, e.list("mnt"))
	require.Equal(t, "2+1,block=128K", e.sh("getfattr --only-values -n user.pdfs.code mnt/f"))
}

func TestLoadRefusals(t *testing.T) {
	e := newEnv(t)
	e.sh("mkdir -p src/a locked/in/here big; echo secret >src/a/f; chmod 600 src/a/f; chmod 700 locked/in; head -c 20M /dev/zero >big/f; chmod 777 .")
	user := e.as(nobody)
	user.pdfs("mkfs", "--size", "16M", "old.img")
	before := e.sh("cksum old.img")
	for args, word := range map[string]string{
		"--from absent":            "absent does not exist",
		"--from big/f":             "big/f: not a directory",
		"--from src":               "src/a/f: permission denied",
		"--from locked":            "locked/in: permission denied",
		"--from big":               "does not fit",
		"--from mnt --memory 1K":   "give at least 4 MiB",
		"--memory 1G":              "--from",
		"--from=":                  "--from",
		"--block 4K":               "64 KiB to 1 MiB",
		"--profile games":          "mail, web or media",
		"--from mnt --parity 1000": "--parity",
	} {
		user.refuses(strings.Fields("mkfs --force old.img "+args), word)
	}
	user.refuses(strings.Fields("mkfs --size 16M --from src pool"), "src/a/f")
	user.vars = []string{"TMPDIR=locked"}
	user.refuses(strings.Fields("mkfs --force old.img --from mnt"), "locked", "TMPDIR")
	require.Equal(t, before, e.sh("cksum old.img"))
	require.NoDirExists(t, e.path("pool"))
}

func TestLoadShowsProgressOnATerminal(t *testing.T) {
	e := newEnv(t)
	e.sh("mkdir src pts; head -c 3M /dev/zero >src/f; mount -t devpts -o newinstance devpts pts")
	defer e.sh("umount -l pts")
	master, err := os.OpenFile(e.path("pts/ptmx"), os.O_RDWR|unix.O_NOCTTY, 0)
	require.NoError(t, err)
	defer func() { require.NoError(t, master.Close()) }()
	require.NoError(t, unix.IoctlSetPointerInt(int(master.Fd()), unix.TIOCSPTLCK, 0))
	e.sh(program + " mkfs --size 32M --from src pool 2>pts/0")
	shown, _ := io.ReadAll(master) // which ends with EIO
	require.Regexp(t, `copying files.*writing the table.*\r\x1b\[K$`, string(shown))
}
