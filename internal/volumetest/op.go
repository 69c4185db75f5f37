package volumetest

import (
	"fmt"
	"io"

	"pdfs/volume"
)

// Kind is what an operation does.
type Kind string

// The kinds of operation, and the fields that they use beside Path.
const (
	Create      Kind = "create"  // Mode
	Symlink     Kind = "symlink" // Data
	Unnamed     Kind = "unnamed" // in the directory Path; To is the new handle
	Hold        Kind = "hold"    // To is the new handle
	Release     Kind = "release" // Path is a handle
	Link        Kind = "link"    // To
	Rename      Kind = "rename"  // To, Flags
	Unlink      Kind = "unlink"
	Rmdir       Kind = "rmdir"
	Write       Kind = "write"     // Off, Data
	Read        Kind = "read"      // Off, Len
	Truncate    Kind = "truncate"  // Off
	Fallocate   Kind = "fallocate" // Off, Len, Flags
	Copy        Kind = "copy"      // Off, Len, To, ToOff
	Chmod       Kind = "chmod"     // Mode
	Chown       Kind = "chown"     // Owner
	SetXattr    Kind = "setxattr"  // Name, Data, Flags
	RemoveXattr Kind = "rmxattr"   // Name
	Fsync       Kind = "fsync"
	Sync        Kind = "sync"
)

// Op is one operation, for a volume or for the model.
type Op struct {
	Kind               Kind
	Path, To, Name     string
	Off, ToOff, Len    int64
	Mode, Flags, Owner uint32
	Data               []byte
}

func (op Op) String() string {
	return fmt.Sprintf("%s %.40q to %.40q name %q off %d,%d len %d data %d mode %o flags %d",
		op.Kind, op.Path, op.To, op.Name, op.Off, op.ToOff, op.Len, len(op.Data), op.Mode, op.Flags)
}

// Result is what an operation returns.
type Result struct {
	ID     volume.ID // of a new file
	Data   []byte    // that was read
	Copied int64
}

// Do carries out an operation. Those without handles may run concurrently.
func (v *Volume) Do(op Op) (r Result, err error) {
	made := func(attr volume.Attr, err error) error {
		if r.ID = attr.ID; err == nil {
			v.Forget(attr.ID, 1)
		}
		return err
	}
	switch op.Kind {
	case Sync:
		err = v.Sync()
	case Release:
		v.Forget(v.handles[op.Path], 1)
		delete(v.handles, op.Path)
	case Link:
		err = v.With(op.Path, func(id volume.ID) error {
			return v.in(op.To, func(dir volume.ID, name string) error { return made(v.Link(id, dir, name)) })
		})
	case Create, Symlink, Hold, Rename, Unlink, Rmdir:
		err = v.in(op.Path, func(dir volume.ID, name string) error { return v.doName(op, dir, name, made) })
	default:
		err = v.With(op.Path, func(id volume.ID) error { return v.doFile(op, id, &r) })
	}
	return r, err
}

func (v *Volume) doName(op Op, dir volume.ID, name string, made func(volume.Attr, error) error) error {
	switch op.Kind {
	case Create:
		return made(v.Create(dir, name, op.Mode, 0, volume.Caller{}))
	case Symlink:
		return made(v.Symlink(dir, name, string(op.Data), volume.Caller{}))
	case Hold:
		attr, err := v.Lookup(dir, name)
		if err == nil {
			v.handles[op.To] = attr.ID
		}
		return err
	case Unlink:
		return v.Unlink(dir, name)
	case Rmdir:
		return v.Rmdir(dir, name)
	}
	return v.in(op.To, func(toDir volume.ID, to string) error { return v.Rename(dir, name, toDir, to, op.Flags) })
}

func (v *Volume) doFile(op Op, id volume.ID, r *Result) (err error) {
	var n int
	switch op.Kind {
	case Unnamed:
		var attr volume.Attr
		if attr, err = v.CreateUnnamed(id, 0o600, volume.Caller{}); err == nil {
			r.ID, v.handles[op.To] = attr.ID, attr.ID
		}
	case Write:
		if n, err = v.Write(id, op.Data, op.Off); err == nil && n != len(op.Data) {
			err = io.ErrShortWrite
		}
	case Read:
		p := append([]byte(nil), Bytes(0, int(op.Len))...) // so that bytes left unset show
		n, err = v.Read(id, p, op.Off)
		r.Data = p[:n]
	case Truncate:
		_, err = v.SetAttr(id, volume.Change{Size: &op.Off})
	case Fallocate:
		err = v.Fallocate(id, op.Flags, op.Off, op.Len)
	case Copy:
		err = v.With(op.To, func(to volume.ID) (err error) {
			r.Copied, err = v.CopyRange(id, op.Off, to, op.ToOff, op.Len)
			return err
		})
	case Chmod:
		_, err = v.SetAttr(id, volume.Change{Mode: &op.Mode})
	case Chown:
		_, err = v.SetAttr(id, volume.Change{UID: &op.Owner, GID: &op.Owner})
	case SetXattr:
		err = v.SetXattr(id, op.Name, op.Data, int(op.Flags))
	case RemoveXattr:
		err = v.RemoveXattr(id, op.Name)
	case Fsync:
		err = v.Fsync(id)
	default:
		err = fmt.Errorf("there is no operation %q", op.Kind)
	}
	return err
}
