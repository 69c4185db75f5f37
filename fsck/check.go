package fsck

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"

	"pdfs/dictionary"
	"pdfs/internal/record"
	"pdfs/internal/store"
)

// A report keeps this many problems of each kind, and a check this many fixes.
// A repair that needs more takes more passes.
const (
	maxProblems = 100_000
	maxFixes    = 200_000
)

// checker is one check of an open store.
type checker struct {
	Report
	store *store.Store
	opts  Options

	balances balances
	space    spaceCheck
	payloads payloadCheck
	dirs     map[uint64]record.Key // where each directory's name is
	orphans  map[uint64]bool
	sizes    map[int]bool // of blocks, as the inodes have them
	lastID   uint64
	count    map[Kind]int

	// Listings are rebuilt from names, so they wait until the names are right.
	fixes, listingFixes []fix
}

func newChecker(s *store.Store, o Options) *checker {
	c := &checker{store: s, opts: o, dirs: map[uint64]record.Key{}, orphans: map[uint64]bool{}, sizes: map[int]bool{}, count: map[Kind]int{}}
	c.Recovered, c.Problems, c.Repaired = s.Recovered, []Problem{}, []Problem{}
	c.balances = newBalances(s.Dict.Status().Records)
	c.space, c.payloads = newSpaceCheck(c), payloadCheck{checker: c, damaged: map[int]int64{}, lost: map[uint64]bool{}}
	return c
}

func (c *checker) report(kind Kind, file uint64, detail string) {
	if c.count[kind]++; c.count[kind] > maxProblems {
		c.Unlisted++
		return
	}
	c.Problems = append(c.Problems, Problem{Kind: kind, File: file, Detail: detail})
}

// mend reports a problem that f fixes.
func (c *checker) mend(kind Kind, file uint64, detail string, f fix) {
	c.report(kind, file, detail)
	if len(c.fixes) < maxFixes {
		c.fixes = append(c.fixes, f)
	}
}

func (c *checker) run(ctx context.Context) error {
	c.checkDisks()
	for _, mark := range c.store.Counters(record.OrphanKind) {
		c.orphans[mark.N()] = true
		c.balances.add(mark.N(), termOrphan, c.store.Count(mark))
	}
	c.balances.add(record.RootID, termRoot, 1)
	found, err := c.scan(ctx, "checking", true, c.first)
	if err != nil {
		return err
	}
	c.payloads.finish()
	c.checkTable(found)
	c.space.finish()
	for _, step := range []func(context.Context) error{c.space.findOverlaps, c.examineSuspects} {
		if err := step(ctx); err != nil {
			return err
		}
	}
	c.checkCycles()
	c.checkCounts()
	slices.SortStableFunc(c.Problems, func(a, b Problem) int { return cmp.Or(cmp.Compare(a.Kind, b.Kind), cmp.Compare(a.File, b.File)) })
	return c.namePaths(ctx)
}

// scan passes every record that can be decoded to visit, which may keep it.
// The first scan reports the others.
func (c *checker) scan(ctx context.Context, stage string, first bool, visit func(*record.Record)) (dictionary.Findings, error) {
	done, total := int64(0), c.store.Dict.Status().Records
	return c.store.Dict.Scan(ctx, func(key, value []byte) {
		if done++; c.opts.Progress != nil && (done%256 == 0 || done == total) {
			c.opts.Progress(stage, min(done, total), total)
		}
		if r, err := record.Decode(key, slices.Clone(value)); err == nil {
			visit(&r)
		} else if first {
			key := slices.Clone(key)
			c.mend(Record, 0, fmt.Sprintf("the record of key %x cannot be decoded", key), func(m *mender) error { return m.put(key, nil) })
		}
	})
}

// first is the look that every record gets.
func (c *checker) first(r *record.Record) {
	c.Records++
	c.lastID = max(c.lastID, r.File)
	if r.Inode != nil {
		c.sizes[r.Inode.Code.Block] = true
		if c.Files++; r.Inode.IsDir() && r.Kind == record.KindName {
			c.dirs[r.File] = r.Key
		}
	}
	c.space.add(r)
	c.payloads.add(r)
	c.enter(r)
}

