package volume

import (
	"cmp"
	"context"
	"errors"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"pdfs/internal/record"
	"pdfs/internal/scratch"
	"pdfs/internal/source"
	"pdfs/internal/wire"
)

// store writes all records of an open file, or of a directory and what is below it.
func (l *loader) store(f *arrival) error {
	defer f.Close()
	in := l.inode(f)
	err := l.storeXattrs(f, in)
	if err != nil {
		return err
	}
	switch f.Type() {
	case syscall.S_IFDIR:
		err = l.storeListing(f, in)
	case syscall.S_IFREG:
		err = l.storeContents(f, in)
	case syscall.S_IFLNK:
		err = l.storeTarget(f, in)
	case syscall.S_IFCHR, syscall.S_IFBLK:
		in.Rdev = uint32(unix.Mkdev(f.Rdev_major, f.Rdev_minor))
	}
	if err == nil {
		err = f.Verify()
	}
	switch {
	case err != nil:
		return err
	case f.id == record.RootID:
		return l.put(f.key, in.Encode())
	case mayHaveLinks(f.File):
		return l.holdBack(f, in)
	}
	return l.put(f.key, in.EncodeEntry(f.slot))
}

func (l *loader) inode(f *arrival) *record.Inode {
	at := func(t unix.StatxTimestamp) time.Time { return time.Unix(t.Sec, int64(t.Nsec)) }
	in := &record.Inode{
		ID: f.id, Mode: uint32(f.Mode), Links: 1, UID: f.Uid, GID: f.Gid, Code: l.code,
		Mtime: at(f.Mtime), Atime: at(f.Atime), Ctime: at(f.Ctime), Btime: at(f.Btime),
	}
	if f.Mask&unix.STATX_BTIME == 0 {
		in.Btime = in.Ctime
	}
	return in
}

// storeListing fills a directory's pages one after the other.
func (l *loader) storeListing(dir *arrival, in *record.Inode) error {
	page := &record.Page{}
	in.Links = 2
	err := dir.Each(func(f *source.File) error {
		if l.omit[f.Identity()] {
			l.Omitted = append(l.Omitted, f.Path())
			return nil
		} else if err := cmp.Or(f.Fail(checkName(f.Name)), l.advance(1, 0)); err != nil {
			return err
		}
		if !page.Fits(len(f.Name), record.PageSize(l.bulk.Store.Dict.Bucket())) {
			if err := l.put(pageKey(ID(in.ID), in.Pages), page.Encode()); err != nil {
				return err
			}
			page.Items, in.Pages = page.Items[:0], in.Pages+1
		}
		id, fresh, err := l.identify(f)
		if err != nil {
			return err
		}
		slot := in.Pages*record.SlotsPerPage + int64(page.Add(record.Item{ID: id, Type: f.Type(), Name: []byte(f.Name)}))
		if in.Entries++; f.Type() == syscall.S_IFDIR {
			in.Links++
		}
		if !fresh {
			return l.put(nameKey(ID(in.ID), f.Name), record.EncodeLink(slot, id))
		}
		return l.admit(&arrival{File: f, id: id, key: nameKey(ID(in.ID), f.Name), slot: slot})
	})
	if err != nil || in.Entries == 0 {
		return err
	}
	in.Pages++
	in.Kept, in.Roomy, page.Roomy = in.Pages, in.Pages, true
	return l.put(pageKey(ID(in.ID), in.Pages-1), page.Encode())
}

func mayHaveLinks(f *source.File) bool { return f.Nlink > 1 && f.Type() != syscall.S_IFDIR }

func linkKey(f *source.File) scratch.Key {
	id := f.Identity()
	return scratch.Key{Hi: id.Device, Lo: id.Inode}
}

const linkedSize = 12 // of a value in loader.linked

// identify returns a file's id, and whether this is its first name.
func (l *loader) identify(f *source.File) (id uint64, fresh bool, err error) {
	if !mayHaveLinks(f) {
		l.lastID++
		return l.lastID, true, nil
	}
	id, names, err := l.namesMet(linkKey(f))
	if names == 0 {
		l.lastID++
		id = l.lastID
	}
	w := make(wire.Writer, 0, linkedSize)
	w.U64(id)
	w.U32(names + 1)
	return id, names == 0, cmp.Or(err, l.linked.Put(linkKey(f), w))
}

func (l *loader) namesMet(key scratch.Key) (id uint64, names uint32, err error) {
	value, err := l.linked.Get(key)
	r := wire.NewReader(value) // which gives zeros if there is none
	return r.U64(), r.U32(), err
}

// holdBack keeps a file's first name until the walk has ended. Only then is it
// known how many of its names are in the tree, and so where its inode belongs.
func (l *loader) holdBack(f *arrival, in *record.Inode) error {
	var key wire.Writer
	key.Bytes(f.key.Bytes())
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.shared.Add(linkKey(f.File), key, in.EncodeEntry(f.slot))
}

func (l *loader) storeShared(ctx context.Context) error {
	return l.shared.Each(func(file scratch.Key, held []byte) error {
		r := wire.NewReader(held)
		key, value := r.Bytes(), r.Raw(r.Len())
		id, names, err := l.namesMet(file)
		if err := cmp.Or(err, ctx.Err()); err != nil {
			return err
		} else if names == 1 {
			return l.bulk.Put(key, value)
		}
		var in record.Inode
		e, err := record.DecodeEntry(value)
		if err := errors.Join(err, in.Decode(e.Inode)); err != nil {
			return err
		}
		in.Links = names
		return cmp.Or(l.bulk.Put(key, record.EncodeLink(e.Slot, id)), l.put(inodeKey(ID(id)), in.Encode()))
	})
}
