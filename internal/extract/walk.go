// Package extract lists and copies out the files of a volume that is not mounted.
// It goes by ids, so it also reaches names that are not UTF-8, and it goes on
// past whatever cannot be read.
package extract

import (
	"fmt"
	"io/fs"
	"maps"
	"path"
	"slices"
	"strings"
	"syscall"

	"pdfs/internal/parallel"
	"pdfs/internal/record"
	"pdfs/volume"
)

// atOnce is enough files to keep an array's disks busy.
const atOnce = 16

// File is a file that a walk holds a reference to.
type File struct {
	Path string // from the root, which is "."
	volume.Attr
}

func (f File) isDir() bool { return f.FileMode().IsDir() }

// selection is the names that are wanted in a directory. Nil means all.
type selection map[string]selection

func selectPaths(paths []string) selection {
	inner := map[string][]string{}
	for _, p := range paths {
		first, rest, _ := strings.Cut(path.Clean("/" + p)[1:], "/")
		if first == "" {
			return nil
		}
		inner[first] = append(inner[first], rest)
	}
	if len(inner) == 0 {
		return nil
	}
	s := selection{}
	for name, rest := range inner {
		s[name] = selectPaths(rest)
	}
	return s
}

type walker struct {
	v *volume.Volume
	// fail hears of each file that cannot be reached. Calls may overlap.
	fail func(path string, err error)
}

func (w walker) root() (File, error) {
	attr, err := w.v.GetAttr(volume.Root)
	return File{".", attr}, err
}

// children passes the wanted files of a directory to visit, in batches sorted by
// name. Names that are given are not looked for in the listing, which may be lost.
func (w walker) children(dir File, want selection, visit func([]File)) {
	names := slices.Collect(maps.Keys(want))
	if want == nil {
		var err error
		if names, err = w.listing(dir); err != nil {
			w.fail(dir.Path, fmt.Errorf("not all names can be listed: %w", err))
		}
	}
	slices.Sort(names)
	for batch := range slices.Chunk(names, 16*atOnce) {
		files := make([]File, len(batch))
		_ = parallel.Limit(len(batch), atOnce, func(i int) error {
			f := File{Path: path.Join(dir.Path, batch[i])}
			var err error
			if f.Attr, err = w.v.Lookup(dir.ID, batch[i]); err != nil {
				w.fail(f.Path, err)
			} else if !f.isDir() && want[batch[i]] != nil {
				w.fail(f.Path, syscall.ENOTDIR)
				w.v.Forget(f.ID, 1)
			} else {
				files[i] = f
			}
			return nil
		})
		files = slices.DeleteFunc(files, func(f File) bool { return f.ID == 0 })
		visit(files)
		for _, f := range files {
			w.v.Forget(f.ID, 1)
		}
	}
}

// List passes to show the files at paths, or for a directory those in it, and
// with deep all that is below them. No paths means the root. A symbolic link is
// not followed; show gets its target.
func List(v *volume.Volume, paths []string, deep bool, show func(f File, target string), fail func(path string, err error)) error {
	w := walker{v, fail}
	var list func(dir File, want selection)
	list = func(dir File, want selection) {
		w.children(dir, want, func(files []File) {
			for _, f := range files {
				if want == nil || !f.isDir() {
					show(f, w.target(f))
				}
				if f.isDir() && (deep || want != nil) {
					list(f, want[path.Base(f.Path)])
				}
			}
		})
	}
	root, err := w.root()
	if err == nil {
		list(root, selectPaths(paths))
	}
	return err
}

func (w walker) target(f File) (target string) {
	if f.FileMode().Type() != fs.ModeSymlink {
		return ""
	}
	target, err := w.v.Readlink(f.ID)
	if err != nil {
		w.fail(f.Path, err)
		return ""
	}
	return target
}

// The cookies of a listing are its slots, after those of "." and "..".
const firstCookie = 2

func pageOf(e volume.Entry) uint64 { return (e.Next - 1 - firstCookie) / record.SlotsPerPage }

// listing returns the names in all pages of a directory that can be read.
func (w walker) listing(dir File) (names []string, failure error) {
	for page := uint64(0); ; page++ {
		err := w.v.ReadDir(dir.ID, firstCookie+page*record.SlotsPerPage, func(e volume.Entry) bool {
			names, page = append(names, e.Name), pageOf(e)
			return true
		})
		if err == nil {
			return names, failure
		} else if _, gone := w.v.GetAttr(dir.ID); gone != nil { // without the inode, no page is the last
			return names, err
		}
		failure = err
	}
}
