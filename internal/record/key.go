// Package record is the keys and values in which a volume keeps its files.
// It encodes and decodes, and does no I/O.
package record

import (
	"encoding/binary"
	"strings"

	"pdfs/internal/store"
	"pdfs/internal/wire"
)

// The limits of the format.
const (
	RootID  = 1
	MaxID   = 1<<56 - 1
	MaxName = 255
	MaxSize = 1 << 60
)

// Kind is the first byte of a key.
type Kind byte

// The kinds of record.
const (
	KindSpace   Kind = store.PageKind
	KindName    Kind = 1 // directory, name: an Entry
	KindInode   Kind = 2 // file: the Inode of a file that has not exactly one name
	KindBlock   Kind = 3 // file, number from 1: a Block
	KindListing Kind = 4 // directory, page: a Page
	KindMap     Kind = 5 // file, node: a Bitmap of the blocks that exist
	KindXattr   Kind = 6 // file: a Block of the extended attributes, if they are large
)

// The volume's counters.
const (
	LastID store.Counter = 1 << 56   // the highest file id so far
	Files  store.Counter = 1<<56 | 1 // orphans included
	// Scrubbing is one more than the slices of the table that a scrub has done.
	Scrubbing   store.Counter = 1<<56 | 2
	Rebalancing store.Counter = 1<<56 | 3 // set until data has spread to new disks
	Scrubbed    store.Counter = 1<<56 | 4 // when the last scrub ended, in Unix seconds
	RingLayout  store.Counter = 1<<56 | 5 // set if blocks follow a ring design
	Rebuilding  store.Counter = 1<<56 | 6 // set while a rebuild runs, so that the next mount goes on at once

	// OrphanKind has a counter for each file that has no name but still holds space.
	OrphanKind = 2
)

// Orphan is the counter that marks a file as having no name.
func Orphan(id uint64) store.Counter { return store.NewCounter(OrphanKind, id) }

// Key is a decoded key.
type Key struct {
	Kind  Kind
	ID    uint64
	Index int64
	Name  string
}

// Append encodes the key after dst.
func (k Key) Append(dst []byte) []byte {
	w := binary.AppendUvarint(append(dst, byte(k.Kind)), k.ID) // a wire.Writer would move dst to the heap
	switch k.Kind {
	case KindName:
		w = append(w, k.Name...)
	case KindInode, KindXattr:
	default:
		w = binary.AppendUvarint(w, uint64(k.Index))
	}
	return w
}

// Bytes encodes the key.
func (k Key) Bytes() []byte { return k.Append(make([]byte, 0, 20+len(k.Name))) }

// DecodeKey is the inverse of Append. A key of free space has the disk as its ID.
func DecodeKey(p []byte) (Key, error) {
	r := wire.NewReader(p)
	k := Key{Kind: Kind(r.Int(int(KindXattr))), ID: uint64(r.Upto(MaxID))}
	switch k.Kind {
	case KindName:
		k.Name = string(r.Raw(r.Len()))
		r.Require(ValidName(k.Name))
	case KindInode, KindXattr:
	default:
		k.Index = r.Upto(MaxSize)
	}
	return k, r.End()
}

// ValidName reports whether a directory can hold the name.
func ValidName(name string) bool {
	return name != "" && name != "." && name != ".." && len(name) <= MaxName && !strings.ContainsAny(name, "/\x00")
}
