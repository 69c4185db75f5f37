package tests

import (
	"context"
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"pdfs/internal/mounts"
)

const (
	// testLimit only ends a test that hangs.
	testLimit = 4 * time.Minute
	nobody    = 65534
)

// env is a test's folder, in which commands run. It starts with an empty mnt.
type env struct {
	t    *testing.T
	ctx  context.Context // ends at the time limit
	dir  string
	user uint32
	vars []string

	damaged bool // the test has harmed pool on purpose
}

func newEnv(t *testing.T) *env {
	t.Helper()
	dir, err := os.MkdirTemp(scratch, "")
	require.NoError(t, err)
	ctx, cancel := context.WithTimeout(context.Background(), testLimit)
	e := &env{t: t, ctx: ctx, dir: dir}
	t.Cleanup(func() {
		assert.NoError(t, ctx.Err(), "the test ran out of time")
		cancel()
		all, err := mounts.All()
		assert.NoError(t, err)
		for _, m := range slices.Backward(all) {
			if strings.HasPrefix(m.Dir, dir+"/") {
				assert.NoError(t, mounts.Detach(m.Dir, true))
			}
		}
		assert.NoError(t, os.RemoveAll(dir))
	})
	require.NoError(t, errors.Join(os.Chmod(dir, 0o755), os.Mkdir(e.path("mnt"), 0o755)))
	return e
}

// newMount is newEnv with six small images in pool, mounted on mnt with the given -o options.
func newMount(t *testing.T, options ...string) (*env, *daemon) {
	t.Helper()
	return newMountOf(t, "256M", options...)
}

// newMountOf is newMount with images of the given size. When the test has ended
// and its daemons have been killed, fsck must find the volume clean.
func newMountOf(t *testing.T, size string, options ...string) (*env, *daemon) {
	t.Helper()
	e := newEnv(t)
	e.pdfs("mkfs", "--size", size, "pool")
	t.Cleanup(func() {
		if !e.damaged {
			e.pdfs("fsck", "pool")
		}
	})
	return e, e.mount("-o", strings.Join(options, ","), "pool", "mnt")
}

// as returns the same folder, with commands run by another user.
func (e *env) as(user uint32) *env {
	other := *e
	other.user = user
	return &other
}

func (e *env) path(name string) string { return filepath.Join(e.dir, name) }

// command prepares a command that is killed at the time limit.
func (e *env) command(name string, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(e.ctx, name, args...)
	cmd.Dir, cmd.Env = e.dir, append(append(os.Environ(), "LC_ALL=C"), e.vars...)
	cmd.SysProcAttr = &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: e.user, Gid: e.user}}
	// Without it, a daemon that kept our pipes would hang the test and not fail it.
	cmd.WaitDelay = 30 * time.Second
	return cmd
}

type result struct {
	code           int
	stdout, stderr string
}

// try runs a command that may fail.
func (e *env) try(name string, args ...string) result {
	e.t.Helper()
	var stdout, stderr strings.Builder
	cmd := e.command(name, args...)
	cmd.Stdout, cmd.Stderr = &stdout, &stderr
	if err := cmd.Run(); !errors.As(err, new(*exec.ExitError)) {
		require.NoError(e.t, err, "%s %q", name, args)
	}
	return result{cmd.ProcessState.ExitCode(), stdout.String(), stderr.String()}
}

// run runs a command that must succeed.
func (e *env) run(name string, args ...string) result {
	e.t.Helper()
	r := e.try(name, args...)
	require.Zero(e.t, r.code, "%s %q\n%s%s", name, args, r.stdout, r.stderr)
	return r
}

func (e *env) pdfs(args ...string) result {
	e.t.Helper()
	return e.run(program, args...)
}

// sh runs a script that must succeed, and returns what it printed.
func (e *env) sh(script string) string {
	e.t.Helper()
	return strings.TrimSpace(e.run("/bin/sh", "-ec", script).stdout)
}

// refuses checks that pdfs fails with one line, which holds all of words.
func (e *env) refuses(args []string, words ...string) {
	e.t.Helper()
	r := e.try(program, args...)
	assert.Equal(e.t, 1, r.code, "pdfs %q\n%s", args, r.stderr)
	assert.Empty(e.t, r.stdout)
	assert.Regexp(e.t, `^pdfs: [^\n]+\n$`, r.stderr)
	for _, word := range words {
		assert.Contains(e.t, r.stderr, word)
	}
}

// mounted reports whether a volume is mounted on dir.
func (e *env) mounted(dir string) bool {
	_, top, _ := mounts.Find(e.path(dir))
	return top
}

// until waits for something that has no event to wait on.
func (e *env) until(what string, done func() bool) {
	e.t.Helper()
	for !done() {
		require.NoError(e.t, e.ctx.Err(), "waiting until %s", what)
		time.Sleep(10 * time.Millisecond)
	}
}

// daemon is a process that serves a mount.
type daemon struct {
	result  // of the mount command
	e       *env
	process *os.Process
	logPath string
	exited  chan struct{}
	state   *os.ProcessState
}

// mount runs pdfs mount, which must succeed. The daemon is killed when the test
// ends or runs out of time, which also frees whatever hangs on the mount.
func (e *env) mount(args ...string) *daemon {
	e.t.Helper()
	log := e.newLog()
	r := e.pdfs(append([]string{"mount", "-o", "log=" + log}, args...)...)
	d := e.adopt(log)
	d.result = r
	return d
}

func (e *env) newLog() string {
	e.t.Helper()
	f, err := os.CreateTemp(scratch, "log")
	require.NoError(e.t, err)
	require.NoError(e.t, errors.Join(f.Chown(int(e.user), int(e.user)), f.Close()))
	return f.Name()
}

// adopt takes charge of the daemon that writes log. Being an orphan, it is a child of this process, number 1.
func (e *env) adopt(log string) *daemon {
	e.t.Helper()
	d := &daemon{e: e, logPath: log, exited: make(chan struct{})}
	match := regexp.MustCompile(`mounted .* pid=(\d+)`).FindStringSubmatch(d.log())
	require.NotNil(e.t, match, d.log())
	pid, err := strconv.Atoi(match[1])
	require.NoError(e.t, err)
	d.process, err = os.FindProcess(pid)
	require.NoError(e.t, err)
	context.AfterFunc(e.ctx, func() { _ = d.process.Kill() })
	go func() {
		d.state, _ = d.process.Wait()
		close(d.exited)
	}()
	e.t.Cleanup(func() {
		d.kill()
		log := d.log()
		crashed := regexp.MustCompile(`(?m)^(panic: |fatal error: |WARNING: DATA RACE)`).MatchString(log)
		assert.False(e.t, crashed, "the daemon crashed")
		if e.t.Failed() {
			e.t.Logf("the log of daemon %d ends:\n%s", pid, log[max(0, len(log)-8000):])
		}
	})
	return d
}

func (d *daemon) log() string {
	text, err := os.ReadFile(d.logPath)
	assert.NoError(d.e.t, err)
	return string(text)
}

// wait returns the exit code.
func (d *daemon) wait() int {
	<-d.exited
	return d.state.ExitCode()
}

func (d *daemon) signal(s unix.Signal) { require.NoError(d.e.t, d.process.Signal(s)) }

// kill ends the daemon as a crash would.
func (d *daemon) kill() {
	_ = d.process.Kill()
	<-d.exited
}

// remount unmounts mnt, and mounts pool there again with nothing cached.
func (e *env) remount(options ...string) *daemon {
	e.t.Helper()
	e.pdfs("umount", "mnt")
	return e.mount("-o", strings.Join(options, ","), "pool", "mnt")
}
