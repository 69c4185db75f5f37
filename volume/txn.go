package volume

import (
	"slices"
	"time"

	"pdfs/internal/record"
	"pdfs/internal/store"
)

// txn is one atomic change to locked files. It keeps working copies of the
// records that it touches, and writes each once, at commit.
type txn struct {
	*store.Tx
	v     *Volume
	now   time.Time
	files []*file
	pages []listingPage
	links []link
	maps  map[record.Key]*mapNode
	check func() error // runs under v.mu at the instant of commit
}

// link is a name whose inode is under its id.
type link struct {
	key   record.Key
	value []byte // nil to delete
}

// transact commits what build puts in a transaction, or nothing if it fails.
func (v *Volume) transact(build func(*txn) error) error {
	t := &txn{Tx: v.store.Begin(), v: v, now: time.Now()}
	if err := build(t); err != nil {
		t.Abort()
		return err
	}
	return t.commit()
}

// save has the file written at commit, with its change time set.
func (t *txn) save(f *file) {
	f.Ctime = t.now
	t.keep(f)
}

// keep is save for what is no change to the file's status.
func (t *txn) keep(f *file) {
	if !slices.Contains(t.files, f) {
		t.files = append(t.files, f)
	}
}

func (t *txn) put(k record.Key, value []byte) {
	var room [80]byte
	if len(value) == 0 {
		t.Delete(k.Append(room[:0]))
	} else {
		t.Put(k.Append(room[:0]), value)
	}
}

func (t *txn) commit() error {
	// Old places go first, because another file may be taking them.
	for _, f := range t.files {
		if n := f.node; n.known && (n.dir != f.dir || n.name != f.name) {
			t.put(homeKey(n.id, n.dir, n.name), nil)
		}
	}
	for _, l := range t.links {
		t.put(l.key, l.value)
	}
	for _, f := range t.files {
		if f.dir == 0 {
			t.put(inodeKey(f.node.id), f.Encode())
		} else {
			t.put(nameKey(f.dir, f.name), f.EncodeEntry(f.slot))
		}
	}
	for _, p := range t.pages {
		t.put(p.key, p.Encode())
	}
	for key, m := range t.maps {
		if m.changed {
			t.put(key, m.Encode())
		}
	}
	t.Guard = func() error {
		t.v.mu.Lock()
		defer t.v.mu.Unlock()
		if t.check != nil {
			if err := t.check(); err != nil {
				return err
			}
		}
		for _, f := range t.files {
			t.v.adopt(f)
		}
		return nil
	}
	return t.Commit()
}
