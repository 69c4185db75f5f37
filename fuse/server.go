// Package fuse serves a volume to the Linux kernel. It translates requests and
// decides nothing: permissions and locks are the kernel's, the rest is the volume's.
//
// A request costs two context switches, so the package is set up to get few of
// them. Nothing but the mount changes the volume, so the kernel may cache names,
// missing names, attributes and pages for as long as it likes. Files have no
// handles, so it neither opens, flushes nor releases them.
//
// The process that serves a mount should not use it: if that process dies or
// collects garbage during the call, it waits for itself.
package fuse

import (
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"runtime/debug"
	"strconv"

	gofuse "github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"

	"pdfs/internal/mounts"
	"pdfs/volume"
)

const (
	maxTransfer   = 1 << 20
	maxBackground = 128 // buffered reads count against it, so it must cover every disk's queue
	maxInflight   = 64 << 20
	readAheadKiB  = 4096

	capabilities = gofuse.CAP_ASYNC_DIO | // or libaio runs at depth 1
		gofuse.CAP_DONT_MASK | // a default ACL overrides the umask
		gofuse.CAP_HANDLE_KILLPRIV_V2 | // or every write first fetches security.capability
		gofuse.CAP_READDIRPLUS_AUTO |
		gofuse.CAP_SETXATTR_EXT // says when setting an ACL clears setgid
)

// Options say how a volume is mounted.
type Options struct {
	// Source is shown by df and mount.
	Source string
	// Flags are any of MS_RDONLY, MS_NOATIME, MS_NODEV, MS_NOEXEC, MS_NOSUID and
	// MS_SYNCHRONOUS. A user other than root always gets MS_NODEV and MS_NOSUID.
	Flags uintptr
	// AllowOther lets in users other than the one who mounts.
	AllowOther bool
	// Debug logs every request and reply.
	Debug bool
	// Log receives errors that reach a client only as EIO. Nil means slog.Default.
	Log *slog.Logger
}

// Server is a mounted volume.
type Server struct {
	fs    *filesystem
	mount mounts.Mount
	conn  *os.File // a second descriptor of the connection, only to be polled
	done  chan struct{}
}

// Mount mounts v on dir and returns once it is usable. The caller keeps v, and
// may close it after Done or Stop.
func Mount(v *volume.Volume, dir string, o Options) (_ *Server, err error) {
	if o.Log == nil {
		o.Log = slog.Default()
	}
	if dir, err = filepath.Abs(dir); err == nil {
		dir, err = filepath.EvalSymlinks(dir)
	}
	if err != nil {
		return nil, err
	}
	fd, err := mounts.Attach(dir, mounts.Options{
		Source: o.Source, Flags: o.Flags, AllowOther: o.AllowOther, MaxRead: maxTransfer,
	})
	if err != nil {
		return nil, err
	}
	s := &Server{fs: newFilesystem(v, o.Log), conn: os.NewFile(uintptr(fd), "/dev/fuse"), done: make(chan struct{})}
	if err := s.start(dir, o); err != nil {
		_ = s.conn.Close()
		_ = mounts.Detach(dir, true)
		return nil, fmt.Errorf("cannot serve %s: %w", dir, err)
	}
	return s, nil
}

func (s *Server) start(dir string, o Options) (err error) {
	if s.mount, _, err = mounts.Find(dir); err != nil {
		return err
	}
	fd, err := unix.FcntlInt(s.conn.Fd(), unix.F_DUPFD_CLOEXEC, 3)
	if err != nil {
		return err
	}
	server, err := gofuse.NewServer(s.fs, "/dev/fd/"+strconv.Itoa(fd), serverOptions(o))
	if err != nil {
		return err
	}
	// The handshake can only lower read-ahead. Raising it takes root; others do without.
	_ = os.WriteFile("/sys/class/bdi/"+s.mount.Device+"/read_ahead_kb", []byte(strconv.Itoa(readAheadKiB)), 0)
	go func() {
		server.Serve()
		_ = s.conn.Close()
		close(s.done)
	}()
	return nil
}

func serverOptions(o Options) *gofuse.MountOptions {
	return &gofuse.MountOptions{
		MaxWrite:                 maxTransfer,
		MaxBackground:            maxBackground,
		CongestionThreshold:      maxBackground,
		MaxInflightRequestBytes:  maxInflight, // each waiting write holds a whole buffer
		ExtraCapabilities:        capabilities,
		DisabledCapabilities:     gofuse.CAP_PASSTHROUGH, // it counts as stacking, which limits overlayfs on top
		DisableSplice:            true,
		EnableAcl:                true,
		EnableSymlinkCaching:     true,
		ExplicitDataCacheControl: true, // or a file's pages are dropped whenever its mtime moves
		Debug:                    o.Debug,
		Logger:                   slog.NewLogLogger(o.Log.Handler(), slog.LevelInfo),
		// Going on after a panic would leave locks held and half a change made.
		// Dying is safe: the journal covers it.
		PanicHandler: func(cause any) gofuse.Status { //nolint:forbidigo // go-fuse sets the signature
			o.Log.Error("panic", "cause", cause, "stack", string(debug.Stack()))
			panic(cause)
		},
	}
}

// Dir is the absolute path of the mount point.
func (s *Server) Dir() string { return s.mount.Dir }

// Device is the mount's "major:minor", as in /proc/self/mountinfo.
func (s *Server) Device() string { return s.mount.Device }

// Done is closed once the kernel has let go of the volume and the last request has ended.
func (s *Server) Done() <-chan struct{} { return s.done }

// Connected reports whether the kernel still uses the volume. Unlike Done it is
// exact as soon as an unmount returns. A bind mount, another mount namespace or
// a file left open by a lazy unmount keeps the volume in use.
func (s *Server) Connected() bool {
	connected := false
	if raw, err := s.conn.SyscallConn(); err == nil {
		_ = raw.Control(func(fd uintptr) {
			fds := []unix.PollFd{{Fd: int32(fd)}}
			_, _ = unix.Poll(fds, 0)
			connected = fds[0].Revents&unix.POLLERR == 0
		})
	}
	return connected
}

// Sync makes durable all that the kernel has sent, or has begun to send. Pages
// dirtied through mmap are among that only after a syncfs(2) on the mount.
func (s *Server) Sync() error {
	s.fs.writeback.settle()
	return s.fs.v.Sync()
}

// Stop unmounts even if files are open, and returns when no request is under way
// and none will reach the volume again, whatever the error. It is for a process
// about to exit: clients that still hold files wait until then, and get an error.
func (s *Server) Stop() error {
	defer s.fs.gate.Lock()
	// After a lazy unmount the directory may hold somebody else's mount.
	if top, _, _ := mounts.Find(s.mount.Dir); top.Device != s.mount.Device || top.Dir != s.mount.Dir || !s.Connected() {
		return nil
	}
	return mounts.Detach(s.mount.Dir, true)
}
