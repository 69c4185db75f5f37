package dictionary

import (
	"pdfs/expander"
	"pdfs/internal/wire"
)

// changeOverhead is the memory that a pending change takes beside its bytes.
const changeOverhead = 160

// Change is a put or a delete. It must not be modified.
type Change struct {
	Digest     expander.Digest
	Key, Value []byte
	Deleted    bool

	replaces int // the load of the record in the table, if that is known
	growth   int // of the table's load, likewise
}

// NewPut prepares a change, with copies of key and value.
func (d *Dictionary) NewPut(key, value []byte) (*Change, error) {
	if len(key)*d.Parts()+len(value) > d.MaxRecord() {
		return nil, ErrTooLarge
	}
	return newChange(d.seed.Digest(key), key, value), nil
}

// NewDelete prepares the removal of a key.
func (d *Dictionary) NewDelete(key []byte) *Change {
	c := newChange(d.seed.Digest(key), key, nil)
	c.Deleted = true
	return c
}

func newChange(digest expander.Digest, key, value []byte) *Change {
	both := append(append(make([]byte, 0, len(key)+len(value)), key...), value...)
	return &Change{Digest: digest, Key: both[:len(key):len(key)], Value: both[len(key):]}
}

// Size is what the change counts for in Pending, and more than its encoding takes.
func (c *Change) Size() int { return len(c.Key) + len(c.Value) + changeOverhead }

// Encode appends the change to w.
func (c *Change) Encode(w []byte) []byte {
	out := wire.Writer(w)
	out.Flags(c.Deleted)
	out.Bytes(c.Key)
	out.Bytes(c.Value)
	return out
}

// Replay applies a run of encoded changes, or none if they are damaged.
func (d *Dictionary) Replay(encoded []byte) error {
	var changes []*Change
	r := wire.NewReader(encoded)
	for r.Len() > 0 {
		var deleted bool
		r.Flags(&deleted)
		c, err := d.NewPut(r.Bytes(), r.Bytes())
		if r.Require(err == nil) {
			c.Deleted = deleted
			changes = append(changes, c)
		}
	}
	if r.Err() == nil {
		d.Apply(changes...)
	}
	return r.Err()
}

type changeSet struct {
	byKey        map[expander.Digest]*Change
	size, growth int
}

func (s *changeSet) put(c *Change) {
	if s.byKey == nil {
		s.byKey = map[expander.Digest]*Change{}
	}
	if old := s.byKey[c.Digest]; old != nil {
		s.size, s.growth = s.size-old.Size(), s.growth-old.growth
	}
	s.byKey[c.Digest] = c
	s.size, s.growth = s.size+c.Size(), s.growth+c.growth
}

func (d *Dictionary) pending(digest expander.Digest) *Change {
	if c := d.active.byKey[digest]; c != nil {
		return c
	}
	return d.frozen.byKey[digest]
}

// Apply makes the changes visible, all at once. It does no I/O.
func (d *Dictionary) Apply(changes ...*Change) {
	d.mu.Lock()
	defer d.mu.Unlock()
	for _, c := range changes {
		if old := d.active.byKey[c.Digest]; old != nil {
			c.replaces = old.replaces
		} else if old := d.frozen.byKey[c.Digest]; old != nil && !old.Deleted {
			c.replaces = load(old.Key, old.Value)
		} else if value, ok := d.records.get(c.Digest); ok {
			c.replaces = load(c.Key, value)
			d.records.remove(c.Digest)
		}
		if c.growth = -d.footprint(c.replaces); !c.Deleted {
			c.growth += d.footprint(load(c.Key, c.Value))
		}
		d.active.put(c)
	}
}

// Pending is the size of the changes since the last Freeze, and of those before
// it that have not reached the table.
func (d *Dictionary) Pending() (active, frozen int) {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.active.size, d.frozen.size
}

// Freeze hands all changes so far to the next Checkpoint.
func (d *Dictionary) Freeze() {
	d.mu.Lock()
	defer d.mu.Unlock()
	for digest, c := range d.frozen.byKey {
		if d.active.byKey[digest] == nil {
			d.active.put(c)
		}
	}
	d.active, d.frozen = changeSet{}, d.active
	d.progress.Store(0)
}
