package fuse

import (
	"time"

	gofuse "github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"

	"pdfs/volume"
)

const (
	// forever is how many seconds the kernel may trust a reply.
	forever = 365 * 24 * 60 * 60
	// ioSize is st_blksize, by which stdio sizes its buffers, and so its requests.
	ioSize = 128 << 10
)

// attrValid is how many seconds the kernel may trust a. A write that clears
// setuid does not tell it so, and exec would go by the mode that it has cached.
func attrValid(a *volume.Attr) uint64 {
	if a.Mode&unix.S_IFMT == unix.S_IFREG && a.Mode&(unix.S_ISUID|unix.S_ISGID) != 0 {
		return 0
	}
	return forever
}

func sectors(a *volume.Attr) uint64 { return uint64(a.Used+511) / 512 }

func fillAttr(out *gofuse.Attr, a *volume.Attr) {
	*out = gofuse.Attr{
		Ino:       uint64(a.ID),
		Size:      uint64(a.Size),
		Blocks:    sectors(a),
		Atime:     uint64(a.Atime.Unix()),
		Mtime:     uint64(a.Mtime.Unix()),
		Ctime:     uint64(a.Ctime.Unix()),
		Atimensec: uint32(a.Atime.Nanosecond()),
		Mtimensec: uint32(a.Mtime.Nanosecond()),
		Ctimensec: uint32(a.Ctime.Nanosecond()),
		Mode:      a.Mode,
		Nlink:     a.Links,
		Owner:     gofuse.Owner{Uid: a.UID, Gid: a.GID},
		Rdev:      a.Rdev,
		Blksize:   ioSize,
	}
}

// fillEntry hands the kernel the reference that came with a. Ids are never
// reused, so the generation stays zero.
func fillEntry(out *gofuse.EntryOut, a *volume.Attr) {
	out.NodeId = uint64(a.ID)
	out.EntryValid = forever
	out.AttrValid = attrValid(a)
	fillAttr(&out.Attr, a)
}

func (fs *filesystem) GetAttr(_ <-chan struct{}, in *gofuse.GetAttrIn, out *gofuse.AttrOut) gofuse.Status {
	defer fs.admit(opGetattr).done()
	a, err := fs.v.GetAttr(volume.ID(in.NodeId))
	out.AttrValid = attrValid(&a)
	fillAttr(&out.Attr, &a)
	return fs.status("getattr", in.NodeId, err)
}

func (fs *filesystem) Statx(_ <-chan struct{}, in *gofuse.StatxIn, out *gofuse.StatxOut) gofuse.Status {
	defer fs.admit(opGetattr).done()
	a, err := fs.v.GetAttr(volume.ID(in.NodeId))
	stamp := func(t time.Time) gofuse.SxTime {
		return gofuse.SxTime{Sec: uint64(t.Unix()), Nsec: uint32(t.Nanosecond())}
	}
	out.AttrValid = attrValid(&a)
	out.Statx = gofuse.Statx{
		Mask:      unix.STATX_BASIC_STATS | unix.STATX_BTIME,
		Blksize:   ioSize,
		Nlink:     a.Links,
		Uid:       a.UID,
		Gid:       a.GID,
		Mode:      uint16(a.Mode),
		Ino:       uint64(a.ID),
		Size:      uint64(a.Size),
		Blocks:    sectors(&a),
		Atime:     stamp(a.Atime),
		Btime:     stamp(a.Btime),
		Ctime:     stamp(a.Ctime),
		Mtime:     stamp(a.Mtime),
		RdevMajor: unix.Major(uint64(a.Rdev)),
		RdevMinor: unix.Minor(uint64(a.Rdev)),
	}
	return fs.status("statx", in.NodeId, err)
}

func (fs *filesystem) SetAttr(_ <-chan struct{}, in *gofuse.SetAttrIn, out *gofuse.AttrOut) gofuse.Status {
	defer fs.admit(opSetattr).done()
	size, resize := in.GetSize()
	a, err := fs.v.SetAttr(volume.ID(in.NodeId), volume.Change{
		Mode:           given(in.GetMode()),
		UID:            given(in.GetUID()),
		GID:            given(in.GetGID()),
		Size:           given(int64(size), resize),
		Atime:          given(in.GetATime()),
		Mtime:          given(in.GetMTime()),
		DropPrivileges: in.Valid&gofuse.FATTR_KILL_SUIDGID != 0,
	})
	out.AttrValid = attrValid(&a)
	fillAttr(&out.Attr, &a)
	return fs.status("setattr", in.NodeId, err)
}

// given returns a pointer to value if ok, and nil if not.
func given[T uint32 | int64 | time.Time](value T, ok bool) *T {
	if !ok {
		return nil
	}
	return new(value)
}
