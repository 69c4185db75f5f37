package dictionary

import (
	"errors"
	"math/bits"
	"sync"

	"pdfs/expander"
	"pdfs/loadbalance"
)

// Dynamic is the dictionary of Theorem 7. Half of its disks, up to 32, have buckets
// that say which keys are present. The other half have arrays of fields, of falling
// size, and a record is in the first where two thirds of its neighbours were free.
// The buckets and the first array are read together. So a miss takes one round,
// a hit 1+ε on average and two at most, and an update 2+ε on average.
//
// It never returns wrong bytes or a false ErrNotFound, and a power cut leaves it
// as of a Sync. For that every block has two places, and a checksum in memory and
// in the root. It has no redundancy: what needs a damaged block or a missing disk
// is ErrUnreadable for good, and after a failed write it can only be read.
//
// It is safe for concurrent use, but an update excludes all else while it lasts.
type Dynamic struct {
	fieldShape          // a field's head is 1 if it is in use
	seed                expander.Seed
	capacity, maxRecord int
	members             blockRegion
	levels              []blockRegion

	mu     sync.RWMutex
	blocks blockStore
	count  int
	err    error // once set, nothing more is written
}

// keyProbe is the blocks that one operation on a key has read.
type keyProbe struct {
	*Dynamic
	digest expander.Digest
	held   []*heldBlock

	buckets, first []*heldBlock // the neighbours among the buckets, and in the first array
	// Once the key is found:
	bucket *heldBlock
	slot   int
	homes  []*heldBlock
}

// neighbours names the blocks of the key's neighbours in some stripes of a region.
func (p *keyProbe) neighbours(r *blockRegion, perBlock int, stripes uint32) []*heldBlock {
	from := len(p.held)
	for stripe := range p.degree {
		if stripes>>stripe&1 != 0 {
			vertex := expander.Bucket(p.digest.Hash(r.firstHash+stripe), r.vertices)
			p.held = append(p.held, &heldBlock{blockRegion: r, stripe: stripe, index: vertex / perBlock, vertex: vertex})
		}
	}
	return p.held[from:]
}

const everyStripe = ^uint32(0)

// level returns the key's neighbours in some stripes of an array. That takes a
// round, except for the first array.
func (p *keyProbe) level(level int, stripes uint32) (blocks []*heldBlock) {
	if level > 0 {
		blocks = p.neighbours(&p.levels[level], p.perBlock, stripes)
		p.blocks.read(blocks)
		return blocks
	}
	for _, b := range p.first {
		if stripes>>b.stripe&1 != 0 {
			blocks = append(blocks, b)
		}
	}
	return blocks
}

// find reads the buckets and the first array in one round, and the record's
// fields in a second if they are in a later array.
func (p *keyProbe) find() error {
	p.buckets, p.first = p.neighbours(&p.members, 1, everyStripe), p.neighbours(&p.levels[0], p.perBlock, everyStripe)
	p.blocks.read(p.held)
	absent := ErrNotFound
	for _, b := range p.buckets {
		if b.buf == nil {
			absent = ErrUnreadable
		} else if slot := memberBucket(b.buf.B).find(p.digest); slot >= 0 {
			p.bucket, p.slot = b, slot
			return p.follow()
		}
	}
	return absent
}

func (p *keyProbe) follow() error {
	e, err := p.decodeMember(memberBucket(p.bucket.buf.B).slot(p.slot))
	if err != nil {
		return ErrUnreadable
	}
	p.homes = p.level(e.level, e.homes)
	for _, b := range p.homes {
		if b.buf == nil {
			return ErrUnreadable
		}
	}
	return nil
}

func (p *keyProbe) release() {
	for _, b := range p.held {
		b.buf.Release()
	}
}

