package tests

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"
)

// checkout is the top of the source tree.
func (e *env) checkout() string {
	dir, err := filepath.Abs("..")
	require.NoError(e.t, err)
	return dir
}

// install installs pdfs under usr as the package would, with its helpers in a
// /sbin that only the tests see.
func (e *env) install() {
	e.t.Helper()
	e.sh("mkdir sbin; cp /sbin/mkfs /sbin/fsck sbin; PREFIX=$PWD/usr SBINDIR=$PWD/sbin sh " + e.checkout() + "/packaging/install " + program)
	e.overlay(e.path("sbin"), "/sbin", "", unix.MS_BIND, "")
	e.overlay("tmpfs", "/run", "tmpfs", 0, "") // where mount(8) keeps notes
	e.vars = append(e.vars, "PATH=/sbin:"+os.Getenv("PATH"), "FSTAB_FILE="+e.path("fstab"))
}

// mount8 is mount by way of mount(8).
func (e *env) mount8(line string) *daemon {
	e.t.Helper()
	log := e.newLog()
	e.sh("mount -o log=" + log + " " + line)
	return e.adopt(log)
}

// status runs a script, and returns its exit code.
func (e *env) status(script string) int {
	e.t.Helper()
	r := e.try("/bin/sh", "-c", script)
	e.t.Logf("%s\n%s%s", script, r.stdout, r.stderr)
	return r.code
}

func TestMountMkfsAndFsckOfTheSystem(t *testing.T) {
	e := newEnv(t)
	e.install()
	e.sh("mkfs -t pdfs -L mail --size 64M pool")
	d := e.mount8("-t pdfs -n -s -o defaults,nofail,_netdev,noatime,unheard-of pool mnt")
	require.Regexp(t, "^"+e.path("pool")+` +fuse.pdfs +rw,noatime`, e.sh("findmnt -n -o SOURCE,FSTYPE,OPTIONS mnt"))
	e.writeSamples()
	require.Equal(t, 8, e.status("fsck -t pdfs -n $PWD/pool"), "it is mounted")
	require.Equal(t, 32, e.status("cd mnt; umount ../mnt"), "it is busy")
	e.sh("mkdir bound; mount --bind mnt bound; umount bound")

	// Once umount(8) has returned, the daemon has nothing left to do.
	e.write("mnt/last", noise(1, 4<<20))
	e.sh("umount mnt")
	d.kill()
	require.NotContains(t, e.sh("fsck -t pdfs -n $PWD/pool"), "not unmounted")

	require.Equal(t, 32, e.status("mount -t pdfs -o unheard-of pool mnt"))
	e.sh("mount -t pdfs -f pool mnt")
	require.False(t, e.mounted("mnt"))
	d = e.mount8("-t pdfs -r pool mnt")
	e.holds("mnt/last", noise(1, 4<<20))
	d.signal(unix.SIGSTOP)
	e.sh("umount -c -f $PWD/mnt")
	require.False(t, e.mounted("mnt"), "though its daemon hangs")
	d.kill()
	e.mount8("-t pdfs pool mnt").kill()
	e.sh("umount mnt")
	require.False(t, e.mounted("mnt"), "though its daemon is dead")

	// A missing disk must neither stop a boot nor be given up by one.
	e.sh("mv pool/disk2.img spare")
	before := e.snapshot()
	for flags, code := range map[string]int{"-a": 0, "-p": 0, "-p -f": 0, "-n": 4, "": 4, "-n -y": 8} {
		require.Equal(t, code, e.status("fsck -t pdfs "+flags+" $PWD/pool"), flags)
	}
	require.Equal(t, before, e.snapshot())
	require.Equal(t, 1, e.status("fsck -t pdfs -y $PWD/pool"))
	require.Equal(t, 0, e.status("fsck -t pdfs -n $PWD/pool"))
	e.sh("rm pool/disk[013].img")
	require.Equal(t, 4, e.status("fsck -t pdfs -a $PWD/pool"))
}

