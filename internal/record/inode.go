package record

import (
	"syscall"
	"time"

	"pdfs/internal/payload"
	"pdfs/internal/wire"
)

// MinBlock keeps the number of blocks of the largest file within the block map.
const MinBlock = 64 << 10

// Inode is a file's attributes and its block 0.
type Inode struct {
	ID                          uint64
	Mode, Links, UID, GID, Rdev uint32
	Size                        int64
	Used                        int64 // bytes stored, before redundancy
	Mtime, Atime, Ctime, Btime  time.Time
	Code                        payload.Code // of a directory: what new files get

	Xattrs     []byte // encoded, unless they have a record of their own
	XattrsAway bool
	Capability bool // one of them is security.capability

	Blocks int64 // records of later blocks
	First  Block

	// A directory lists Entries names in pages [0, Pages). Empty pages from before
	// it was last emptied may exist up to Kept. Pages with room form a list.
	Entries, Pages, Kept int64
	Roomy                int64 // first page of that list, plus one
}

// Type is the S_IFMT bits.
func (in *Inode) Type() uint32 { return in.Mode & syscall.S_IFMT }

// IsDir reports whether the file is a directory.
func (in *Inode) IsDir() bool { return in.Type() == syscall.S_IFDIR }

// Encode returns the value of a KindInode record.
func (in *Inode) Encode() []byte {
	w := make(wire.Writer, 0, 160)
	in.encode(&w)
	return w
}

func (in *Inode) encode(w *wire.Writer) {
	w.Uint(in.ID)
	for _, v := range [...]uint32{in.Mode, in.Links, in.UID, in.GID, in.Rdev} {
		w.Uint(uint64(v))
	}
	w.Uint(uint64(in.Size))
	w.Uint(uint64(in.Used))
	var last int64
	for _, t := range [...]time.Time{in.Mtime, in.Atime, in.Ctime, in.Btime} {
		w.Signed(t.Unix() - last)
		w.U32(uint32(t.Nanosecond()))
		last = t.Unix()
	}
	w.Int(in.Code.Data)
	w.Int(in.Code.Parity)
	w.Int(in.Code.Block / payload.Piece)
	w.Flags(in.XattrsAway, in.Capability)
	w.Bytes(in.Xattrs)
	if in.IsDir() {
		for _, v := range [...]int64{in.Entries, in.Pages, in.Kept, in.Roomy} {
			w.Uint(uint64(v))
		}
		return
	}
	w.Uint(uint64(in.Blocks))
	in.First.encode(w)
}

// Decode reads the value of a KindInode record. The inode points into p.
func (in *Inode) Decode(p []byte) error {
	r := wire.NewReader(p)
	if in.decodeAttrs(&r); !in.IsDir() {
		in.First = decodeBlock(&r)
	}
	return r.End()
}

// DecodeAttrs is Decode without block 0, and so without allocation.
func (in *Inode) DecodeAttrs(p []byte) error {
	r := wire.NewReader(p)
	in.decodeAttrs(&r)
	return r.Err()
}

func (in *Inode) decodeAttrs(r *wire.Reader) {
	*in = Inode{ID: uint64(r.Upto(MaxID))}
	in.Mode, in.Links, in.UID, in.GID, in.Rdev = r.Uint32(), r.Uint32(), r.Uint32(), r.Uint32(), r.Uint32()
	in.Size, in.Used = r.Upto(MaxSize), r.Upto(4*MaxSize)
	var sec int64
	for _, t := range [...]*time.Time{&in.Mtime, &in.Atime, &in.Ctime, &in.Btime} {
		sec += r.Signed()
		nsec := r.U32()
		r.Require(nsec < 1e9)
		*t = time.Unix(sec, int64(nsec))
	}
	in.Code = payload.Code{Data: r.Int(payload.MaxData), Parity: r.Int(payload.MaxParity)}
	in.Code.Block = r.Int(payload.MaxSize/payload.Piece) * payload.Piece
	r.Require(in.ID > 0 && in.Code.Data > 0 && in.Code.Block >= max(MinBlock, in.Code.Data*payload.Piece))
	r.Flags(&in.XattrsAway, &in.Capability)
	in.Xattrs = r.Bytes()
	if in.IsDir() {
		in.Entries = r.Upto(MaxID)
		in.Pages, in.Kept = r.Upto(maxPages), r.Upto(maxPages)
		in.Roomy = r.Upto(in.Pages)
	} else {
		in.Blocks = r.Upto(MaxSize / MinBlock)
	}
}

// Entry is the value of a name. A file with one name has its inode here, so that
// a small file is one record; any other has it under its id.
type Entry struct {
	Slot  int64 // in the directory's listing
	ID    uint64
	Inode []byte // encoded; nil if it is under the id
}

// EncodeLink returns the entry of a file whose inode is under its id.
func EncodeLink(slot int64, id uint64) []byte {
	var w wire.Writer
	w.Uint(uint64(slot))
	w.Uint(id)
	return w
}

// EncodeEntry returns the entry of a file with one name.
func (in *Inode) EncodeEntry(slot int64) []byte {
	w := make(wire.Writer, 0, 160)
	w.Uint(uint64(slot))
	in.encode(&w)
	return w
}

// DecodeEntry reads the value of a name. The entry points into p.
func DecodeEntry(p []byte) (Entry, error) {
	r := wire.NewReader(p)
	e := Entry{Slot: r.Upto(maxPages * SlotsPerPage)}
	inode := p[len(p)-r.Len():]
	if e.ID = uint64(r.Upto(MaxID)); r.Require(e.ID > RootID) && r.Len() > 0 {
		e.Inode = inode
	}
	return e, r.Err()
}
