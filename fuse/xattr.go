package fuse

import (
	"slices"
	"strings"

	gofuse "github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"

	"pdfs/volume"
)

// deliver copies value to dest. go-fuse turns ERANGE for an empty dest into the answer to "how long?".
func deliver(dest, value []byte) (uint32, gofuse.Status) {
	if len(value) > len(dest) {
		return uint32(len(value)), gofuse.ERANGE
	}
	return uint32(copy(dest, value)), gofuse.OK
}

func (fs *filesystem) GetXAttr(_ <-chan struct{}, in *gofuse.InHeader, name string, dest []byte) (uint32, gofuse.Status) {
	defer fs.admit(opXattr).done()
	value, err := fs.v.GetXattr(volume.ID(in.NodeId), name)
	if err != nil {
		return 0, fs.status("getxattr", in.NodeId, err)
	}
	return deliver(dest, value)
}

func (fs *filesystem) ListXAttr(_ <-chan struct{}, in *gofuse.InHeader, dest []byte) (uint32, gofuse.Status) {
	defer fs.admit(opXattr).done()
	names, err := fs.v.ListXattr(volume.ID(in.NodeId))
	if err != nil {
		return 0, fs.status("listxattr", in.NodeId, err)
	}
	var list []byte
	for _, name := range names {
		// The kernel guards the values of trusted.*, but leaves hiding their names to us.
		if in.Uid == 0 || !strings.HasPrefix(name, "trusted.") {
			list = append(append(list, name...), 0)
		}
	}
	return deliver(dest, list)
}

func (fs *filesystem) SetXAttr(_ <-chan struct{}, in *gofuse.SetXAttrIn, name string, value []byte) gofuse.Status {
	defer fs.admit(opXattr).done()
	id := volume.ID(in.NodeId)
	// First, so that no crash leaves the new ACL with the old privilege.
	if in.SetXAttrFlags&gofuse.SETXATTR_ACL_KILL_SGID != 0 && name == "system.posix_acl_access" {
		if err := fs.clearSetgid(id); err != nil {
			return fs.status("setxattr", in.NodeId, err)
		}
	}
	// value lies in a buffer that the next request overwrites.
	return fs.status("setxattr", in.NodeId, fs.v.SetXattr(id, name, slices.Clone(value), int(in.Flags)))
}

// clearSetgid relies on the kernel holding the inode, so that the mode cannot change meanwhile.
func (fs *filesystem) clearSetgid(id volume.ID) error {
	a, err := fs.v.GetAttr(id)
	if err == nil && a.Mode&unix.S_ISGID != 0 {
		_, err = fs.v.SetAttr(id, volume.Change{Mode: new(a.Mode & permissionBits &^ unix.S_ISGID)})
	}
	return err
}

func (fs *filesystem) RemoveXAttr(_ <-chan struct{}, in *gofuse.InHeader, name string) gofuse.Status {
	defer fs.admit(opXattr).done()
	return fs.status("removexattr", in.NodeId, fs.v.RemoveXattr(volume.ID(in.NodeId), name))
}
