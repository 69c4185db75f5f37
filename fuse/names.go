package fuse

import (
	gofuse "github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"

	"pdfs/volume"
)

const permissionBits = 0o7777

func caller(in *gofuse.InHeader, umask uint32) volume.Caller {
	return volume.Caller{UID: in.Uid, GID: in.Gid, Umask: umask}
}

func (fs *filesystem) Lookup(_ <-chan struct{}, in *gofuse.InHeader, name string, out *gofuse.EntryOut) gofuse.Status {
	defer fs.admit(opLookup).done()
	a, err := fs.v.Lookup(volume.ID(in.NodeId), name)
	status := fs.status("lookup", in.NodeId, err)
	switch status {
	case gofuse.OK:
		fillEntry(out, &a)
	case gofuse.ENOENT:
		// Only success with node id 0 lets the kernel remember that a name is missing.
		out.EntryValid = forever
		return gofuse.OK
	}
	return status
}

func (fs *filesystem) Forget(node, count uint64) {
	defer fs.admit(opForget).done()
	fs.v.Forget(volume.ID(node), count)
}

func (fs *filesystem) create(in *gofuse.InHeader, name string, mode, rdev, umask uint32, out *gofuse.EntryOut) gofuse.Status {
	defer fs.admit(opCreate).done()
	a, err := fs.v.Create(volume.ID(in.NodeId), name, mode, rdev, caller(in, umask))
	fillEntry(out, &a)
	return fs.status("create", in.NodeId, err)
}

// Create needs no O_EXCL: the kernel holds the directory and has seen that the name is missing.
func (fs *filesystem) Create(_ <-chan struct{}, in *gofuse.CreateIn, name string, out *gofuse.CreateOut) gofuse.Status {
	if fs.noOpen {
		return gofuse.ENOSYS // the kernel then uses Mknod, which leaves nothing to release
	}
	out.OpenFlags = openFlags
	return fs.create(&in.InHeader, name, unix.S_IFREG|in.Mode&permissionBits, 0, in.Umask, &out.EntryOut)
}

func (fs *filesystem) Mkdir(_ <-chan struct{}, in *gofuse.MkdirIn, name string, out *gofuse.EntryOut) gofuse.Status {
	return fs.create(&in.InHeader, name, unix.S_IFDIR|in.Mode&permissionBits, 0, in.Umask, out)
}

func (fs *filesystem) Mknod(_ <-chan struct{}, in *gofuse.MknodIn, name string, out *gofuse.EntryOut) gofuse.Status {
	return fs.create(&in.InHeader, name, in.Mode, in.Rdev, in.Umask, out)
}

func (fs *filesystem) Tmpfile(_ <-chan struct{}, in *gofuse.CreateIn, out *gofuse.CreateOut) gofuse.Status {
	defer fs.admit(opCreate).done()
	a, err := fs.v.CreateUnnamed(volume.ID(in.NodeId), unix.S_IFREG|in.Mode&permissionBits, caller(&in.InHeader, in.Umask))
	fillEntry(&out.EntryOut, &a)
	out.OpenFlags = openFlags
	return fs.status("tmpfile", in.NodeId, err)
}

func (fs *filesystem) Symlink(_ <-chan struct{}, in *gofuse.InHeader, target, name string, out *gofuse.EntryOut) gofuse.Status {
	defer fs.admit(opCreate).done()
	a, err := fs.v.Symlink(volume.ID(in.NodeId), name, target, caller(in, 0))
	fillEntry(out, &a)
	return fs.status("symlink", in.NodeId, err)
}

func (fs *filesystem) Readlink(_ <-chan struct{}, in *gofuse.InHeader) ([]byte, gofuse.Status) {
	defer fs.admit(opOther).done()
	target, err := fs.v.Readlink(volume.ID(in.NodeId))
	return []byte(target), fs.status("readlink", in.NodeId, err)
}

func (fs *filesystem) Link(_ <-chan struct{}, in *gofuse.LinkIn, name string, out *gofuse.EntryOut) gofuse.Status {
	defer fs.admit(opCreate).done()
	a, err := fs.v.Link(volume.ID(in.Oldnodeid), volume.ID(in.NodeId), name)
	fillEntry(out, &a)
	return fs.status("link", in.NodeId, err)
}

func (fs *filesystem) Unlink(_ <-chan struct{}, in *gofuse.InHeader, name string) gofuse.Status {
	defer fs.admit(opRemove).done()
	return fs.status("unlink", in.NodeId, fs.v.Unlink(volume.ID(in.NodeId), name))
}

func (fs *filesystem) Rmdir(_ <-chan struct{}, in *gofuse.InHeader, name string) gofuse.Status {
	defer fs.admit(opRemove).done()
	return fs.status("rmdir", in.NodeId, fs.v.Rmdir(volume.ID(in.NodeId), name))
}

func (fs *filesystem) Rename(_ <-chan struct{}, in *gofuse.RenameIn, from, to string) gofuse.Status {
	defer fs.admit(opRename).done()
	return fs.status("rename", in.NodeId, fs.v.Rename(volume.ID(in.NodeId), from, volume.ID(in.Newdir), to, in.Flags))
}
