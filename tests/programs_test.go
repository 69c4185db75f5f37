package tests

import (
	"encoding/json"
	"fmt"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestSQLiteInWALModeWithTwoProcesses(t *testing.T) {
	e, d := newMount(t)
	query := func(sql string) string { return strings.TrimSpace(e.run("sqlite3", "-bail", "mnt/db", sql).stdout) }
	require.Equal(t, "wal", query(`PRAGMA journal_mode=WAL;
		CREATE TABLE total(n); INSERT INTO total VALUES(0);
		CREATE TABLE item(n UNIQUE NOT NULL, body, digest); CREATE INDEX by_digest ON item(digest);`))
	// Each transaction builds on the one before, so a stale page breaks UNIQUE or the count.
	const transaction = `BEGIN IMMEDIATE; UPDATE total SET n = n + 1;
		INSERT INTO item(n, body) SELECT n, randomblob(1 + n * 997 % 20000) FROM total;
		UPDATE item SET digest = sha3(body) WHERE digest IS NULL; COMMIT;
		SELECT count(*) FROM item;
`
	transactions := scaled(400, 60)
	var both []*exec.Cmd
	for range 2 {
		cmd := e.command("sqlite3", "-bail", "-cmd", ".timeout 200000", "mnt/db")
		cmd.Stdin = strings.NewReader("PRAGMA synchronous=FULL; PRAGMA mmap_size=100000000; PRAGMA wal_autocheckpoint=50;\n" +
			strings.Repeat(transaction, transactions))
		both = append(both, cmd)
	}
	e.together(both...)
	d.crash()
	require.Equal(t, "ok", query("PRAGMA integrity_check"))
	require.Equal(t, fmt.Sprintf("%d|%[1]d", 2*transactions), query("SELECT count(*), max(n) FROM item WHERE digest = sha3(body)"))
}

// copySource copies a tree of real files to dir.
func (e *env) copySource(dir string) {
	tree := "encoding"
	if testing.Short() {
		tree = "text"
	}
	e.run("cp", "-rL", "--no-preserve=mode", filepath.Join(e.sh("go env GOROOT"), "src", tree), dir)
}

func TestGit(t *testing.T) {
	e, _ := newMount(t)
	e.copySource("origin")
	e.write("gitconfig", []byte("[user]\nname = Test\nemail = test@example.org\n[gc]\nauto = 0\n"))
	e.vars = append(e.vars, "GIT_CONFIG_NOSYSTEM=1", "GIT_CONFIG_GLOBAL="+e.path("gitconfig"))
	const history = `
		for i in 1 2 3; do
			find . -name '*_test.go' -exec sed -i "1i // $i" {} +
			git add -A; git commit -qm "Change $i"
		done`
	e.sh("cd origin; git init -q; ln -s nowhere link; echo >script; chmod +x script" + history)
	e.sh("git clone -q --no-local origin mnt/clone; cd mnt/clone; git checkout -qb work" + history + `
		git gc -q --prune=now; git checkout -q -
		git clone -q . ../linked`)
	e.remount()
	for _, repository := range []string{"mnt/clone", "mnt/linked"} {
		require.Empty(t, e.sh("cd "+repository+"; git fsck --full --strict 2>&1; git status --porcelain"))
		e.run("diff", "-r", "--no-dereference", "-x", ".git", "origin", repository)
	}
	require.Equal(t, "6", e.sh("git -C mnt/clone rev-list --count work"))
}

func TestASecondRsyncCopiesNothing(t *testing.T) {
	e, _ := newMount(t)
	e.copySource("source")
	e.write("source/large", noise(1, 5<<20+1))
	e.write("source/odd\n\xff", nil)
	e.sh(`cd source; mkdir -m 2750 team; mkdir -m 1777 sticky
		ln large team/hard; ln -s ../large team/soft; mkfifo team/fifo; mknod team/null c 1 3
		echo text >owned; chown 2000:2001 owned; chown -h 2002 team/soft; chmod 4751 owned
		setfacl -m u:2000:rx,d:g:2001:rwx team; setfacl -m g:2001:r large
		setfattr -n user.note -v hello large; setfattr -n trusted.note -v hello team
		touch -h -d '2001-02-03 04:05:06.789012345' large team team/soft .`)
	rsync := func(more ...string) string {
		return e.run("rsync", append(more, "-aHAX", "--modify-window=-1", "--itemize-changes", "source/", "mnt/copy/")...).stdout
	}
	require.Contains(t, rsync(), "large")
	e.remount()
	require.Empty(t, rsync())
	require.Empty(t, rsync("--checksum"))
	const describe = `; find . -printf '%p %y %m %U %G %T@ %l\n' -type f -printf '%p %n\n' | sort; getfattr -d -m - large team owned | sort`
	require.Equal(t, e.sh("cd source"+describe), e.sh("cd mnt/copy"+describe))
}

const fioJobs = `
[global]
directory=mnt
verify=crc32c
verify_fatal=1
verify_state_save=0
randseed=1
[sequential]
rw=write
bs=1M
[random]
rw=randwrite
bs=4k
fsync=64
[unaligned]
rw=randwrite
bsrange=1000-200000
bs_unaligned=1
[direct]
rw=randwrite
ioengine=libaio
direct=1
iodepth=16
bs=16k
[mapped]
rw=randwrite
ioengine=mmap
bs=64k
end_fsync=1
`

func TestFioVerifies(t *testing.T) {
	e, _ := newMount(t)
	size := scaled(12<<20, 2<<20)
	e.write("jobs.fio", []byte(strings.Replace(fioJobs, "[global]", fmt.Sprint("[global]\nsize=", size), 1)))
	// The second pass only reads, and finds nothing in the kernel's cache.
	for _, pass := range []string{"--do_verify=1", "--verify_only"} {
		e.run("fio", pass, "--output-format=json", "--output=report.json", "jobs.fio")
		var report struct {
			Jobs []struct {
				Jobname string
				Error   int
				Read    struct {
					Bytes int `json:"io_bytes"`
				}
			}
		}
		text := e.read("report.json")
		require.NoError(t, json.Unmarshal(text, &report), "%s", text)
		require.Len(t, report.Jobs, 5)
		for _, job := range report.Jobs {
			require.Zero(t, job.Error, job.Jobname)
			require.Greater(t, job.Read.Bytes, size*9/10, job.Jobname)
		}
		e.remount()
	}
}
