package tests

import (
	"fmt"
	"net"
	"os"
	"os/exec"
	"testing"

	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"
	"golang.org/x/sys/unix"
)

// scaled picks a size by whether -short was given.
func scaled(full, short int) int {
	if testing.Short() {
		return short
	}
	return full
}

// together runs commands side by side. All must succeed.
func (e *env) together(commands ...*exec.Cmd) {
	e.t.Helper()
	var group errgroup.Group
	for _, cmd := range commands {
		group.Go(func() error {
			if out, err := cmd.CombinedOutput(); err != nil {
				return fmt.Errorf("%q: %w\n%s", cmd.Args, err, out)
			}
			return nil
		})
	}
	require.NoError(e.t, group.Wait())
}

// serve starts a server, and waits until it listens on address. It runs until stop or the end of the test.
func (e *env) serve(address, name string, args ...string) (stop func()) {
	e.t.Helper()
	log := e.newLog()
	output, err := os.OpenFile(log, os.O_WRONLY|os.O_APPEND, 0)
	require.NoError(e.t, err)
	cmd := e.command(name, args...)
	cmd.Stdout, cmd.Stderr = output, output
	// In a process namespace of its own, none of its workers outlives it to keep the mount busy.
	cmd.SysProcAttr.Cloneflags = unix.CLONE_NEWPID
	require.NoError(e.t, cmd.Start())
	require.NoError(e.t, output.Close())
	exited := make(chan struct{})
	go func() {
		_ = cmd.Wait()
		close(exited)
	}()
	stop = func() {
		_ = cmd.Process.Kill()
		<-exited
	}
	e.t.Cleanup(func() {
		stop()
		if text, _ := os.ReadFile(log); e.t.Failed() {
			e.t.Logf("%s said:\n%s", name, text)
		}
	})
	e.until(name+" listens", func() bool {
		select {
		case <-exited:
			require.FailNow(e.t, name+" has exited")
		default:
		}
		conn, err := net.Dial("tcp", address)
		return err == nil && conn.Close() == nil
	})
	return stop
}

// crash kills the daemon and mounts pool again. Unlike a power cut, this keeps all that reached the images.
func (d *daemon) crash(options ...string) *daemon {
	d.e.t.Helper()
	d.kill()
	return d.e.remount(options...)
}
