package tests

import (
	"fmt"
	"os"
	"os/exec"
	"strings"
	"sync"
	"testing"

	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"
)

// host is an NBD server on loopback, whose disks are attached as files.
type host struct {
	disks    []string
	attached []*exec.Cmd
	kill     func() // ends the server
	detach   func()
}

// startHost serves the images name/0, name/1 and so on, and makes them if need be.
func (e *env) startHost(name string, port, count int) *host {
	e.t.Helper()
	e.sh(fmt.Sprintf("mkdir -p %s; for i in $(seq 0 %d); do truncate -s 96M %[1]s/$i; mkdir -p %[1]s-$i; done", name, count-1))
	h, address := &host{}, fmt.Sprint("127.0.0.1:", port)
	h.kill = e.serve(address, "nbdkit", "--foreground", "--ipaddr", "127.0.0.1", "--port", fmt.Sprint(port), "file", "dir="+name)
	h.detach = sync.OnceFunc(func() {
		for i, cmd := range h.attached {
			_ = cmd.Process.Kill()
			_ = cmd.Wait()
			_ = unix.Unmount(e.path(fmt.Sprint(name, "-", i)), unix.MNT_DETACH) // nbdfuse may have done it
		}
	})
	e.t.Cleanup(h.detach)
	for i := range count {
		disk := fmt.Sprint(name, "-", i, "/disk")
		cmd := e.command("nbdfuse", disk, fmt.Sprint("nbd://", address, "/", i))
		require.NoError(e.t, cmd.Start())
		h.disks, h.attached = append(h.disks, disk), append(h.attached, cmd)
		e.until(disk+" is attached", func() bool {
			_, err := os.Stat(e.path(disk))
			return err == nil
		})
	}
	return h
}

func TestADomainOfNBDDisksDiesAndReturns(t *testing.T) {
	e := newEnv(t)
	var hosts []*host
	var flags string
	var devices []string
	for i, name := range []string{"a", "b", "c"} {
		h := e.startHost(name, 10809+i, 2)
		hosts, devices = append(hosts, h), append(devices, h.disks...)
		flags += " --domain " + name + "=" + strings.Join(h.disks, ",")
	}
	require.Regexp(t, `(?s)4 data \+ 2 parity.*any one whole domain`, e.do("mkfs"+flags))
	e.mount(append(devices, "mnt")...)
	e.writeSamples()
	c := e.startClients()
	c.work("the clients are busy", always)

	hosts[1].kill()
	c.work("the domain is out", func() bool { return e.health("mnt").states() == "0:ok 1:ok 2:failed 3:failed 4:ok 5:ok" })
	c.work("the clients go on", always)
	h := e.health("mnt")
	require.Equal(t, "degraded", h.State)
	require.Equal(t, "b", h.Disks[2].Domain)

	hosts[1].detach()
	e.startHost("b", 10810, 2)
	require.Regexp(t, `(?s)Disk 2 is back.*Disk 3 is back`, e.do("disk add mnt b-0/disk b-1/disk"))
	h = e.health("mnt")
	require.Equal(t, "healthy", h.State)
	require.Equal(t, "0:ok 1:ok 2:ok 3:ok 4:ok 5:ok", h.states())
	c.stop()
	e.endsClean(strings.Join(devices, " "))

	// Now the returned disks must stand in for another domain.
	hosts[0].kill()
	e.mount(append(devices, "mnt")...)
	c.check()
	e.checkSamples()
	e.do("umount mnt")
}

func TestAScrubResumesAfterARemount(t *testing.T) {
	e := newEnv(t)
	remote := e.startHost("a", 10809, 1)
	const devices = "a-0/disk b c"
	mount := func() { e.mount(strings.Fields("-o timeout=1h " + devices + " mnt")...) }
	content := noise(1, 8<<20)
	e.do("mkfs --size 96M " + devices)
	mount()
	e.write("mnt/large", content)
	e.do("umount mnt")
	e.spoilParity(content, "a/0", "b", "c")

	// A disk that is suspended keeps the scrub from ending before the unmount.
	mount()
	require.NoError(t, remote.attached[0].Process.Signal(unix.SIGSTOP))
	scrub := e.begin("scrub mnt")
	e.until("the scrub runs", func() bool { return e.health("mnt").Scrub != nil })
	umount := e.begin("umount mnt")
	e.until("it is unmounted", func() bool { return !e.mounted("mnt") })
	require.NoError(t, remote.attached[0].Process.Signal(unix.SIGCONT))
	require.Zero(t, umount.end().code)
	require.Contains(t, scrub.end().stderr, "goes on at the next mount")
	require.Empty(t, e.health(strings.Fields(devices)...).Scrubbed)

	mount()
	e.until("the scrub has ended", func() bool { return e.health("mnt").Scrubbed != "" })
	e.endsClean(devices)
}