func TestTheTypeOfTheMountTableAndRemount(t *testing.T) {
	e := newEnv(t)
	e.install()
	e.do("mkfs --size 32M pool")
	e.mount8("-t fuse.pdfs pool mnt")
	r := e.try("mount", "-o", "remount,ro", e.path("mnt"))
	require.Equal(t, 32, r.code)
	require.Contains(t, r.stderr, "unmount, and mount again")
	e.sh("echo still writable >mnt/file; umount mnt")
}

func TestLinesOfFstab(t *testing.T) {
	e := newEnv(t)
	e.install()
	var loops []string
	for i := range 3 {
		loops = append(loops, e.loop(fmt.Sprint("loop", i), 32<<20, 512))
	}
	label := filepath.Base(e.dir)
	e.do("mkfs -L " + label + " " + strings.Join(loops, " "))
	e.sh("mkdir 'my disks'")
	uuid := decodeJSON[struct{ UUID string }](e, e.pdfs("mkfs", "--json", "--size", "32M", "my disks/a", "my disks/b").stdout).UUID
	folder := e.path(`my\040disks`)

	for _, line := range []string{
		"label=" + label + " DIR pdfs defaults,nofail,_netdev,x-systemd.mount-timeout=1min,wait=30s 0 2",
		loops[0] + " DIR pdfs device=" + loops[1] + ",device=" + loops[2] + " 0 2",
		"uuid=" + uuid + " DIR pdfs allow_other,device=" + folder + " 0 2",
		folder + " DIR pdfs noatime 0 2",
	} {
		e.write("fstab", []byte("# a comment\n"+strings.Replace(line, "DIR", e.path("mnt"), 1)+"\n"))
		d := e.mount8("-T fstab -a")
		require.Equal(t, "healthy", e.health("mnt").State, line)
		e.sh("mount -T fstab -a; echo >>mnt/count; umount mnt")
		require.False(t, e.mounted("mnt"), "a second mount -a finds it mounted")
		require.Zero(t, d.wait())
		require.Contains(t, e.sh("fsck -n $PWD/mnt"), "Checked 2 files", line)
	}
	require.Contains(t, e.sh("fsck -A -a"), "healthy")
}

func TestWhatIsInstalled(t *testing.T) {
	e := newEnv(t)
	e.install()
	require.Subset(t, e.list("usr/share/man/man8"), []string{"pdfs.8.gz", "pdfs-disk-add.8.gz", "mount.pdfs.8.gz", "fsck.pdfs.8.gz"})
	require.Empty(t, e.run("/bin/sh", "-ec", "zcat usr/share/man/man8/* | groff -man -ww -z").stderr)
	page := e.sh("zcat usr/share/man/man8/pdfs-mount.8.gz | groff -man -Tascii -P-cbou")
	require.Regexp(t, `\n +ro +write nothing to the disks\n +noatime `, page)
	require.Contains(t, page, "-o, --options OPT,...")
	e.run("bash", "-ec", "source usr/share/bash-completion/completions/pdfs; complete -p pdfs")
	require.Contains(t, e.sh("usr/bin/pdfs __complete disk re"), "replace")

	version := decodeJSON[struct{ Formats []int }](e, e.sh("usr/bin/pdfs version --json"))
	require.Equal(t, []int{1}, version.Formats)

	// What the timer starts must reach every volume, whatever becomes of one.
	e.sh("mkdir other frozen bound")
	for _, dir := range []string{"other", "mnt", "frozen"} {
		e.do("mkfs --size 32M " + dir + ".img")
	}
	dead := e.mount("other.img", "other")
	e.mount("mnt.img", "mnt")
	e.mount("-o", "ro", "frozen.img", "frozen")
	e.overlay(e.path("mnt"), e.path("bound"), "", unix.MS_BIND, "")
	service := "$(sed -n 's|^ExecStart=|usr/bin/|p' usr/lib/systemd/system/pdfs-scrub.service)"
	require.Equal(t, 2, strings.Count(e.sh(service), "Verified"))
	require.NotEmpty(t, e.health("mnt").Scrubbed)
	dead.kill()
	r := e.try("/bin/sh", "-c", service)
	require.Equal(t, 1, r.code)
	require.Contains(t, r.stderr, "died")
	require.Contains(t, r.stdout, "Verified")
}
