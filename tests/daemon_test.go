package tests

import (
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"
)

// hideFusermount leaves no copy of the helper that could be run.
func (e *env) hideFusermount() {
	e.vars = append(e.vars, "PATH=/nonexistent")
	hidden := make(map[string]bool)
	for _, name := range []string{"/bin/fusermount3", "/bin/fusermount"} {
		if path, err := filepath.EvalSymlinks(name); err == nil && !hidden[path] {
			hidden[path] = true
			e.overlay(os.DevNull, path, "", unix.MS_BIND, "")
		}
	}
}

func TestRootNeedsNoFusermount(t *testing.T) {
	e := newEnv(t)
	e.sh("chown nobody . mnt")
	e.hideFusermount()
	e.mount("--create", "pool", "mnt")
	e.writeSamples()
	e.remount()
	e.checkSamples()
	device := e.stat("mnt").Dev
	readAhead, err := os.ReadFile(fmt.Sprintf("/sys/class/bdi/%d:%d/read_ahead_kb", unix.Major(device), unix.Minor(device)))
	require.NoError(t, err)
	require.Equal(t, "4096\n", string(readAhead))
	e.pdfs("umount", "mnt")

	user := e.as(nobody)
	user.pdfs("mkfs", "--size", "64M", "own.img")
	user.refuses([]string{"mount", "own.img", "mnt"}, "fusermount3", "install")
}

