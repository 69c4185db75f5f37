package volume

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync"
	"syscall"

	"golang.org/x/sync/errgroup"

	"pdfs/dictionary"
	"pdfs/disks"
	"pdfs/internal/payload"
	"pdfs/internal/record"
	"pdfs/internal/scratch"
	"pdfs/internal/source"
	"pdfs/internal/store"
	"pdfs/internal/units"
)

// DefaultLoadMemory is the default of Tree.Memory.
const DefaultLoadMemory = 128 << 20

// ErrTooSmall means that a tree does not fit the disks.
var ErrTooSmall = errors.New("does not fit")

// Tree is a directory to load into a new volume.
type Tree struct {
	Dir string
	// Omit is files and directories to leave out, should they lie within it.
	Omit []string
	// Memory bounds the buffers. Zero means DefaultLoadMemory. What does not fit
	// goes to temporary files under $TMPDIR.
	Memory int64
	// Progress may be nil. Its calls do not overlap. A total of 0 is not known yet.
	Progress func(stage string, done, total int64)
}

// Loaded says what went into a volume.
type Loaded struct {
	Files   int64    // of all types, the root included; one with several names counts once
	Bytes   int64    // of their contents, without holes
	Omitted []string // where in the tree Tree.Omit was met
	// Dropped counts, by name, the extended attributes that a volume cannot hold.
	Dropped map[string]int64
}

// A file is this many bytes' worth of work, to the progress bar.
const workPerName = 8 << 10

// Load is Format for a volume that holds a copy of a tree, with its owners,
// modes, times, links, devices, extended attributes and holes. It walks the tree
// before it writes, so most refusals leave the devices as they were. After that
// they hold no volume until all is durable.
func Load(ctx context.Context, devs []disks.Device, l Layout, t Tree) (Info, Loaded, error) {
	ld := &loader{tree: t, omit: map[source.Identity]bool{}, lastID: record.RootID}
	if ld.tree.Memory = cmp.Or(t.Memory, DefaultLoadMemory); t.Progress == nil {
		ld.tree.Progress = func(string, int64, int64) {}
	}
	if err := ld.prepare(ctx, devs, l); err != nil {
		return Info{}, Loaded{}, err
	}
	info, err := format(devs, l, func(tx *store.Tx, code payload.Code) {
		tx.Load(ctx, int(ld.tree.Memory), ld.tree.Progress, func(b *store.Bulk) error {
			if ld.bulk, ld.code = b, code; l.Ring {
				b.Store.Payloads.UseRing()
			}
			return ld.run(ctx)
		})
		tx.Raise(record.LastID, int64(ld.lastID))
		tx.Add(record.Files, int64(ld.lastID))
	})
	if errors.Is(err, payload.ErrFull) || errors.Is(err, dictionary.ErrFull) {
		err = ld.tooSmall()
	}
	ld.Files = int64(ld.lastID)
	return info, ld.Loaded, err
}

// loader turns a tree into records. One goroutine walks, gives out ids and slots
// and reads the large files, so that those are read and written in sequence.
// Small files are read side by side.
type loader struct {
	tree   Tree
	omit   map[source.Identity]bool
	totals source.Totals
	code   payload.Code
	bulk   *store.Bulk

	ctx     context.Context
	lastID  uint64
	readers *errgroup.Group
	batch   []*arrival
	linked  *scratch.Map // for each file with several names: its id, and how many were met

	mu sync.Mutex
	Loaded
	work   int64
	shared *scratch.Sorter // the first names of those files, with their inodes
}

func (l *loader) prepare(ctx context.Context, devs []disks.Device, layout Layout) (err error) {
	if l.tree.Memory < MinCache {
		return fmt.Errorf("--memory %s is too small: give at least %s", units.Format(l.tree.Memory), units.Format(MinCache))
	} else if err := cmp.Or(layout.Check(sizesOf(devs)), scratch.Check()); err != nil {
		return err
	}
	for _, path := range l.tree.Omit {
		id, err := source.Identify(path)
		if err != nil {
			return fmt.Errorf("%s: %w", path, err)
		}
		l.omit[id] = true
	}
	l.totals, err = source.Survey(ctx, l.tree.Dir, l.omit, func(t source.Totals) { l.tree.Progress("counting files", t.Names, 0) })
	var room int64
	for _, dev := range devs {
		room += dev.Size() / int64(layout.Data+layout.Parity) * int64(layout.Data)
	}
	if err == nil && l.totals.Bytes > room {
		return l.tooSmall()
	}
	return err
}

func (l *loader) tooSmall() error {
	return fmt.Errorf("%s, with %s in %s, %w on these disks with its redundancy: give more or larger ones",
		l.tree.Dir, units.Format(l.totals.Bytes), units.Count(int(l.totals.Names), "file"), ErrTooSmall)
}

func (l *loader) run(ctx context.Context) error {
	top, err := source.Top(l.tree.Dir)
	if err != nil {
		return err
	}
	l.linked, l.shared = scratch.NewMap(linkedSize), scratch.NewSorter(int(l.tree.Memory/8))
	defer l.linked.Close()
	defer l.shared.Reset()
	l.readers, l.ctx = errgroup.WithContext(ctx)
	l.readers.SetLimit(smallReaders)
	err = l.store(&arrival{File: top, id: record.RootID, key: inodeKey(Root)})
	l.dispatch(err)
	if failed := l.readers.Wait(); err == nil || errors.Is(err, context.Canceled) {
		err = cmp.Or(failed, err) // a reader's failure cancels the walk
	}
	if err != nil {
		return err
	}
	return l.storeShared(ctx)
}

// arrival is a file of the tree, with its place in the volume.
type arrival struct {
	*source.File
	id   uint64
	key  record.Key
	slot int64
}

// A reader takes a batch of files, since waking it costs more than a cached file does.
const smallReaders, smallBatch = 8, 16

// admit stores a file that has been given its place, or has a reader do so.
func (l *loader) admit(f *arrival) error {
	if err := f.Open(); err != nil {
		return err
	} else if f.Type() != syscall.S_IFREG || f.Size > uint64(l.code.Block) {
		return l.store(f)
	}
	if l.batch = append(l.batch, f); len(l.batch) == smallBatch {
		l.dispatch(nil)
	}
	return nil
}

// dispatch hands the batch to a reader. After a failure that only closes the files.
func (l *loader) dispatch(err error) {
	batch := l.batch
	l.batch = make([]*arrival, 0, smallBatch)
	l.readers.Go(func() error {
		for _, f := range batch {
			if err == nil {
				err = l.store(f)
			}
			f.Close()
		}
		return err
	})
}

// advance counts work that is done, and says whether to stop.
func (l *loader) advance(names, bytes int64) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	const reportEvery = 1 << 20
	before := l.work
	l.Bytes, l.work = l.Bytes+bytes, l.work+names*workPerName+bytes
	if l.work/reportEvery != before/reportEvery {
		l.tree.Progress("copying files", l.work, max(l.work, l.totals.Names*workPerName+l.totals.Bytes))
	}
	return l.ctx.Err()
}

func (l *loader) put(key record.Key, value []byte) error { return l.bulk.Put(key.Bytes(), value) }
