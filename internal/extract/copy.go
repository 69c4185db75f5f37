package extract

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path"
	"slices"
	"sync"

	"golang.org/x/sys/unix"

	"pdfs/disks"
	"pdfs/internal/parallel"
	"pdfs/volume"
)

const transfer = 1 << 20

// Totals is what has been copied.
type Totals struct {
	Files int64 `json:"files"` // of all kinds, directories included
	Bytes int64 `json:"bytes"` // without holes
}

// Options say what to copy. Calls of their functions do not overlap.
type Options struct {
	Paths    []string // none means all
	Progress func(Totals)
	// Failed hears of each file that was not copied, or whose extended attributes cannot be read.
	Failed func(path string, err error)
	// Lacking hears of each copy that could not be given all its attributes.
	Lacking func(path string, err error)
}

type copier struct {
	walker
	Options
	into  string
	first map[volume.ID]string // the copies of files with several names
	dirs  []File               // innermost first

	mu     sync.Mutex
	totals Totals
	fatal  error
}

// Copy copies files, each to its own path under the folder into, which must be
// absent or empty. It keeps modes, times, links, holes and extended attributes,
// and for root owners. No copy is left of a file whose contents cannot be read in full.
// The copies are durable when it returns.
func Copy(v *volume.Volume, into string, o Options) (Totals, error) {
	c := &copier{Options: o, into: into, first: map[volume.ID]string{}}
	c.walker = walker{v, func(path string, err error) { c.locked(func() { c.Failed(path, err) }) }}
	root, err := c.root()
	if err != nil {
		return Totals{}, fmt.Errorf("the root directory cannot be read: %w", err)
	}
	folder, made, err := openEmpty(into)
	if err != nil {
		return Totals{}, err
	}
	defer func() { _ = folder.Close() }()
	c.copyDir(root, selectPaths(o.Paths))
	if made { // one that was there, such as a mount point, keeps its attributes
		c.dirs = append(c.dirs, root)
	}
	for _, dir := range c.dirs {
		c.setAttributes(dir)
		v.Forget(dir.ID, 1)
	}
	return c.totals, cmp.Or(c.fatal, unix.Syncfs(int(folder.Fd())))
}

func openEmpty(dir string) (folder *os.File, made bool, err error) {
	if err := os.Mkdir(dir, 0o700); err == nil {
		made = true
	} else if !errors.Is(err, fs.ErrExist) {
		return nil, false, fmt.Errorf("%w: give a folder that you can make", err)
	}
	if folder, err = os.OpenFile(dir, os.O_RDONLY|unix.O_DIRECTORY, 0); err != nil {
		return nil, false, fmt.Errorf("%w: give the folder to copy into last", err)
	}
	names, err := folder.Readdirnames(2)
	if err != nil && !errors.Is(err, io.EOF) || len(names) > 0 && !slices.Equal(names, []string{"lost+found"}) {
		return nil, false, errors.Join(fmt.Errorf("%s is not empty: give a new folder, last", dir), folder.Close())
	}
	return folder, made, nil
}

func (c *copier) locked(do func()) {
	c.mu.Lock()
	defer c.mu.Unlock()
	do()
}

func (c *copier) count(files, bytes int64) {
	c.locked(func() {
		c.totals.Files, c.totals.Bytes = c.totals.Files+files, c.totals.Bytes+bytes
		c.Progress(c.totals)
	})
}

func (c *copier) stopped() (stop bool) {
	c.locked(func() { stop = c.fatal != nil })
	return stop
}

// done notes how the copying of a file has ended, and reports whether it is there.
func (c *copier) done(f File, err error) bool {
	switch {
	case err == nil:
		c.count(1, 0)
	case errors.Is(err, unix.ENOSPC), errors.Is(err, unix.EDQUOT), errors.Is(err, unix.EROFS):
		c.locked(func() { c.fatal = fmt.Errorf("%w: give a writable folder with more room, or copy less at a time", err) })
	default:
		c.fail(f.Path, err)
	}
	return err == nil
}

