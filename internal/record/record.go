package record

import (
	"pdfs/internal/space"
	"pdfs/internal/wire"
)

// Record is any record, decoded. Its kind says which fields are set.
type Record struct {
	Key
	File  uint64 // whom it belongs to; for a name, the file named
	Slot  int64  // of a name
	Inode *Inode // nil in a name whose inode is under its id
	Block Block  // of an inode, its first
	Page  *Page
	Map   *Bitmap
	Space *space.Bitmap
}

// Decode reads a key and its value. The record points into value.
func Decode(key, value []byte) (r Record, err error) {
	if r.Key, err = DecodeKey(key); err != nil {
		return r, err
	}
	r.File = r.ID
	inode := value
	switch r.Kind {
	case KindSpace:
		if r.File, r.Space = 0, new(space.Bitmap); !r.Space.Decode(value) {
			err = wire.ErrCorrupt
		}
	case KindName:
		var e Entry
		if e, err = DecodeEntry(value); err != nil || e.Inode == nil {
			r.File, r.Slot = e.ID, e.Slot
			break
		}
		r.File, r.Slot, inode = e.ID, e.Slot, e.Inode
		fallthrough
	case KindInode:
		r.Inode = new(Inode)
		if err = r.Inode.Decode(inode); err == nil && r.Inode.ID != r.File {
			err = wire.ErrCorrupt
		}
		r.Block = r.Inode.First
	case KindBlock, KindXattr:
		if r.Block, err = DecodeBlock(value); len(r.Block) == 0 || r.Kind == KindBlock && (r.Index == 0 || r.Index >= MaxSize/MinBlock) {
			err = wire.ErrCorrupt
		}
	case KindListing:
		r.Page, err = DecodePage(value)
	case KindMap:
		r.Map = new(Bitmap)
		err = r.Map.Decode(value)
	}
	return r, err
}

// Value encodes a name, an inode or a block.
func (r *Record) Value() []byte {
	if r.Kind == KindBlock || r.Kind == KindXattr {
		return r.Block.Encode()
	} else if r.Inode == nil {
		return EncodeLink(r.Slot, r.File)
	}
	if r.Inode.First = r.Block; r.Kind == KindName {
		return r.Inode.EncodeEntry(r.Slot)
	}
	return r.Inode.Encode()
}
