package fuse

import (
	gofuse "github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"

	"pdfs/volume"
)

const (
	// FOPEN_DIRECT_IO would speed up large writes, but Linux 6.1 then leaves readers stale pages.
	openFlags = gofuse.FOPEN_KEEP_CACHE | gofuse.FOPEN_NOFLUSH
	// maxCopy keeps one copy_file_range short, as it cannot be interrupted. Callers loop.
	maxCopy = 64 << 20
)

// Open tells a kernel that can do without it never to ask again. That one keeps its cache unasked.
func (fs *filesystem) Open(_ <-chan struct{}, _ *gofuse.OpenIn, out *gofuse.OpenOut) gofuse.Status {
	if fs.noOpen {
		return gofuse.ENOSYS
	}
	out.OpenFlags = openFlags
	return gofuse.OK
}

// Flush turns itself off: a write has reached the volume by the time it returns.
func (fs *filesystem) Flush(<-chan struct{}, *gofuse.FlushIn) gofuse.Status { return gofuse.ENOSYS }

func (fs *filesystem) Read(_ <-chan struct{}, in *gofuse.ReadIn, buf []byte) (gofuse.ReadResult, gofuse.Status) {
	defer fs.admit(opRead).done()
	n, err := fs.v.Read(volume.ID(in.NodeId), buf, int64(in.Offset))
	fs.counters.read.Add(int64(n))
	switch {
	case err != nil:
		// With a result beside it, go-fuse would answer success: a false end of file.
		return nil, fs.status("read", in.NodeId, err)
	case n == len(buf):
		return nil, gofuse.OK // buf is the reply as it stands
	}
	return gofuse.ReadResultData(buf[:n]), gofuse.OK
}

// Write needs no O_APPEND: the kernel knows the size, and picks the offset under the inode's lock.
func (fs *filesystem) Write(_ <-chan struct{}, in *gofuse.WriteIn, data []byte) (uint32, gofuse.Status) {
	fromMapping := in.WriteFlags&gofuse.WRITE_CACHE != 0
	if fromMapping {
		fs.writeback.begun.Add(1)
		defer fs.writeback.ended.Add(1)
	}
	defer fs.admit(opWrite).done()
	id := volume.ID(in.NodeId)
	if in.WriteFlags&gofuse.WRITE_KILL_SUIDGID != 0 {
		if err := fs.v.DropPrivileges(id, true); err != nil {
			return 0, fs.status("write", in.NodeId, err)
		}
	}
	n, err := fs.v.Write(id, data, int64(in.Offset))
	fs.counters.written.Add(int64(n))
	// A short count sends write(2) back for the rest and the error. Nobody comes back for a mapped page.
	if n > 0 && !fromMapping {
		err = nil
	}
	// The kernel follows an O_SYNC or O_DSYNC write with an fsync, unless it is direct and asynchronous.
	if err == nil && in.Flags&unix.O_DSYNC != 0 && in.Flags&unix.O_DIRECT != 0 {
		err = fs.v.Fsync(id)
	}
	return uint32(n), fs.status("write", in.NodeId, err)
}

func (fs *filesystem) Fsync(_ <-chan struct{}, in *gofuse.FsyncIn) gofuse.Status {
	defer fs.admit(opFsync).done()
	return fs.status("fsync", in.NodeId, fs.v.Fsync(volume.ID(in.NodeId)))
}

// dropPrivileges is for the changes of content that, unlike a write, do not say
// whether the caller may keep setuid. Root is taken to be the one who may.
func (fs *filesystem) dropPrivileges(in *gofuse.InHeader, id volume.ID) error {
	return fs.v.DropPrivileges(id, in.Uid != 0)
}

func (fs *filesystem) Fallocate(_ <-chan struct{}, in *gofuse.FallocateIn) gofuse.Status {
	defer fs.admit(opOther).done()
	id := volume.ID(in.NodeId)
	err := fs.dropPrivileges(&in.InHeader, id)
	if err == nil {
		err = fs.v.Fallocate(id, in.Mode, int64(in.Offset), int64(in.Length))
	}
	return fs.status("fallocate", in.NodeId, err)
}

func (fs *filesystem) CopyFileRange(_ <-chan struct{}, in *gofuse.CopyFileRangeIn) (uint32, gofuse.Status) {
	defer fs.admit(opOther).done()
	from, to := volume.ID(in.NodeId), volume.ID(in.NodeIdOut)
	if err := fs.dropPrivileges(&in.InHeader, to); err != nil {
		return 0, fs.status("copy", in.NodeIdOut, err)
	}
	n, err := fs.v.CopyRange(from, int64(in.OffIn), to, int64(in.OffOut), int64(min(in.Len, maxCopy)))
	if n > 0 {
		return uint32(n), gofuse.OK
	}
	return 0, fs.status("copy", in.NodeId, err)
}

// Lseek cannot see a store through a mapping until the kernel writes the page: at
// msync, munmap or close, or in its own time. An invalidation would force that, but
// waits in the kernel for our own reply, so a daemon killed then could never exit.
func (fs *filesystem) Lseek(_ <-chan struct{}, in *gofuse.LseekIn, out *gofuse.LseekOut) gofuse.Status {
	defer fs.admit(opOther).done()
	offset, err := fs.v.Seek(volume.ID(in.NodeId), int64(in.Offset), int(in.Whence))
	out.Offset = uint64(offset)
	return fs.status("seek", in.NodeId, err)
}
