package dictionary

import (
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"sync"

	"pdfs/disks"
	"pdfs/expander"
	"pdfs/internal/parallel"
	"pdfs/internal/scratch"
	"pdfs/internal/wire"
)

// Builder fills a new dictionary at the cost of a sort. The records wait in
// temporary files until their total size, and so the table's, is known. They
// are then placed greedily, the largest first, from the buckets' loads alone,
// and sorted by stripe and bucket. So each segment is written once, in order,
// and nothing is read. The rare record that finds its neighbours full goes in
// afterwards, as in a checkpoint, by moving others aside.
//
// It is not safe for concurrent use.
type Builder struct {
	d       *Dictionary
	memory  int
	spool   *scratch.Sorter // by falling load: key length u16, key, value
	digests *scratch.Sorter // to find a key that was added twice
	records int64
	load    int // in all their homes
}

// NewBuilder returns a builder for a dictionary that has had no checkpoint. It
// sorts in about this many bytes of memory, of which Add uses half. Beside that
// it needs 4 bytes for each bucket, and 2 MiB for each stripe.
func (d *Dictionary) NewBuilder(memory int) *Builder {
	return &Builder{d: d, memory: memory, spool: scratch.NewSorter(memory * 3 / 8), digests: scratch.NewSorter(memory / 8)}
}

// Add notes a record. No key may come twice.
func (b *Builder) Add(key, value []byte) error {
	if len(key)*b.d.Parts()+len(value) > b.d.MaxRecord() {
		return ErrTooLarge
	}
	size, digest := load(key, value), b.d.seed.Digest(key)
	b.records, b.load = b.records+1, b.load+b.d.footprint(size)
	var head [2]byte
	binary.LittleEndian.PutUint16(head[:], uint16(len(key)))
	return cmp.Or(b.spool.Add(scratch.Key{Hi: ^uint64(size)}, head[:], key, value), b.digests.Add(scratch.Key{Hi: digest.Hi, Lo: digest.Lo}))
}

func unspool(p []byte) (key, value []byte) {
	end := 2 + int(binary.LittleEndian.Uint16(p))
	return p[2:end], p[end:]
}

// Close frees the temporary files.
func (b *Builder) Close() {
	b.spool.Reset()
	b.digests.Reset()
}

// Finish writes the table, or returns ErrFull. The records are durable after
// the next Sync. Calls of progress, which may be nil, do not overlap.
func (b *Builder) Finish(ctx context.Context, progress func(stage string, done, total int64)) error {
	w := &draft{Dictionary: b.d, base: b.d.table.Load(), class: disks.Checkpoint}
	if w.base.buckets() > 0 {
		return errors.New("only a new dictionary can be built")
	} else if err := b.requireDistinct(); err != nil {
		return err
	}
	w.t = w.base.clone()
	w.findHomes()
	bd := &build{draft: w, from: b, ctx: ctx, report: progress, left: scratch.NewSorter(b.memory / 16)}
	defer bd.left.Reset()
	for range w.t.stripes {
		sorter := scratch.NewSorter(b.memory * 9 / 16 / len(w.t.stripes))
		defer sorter.Reset()
		bd.sorted = append(bd.sorted, sorter)
	}
	if err := bd.fit(); err != nil {
		return err
	}
	b.Close()
	w.t.records = b.records - bd.leftCount
	bd.begin("writing the table", w.t.owed)
	if err := parallel.All(len(w.t.stripes), bd.writeStripe); err != nil {
		return err
	} else if err := bd.placeLeft(); err != nil {
		return err
	}
	if w.array.Flush(); w.found > 0 {
		return fmt.Errorf("buckets that were just written cannot be read back: %w", wire.ErrCorrupt)
	}
	for _, number := range slices.Concat(w.homes...) {
		if disk := w.array.Disk(number); !disk.InService() {
			return fmt.Errorf("%s failed while the table was being written", disk)
		}
	}
	for _, l := range w.retired {
		w.opts.Space.Give(l.disk, l.off)
	}
	w.table.Store(w.t)
	return nil
}

func (b *Builder) requireDistinct() error {
	defer b.digests.Reset()
	var last scratch.Key
	return b.digests.Each(func(digest scratch.Key, _ []byte) error {
		if digest == last {
			return errors.New("a key was added twice")
		}
		last = digest
		return nil
	})
}

// build is the work of one Finish.
type build struct {
	*draft
	from   *Builder
	ctx    context.Context
	sorted []*scratch.Sorter // each stripe's copies, by bucket

	left      *scratch.Sorter // records that found no room
	leftCount int64

	reporting   sync.Mutex
	report      func(stage string, done, total int64)
	stage       string
	done, total int64
}

func (b *build) begin(stage string, total int64) { b.stage, b.done, b.total = stage, 0, total }

// advance counts work that is done, and says whether to stop.
func (b *build) advance(n int) error {
	b.reporting.Lock()
	defer b.reporting.Unlock()
	if b.done += int64(n); b.report != nil {
		b.report(b.stage, b.done, b.total)
	}
	return b.ctx.Err()
}

