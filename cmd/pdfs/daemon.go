package main

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"os"
	"os/exec"
	"os/signal"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"pdfs/fuse"
	"pdfs/internal/control"
	"pdfs/internal/mounts"
	"pdfs/volume"
)

// A disk that never answers must not keep the daemon for ever. Leaving early is
// a crash to the volume: it holds all that was synced, and needs no fsck.
const (
	unmountLimit = 5 * time.Minute
	signalLimit  = time.Minute // service managers wait 90 s
	pushLimit    = 15 * time.Second
	clientGrace  = 10 * time.Second
)

var stopSignals = []os.Signal{unix.SIGTERM, unix.SIGINT, unix.SIGHUP}

// daemon is a mounted volume, and the process that serves it.
type daemon struct {
	volume  *volume.Volume
	server  *fuse.Server
	control control.Server
	metrics net.Listener // nil unless it was asked for
	held    heldDevices
	paths   []string // that were given to mount, made absolute
	log     *slog.Logger

	use      sync.RWMutex // held shared by commands, so that the volume is not closed under them
	closed   chan struct{}
	closeErr error
}

// runDaemon mounts, and serves until the volume is unmounted or a signal comes.
// In the foreground, parent is nil.
func runDaemon(r mountRequest, parent *parentProcess) (err error) {
	signal.Ignore(unix.SIGPIPE) // a reader of the log may leave
	logs, err := openLogs(r.options.logFile, parent == nil)
	if err != nil {
		return err
	}
	d := &daemon{log: slog.New(lineHandler{to: logs}), paths: r.absolutePaths(), closed: make(chan struct{})}
	r.options.volume.Log, r.options.fuse.Log, r.options.fuse.Source = d.log, d.log, d.paths[0]
	tuneRuntime(r.options.volume.Cache)

	if d.volume, err = r.open(&d.held); err != nil {
		return err
	}
	// After the volume: a daemon on its way out gives up its address before its disks.
	if d.metrics, err = listenForMetrics(r.options.metrics); err != nil {
		return errors.Join(err, d.volume.Close())
	}
	// Until here a signal just ends the process, which leaves nothing behind.
	signals := make(chan os.Signal, 1)
	signal.Notify(signals, stopSignals...)
	if d.server, err = fuse.Mount(d.volume, r.dir, r.options.fuse); err != nil {
		return errors.Join(err, d.volume.Close())
	}
	d.handleCommands()
	if err := d.control.Listen(d.server.Device()); err != nil {
		return errors.Join(err, d.server.Stop(), d.volume.Close())
	}
	defer d.control.Close(clientGrace)
	if d.metrics != nil {
		d.serveMetrics()
	}
	d.log.Info("mounted", "volume", d.volume.Info().UUID, "dir", d.server.Dir(), "pid", os.Getpid())
	if parent != nil {
		logs.leaveTerminal()
		if err := parent.release(logs.file); err != nil {
			return errors.Join(err, d.server.Stop(), d.close())
		}
	}

	if err := d.serve(signals); err != nil {
		d.log.Error(err.Error(), "dir", d.server.Dir())
		return exitCode(1)
	}
	d.log.Info("unmounted", "dir", d.server.Dir())
	return nil
}

// serve waits for the end of the mount, and then closes the volume within a time limit.
func (d *daemon) serve(signals <-chan os.Signal) error {
	result := make(chan error, 1)
	limit := unmountLimit
	select {
	case <-d.server.Done():
		go func() { result <- d.close() }()
	case sig := <-signals:
		d.log.Info("stopping", "signal", sig)
		limit = signalLimit
		go func() {
			d.pushMappedPages()
			if err := d.server.Stop(); err != nil {
				d.log.Warn("cannot unmount: clear it with pdfs umount", "dir", d.server.Dir(), "error", err)
			}
			result <- d.close()
		}()
	}
	select {
	case err := <-result:
		return err
	case <-time.After(limit):
		return fmt.Errorf("gave up writing out after %v: changes that were not synced may be lost; check the disks", limit)
	}
}

// pushMappedPages has the kernel send what clients have changed through mmap.
// That takes a call on the mount, which the daemon must leave to another process.
func (d *daemon) pushMappedPages() {
	if m, _, err := mounts.Find(d.server.Dir()); err != nil || m.Device != d.server.Device() {
		return
	}
	ctx, cancel := context.WithTimeout(context.Background(), pushLimit)
	defer cancel()
	// By that name the program can be run even if its file was deleted.
	if out, err := exec.CommandContext(ctx, "/proc/self/exe", "sync", d.server.Dir()).CombinedOutput(); err != nil {
		d.log.Warn("mapped pages may not have been written", "error", err, "output", string(out))
	}
}

func (d *daemon) close() error {
	d.use.Lock()
	defer d.use.Unlock()
	if d.metrics != nil {
		_ = d.metrics.Close()
	}
	if err := d.volume.Close(); err != nil {
		d.closeErr = fmt.Errorf("the final flush failed, so recent changes may be lost: %w", err)
	}
	close(d.closed)
	return d.closeErr
}
