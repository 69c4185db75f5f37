package fuse

import (
	gofuse "github.com/hanwen/go-fuse/v2/fuse"

	"pdfs/internal/parallel"
	"pdfs/volume"
)

const (
	// sample is the length of a listing's first batch, "." and ".." included.
	sample = 6
	// lookupsAtOnce is enough to keep an array's disks busy for one listing.
	lookupsAtOnce = 32
)

// OpenDir could be turned off like Open, but the kernel would then cache listings.
// That cache is shared by a directory's readers, and loses untouched names when
// one of them refills it while another is halfway.
func (fs *filesystem) OpenDir(<-chan struct{}, *gofuse.OpenIn, *gofuse.OpenOut) gofuse.Status {
	return gofuse.OK
}

func (fs *filesystem) FsyncDir(cancel <-chan struct{}, in *gofuse.FsyncIn) gofuse.Status {
	return fs.Fsync(cancel, in)
}

func dirEntry(e volume.Entry) gofuse.DirEntry {
	return gofuse.DirEntry{Name: e.Name, Ino: uint64(e.ID), Mode: e.Mode, Off: e.Next}
}

// list runs a listing into out. Entries that came before an error are
// delivered, and the next request meets the error again.
func (fs *filesystem) list(in *gofuse.ReadIn, out *gofuse.DirEntryList, emit func(volume.Entry) bool) gofuse.Status {
	err := fs.v.ReadDir(volume.ID(in.NodeId), in.Offset, emit)
	if len(out.Bytes()) > 0 {
		return gofuse.OK
	}
	return fs.status("readdir", in.NodeId, err)
}

func (fs *filesystem) ReadDir(_ <-chan struct{}, in *gofuse.ReadIn, out *gofuse.DirEntryList) gofuse.Status {
	defer fs.admit(opReaddir).done()
	return fs.list(in, out, func(e volume.Entry) bool { return out.AddDirEntry(dirEntry(e)) })
}

// ReadDirPlus lists names with their attributes, each of which may cost a disk read.
//
// The kernel asks this way at the start of every listing, and later only if the
// names so far were looked up. So the first batch is a few bare names: ls then
// probes none at all, and ls -l gets all the others with their attributes.
func (fs *filesystem) ReadDirPlus(_ <-chan struct{}, in *gofuse.ReadIn, out *gofuse.DirEntryList) gofuse.Status {
	defer fs.admit(opReaddir).done()
	if in.Offset == 0 {
		n := 0
		return fs.list(in, out, func(e volume.Entry) bool {
			n++
			return out.AddDirLookupEntry(dirEntry(e)) != nil && n < sample
		})
	}

	var names []string
	var entries []*gofuse.EntryOut
	status := fs.list(in, out, func(e volume.Entry) bool {
		entry := out.AddDirLookupEntry(dirEntry(e))
		// The kernel takes no reference for the dots, so it would never forget one.
		if entry != nil && e.Name != "." && e.Name != ".." {
			names, entries = append(names, e.Name), append(entries, entry)
		}
		return entry != nil
	})
	fs.v.Prefetch(volume.ID(in.NodeId), names)
	// The kernel holds the directory, so its names stay put. One that cannot be
	// read is listed bare, and fails for whoever asks for it.
	_ = parallel.Limit(len(names), lookupsAtOnce, func(i int) error {
		if a, err := fs.v.Lookup(volume.ID(in.NodeId), names[i]); err == nil {
			fillEntry(entries[i], &a)
		}
		return nil
	})
	return status
}
