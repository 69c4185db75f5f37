package fsck

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"syscall"
	"time"

	"pdfs/internal/payload"
	"pdfs/internal/record"
	"pdfs/internal/store"
)

const lostAndFound = "lost+found"

// fix is one small repair. It reads what it changes afresh, since other fixes
// of the same pass may have come first, and does nothing if that is gone.
type fix func(*mender) error

// mender changes records behind the volume's back. It frees no space: what
// fixes leave unused is found by the next check.
type mender struct{ *store.Store }

func (m *mender) get(k record.Key) *record.Record { return lookup(m.Dict.Get, k) }

// put deletes the key if value is empty.
func (m *mender) put(key, value []byte) error {
	tx := m.Begin()
	if len(value) == 0 {
		tx.Delete(key)
	} else {
		tx.Put(key, value)
	}
	return tx.Commit()
}

func (m *mender) edit(k record.Key, change func(*record.Record)) error {
	r := m.get(k)
	if r == nil {
		return nil
	}
	change(r)
	return m.put(k.Bytes(), r.Value())
}

func editInode(home record.Key, change func(*record.Inode)) fix {
	return func(m *mender) error {
		return m.edit(home, func(r *record.Record) {
			if r.Inode != nil {
				change(r.Inode)
			}
		})
	}
}

func dropAll(keys []record.Key) fix {
	return func(m *mender) (err error) {
		for _, k := range keys {
			err = cmp.Or(err, m.put(k.Bytes(), nil))
		}
		return err
	}
}

func putInode(in *record.Inode) fix {
	return func(m *mender) error {
		return m.put(record.Key{Kind: record.KindInode, ID: in.ID}.Bytes(), in.Encode())
	}
}

// setAside stores a new inode in lost+found, so that it never passes for the file that had these names.
func setAside(in *record.Inode, names []name) fix {
	return func(m *mender) error {
		for _, n := range names {
			if err := m.put(n.Bytes(), nil); err != nil {
				return err
			}
		}
		return m.shelter(&record.Record{Key: record.Key{Kind: record.KindInode, ID: in.ID}, File: in.ID, Inode: in, Block: in.First})
	}
}

func markOrphan(id uint64, orphan bool) fix {
	return func(m *mender) error {
		tx := m.Begin()
		tx.Set(record.Orphan(id), one(orphan))
		return tx.Commit()
	}
}

// newInode is for root's eyes only, since its owner is not known.
func (m *mender) newInode(id uint64, isDir bool) *record.Inode {
	now := time.Now()
	in := &record.Inode{ID: id, Mode: syscall.S_IFREG | 0o600, Links: 1, Mtime: now, Atime: now, Ctime: now, Btime: now}
	in.Code = payload.Code{Data: m.Array.Data, Parity: m.Array.Parity, Block: payload.BlockFor(m.Array.Data)}
	if root := m.get(record.Key{Kind: record.KindInode, ID: record.RootID}); root != nil {
		in.Code = root.Inode.Code
	}
	if isDir {
		in.Mode, in.Links = syscall.S_IFDIR|0o700, 2
	}
	return in
}

// move gives a record a new key, atomically.
func (m *mender) move(r *record.Record, to record.Key, slot int64) error {
	tx := m.Begin()
	tx.Delete(r.Bytes())
	r.Key, r.Slot = to, slot
	tx.Put(to.Bytes(), r.Value())
	return tx.Commit()
}

// name gives a name to a file whose inode is under its id.
func (m *mender) name(id uint64, key record.Key, slot int64) error {
	r := m.get(record.Key{Kind: record.KindInode, ID: id})
	if r == nil {
		return nil
	} else if r.Inode.IsDir() {
		return m.move(r, key, slot)
	}
	return m.put(key.Bytes(), record.EncodeLink(slot, id))
}

// separate moves an inode out of its name.
func (m *mender) separate(key record.Key) error {
	r := m.get(key)
	if r == nil || r.Inode == nil {
		return nil
	}
	tx := m.Begin()
	tx.Put(key.Bytes(), record.EncodeLink(r.Slot, r.File))
	tx.Put(record.Key{Kind: record.KindInode, ID: r.File}.Bytes(), r.Inode.Encode())
	return tx.Commit()
}

// adopt moves a name, or an inode that has none, to lost+found.
func (m *mender) adopt(key record.Key) error {
	if r := m.get(key); r != nil {
		return m.shelter(r)
	}
	return nil
}

