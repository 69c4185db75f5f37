package fuse

import (
	"errors"
	"log/slog"
	"sync"
	"syscall"
	"time"

	gofuse "github.com/hanwen/go-fuse/v2/fuse"

	"pdfs/volume"
)

// filesystem answers the kernel's requests. Node ids are the volume's ids.
//
// Every handler ignores its cancel channel: any signal in the caller closes it,
// and an operation that was given up halfway could not be repeated safely.
type filesystem struct {
	// The default answers ENOSYS, which turns off ioctl.
	gofuse.RawFileSystem

	v         *volume.Volume
	log       *slog.Logger
	noOpen    bool // the kernel can do without OPEN
	writeback activity
	counters  counters

	// gate is held shared by every request, and for good by Server.Stop.
	gate sync.RWMutex
}

func newFilesystem(v *volume.Volume, log *slog.Logger) *filesystem {
	return &filesystem{RawFileSystem: gofuse.NewDefaultRawFileSystem(), v: v, log: log, counters: counters{since: time.Now()}}
}

// request is one that is under way.
type request struct {
	fs    *filesystem
	op    operation
	start time.Duration
}

// admit lets a request at the volume. Use it as: defer fs.admit(op).done().
func (fs *filesystem) admit(op operation) request {
	fs.gate.RLock()
	return request{fs, op, fs.counters.now()}
}

func (r request) done() {
	r.fs.counters.note(r.op, r.fs.counters.now()-r.start)
	r.fs.gate.RUnlock()
}

func (fs *filesystem) String() string { return "pdfs" }

func (fs *filesystem) Init(s *gofuse.Server) {
	fs.noOpen = s.KernelSettings().Flags64()&gofuse.CAP_NO_OPEN_SUPPORT != 0
}

// status turns the result of operation op on a node into a reply.
func (fs *filesystem) status(op string, node uint64, err error) gofuse.Status {
	if err == nil {
		return gofuse.OK
	}
	errno, ok := errors.AsType[syscall.Errno](err)
	// The kernel takes ENOSYS to mean "never ask again", and for fsync also "success".
	if !ok || errno == 0 || errno == syscall.ENOSYS || errno == syscall.EIO {
		fs.log.Error("request failed", "op", op, "inode", node, "error", err)
		fs.counters.failed.Add(1)
		return gofuse.EIO
	}
	return gofuse.Status(errno)
}

func (fs *filesystem) StatFs(_ <-chan struct{}, _ *gofuse.InHeader, out *gofuse.StatfsOut) gofuse.Status {
	defer fs.admit(opOther).done()
	const unit, maxName = 4096, 255
	usage := fs.v.Usage()
	*out = gofuse.StatfsOut{
		Blocks:  uint64(usage.Total / unit),
		Bfree:   uint64(usage.Free / unit),
		Bavail:  uint64(usage.Free / unit),
		Files:   uint64(usage.Files + usage.FreeFiles),
		Ffree:   uint64(usage.FreeFiles),
		Bsize:   unit,
		Frsize:  unit,
		NameLen: maxName,
	}
	return gofuse.OK
}