// Get returns a key's value.
func (d *Dynamic) Get(key []byte) ([]byte, error) {
	d.mu.RLock()
	defer d.mu.RUnlock()
	p := keyProbe{Dynamic: d, digest: d.seed.Digest(key)}
	defer p.release()
	if err := p.find(); err != nil {
		return nil, err
	}
	joined := make([]byte, 0, d.shares*d.share)
	for _, b := range p.homes {
		_, share := d.field(b.buf.B, b.vertex)
		joined = append(joined, share...)
	}
	value, err := decodeSpread(joined, key)
	if err != nil {
		return nil, ErrUnreadable // the bucket says that the key is there
	}
	return value, nil
}

// Put sets a key's value. It is durable after the next Sync.
func (d *Dynamic) Put(key, value []byte) error {
	if len(key)+len(value) > d.maxRecord {
		return ErrTooLarge
	}
	return d.update(key, func(p *keyProbe, found bool) (added int, err error) {
		if !found {
			if added, err = 1, p.admit(); err != nil {
				return 0, err
			}
		}
		p.setFields(1, encodeSpread(key, value))
		return added, nil
	})
}

// Delete removes a key, if it is there. It is durable after the next Sync.
func (d *Dynamic) Delete(key []byte) error {
	return d.update(key, func(p *keyProbe, found bool) (int, error) {
		if !found {
			return 0, nil
		}
		p.setFields(0, nil)
		memberBucket(p.bucket.buf.B).remove(p.slot)
		p.bucket.changed = true
		return -1, nil
	})
}

// update finds a key, lets change edit the blocks, and writes them in one round.
func (d *Dynamic) update(key []byte, change func(p *keyProbe, found bool) (added int, err error)) error {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.err != nil {
		return d.err
	}
	p := keyProbe{Dynamic: d, digest: d.seed.Digest(key)}
	defer p.release()
	err := p.find()
	if err != nil && !errors.Is(err, ErrNotFound) {
		return err
	}
	added, err := change(&p, err == nil)
	if err != nil {
		return err
	}
	if d.err = d.blocks.write(p.held); d.err == nil {
		d.count += added
	}
	return d.err
}

func (p *keyProbe) setFields(inUse byte, spread []byte) {
	for i, b := range p.homes {
		head, share := p.field(b.buf.B, b.vertex)
		head[0], b.changed = inUse, true
		p.fill(share, spread, i)
	}
}

// admit puts a new key in its least loaded bucket (section 3), and gives it
// fields in the first array where it fits (section 4.3).
func (p *keyProbe) admit() error {
	choices := make([]loadbalance.Choice, len(p.buckets))
	for i, b := range p.buckets {
		choices[i].Load = float64(memberBucket(b.buf.B).count())
	}
	least := p.buckets[loadbalance.Greedy(nil, choices, 1, 1)[0]]
	bucket := memberBucket(least.buf.B)
	if p.count >= p.capacity || bucket.count() == membersPerBucket {
		return ErrFull
	}
	for level := range p.levels {
		blocks := p.level(level, everyStripe)
		if homes := p.freeFields(blocks); homes != 0 {
			for rest := homes; rest != 0; rest &= rest - 1 {
				p.homes = append(p.homes, blocks[bits.TrailingZeros32(rest)])
			}
			bucket.add(memberEntry{p.digest, level, homes})
			least.changed = true
			return nil
		}
	}
	return ErrFull
}

// freeFields picks the stripes for a record, or none if too few have its field
// free. It begins at a stripe that depends on the key, so that all fill alike.
func (p *keyProbe) freeFields(blocks []*heldBlock) (homes uint32) {
	for i := range blocks {
		b := blocks[(int(p.digest.Lo>>32)+i)%len(blocks)]
		if b.buf == nil {
			continue
		}
		if head, _ := p.field(b.buf.B, b.vertex); head[0] == 0 {
			if homes |= 1 << b.stripe; bits.OnesCount32(homes) == p.shares {
				return homes
			}
		}
	}
	return 0
}

// Sync makes all changes durable, at once. It writes every block's checksum to every disk.
func (d *Dynamic) Sync() error {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.err == nil {
		d.err = d.blocks.array.SaveRoot(d.encode())
		clear(d.blocks.moved)
	}
	return d.err
}
