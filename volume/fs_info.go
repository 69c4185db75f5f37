package volume

import (
	"io/fs"
	"path"
	"syscall"
	"time"
)

var specialBits = [...]struct {
	unix uint32
	mode fs.FileMode
}{{syscall.S_ISUID, fs.ModeSetuid}, {syscall.S_ISGID, fs.ModeSetgid}, {syscall.S_ISVTX, fs.ModeSticky}}

var fileTypes = map[uint32]fs.FileMode{
	syscall.S_IFDIR: fs.ModeDir, syscall.S_IFLNK: fs.ModeSymlink, syscall.S_IFIFO: fs.ModeNamedPipe,
	syscall.S_IFSOCK: fs.ModeSocket, syscall.S_IFBLK: fs.ModeDevice, syscall.S_IFCHR: fs.ModeDevice | fs.ModeCharDevice,
}

func fileMode(unix uint32) fs.FileMode {
	mode := fs.FileMode(unix).Perm() | fileTypes[unix&syscall.S_IFMT]
	for _, bit := range specialBits {
		if unix&bit.unix != 0 {
			mode |= bit.mode
		}
	}
	return mode
}

// permissions undoes fileMode, except for the type.
func permissions(mode fs.FileMode) uint32 {
	unix := uint32(mode.Perm())
	for _, bit := range specialBits {
		if mode&bit.mode != 0 {
			unix |= bit.unix
		}
	}
	return unix
}

func (a Attr) is(kind uint32) bool { return a.Mode&syscall.S_IFMT == kind }

// FileMode is Mode as package fs has it.
func (a Attr) FileMode() fs.FileMode { return fileMode(a.Mode) }

type fileInfo struct {
	path string
	attr Attr
}

func (i fileInfo) Name() string       { return path.Base(i.path) }
func (i fileInfo) Size() int64        { return i.attr.Size }
func (i fileInfo) Mode() fs.FileMode  { return i.attr.FileMode() }
func (i fileInfo) ModTime() time.Time { return i.attr.Mtime }
func (i fileInfo) IsDir() bool        { return i.attr.is(syscall.S_IFDIR) }
func (i fileInfo) Sys() any           { return i.attr } //nolint:forbidigo // fs.FileInfo sets the signature

type dirEntry struct {
	fs   *FS
	path string
	kind fs.FileMode
}

func (e dirEntry) Name() string               { return path.Base(e.path) }
func (e dirEntry) IsDir() bool                { return e.kind.IsDir() }
func (e dirEntry) Type() fs.FileMode          { return e.kind }
func (e dirEntry) Info() (fs.FileInfo, error) { return e.fs.Lstat(e.path) }
