package volumetest

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"path"
	"slices"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"
)

var names = []string{"a", "b", "c", "d", "e", "f", "line\nbreak", "\xff\xfe", strings.Repeat("n", 255)}

// Workload draws operations. Most succeed, and their offsets and sizes gather
// at the edges of records, pieces, blocks and the largest file.
type Workload struct {
	*rand.Rand
	Block int64

	state State
	paths []string // sorted, so that a seed replays
	last  Op       // the last write
}

func oneOf[T any](w *Workload, choices ...T) T { return choices[w.IntN(len(choices))] }

// Next returns an operation that suits the state.
func (w *Workload) Next(s State) Op {
	w.state, w.paths = s, slices.Sorted(maps.Keys(s.Paths))
	switch n := w.IntN(100); {
	case n < 35 || len(w.paths) < 4:
		return w.nameOp()
	case n < 82:
		return w.bytesOp()
	case n < 90:
		return w.attrOp()
	case n < 99:
		return Op{Kind: Fsync, Path: w.pick(oneOf[uint32](w, syscall.S_IFREG, syscall.S_IFREG, 0), true)}
	}
	return Op{Kind: Sync}
}

// pick returns a path, nearly always of a kind of file; zero is any.
func (w *Workload) pick(kind uint32, handles bool) string {
	if w.IntN(30) == 0 {
		kind = 0
	}
	fit := slices.DeleteFunc(slices.Clone(w.paths), func(p string) bool {
		return isHandle(p) && !handles || kind != 0 && !w.state.Files[w.state.Paths[p]].is(kind)
	})
	if len(fit) == 0 {
		return "a"
	}
	return oneOf(w, fit...)
}

// anyName may or may not exist.
func (w *Workload) anyName() string {
	name := oneOf(w, names...)
	if w.IntN(100) == 0 {
		name += strings.Repeat("x", 255)
	}
	return path.Join(w.pick(syscall.S_IFDIR, false), name)
}

func (w *Workload) oldName(kind uint32) string {
	if p := w.pick(kind, false); p != "" && w.IntN(20) > 0 {
		return p
	}
	return w.anyName()
}

func (w *Workload) nameOp() Op {
	n := w.IntN(100)
	if len(w.paths) > 40 {
		n = 45 + w.IntN(55)
	}
	switch {
	case n < 38:
		kind := oneOf[uint32](w, syscall.S_IFREG, syscall.S_IFREG, syscall.S_IFREG, syscall.S_IFDIR)
		if n < 2 {
			kind = oneOf[uint32](w, syscall.S_IFIFO, syscall.S_IFSOCK, syscall.S_IFCHR, syscall.S_IFBLK)
		}
		return Op{Kind: Create, Path: w.anyName(), Mode: kind | w.Uint32N(0o1000)}
	case n < 41:
		return Op{Kind: Symlink, Path: w.anyName(), Data: Bytes(w.Int(), oneOf(w, 1, 30, 600, 4095))}
	case n < 49:
		return Op{Kind: Link, Path: w.pick(syscall.S_IFREG, true), To: w.anyName()}
	case n < 70:
		flags := oneOf[uint32](w, 0, 0, 0, unix.RENAME_NOREPLACE, unix.RENAME_EXCHANGE)
		return Op{Kind: Rename, Path: w.oldName(0), To: oneOf(w, w.anyName(), w.oldName(0)), Flags: flags}
	case n < 83:
		return Op{Kind: Unlink, Path: w.oldName(oneOf[uint32](w, 0, syscall.S_IFREG))}
	case n < 89:
		return Op{Kind: Rmdir, Path: w.oldName(syscall.S_IFDIR)}
	}
	handle := fmt.Sprint("#", w.IntN(4))
	if w.state.Paths[handle] != 0 {
		return Op{Kind: Release, Path: handle}
	}
	return oneOf(w, Op{Kind: Hold, Path: w.oldName(syscall.S_IFREG), To: handle}, Op{Kind: Unnamed, Path: w.pick(syscall.S_IFDIR, false), To: handle})
}

func (w *Workload) length() int64 {
	if w.IntN(40) == 0 {
		return w.Block*int64(1+w.IntN(2)) + oneOf[int64](w, 0, 0, 1, -1, 5000)
	}
	return oneOf(w, 1+w.Int64N(100), 1+w.Int64N(700), 4096, 1+w.Int64N(5000), 1+w.Int64N(20_000), 1+w.Int64N(90_000))
}

func (w *Workload) offset(p string) int64 {
	c := w.state.Files[w.state.Paths[p]].Content
	switch n := w.IntN(100); {
	case n < 15:
		return 0
	case n < 35:
		return c.Size
	case n < 70 && len(c.spans) > 0:
		s := oneOf(w, c.spans...)
		return oneOf(w, s.off, s.end(), s.off+w.Int64N(int64(len(s.data))))
	case n < 85:
		return w.Int64N(100_000)
	case n < 97:
		return max(0, w.Block*w.Int64N(4)-oneOf(w, 0, w.length()))
	}
	return oneOf(w, 2048*w.Block, 1<<40, maxSize) - w.length()
}

func (w *Workload) bytesOp() Op {
	p := w.pick(syscall.S_IFREG, true)
	again := w.state.Paths[w.last.Path] != 0 && w.last.Path != "" && w.IntN(2) == 0
	if again {
		p = w.last.Path
	}
	op := Op{Path: p, Off: w.offset(p), Len: w.length()}
	switch n := w.IntN(100); {
	case n < 60:
		if again && n < 30 {
			op.Off = min(maxSize, w.last.Off+int64(len(w.last.Data)))
		}
		w.last = Op{Kind: Write, Path: p, Off: op.Off, Data: Bytes(w.Int(), int(op.Len))}
		return w.last
	case n < 75:
		op.Kind = Read
	case n < 84:
		op.Kind, op.Len = Truncate, 0
	case n < 94:
		const keep = unix.FALLOC_FL_KEEP_SIZE
		op.Kind = Fallocate
		op.Flags = oneOf[uint32](w, 0, keep, unix.FALLOC_FL_ZERO_RANGE, unix.FALLOC_FL_ZERO_RANGE|keep, unix.FALLOC_FL_PUNCH_HOLE|keep)
		if op.Flags&^keep != 0 && w.IntN(4) == 0 {
			op.Len += w.Block * w.Int64N(4)
		}
	default:
		op.Kind, op.To = Copy, w.pick(syscall.S_IFREG, true)
		op.ToOff = w.offset(op.To)
	}
	return op
}

func (w *Workload) attrOp() Op {
	op := Op{Path: w.pick(0, true), Name: oneOf(w, "user.a", "user.b", "trusted.c")}
	switch op.Kind = oneOf(w, Chmod, Chown, SetXattr, SetXattr, SetXattr, RemoveXattr); op.Kind {
	case Chmod:
		op.Mode = w.Uint32N(0o2000)
	case Chown:
		op.Owner = w.Uint32()
	case SetXattr:
		op.Data = Bytes(w.Int(), oneOf(w, 0, 10, 200, 400, 3000, 64<<10))
		op.Flags = oneOf[uint32](w, 0, 0, 0, unix.XATTR_CREATE, unix.XATTR_REPLACE)
	}
	return op
}
