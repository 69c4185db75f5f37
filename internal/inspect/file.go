package inspect

import (
	"errors"
	"fmt"
	"path"
	"slices"
	"strings"
	"syscall"

	"pdfs/dictionary"
	"pdfs/disks"
	"pdfs/internal/record"
	"pdfs/internal/store"
)

// File is where the records and the parts of one file are.
type File struct {
	ID      uint64   `json:"inode"`
	Size    int64    `json:"size"`
	Records []Record `json:"records"`
}

// Record is a key, its neighbours, and the extents that its value names.
type Record struct {
	Kind       string      `json:"kind"`  // name, inode, xattrs, listing, map or block
	Index      int64       `json:"index"` // of the last three
	Bytes      int         `json:"bytes"`
	Inline     int         `json:"inline_bytes"` // of the file's
	Pending    bool        `json:"pending"`      // its latest value is in the journal or the root, not in a bucket
	Problem    string      `json:"problem,omitempty"`
	Neighbours []Neighbour `json:"neighbours"`
	Extents    []Extent    `json:"extents,omitempty"`
}

// Neighbour is a bucket that could hold a record.
type Neighbour struct {
	Stripe     int   `json:"stripe"`
	Bucket     int   `json:"bucket"`
	Disk       int   `json:"disk"`
	Offset     int64 `json:"offset"`
	Load       int   `json:"load"`
	Holds      bool  `json:"holds"`
	Unreadable bool  `json:"unreadable"`
}

// Extent is bytes of a file that lie outside its records. Any Data of its parts rebuild them.
type Extent struct {
	Offset int64   `json:"offset"` // in the file
	Length int     `json:"length"`
	Data   int     `json:"data"`
	Parts  [][]Run `json:"parts"` // data first, then parity or further copies
}

// Run is a range of a disk.
type Run struct {
	Disk   int   `json:"disk"`
	Offset int64 `json:"offset"`
	Length int   `json:"length"`
}

// PathError says why a path leads to no file.
type PathError struct{ error }

func (e PathError) Unwrap() error { return e.error }

// Locate finds a file by its path from the root of the volume on devs, which stay
// open. It follows no symbolic link, and reads only that file's records.
func Locate(devs []disks.Device, name string) (File, error) {
	return withStore(devs, func(s *store.Store) (File, error) {
		l := locator{dict: s.Dict}
		if err := l.file(name); err != nil {
			return File{}, PathError{err}
		}
		return l.File, nil
	})
}

type locator struct {
	File
	dict  *dictionary.Dictionary
	block int64 // the file's block size
}

func (l *locator) get(k record.Key) (r record.Record, bytes int, err error) {
	value, err := l.dict.Get(k.Bytes())
	if errors.Is(err, dictionary.ErrNotFound) {
		return r, 0, syscall.ENOENT
	} else if err != nil {
		return r, 0, err
	}
	r, err = record.Decode(k.Bytes(), value)
	return r, len(k.Bytes()) + len(value), err
}

// resolve returns the key of a path's last name, if it has one, and of its inode.
func (l *locator) resolve(name string) (keys []record.Key, in *record.Inode, err error) {
	keys = []record.Key{{Kind: record.KindInode, ID: record.RootID}}
	for rest := strings.TrimPrefix(path.Clean("/"+name), "/"); ; {
		r, _, err := l.get(keys[len(keys)-1])
		switch {
		case err != nil:
			return nil, nil, err
		case r.Inode == nil:
			keys = append(keys, record.Key{Kind: record.KindInode, ID: r.File})
		case rest == "":
			return keys, r.Inode, nil
		case r.Inode.Type() == syscall.S_IFLNK:
			return nil, nil, errors.New("it leads through a symbolic link: give the path that the link stands for")
		case !r.Inode.IsDir():
			return nil, nil, syscall.ENOTDIR
		default:
			keys = []record.Key{{Kind: record.KindName, ID: r.File}}
			keys[0].Name, rest, _ = strings.Cut(rest, "/")
		}
	}
}

func (l *locator) file(name string) error {
	keys, in, err := l.resolve(name)
	if err != nil {
		return err
	}
	l.ID, l.Size, l.block = in.ID, in.Size, int64(in.Code.Block)
	if in.XattrsAway {
		keys = append(keys, record.Key{Kind: record.KindXattr, ID: in.ID})
	}
	for _, k := range keys {
		l.add(k)
	}
	for page := range in.Pages {
		l.add(record.Key{Kind: record.KindListing, ID: in.ID, Index: page})
	}
	if in.Blocks > 0 {
		l.walk(record.MapLevels-1, 0)
	}
	return nil
}

// walk adds a node of the file's block map, and all that is below it.
func (l *locator) walk(level int, index int64) {
	node := l.add(record.MapKey(l.ID, level, index)).Map
	for bit := int64(0); node != nil && bit < record.MapFanout; bit++ {
		if below := index*record.MapFanout + bit; node.Has(bit) && level > 0 {
			l.walk(level-1, below)
		} else if node.Has(bit) {
			l.add(record.Key{Kind: record.KindBlock, ID: l.ID, Index: below})
		}
	}
}

var kindNames = map[record.Kind]string{
	record.KindName: "name", record.KindInode: "inode", record.KindXattr: "xattrs",
	record.KindListing: "listing", record.KindMap: "map", record.KindBlock: "block",
}

// add describes a record. One that cannot be read does not hide the others.
func (l *locator) add(k record.Key) record.Record {
	decoded, bytes, err := l.get(k)
	at := l.dict.Locate(k.Bytes())
	r := Record{Kind: kindNames[k.Kind], Index: k.Index, Bytes: bytes, Pending: at.Pending}
	if err != nil {
		r.Problem, decoded = fmt.Sprint("it cannot be read: ", err), record.Record{}
	}
	for i, b := range at.Neighbours {
		r.Neighbours = append(r.Neighbours, Neighbour{b.Stripe, b.Bucket, b.Disk, b.Offset, b.Load, slices.Contains(at.Homes, i), b.Unreadable})
	}
	for _, patch := range decoded.Block {
		if r.Inline += len(patch.Inline); patch.Lost {
			r.Problem = "some of its bytes were found to be beyond repair"
		} else if patch.Extent != nil {
			r.Extents = append(r.Extents, extentOf(patch, k.Index*l.block))
		}
	}
	l.Records = append(l.Records, r)
	return decoded
}

func extentOf(patch record.Patch, blockStart int64) Extent {
	e := Extent{Offset: blockStart + int64(patch.Off), Length: patch.Len, Data: patch.Extent.Data}
	for _, part := range patch.Extent.Parts {
		var runs []Run
		for _, run := range part {
			span := run.Span()
			runs = append(runs, Run{span.Disk, span.Off, span.Len})
		}
		e.Parts = append(e.Parts, runs)
	}
	return e
}
