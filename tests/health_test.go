package tests

import (
	"bytes"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"
	"golang.org/x/sys/unix"
)

// health is the output of pdfs status --json, as a script would read it.
type health struct {
	State, Meaning, Next, Mount, Layout, Scrubbed string
	MayFail                                       int `json:"may_fail"`
	Rebuild, Scrub                                *struct{ Stage string }
	Disks                                         []struct {
		Number              int
		Path, Domain, State string
		Used, Damaged       int64
		ReadErrors          int64 `json:"read_errors"`
		WriteErrors         int64 `json:"write_errors"`
		Latency             int64 `json:"latency_ns"`
	}
}

// states lists the disks, as in "0:ok 2:missing".
func (h health) states() string {
	var words []string
	for _, d := range h.Disks {
		words = append(words, fmt.Sprint(d.Number, ":", d.State))
	}
	return strings.Join(words, " ")
}

func decodeJSON[T any](e *env, text string) (value T) {
	e.t.Helper()
	require.NoError(e.t, json.Unmarshal([]byte(text), &value), text)
	return value
}

// do runs a pdfs command line that must succeed, and returns what it printed.
func (e *env) do(line string) string {
	e.t.Helper()
	return e.pdfs(strings.Fields(line)...).stdout
}

// exits checks the exit code of a pdfs command line.
func (e *env) exits(code int, line string) result {
	e.t.Helper()
	r := e.try(program, strings.Fields(line)...)
	require.Equal(e.t, code, r.code, "pdfs %s\n%s%s", line, r.stdout, r.stderr)
	return r
}

func (e *env) health(args ...string) health {
	e.t.Helper()
	return decodeJSON[health](e, e.pdfs(append([]string{"status", "--json"}, args...)...).stdout)
}

// follow runs the command that status suggests.
func (e *env) follow(next string) {
	e.t.Helper()
	e.run("bash", "-ec", "PATH="+scratch+":$PATH; "+next)
}

// newPool is an env with n images in pool, which hold the samples and are mounted.
func newPool(t *testing.T, n int, flags, options string) (*env, *daemon) {
	t.Helper()
	e := newEnv(t)
	for i := range n {
		flags += fmt.Sprintf(" pool/disk%d.img", i)
	}
	e.do("mkfs --size 64M " + flags)
	d := e.mount("-o", options, "pool", "mnt")
	e.writeSamples()
	return e, d
}

// endsClean unmounts, and checks the devices.
func (e *env) endsClean(devices string) {
	e.t.Helper()
	e.do("umount mnt")
	e.do("fsck " + devices)
}

// waiter is a pdfs command that runs in the background.
type waiter struct {
	*exec.Cmd
	stderr strings.Builder
}

func (e *env) begin(line string) *waiter {
	e.t.Helper()
	w := &waiter{Cmd: e.command(program, strings.Fields(line)...)}
	w.Stderr = &w.stderr
	require.NoError(e.t, w.Start())
	return w
}

func (w *waiter) end() result {
	_ = w.Wait() // the exit code tells
	return result{code: w.ProcessState.ExitCode(), stderr: w.stderr.String()}
}

// spoil changes a byte in each page of an image that pick chooses, and counts them.
func (e *env) spoil(image string, pick func(page []byte) bool) (n int) {
	e.t.Helper()
	f, content := e.open(image, os.O_RDWR), e.read(image)
	for at := 0; at < len(content); at += 4096 {
		if page := content[at : at+4096]; pick(page) {
			e.writeAt(f, []byte{^page[100]}, int64(at+100))
			n++
		}
	}
	require.NoError(e.t, f.Close())
	return n
}

// clients write, sync, overwrite and read back files in mnt, and stop at the first error.
type clients struct {
	e       *env
	group   errgroup.Group
	done    atomic.Int64
	stopped atomic.Bool
	files   sync.Map // name to content
}

func (e *env) startClients() *clients {
	c := &clients{e: e}
	for id := range 3 {
		c.group.Go(func() error {
			defer c.stopped.Store(true)
			for i := 0; !c.stopped.Load(); i++ {
				name := fmt.Sprintf("mnt/client%d-%d", id, i%8)
				if err := c.cycle(name, noise(byte(3*i+id), []int{200, 5000, 70_000, 1<<20 + 3, 300_000}[i%5])); err != nil {
					return err
				}
				c.done.Add(1)
			}
			return nil
		})
	}
	e.t.Cleanup(func() {
		c.stopped.Store(true)
		_ = c.group.Wait() // stop reports the error
	})
	return c
}

func (c *clients) cycle(name string, content []byte) error {
	f, err := os.Create(c.e.path(name))
	if err != nil {
		return err
	}
	defer func() { _ = f.Close() }()
	if _, err := f.Write(content); err != nil {
		return err
	} else if err := f.Sync(); err != nil {
		return err
	} else if err := unix.Fadvise(int(f.Fd()), 0, 0, unix.FADV_DONTNEED); err != nil {
		return err
	}
	c.files.Store(name, content)
	got, err := os.ReadFile(f.Name())
	if err == nil && !bytes.Equal(got, content) {
		return fmt.Errorf("%s reads back wrong", name)
	}
	return err
}

// work waits for some more files to be written, and for a condition.
func (c *clients) work(what string, reached func() bool) {
	c.e.t.Helper()
	goal := c.done.Load() + 20
	c.e.until(what, func() bool { return c.stopped.Load() || c.done.Load() >= goal && reached() })
	if c.stopped.Load() {
		require.NoError(c.e.t, c.group.Wait())
	}
}

func (c *clients) stop() {
	c.e.t.Helper()
	c.stopped.Store(true)
	require.NoError(c.e.t, c.group.Wait())
}

func (c *clients) check() {
	c.e.t.Helper()
	for name, content := range c.files.Range {
		c.e.holds(name.(string), content.([]byte))
	}
}

func always() bool { return true }