func (c *checker) checkDisks() {
	if c.store.Truncated {
		c.report(Journal, 0, "the last changes before the volume stopped may be missing")
	}
	for _, d := range c.store.Array.Disks() {
		switch m := d.Member(); {
		case m.Gone:
		case m.Out:
			c.report(Disk, 0, d.String()+" is missing")
		case m.Stale:
			c.report(Disk, 0, d.String()+" has missed writes")
		case !c.Recovered: // after a power cut, labels may be half written
			if label, root := c.store.Array.Flaws(d); label || root {
				c.report(Label, 0, d.String()+" has a damaged copy of its label or of the root")
			}
		}
	}
}

func (c *checker) checkTable(f dictionary.Findings) {
	for _, disk := range slices.Sorted(maps.Keys(f.Damaged)) {
		c.report(Bucket, 0, fmt.Sprintf("%s has %d damaged buckets", c.store.Array.Disk(disk), f.Damaged[disk]))
	}
	if f.Incomplete > 0 {
		c.report(Bucket, 0, fmt.Sprintf("%d buckets are missing or incomplete", f.Incomplete))
	}
	if f.Lost > 0 {
		c.report(Copies, 0, fmt.Sprintf("%d records have no copy left", f.Lost))
	} else if f.Disagree || f.Lost < 0 {
		c.report(Copies, 0, "the copies of some records differ, or are miscounted")
	}
}

// checkCycles finds directories that are their own ancestors.
func (c *checker) checkCycles() {
	walk := map[uint64]uint64{} // the start of the walk that first came by
	for start := range c.dirs {
		for id := start; walk[id] == 0; {
			key, named := c.dirs[id]
			if walk[id] = start; !named {
				break
			}
			if id = key.ID; walk[id] == start {
				name := c.dirs[id]
				c.mend(Unreachable, id, "the directory lies within itself", func(m *mender) error { return m.adopt(name) })
			}
		}
	}
}

func (c *checker) checkCounts() {
	files, lastID := c.Files, int64(c.lastID)
	if c.store.Count(record.Files) != files || c.store.Count(record.LastID) < lastID {
		c.report(Counts, 0, fmt.Sprintf("the volume counts %d files up to id %d, and has %d up to id %d",
			c.store.Count(record.Files), c.store.Count(record.LastID), files, lastID))
		// First, because other fixes make new files.
		c.fixes = slices.Insert(c.fixes, 0, func(m *mender) error {
			tx := m.Begin()
			tx.Set(record.Files, files)
			tx.Raise(record.LastID, lastID)
			return tx.Commit()
		})
	}
}

// namePaths finds a path for each file that has a problem.
func (c *checker) namePaths(ctx context.Context) error {
	names := map[uint64]record.Key{}
	for _, p := range c.Problems {
		if p.File > record.RootID {
			names[p.File] = record.Key{}
		}
	}
	if len(names) > 0 {
		_, err := c.scan(ctx, "finding paths", false, func(r *record.Record) {
			if _, wanted := names[r.File]; wanted && r.Kind == record.KindName {
				names[r.File] = r.Key
			}
			for i := 0; r.Page != nil && i < len(r.Page.Items); i++ {
				it := r.Page.Items[i] // which still has the name of a file whose record is lost
				if key, wanted := names[it.ID]; wanted && key.Name == "" {
					names[it.ID] = record.Key{ID: r.ID, Name: string(it.Name)}
				}
			}
		})
		if err != nil {
			return err
		}
	}
	for i := range c.Problems {
		c.Problems[i].Path = c.path(c.Problems[i].File, names)
	}
	return nil
}

// path is empty for a file that the root does not lead to.
func (c *checker) path(id uint64, names map[uint64]record.Key) (path string) {
	for depth := 0; id != record.RootID; depth++ {
		key := cmp.Or(c.dirs[id], names[id])
		if key.Name == "" || depth > len(c.dirs)+len(names) {
			return ""
		}
		id, path = key.ID, "/"+key.Name+path
	}
	return cmp.Or(path, "/")
}
