package scratch

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"hash/maphash"
	"io"
	"os"

	"github.com/cespare/xxhash/v2"

	"pdfs/internal/wire"
)

const (
	slotHead   = 24 // checksum and key; the value follows
	firstSlots = 256
)

// Map has values of one size, in a file that is a hash table with linear
// probing. It keeps nothing in memory, and leaves caching to the kernel.
type Map struct {
	file        *os.File
	seed        maphash.Seed
	slots, used int64
	slot        []byte // the last one read
}

// NewMap returns an empty map for values of this size.
func NewMap(size int) *Map { return &Map{seed: maphash.MakeSeed(), slot: make([]byte, slotHead+size)} }

// decode reads m.slot. The value is nil if that is empty.
func (m *Map) decode() (Key, []byte, error) {
	if bytes.Count(m.slot, []byte{0}) == len(m.slot) {
		return Key{}, nil, nil
	}
	r := wire.NewReader(m.slot)
	if r.U64() != xxhash.Sum64(m.slot[8:]) {
		return Key{}, nil, explain(errDamaged)
	}
	return Key{r.U64(), r.U64()}, r.Raw(r.Len()), nil
}

// find returns the offset of the key's slot, or of the empty one that it would get.
func (m *Map) find(key Key) (off int64, value []byte, err error) {
	for at := maphash.Comparable(m.seed, key); ; at++ {
		off = int64(at%uint64(m.slots)) * int64(len(m.slot))
		if _, err := m.file.ReadAt(m.slot, off); err != nil {
			return 0, nil, explain(err)
		}
		if found, value, err := m.decode(); value == nil || found == key {
			return off, value, err
		}
	}
}

// Get returns nil for a key that is absent. The value is valid until the next call.
func (m *Map) Get(key Key) (value []byte, err error) {
	if m.used > 0 {
		_, value, err = m.find(key)
	}
	return value, err
}

// Put sets a key's value.
func (m *Map) Put(key Key, value []byte) error {
	w := make(wire.Writer, 8, len(m.slot))
	w.U64(key.Hi)
	w.U64(key.Lo)
	w.Raw(value)
	binary.LittleEndian.PutUint64(w, xxhash.Sum64(w[8:]))
	if 2*m.used >= m.slots {
		if err := m.grow(); err != nil {
			return err
		}
	}
	off, old, err := m.find(key)
	if err != nil {
		return err
	} else if old == nil {
		m.used++
	}
	_, err = m.file.WriteAt(w, off)
	return explain(err)
}

func (m *Map) grow() error {
	file, err := create()
	if err != nil {
		return err
	}
	old := *m
	defer old.Close()
	m.file, m.slots, m.used, m.slot = file, max(firstSlots, 4*old.slots), 0, make([]byte, len(old.slot))
	if err := file.Truncate(m.slots * int64(len(m.slot))); err != nil {
		return explain(err)
	}
	return old.Each(m.Put)
}

// Each passes all items to visit, in no order, and stops at its first error.
func (m *Map) Each(visit Visit) error {
	r := bufio.NewReaderSize(io.NewSectionReader(m.file, 0, m.slots*int64(len(m.slot))), chunkSize)
	for range m.slots {
		if _, err := io.ReadFull(r, m.slot); err != nil {
			return explain(err)
		}
		key, value, err := m.decode()
		if value != nil {
			err = visit(key, value)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// Close frees the file.
func (m *Map) Close() { discard(m.file) }
