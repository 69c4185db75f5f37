package volumetest

import (
	"maps"
	"slices"
	"syscall"

	"golang.org/x/sys/unix"

	"pdfs/volume"
)

const maxSize = 1 << 60

// model applies one operation to a state. POSIX leaves open which error comes
// first, so it gathers all that apply; if there are any, the state is of no use.
type model struct {
	State
	errs   []syscall.Errno
	result Result
}

func (m *model) failIf(wrong bool, err syscall.Errno) {
	if wrong {
		m.errs = append(m.errs, err)
	}
}

// name returns the file at a path whose directory must exist, or zero.
func (m *model) name(p string) volume.ID {
	if dir, name := split(p); p != "" && !isHandle(p) {
		m.failIf(len(name) > 255, syscall.ENAMETOOLONG)
		m.failIf(!m.isDir(m.file(dir)), syscall.ENOTDIR)
	}
	return m.Paths[p]
}

func (m *model) file(p string) volume.ID {
	id := m.name(p)
	m.failIf(id == 0, syscall.ENOENT)
	return id
}

func (m *model) regular(p string) volume.ID {
	id := m.file(p)
	m.failIf(m.isDir(id), syscall.EISDIR)
	m.failIf(!m.isDir(id) && !m.Files[id].is(syscall.S_IFREG), syscall.EINVAL)
	return id
}

func (m *model) isDir(id volume.ID) bool { return m.Files[id].is(syscall.S_IFDIR) }

func (m *model) edit(id volume.ID, change func(*File)) {
	if f := m.Files[id]; len(m.errs) == 0 {
		change(&f)
		m.Files[id] = f
	}
}

// apply gives a new file the id that the volume chose.
func (m *model) apply(op Op, made volume.ID) {
	switch op.Kind {
	case Create:
		m.create(op.Path, made, File{Mode: op.Mode})
	case Symlink:
		m.create(op.Path, made, File{Mode: syscall.S_IFLNK | 0o777, Target: string(op.Data)})
	case Unnamed:
		m.failIf(!m.isDir(m.file(op.Path)), syscall.ENOTDIR)
		m.create(op.To, made, File{Mode: syscall.S_IFREG | 0o600})
	case Hold:
		m.Paths[op.To] = m.file(op.Path)
	case Release:
		delete(m.Paths, op.Path)
	case Link:
		id := m.file(op.Path)
		m.failIf(m.isDir(id), syscall.EPERM)
		m.failIf(m.name(op.To) != 0, syscall.EEXIST)
		m.Paths[op.To] = id
	case Unlink, Rmdir:
		m.remove(op.Path, op.Kind == Rmdir)
	case Rename:
		m.rename(op.Path, op.To, op.Flags)
	case Chmod:
		m.edit(m.file(op.Path), func(f *File) { f.Mode = f.Mode&syscall.S_IFMT | op.Mode })
	case Chown:
		m.edit(m.file(op.Path), func(f *File) { f.UID, f.GID = op.Owner, op.Owner })
	case SetXattr, RemoveXattr:
		m.edit(m.file(op.Path), func(f *File) { m.xattr(f, op) })
	case Fsync:
		m.file(op.Path)
	case Sync:
	default:
		m.edit(m.regular(op.Path), func(f *File) { m.bytes(&f.Content, op) })
	}
	if op.Kind == Copy {
		m.copy(op)
	}
	used := slices.Collect(maps.Values(m.Paths))
	maps.DeleteFunc(m.Files, func(id volume.ID, _ File) bool { return !slices.Contains(used, id) })
}

func (m *model) create(p string, id volume.ID, f File) {
	m.failIf(m.name(p) != 0, syscall.EEXIST)
	m.Paths[p], m.Files[id] = id, f
}

func (m *model) remove(p string, asDir bool) {
	id := m.file(p)
	m.failIf(asDir && !m.isDir(id), syscall.ENOTDIR)
	m.failIf(!asDir && m.isDir(id), syscall.EISDIR)
	m.failIf(len(m.children(p)) > 0, syscall.ENOTEMPTY)
	delete(m.Paths, p)
}

func (m *model) rename(from, to string, flags uint32) {
	src, dst := m.file(from), m.name(to)
	exchange := flags == unix.RENAME_EXCHANGE
	m.failIf(dst != 0 && flags == unix.RENAME_NOREPLACE, syscall.EEXIST)
	m.failIf(dst == 0 && exchange, syscall.ENOENT)
	m.failIf(below(to, from) || exchange && below(from, to), syscall.EINVAL)
	if src == dst {
		return
	} else if dst != 0 && !exchange {
		m.remove(to, m.isDir(src))
	}
	moved := map[string]volume.ID{}
	for p, id := range m.Paths {
		if p == from || below(p, from) {
			p = to + p[len(from):]
		} else if p == to || below(p, to) {
			p = from + p[len(to):]
		}
		moved[p] = id
	}
	m.Paths = moved
}

func (m *model) xattr(f *File, op Op) {
	_, exists := f.Xattrs[op.Name]
	m.failIf(exists && op.Flags == unix.XATTR_CREATE, syscall.EEXIST)
	m.failIf(!exists && (op.Flags == unix.XATTR_REPLACE || op.Kind == RemoveXattr), syscall.ENODATA)
	x := map[string][]byte{}
	maps.Copy(x, f.Xattrs)
	if x[op.Name], f.Xattrs = op.Data, x; op.Kind == RemoveXattr {
		delete(x, op.Name)
	}
}

func (m *model) bytes(c *Content, op Op) {
	switch end := op.Off + op.Len + int64(len(op.Data)); op.Kind {
	case Read, Copy:
		m.result.Data = c.Read(op.Off, op.Len)
	case Write:
		m.failIf(end > maxSize, syscall.EFBIG)
		*c = c.Write(op.Off, op.Data)
	case Truncate:
		m.failIf(end > maxSize, syscall.EFBIG)
		*c = c.Truncate(op.Off)
	case Fallocate:
		m.failIf(end > maxSize, syscall.EFBIG)
		if op.Flags&^unix.FALLOC_FL_KEEP_SIZE != 0 {
			*c = c.Punch(op.Off, end)
		}
		if op.Flags&unix.FALLOC_FL_KEEP_SIZE == 0 {
			*c = c.Truncate(max(c.Size, end))
		}
	}
}

// copy writes what bytes has read. As on Linux, the ranges must not overlap
// once they are cut to the end of the source.
func (m *model) copy(op Op) {
	to, size := m.regular(op.To), int64(len(m.result.Data))
	m.failIf(to == m.Paths[op.Path] && max(op.Off-op.ToOff, op.ToOff-op.Off) < size, syscall.EINVAL)
	m.failIf(size > 0 && op.ToOff+size > maxSize, syscall.EFBIG)
	m.edit(to, func(f *File) { f.Content = f.Content.Write(op.ToOff, m.result.Data) })
	m.result.Copied = size
}