// destination is not filepath.Join, which would resolve "link/.." wrongly.
func (c *copier) destination(f File) string { return c.into + "/" + f.Path }

func (c *copier) copyDir(dir File, want selection) {
	c.children(dir, want, func(files []File) {
		lone := func(f File) bool { return !f.isDir() && f.Links == 1 }
		_ = parallel.Limit(len(files), atOnce, func(i int) error {
			if f := files[i]; lone(f) && !c.stopped() {
				c.done(f, c.copyFile(f))
			}
			return nil
		})
		for _, f := range files {
			switch to := c.destination(f); {
			case lone(f) || c.stopped():
			case f.isDir():
				if c.done(f, makeDir(to)) {
					c.copyDir(f, want[path.Base(f.Path)])
					c.keep(dir, f)
				}
			case c.first[f.ID] != "":
				c.done(f, os.Link(c.first[f.ID], to))
			case c.done(f, c.copyFile(f)):
				c.first[f.ID] = to
			}
		}
	})
}

// keep holds a directory until the end. Given earlier, its mode could keep us
// from linking to a file in it.
func (c *copier) keep(parent, dir File) {
	if _, err := c.v.Lookup(parent.ID, path.Base(dir.Path)); err != nil {
		c.fail(dir.Path, err)
		return
	}
	c.dirs = append(c.dirs, dir)
}

// makeDir accepts the lost+found that a new filesystem starts with.
func makeDir(to string) error {
	err := os.Mkdir(to, 0o700)
	if errors.Is(err, fs.ErrExist) && path.Base(to) == "lost+found" {
		if info, statErr := os.Lstat(to); statErr == nil && info.IsDir() {
			return nil
		}
	}
	return err
}

func (c *copier) copyFile(f File) (err error) {
	switch to := c.destination(f); f.FileMode().Type() {
	case 0:
		err = c.copyContents(f, to)
	case fs.ModeSymlink:
		var target string
		if target, err = c.v.Readlink(f.ID); err == nil {
			err = os.Symlink(target, to)
		}
	default:
		err = os.NewSyscallError("mknod", unix.Mknod(to, f.Mode&unix.S_IFMT|0o600, int(f.Rdev)))
	}
	if err == nil {
		c.setAttributes(f)
	}
	return err
}

func (c *copier) copyContents(f File, to string) error {
	out, err := os.OpenFile(to, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return err
	}
	copied, err := c.copyData(f, out)
	if err == nil && copied < f.Size {
		err = out.Truncate(f.Size)
	}
	if err = cmp.Or(err, out.Close()); err != nil {
		c.count(0, -copied)
		_ = os.Remove(to) // the file is reported either way
	}
	return err
}

func (c *copier) copyData(f File, out *os.File) (copied int64, err error) {
	buf := disks.Borrow(int(min(f.Size, transfer)))
	defer buf.Release()
	for at, end := int64(0), int64(0); at < f.Size; {
		if at == end {
			if at, end, err = c.nextData(f, at); err != nil || at == end {
				return copied, err
			}
		}
		n, err := c.v.Read(f.ID, buf.B[:min(end-at, int64(len(buf.B)))], at)
		if n == 0 {
			return copied, cmp.Or(err, io.ErrUnexpectedEOF)
		} else if _, err := out.WriteAt(buf.B[:n], at); err != nil {
			return copied, err
		}
		c.count(0, int64(n))
		at, copied = at+int64(n), copied+int64(n)
	}
	return copied, nil
}

// nextData finds the next range to copy, which is empty if there is none.
func (c *copier) nextData(f File, from int64) (start, end int64, err error) {
	// Reading needs no map of the blocks, so a file without holes survives the loss of its own.
	if f.Used >= f.Size {
		return from, f.Size, nil
	}
	if start, err = c.v.Seek(f.ID, from, unix.SEEK_DATA); errors.Is(err, unix.ENXIO) {
		return 0, 0, nil
	} else if err == nil {
		end, err = c.v.Seek(f.ID, start, unix.SEEK_HOLE)
	}
	return start, end, err
}