func TestAnOrdinaryUserMounts(t *testing.T) {
	e := newEnv(t)
	e.sh("chown nobody .; rmdir mnt")
	user := e.as(nobody)
	// The name must survive fusermount's list of options.
	const pool = `my pool,1\`
	d := user.mount("--create", "-o", "noatime", pool, "mnt")
	require.Regexp(t, `^fuse.pdfs +rw,nosuid,nodev,noatime.*user_id=65534.*default_permissions`, e.sh("findmnt -n -o FSTYPE,OPTIONS mnt"))
	user.sh("mkdir mnt/dir; echo hello >mnt/dir/file")
	user.pdfs("sync", "mnt/dir")
	e.as(nobody-1).refuses([]string{"sync", "mnt"}, "permission denied")
	e.as(nobody-1).refuses([]string{"umount", "mnt"}, "permission denied")
	require.Contains(t, user.try("/bin/sh", "-c", "exec 3<mnt/dir/file; "+program+" umount mnt").stderr, "mnt is busy")
	user.pdfs("umount", "mnt")
	require.Zero(t, d.wait())

	for _, end := range []func(*daemon){
		func(*daemon) { e.pdfs("umount", "mnt") },
		func(d *daemon) { d.signal(unix.SIGTERM); require.Zero(t, d.wait()) },
		func(d *daemon) { d.kill(); user.pdfs("umount", "mnt") },
		func(d *daemon) { d.kill(); e.pdfs("umount", "mnt") },
	} {
		d = user.mount(pool, "mnt")
		require.Equal(t, "hello", user.sh("cat mnt/dir/file"))
		end(d)
		require.False(t, e.mounted("mnt"))
	}
}

func TestOtherUsersCannotCommandTheDaemon(t *testing.T) {
	e, _ := newMount(t, "allow_other")
	e.as(nobody).sh("ls mnt")
	e.as(nobody).refuses([]string{"sync", "mnt"}, "permission denied", "root")
	e.as(nobody).refuses([]string{"umount", "mnt"}, "permission denied", "root")
	require.True(t, e.mounted("mnt"))
}

func TestTheDaemonLetsGoOfItsParent(t *testing.T) {
	e := newEnv(t)
	// As under go run, the program is deleted once the command has returned.
	e.sh("mkdir start; cp " + program + " start/pdfs")
	fromChild, toParent, err := os.Pipe()
	require.NoError(t, err)
	fromParent, toChild, err := os.Pipe()
	require.NoError(t, err)
	log := e.newLog()
	cmd := e.command("./pdfs", "mount", "--create", "-o", "log="+log, "../pool", "../mnt")
	cmd.Dir = e.path("start")
	cmd.Stdin, cmd.Stdout, cmd.Stderr = fromParent, toParent, toParent
	cmd.ExtraFiles = []*os.File{toParent, toParent, toParent}
	require.NoError(t, cmd.Run())
	d := e.adopt(log)
	require.NoError(t, errors.Join(toParent.Close(), fromParent.Close(), os.RemoveAll(e.path("start"))))

	output, err := io.ReadAll(fromChild)
	require.NoError(t, err)
	require.Contains(t, string(output), "Made volume")
	_, err = toChild.WriteString("anybody there?")
	require.ErrorIs(t, err, unix.EPIPE)
	require.NoError(t, errors.Join(fromChild.Close(), toChild.Close()))
	require.Equal(t, "/", e.sh(fmt.Sprintf("readlink /proc/%d/cwd", d.process.Pid)))
	session, err := unix.Getsid(d.process.Pid)
	require.NoError(t, err)
	require.Equal(t, d.process.Pid, session)

	e.writeSamples()
	d.signal(unix.SIGTERM)
	require.Zero(t, d.wait())
	require.NotContains(t, d.log(), "warning")
	e.mount("pool", "mnt")
	e.checkSamples()
}

func TestTheLogGoesToSyslog(t *testing.T) {
	e := newEnv(t)
	syslog, err := net.ListenUnixgram("unixgram", &net.UnixAddr{Name: "/dev/log"})
	require.NoError(t, err)
	defer func() { require.NoError(t, errors.Join(syslog.Close(), os.Remove("/dev/log"))) }()
	deadline, _ := e.ctx.Deadline()
	require.NoError(t, syslog.SetDeadline(deadline))
	e.pdfs("mount", "--create", "pool", "mnt")
	e.pdfs("umount", "mnt")
	for _, event := range []string{"mounted", "unmounted"} {
		for message := ""; !strings.Contains(message, ": "+event+" "); {
			buf := make([]byte, 4096)
			n, err := syslog.Read(buf)
			require.NoError(t, err)
			message = string(buf[:n])
			require.Regexp(t, `^<30>.* pdfs\[\d+\]: `, message)
		}
	}
}

func TestForeground(t *testing.T) {
	e := newEnv(t)
	var stderr strings.Builder
	cmd := e.command(program, "mount", "--create", "--foreground", "pool", "mnt")
	cmd.Stderr = &stderr
	require.NoError(t, cmd.Start())
	e.until("it is mounted", func() bool { return e.mounted("mnt") })
	e.writeSamples()
	require.NoError(t, cmd.Process.Signal(unix.SIGINT))
	require.NoError(t, cmd.Wait(), stderr.String())
	require.Regexp(t, "(?s)pdfs: mounted .*pdfs: unmounted ", stderr.String())
	require.False(t, e.mounted("mnt"))
	e.mount("pool", "mnt")
	e.checkSamples()
}

func TestSIGTERMKeepsEveryAcknowledgedWrite(t *testing.T) {
	e, d := newMount(t)
	e.write("mnt/mapped", make([]byte, 1<<20))
	copy(e.mapFile("mnt/mapped"), noise(1, 1<<20))
	// Rewriting a fixed range keeps the writer busy for as long as the daemon answers.
	f, want := e.open("mnt/busy", os.O_WRONLY|os.O_CREATE), make([]byte, 4<<20)
	for i := 0; ; i++ {
		at, piece := i*4096%len(want), noise(byte(i%251), 4096)
		if _, err := f.WriteAt(piece, int64(at)); err != nil {
			break
		}
		copy(want[at:], piece)
		if at+len(piece) == len(want) && i*4096 < len(want) {
			d.signal(unix.SIGTERM)
		}
	}
	require.Zero(t, d.wait())
	require.False(t, e.mounted("mnt"))
	e.mount("pool", "mnt")
	e.holds("mnt/busy", want)
	e.holds("mnt/mapped", noise(1, 1<<20))
}

func TestAMountRightAfterUmountWaits(t *testing.T) {
	e, d := newMount(t)
	for i := range byte(3) {
		e.write("mnt/file", noise(i, 20<<20))
		require.NoError(t, unix.Unmount(e.path("mnt"), 0))
		old := d
		d = e.mount("pool", "mnt")
		require.Zero(t, old.wait())
		e.holds("mnt/file", noise(i, 20<<20))
	}
}

func TestLazyUnmountServesOpenFilesToTheEnd(t *testing.T) {
	e, d := newMount(t)
	content := noise(1, 2<<20)
	f := e.open("mnt/file", os.O_WRONLY|os.O_CREATE)
	_, err := f.Write(content[:1<<20])
	require.NoError(t, err)
	require.NoError(t, unix.Unmount(e.path("mnt"), unix.MNT_DETACH))

	log := e.newLog()
	next := e.command(program, "mount", "-o", "log="+log, "pool", "mnt")
	require.NoError(t, next.Start())
	_, err = f.Write(content[1<<20:])
	require.NoError(t, errors.Join(err, f.Close()))
	require.Zero(t, d.wait())
	require.NoError(t, next.Wait())
	e.adopt(log)
	e.holds("mnt/file", content)
}

func TestSyncMakesMappedPagesDurable(t *testing.T) {
	e, d := newMount(t)
	e.writeSamples()
	e.write("mnt/mapped", make([]byte, 8<<20))
	copy(e.mapFile("mnt/mapped"), noise(9, 8<<20))
	e.pdfs("sync", "mnt")
	d.kill()

	e.refuses([]string{"sync", "mnt"}, "died", "pdfs umount")
	e.refuses([]string{"mount", "pool", "mnt"}, "pdfs umount")
	require.Contains(t, e.pdfs("umount", "mnt/").stderr, "died")
	e.mount("pool", "mnt")
	e.checkSamples()
	e.holds("mnt/mapped", noise(9, 8<<20))
}

func TestUmountSaysWhatHoldsTheVolume(t *testing.T) {
	e, d := newMount(t)
	e.sh("mkdir mnt/dir bound; ln -s mnt link")
	e.refuses([]string{"umount", "mnt/dir"}, "not a mount point", e.path("mnt"))
	f := e.open("mnt/file", os.O_WRONLY|os.O_CREATE)
	e.refuses([]string{"umount", "mnt"}, "mnt is busy", "close")
	_, err := f.WriteString("still usable")
	require.NoError(t, errors.Join(err, f.Close()))

	e.overlay(e.path("mnt"), e.path("bound"), "", unix.MS_BIND, "")
	e.refuses([]string{"umount", "link"}, "not free", "bind mount")
	e.holds("bound/file", []byte("still usable"))
	e.pdfs("umount", "bound")
	// Free at once, with no waiting for a lock.
	require.NoError(t, unix.Flock(int(e.open("pool/disk0.img", os.O_RDWR).Fd()), unix.LOCK_EX|unix.LOCK_NB))
	require.Zero(t, d.wait())
}

func TestUmountReportsAFailedFlush(t *testing.T) {
	e := newEnv(t)
	e.sh("mkdir small")
	e.overlay("tmpfs", e.path("small"), "tmpfs", 0, "size=48m")
	e.pdfs("mkfs", "--size", "256M", "small/only.img")
	d := e.mount("small/only.img", "mnt")
	// The sparse image can now get no more room.
	require.ErrorIs(t, os.WriteFile(e.path("small/filler"), make([]byte, 48<<20), 0o644), unix.ENOSPC)
	require.ErrorAs(t, e.command("dd", "if=/dev/urandom", "of=mnt/file", "bs=1M", "count=8", "conv=fsync").Run(), new(*exec.ExitError))
	e.refuses([]string{"sync", "mnt"}, "mnt", "sync failed")
	e.refuses([]string{"umount", "mnt"}, "mnt", "final flush failed")
	require.False(t, e.mounted("mnt"))
	require.Equal(t, 1, d.wait())
}
