package volumetest

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"path"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"

	"pdfs/volume"
)

// File is what the model knows of a file. Its Xattrs are never changed in place.
type File struct {
	Mode, UID, GID uint32
	Target         string
	Xattrs         map[string][]byte
	Content        Content
}

func (f File) is(kind uint32) bool { return f.Mode&syscall.S_IFMT == kind }

// State is a whole filesystem.
type State struct {
	Paths map[string]volume.ID // handles included
	Files map[volume.ID]File
}

func (s State) clone() State { return State{maps.Clone(s.Paths), maps.Clone(s.Files)} }

// children lists the paths in a directory.
func (s State) children(dir string) (list []string) {
	for p := range s.Paths {
		if parent, _ := split(p); parent == dir && p != "" && !isHandle(p) {
			list = append(list, p)
		}
	}
	return list
}

// Snapshot reads all that has a name. It also checks that listings, lookups,
// link counts and Seek agree with each other.
func (v *Volume) Snapshot() (State, error) {
	s := State{map[string]volume.ID{}, map[volume.ID]File{}}
	links := map[volume.ID]int{} // counted, less found
	err := v.walk(s, "", volume.Root, links)
	for p, id := range s.Paths {
		if err == nil && links[id] != 0 {
			err = fmt.Errorf("the link count of %q is off by %d", p, links[id])
		}
	}
	return s, err
}

func (v *Volume) walk(s State, p string, id volume.ID, links map[volume.ID]int) error {
	attr, err := v.GetAttr(id)
	if _, seen := s.Files[id]; err == nil && !seen {
		s.Files[id], err = v.readFile(attr)
		links[id] += int(attr.Links)
	}
	if err != nil {
		return fmt.Errorf("%q: %w", p, err)
	}
	s.Paths[p] = id
	if links[id]--; !s.Files[id].is(syscall.S_IFDIR) {
		return nil
	}
	links[id]--
	entries, err := v.Entries(id)
	if err != nil || attr.Size != int64(len(entries)) {
		return errors.Join(err, fmt.Errorf("%q has size %d and lists %d names", p, attr.Size, len(entries)))
	}
	for _, e := range entries {
		child, err := v.Lookup(id, e.Name)
		if err != nil || child.ID != e.ID || child.Mode&syscall.S_IFMT != e.Mode {
			return errors.Join(err, fmt.Errorf("%q lists %+v, but a lookup finds %+v", p, e, child))
		}
		if e.Mode == syscall.S_IFDIR {
			links[id]--
		}
		err = v.walk(s, path.Join(p, e.Name), e.ID, links)
		if v.Forget(e.ID, 1); err != nil {
			return err
		}
	}
	return nil
}

func (v *Volume) readFile(attr volume.Attr) (File, error) {
	f := File{Mode: attr.Mode, UID: attr.UID, GID: attr.GID, Xattrs: map[string][]byte{}}
	names, err := v.ListXattr(attr.ID)
	for i := 0; err == nil && i < len(names); i++ {
		f.Xattrs[names[i]], err = v.GetXattr(attr.ID, names[i])
	}
	if err == nil && f.is(syscall.S_IFLNK) {
		f.Target, err = v.Readlink(attr.ID)
	} else if err == nil && f.is(syscall.S_IFREG) {
		f.Content, err = v.Content(attr.ID)
	}
	return f, err
}

// Content reads the ranges of a file that Seek reports as data.
func (v *Volume) Content(id volume.ID) (Content, error) {
	attr, err := v.GetAttr(id)
	c := Content{Size: attr.Size}
	for end := int64(0); err == nil; {
		var off int64
		if off, err = v.Seek(id, end, unix.SEEK_DATA); errors.Is(err, syscall.ENXIO) {
			return c, nil
		} else if err == nil {
			end, err = v.Seek(id, off, unix.SEEK_HOLE)
		}
		if err != nil || end <= off || end > c.Size || end-off > 1<<30 {
			return c, errors.Join(err, fmt.Errorf("data is reported in [%d,%d) of %d bytes", off, end, c.Size))
		}
		s := span{off, make([]byte, end-off)}
		_, err = v.Read(id, s.data, off)
		c.spans = append(c.spans, s)
	}
	return c, err
}

// sameNames compares all that a snapshot has, but for the contents.
func (s State) sameNames(got State) error {
	for p := range got.Paths {
		if _, ok := s.Paths[p]; !ok {
			return fmt.Errorf("%q should not exist", p)
		}
	}
	for p, id := range s.Paths {
		switch w, g := s.Files[id], got.Files[id]; {
		case isHandle(p):
		case got.Paths[p] != id:
			return fmt.Errorf("%q is file %d, not %d", p, got.Paths[p], id)
		case w.Mode != g.Mode || w.UID != g.UID || w.GID != g.GID:
			return fmt.Errorf("%q has mode %o and owner %d:%d, not %o and %d:%d", p, g.Mode, g.UID, g.GID, w.Mode, w.UID, w.GID)
		case w.Target != g.Target || !maps.EqualFunc(w.Xattrs, g.Xattrs, bytes.Equal):
			return fmt.Errorf("%q has the wrong target or extended attributes", p)
		}
	}
	return nil
}

// Matches says how the volume differs from a state, if it does.
func (v *Volume) Matches(want State) error {
	got, err := v.Snapshot()
	if err != nil {
		return err
	} else if err := want.sameNames(got); err != nil {
		return err
	}
	for p, id := range want.Paths {
		c := got.Files[id].Content
		if isHandle(p) && want.Files[id].is(syscall.S_IFREG) {
			if c, err = v.Content(id); err != nil {
				return err
			}
		}
		if !want.Files[id].Content.Equal(c) {
			return fmt.Errorf("%q holds %v, not %v", p, c, want.Files[id].Content)
		}
	}
	return nil
}

func below(p, dir string) bool { return strings.HasPrefix(p, dir+"/") }