// fit sizes the table and places the records. If too many find no room, it
// starts again with a larger table, before anything has been written.
func (b *build) fit() error {
	total := b.from.load
	for b.reserve(b.wanted(b.t, b.usable, total)); total <= b.t.buckets()*b.shape.capacity; {
		if err := b.distribute(maxDisplacing + b.from.records/1000); !errors.Is(err, ErrFull) {
			return err
		}
		b.t.fill = max(minFill, b.t.fill*15/16)
		if !b.reserve(b.wanted(b.t, b.usable, total)) {
			return b.distribute(b.from.records)
		}
	}
	return ErrFull
}

// reserve brings the stripes up to target buckets as far as there is space, and
// reports whether any grew. They take turns, because two may share a disk.
func (b *build) reserve(target int) bool {
	before := b.t.buckets()
	target = min(target, b.bucketLimit())
	for more := true; more; {
		more = false
		for s := range b.t.stripes {
			st := &b.t.stripes[s]
			if len(st.segments) < b.shape.segmentsFor(target) {
				if at := b.take(s); at != nowhere {
					st.segments, more = append(st.segments, segment{location: at}), true
				}
			}
			st.buckets = min(target, len(st.segments)*b.shape.perSegment)
		}
	}
	for _, st := range b.t.stripes {
		slices.SortFunc(st.segments, func(x, y segment) int { return cmp.Compare(x.off, y.off) })
	}
	return b.t.buckets() > before
}

// distribute chooses every record's homes, and sends it to their sorters. It
// gives up if more than spare records find no room.
func (b *build) distribute(spare int64) error {
	const reportEvery = 1024
	b.begin("placing records", b.from.records)
	p := placer{draft: b.draft, sweeps: make([]sweep, len(b.t.stripes)), reach: b.t.reach(b.usable, b.array.PerDomain())}
	for rest := b.t.all(); rest != 0; rest &= rest - 1 {
		s := rest.first()
		p.sweeps[s] = sweep{spots: make([]spot, 1), loads: make([]int32, b.t.stripes[s].buckets)}
		b.sorted[s].Reset()
	}
	b.left.Reset()
	b.leftCount, b.t.owed = 0, 0
	it, count := &item{Change: new(Change)}, 0
	return b.from.spool.Each(func(_ scratch.Key, spooled []byte) error {
		it.Key, it.Value = unspool(spooled)
		it.Digest = b.seed.Digest(it.Key)
		for s, sw := range p.sweeps {
			if sw.spots != nil {
				hash := it.Digest.Hash(s)
				sw.spots[0] = spot{cell: int32(expander.Bucket(hash, len(sw.loads))), tag: tagOf(hash)}
			}
		}
		homes := p.place(0, it)
		if homes == 0 {
			if b.leftCount++; b.leftCount > spare {
				return ErrFull
			}
			return b.left.Add(scratch.Key{}, spooled)
		}
		b.t.owed += int64(homes.count())
		for rest := homes; rest != 0; rest &= rest - 1 {
			at := p.sweeps[rest.first()].spots[0]
			if err := b.sorted[rest.first()].Add(scratch.Key{Hi: uint64(at.cell), Lo: uint64(at.tag)<<16 | uint64(homes)}, spooled); err != nil {
				return err
			}
		}
		if count++; count%reportEvery > 0 {
			return nil
		}
		return b.advance(reportEvery)
	})
}

// placeLeft merges the records that found no room, few enough at a time that
// others are moved aside for them.
func (b *build) placeLeft() error {
	b.begin("placing the last records", b.leftCount)
	b.byKey = map[expander.Digest]*item{}
	return b.left.Each(func(_ scratch.Key, spooled []byte) error {
		key, value := unspool(spooled)
		b.add(newChange(b.seed.Digest(key), key, value))
		if len(b.batch) == maxDisplacing || b.done+1 == b.leftCount {
			if len(b.placeAll()) > 0 {
				return ErrFull
			}
			b.batch, b.byKey = nil, map[expander.Digest]*item{}
		}
		return b.advance(1)
	})
}

// sortedRecord is what a home holds of an item that distribute sent to it.
func (b *build) sortedRecord(s int, at scratch.Key, spooled []byte) record {
	key, value := unspool(spooled)
	return record{key: key, value: b.stored(value, stripeSet(at.Lo), s), homes: stripeSet(at.Lo), tag: uint16(at.Lo >> 16)}
}

// writeStripe gathers the records of one segment after the other, and writes them.
func (b *build) writeStripe(s int) error {
	per, index := b.shape.perSegment, 0
	buckets, held := make([][]record, per), make([]byte, 0, halfSize)
	flush := func() error {
		e, count := b.edit(s, index, false), 0
		for slot, records := range buckets {
			if len(records) > 0 {
				e.set(slot, records)
			}
			buckets[slot], count = records[:0], count+len(records)
		}
		e.close()
		held = held[:0]
		return b.advance(count)
	}
	err := b.sorted[s].Each(func(at scratch.Key, spooled []byte) error {
		bucket := int(at.Hi)
		if bucket/per != index {
			if err := flush(); err != nil {
				return err
			}
			index = bucket / per
		}
		held = append(held, spooled...)
		buckets[bucket%per] = append(buckets[bucket%per], b.sortedRecord(s, at, held[len(held)-len(spooled):]))
		return nil
	})
	if err != nil || len(held) == 0 {
		return err
	}
	return flush()
}
