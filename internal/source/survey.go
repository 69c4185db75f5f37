package source

import (
	"context"
	"os"

	"golang.org/x/sys/unix"
)

// Totals is how much a tree holds.
type Totals struct {
	Names int64
	Bytes int64 // without holes; a file with names outside the tree counts in part
}

// Survey walks a tree without reading contents. It fails on what cannot be opened.
func Survey(ctx context.Context, path string, omit map[Identity]bool, progress func(Totals)) (Totals, error) {
	top, err := Top(path)
	if err != nil {
		return Totals{}, err
	}
	defer top.Close()
	var t Totals
	var visit func(f *File) error
	root := os.Geteuid() == 0
	visit = func(f *File) error {
		if omit[f.Identity()] {
			return nil
		}
		if t.Names++; t.Names%1024 == 0 {
			progress(t)
		}
		// Root can open anything, and a small file's holes make no difference.
		if f.Type() == unix.S_IFREG && root && f.Size <= 64<<10 {
			t.Bytes += int64(min(f.Size, f.Blocks*512)) / int64(max(1, f.Nlink))
			return ctx.Err()
		}
		if err := f.Open(); err != nil {
			return err
		}
		defer f.Close()
		if f.Type() == unix.S_IFDIR {
			return f.Each(visit)
		}
		for off := int64(0); f.Type() == unix.S_IFREG && off < int64(f.Size); {
			data, err := f.NextData(off)
			if err != nil {
				return err
			}
			t.Bytes, off = t.Bytes+(data.To-data.From)/int64(max(1, f.Nlink)), data.To
		}
		return ctx.Err()
	}
	err = top.Each(visit)
	return t, err
}