func (m *mender) shelter(r *record.Record) error {
	to := record.Key{Kind: record.KindName, ID: record.RootID, Name: lostAndFound}
	dir := m.get(to)
	for n := 1; dir != nil && (dir.Inode == nil || !dir.Inode.IsDir()); n++ {
		to.Name = fmt.Sprint(lostAndFound, ".", n)
		dir = m.get(to)
	}
	if dir == nil {
		id := uint64(m.Count(record.LastID)) + 1
		dir = &record.Record{Key: to, File: id, Inode: m.newInode(id, true)}
		tx := m.Begin()
		tx.Put(to.Bytes(), dir.Value())
		tx.Raise(record.LastID, int64(id))
		tx.Add(record.Files, 1)
		if err := tx.Commit(); err != nil {
			return err
		}
	}
	to.ID, to.Name = dir.File, fmt.Sprint("#", r.File)
	for n := 1; m.get(to) != nil; n++ {
		to.Name = fmt.Sprint("#", r.File, ".", n)
	}
	if r.Inode != nil && r.Kind == record.KindInode {
		r.Inode.Links = 1 + uint32(one(r.Inode.IsDir()))
	}
	return m.move(r, to, 0)
}

// relist writes a directory's listing anew from its names.
func (m *mender) relist(home record.Key, dir uint64, children []name, oldPages []int64) error {
	// Names in the order of their slots mostly get the same slots again.
	slices.SortFunc(children, func(a, b name) int { return cmp.Or(cmp.Compare(a.slot, b.slot), cmp.Compare(a.Name, b.Name)) })
	pageKey := func(index int64) []byte { return record.Key{Kind: record.KindListing, ID: dir, Index: index}.Bytes() }
	var pages int64
	var err error
	for rest := children; len(rest) > 0 && err == nil; pages++ {
		var p record.Page
		for ; len(rest) > 0 && p.Fits(len(rest[0].Name), record.PageSize(m.Dict.Bucket())); rest = rest[1:] {
			child := rest[0]
			if !child.inode {
				if r := m.get(record.Key{Kind: record.KindInode, ID: child.file}); r != nil {
					child.kind = r.Inode.Type()
				}
			}
			slot := pages*record.SlotsPerPage + int64(p.Add(record.Item{ID: child.file, Type: child.kind, Name: []byte(child.Name)}))
			if slot != child.slot {
				err = cmp.Or(err, m.edit(child.Key, func(r *record.Record) { r.Slot = slot }))
			}
		}
		err = cmp.Or(err, m.put(pageKey(pages), p.Encode()))
	}
	for _, index := range oldPages {
		if index >= pages {
			err = cmp.Or(err, m.put(pageKey(index), nil))
		}
	}
	return cmp.Or(err, editInode(home, func(in *record.Inode) {
		in.Entries, in.Pages, in.Kept, in.Roomy = int64(len(children)), pages, pages, 0
	})(m))
}

func (m *mender) retype(it name, kind uint32) error {
	r := m.get(record.Key{Kind: record.KindListing, ID: it.ID, Index: it.slot / record.SlotsPerPage})
	if r == nil {
		return nil
	}
	if at := r.Page.Find(int(it.slot % record.SlotsPerPage)); at >= 0 && r.Page.Items[at].ID == it.file {
		r.Page.Items[at].Type = kind
	}
	return m.put(r.Bytes(), r.Page.Encode())
}

func (m *mender) markLost(id uint64, indexes []int64, block, size int64) (err error) {
	for _, index := range indexes {
		lost := record.Block{{Len: int(min(block, size-index*block)), Lost: true}}
		err = cmp.Or(err, m.put(record.Key{Kind: record.KindBlock, ID: id, Index: index}.Bytes(), lost.Encode()))
	}
	return err
}

func (m *mender) remap(id uint64, old, tree map[int64]*record.Bitmap) (err error) {
	for index := range old {
		if tree[index] == nil {
			err = cmp.Or(err, m.put(record.Key{Kind: record.KindMap, ID: id, Index: index}.Bytes(), nil))
		}
	}
	for index, bitmap := range tree {
		err = cmp.Or(err, m.put(record.Key{Kind: record.KindMap, ID: id, Index: index}.Bytes(), bitmap.Encode()))
	}
	return err
}

// recode copies a block to space of its own, or marks it lost.
func (m *mender) recode(key record.Key, e *payload.Extent) error {
	r := m.get(key)
	if r == nil {
		return nil
	}
	at := slices.IndexFunc(r.Block, func(p record.Patch) bool { return e.Same(p.Extent) })
	if at < 0 {
		return nil
	}
	tx := m.Begin()
	fresh, err := m.Payloads.Recode(e, payload.Hint{Seed: r.File})
	if err == nil {
		tx.Claim(fresh.Runs())
	} else if !errors.Is(err, payload.ErrLost) {
		return err
	}
	r.Block[at].Extent, r.Block[at].Lost = fresh, fresh == nil
	tx.Put(key.Bytes(), r.Value())
	return tx.Commit()
}
