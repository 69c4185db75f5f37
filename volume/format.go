package volume

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"syscall"
	"time"

	"pdfs/dictionary"
	"pdfs/disks"
	"pdfs/expander"
	"pdfs/internal/payload"
	"pdfs/internal/record"
	"pdfs/internal/store"
)

// The limits of a layout.
const (
	MaxData   = payload.MaxData
	MaxParity = payload.MaxParity
	maxLabel  = 64
)

// Layout is what is chosen when a volume is made.
type Layout struct {
	Data, Parity int
	Bucket       int   // zero means 4 KiB
	Block        int64 // of new files; zero means about 1 MiB
	Label        string
	// Parts, if 2 to 4, keeps files of up to that many eighths of a bucket in their
	// records, coded over several buckets. They are then read in one round.
	Parts int
	// Domains is nil, or names the failure domain of each disk. A disk with an
	// empty name fails alone.
	Domains []string
	// Ring places large files by a ring block design instead of greedily.
	Ring bool
	Seed expander.Seed // of the graph; zero draws one, as all but tests should
}

// Check says what Format would refuse for disks of these sizes.
func (l Layout) Check(sizes []int64) error {
	switch n := len(sizes); {
	case n < 1 || n > disks.MaxDisks:
		return fmt.Errorf("a volume has 1 to %d disks, not %d", disks.MaxDisks, n)
	case l.Data < 1 || l.Data > MaxData:
		return fmt.Errorf("--data %d is not possible: use 1 to %d", l.Data, MaxData)
	case l.Parity < 0 || l.Parity > MaxParity:
		return fmt.Errorf("--parity %d is not possible: use 0 to %d", l.Parity, MaxParity)
	case l.Data+l.Parity > n:
		return fmt.Errorf("--data %d and --parity %d need %d disks, but there are %d: lower them or add disks", l.Data, l.Parity, l.Data+l.Parity, n)
	case len(l.Label) > maxLabel:
		return fmt.Errorf("--label has %d bytes: use at most %d", len(l.Label), maxLabel)
	}
	for i, size := range sizes {
		if size < disks.MinSize {
			return fmt.Errorf("disk %d has %d bytes: a disk needs at least %d MiB", i+1, size, disks.MinSize>>20)
		}
	}
	if _, err := fitBlock(l.Data, l.Block); err != nil {
		return fmt.Errorf("--block: %w", err)
	}
	if l.Ring && slices.Max(sizes) > slices.Min(sizes)+slices.Min(sizes)/100 {
		return errors.New("--layout ring needs disks of one size: use the default layout, which fills unequal disks evenly")
	} else if l.Ring && slices.ContainsFunc(l.Domains, func(name string) bool { return name != "" }) {
		return errors.New("--layout ring pairs every disk with every other, so it cannot keep to domains: use the default layout")
	}
	if err := l.checkDomains(len(sizes)); err != nil {
		return err
	}
	if err := dictionary.CheckBucket(cmp.Or(l.Bucket, dictionary.MinBucket)); err != nil {
		return fmt.Errorf("--bucket: %w", err)
	}
	return l.checkParts(len(sizes))
}

// Within these limits any record still fits one bucket, so that it can fall
// back on whole copies however few disks are left.
const maxParts, minPartsBucket = 4, 16 << 10

func (l Layout) checkParts(count int) error {
	switch homes := min(disks.MaxGroups, l.width(count)); {
	case l.Parts == 0:
	case l.Parts < 2 || l.Parts > maxParts:
		return fmt.Errorf("--parts %d is not possible: use 2 to %d", l.Parts, maxParts)
	case l.Bucket < minPartsBucket:
		return errors.New("--parts needs wide buckets: add --bucket 16K, 32K or 64K")
	case homes < l.Parts+l.Parity || count == l.Parts+l.Parity:
		return fmt.Errorf("--parts %d with parity %d needs %d disks that fail apart and one more to choose from: lower it or add disks", l.Parts, l.Parity, l.Parts+l.Parity)
	}
	return nil
}

// width is the most parts of one thing that can be placed, with no more in one
// domain than may be lost.
func (l Layout) width(count int) int {
	seen := map[string]int{}
	for _, name := range l.Domains {
		if seen[name]++; name != "" && seen[name] > l.Parity {
			count--
		}
	}
	return count
}

// checkDomains requires that a block can be placed with no more parts in one
// domain than it can lose.
func (l Layout) checkDomains(count int) error {
	if l.Domains == nil {
		return nil
	} else if len(l.Domains) != count {
		return fmt.Errorf("%d domains are given for %d disks", len(l.Domains), count)
	}
	for _, name := range l.Domains {
		if err := disks.CheckName(name); err != nil {
			return fmt.Errorf("--domain %w", err)
		} else if name != "" && l.Parity == 0 {
			return errors.New("--domain needs parity: with --parity 0 the loss of any domain loses data")
		}
	}
	parts := l.width(count)
	if parts >= l.Data+l.Parity {
		return nil
	}
	advice := "add domains"
	if parts > l.Parity {
		advice = fmt.Sprintf("use --data %d, raise --parity, or add domains", parts-l.Parity)
	}
	return fmt.Errorf("a block of %d+%d can lose %d parts, so no domain may hold more, and these domains then hold only %d of its %d: %s",
		l.Data, l.Parity, l.Parity, parts, l.Data+l.Parity, advice)
}

// Format makes an empty volume whose root belongs to uid and gid. It overwrites
// whatever the devices hold, and leaves them open.
func Format(devs []disks.Device, l Layout, uid, gid uint32) (Info, error) {
	return format(devs, l, func(tx *store.Tx, code payload.Code) {
		now := time.Now()
		root := record.Inode{
			ID: record.RootID, Mode: syscall.S_IFDIR | 0o755, Links: 2, UID: uid, GID: gid,
			Mtime: now, Atime: now, Ctime: now, Btime: now, Code: code,
		}
		tx.Put(inodeKey(Root).Bytes(), root.Encode())
		tx.Raise(record.LastID, record.RootID)
		tx.Add(record.Files, 1)
	})
}

func sizesOf(devs []disks.Device) []int64 {
	sizes := make([]int64, len(devs))
	for i, dev := range devs {
		sizes[i] = dev.Size()
	}
	return sizes
}

// format makes a volume with the files that fill stores, in the given code.
func format(devs []disks.Device, l Layout, fill func(*store.Tx, payload.Code)) (Info, error) {
	if err := l.Check(sizesOf(devs)); err != nil {
		return Info{}, err
	}
	array, err := disks.Create(disks.Borrowed(devs), disks.Config{Name: l.Label, Data: l.Data, Parity: l.Parity}, l.Domains, disks.Options{Patient: true})
	if err != nil {
		return Info{}, err
	}
	code := defaultCode(array)
	code.Block, _ = fitBlock(l.Data, l.Block) // checked above
	o := storeOptions(MinCache)
	o.Seed, o.Parts = l.Seed, l.Parts
	s, err := store.Format(array, cmp.Or(l.Bucket, dictionary.MinBucket), o, func(tx *store.Tx) {
		if fill(tx, code); l.Ring {
			tx.Set(record.RingLayout, 1)
		}
	})
	for _, d := range array.Disks() {
		if !d.InService() {
			err = fmt.Errorf("%s failed while it was being formatted: check or replace it", d.Member().Path)
		}
	}
	if err != nil {
		return Info{}, errors.Join(err, array.Close())
	}
	return describe(s, code.Block), array.Close()
}

func defaultCode(array *disks.Array) payload.Code {
	return payload.Code{Data: array.Data, Parity: array.Parity, Block: payload.BlockFor(array.Data)}
}
