package dictionary

import (
	"cmp"
	"errors"
	"fmt"
	"math"

	"gonum.org/v1/gonum/mathext"

	"pdfs/disks"
	"pdfs/expander"
	"pdfs/internal/wire"
)

const (
	dynamicKind = "dynamic dictionary, version 1"
	// Chance would overflow an array that was made for fewer keys than this.
	leastLevelKeys = 64
	maxLevels      = 32
)

// DynamicOptions size a Dynamic. They never change.
type DynamicOptions struct {
	Capacity  int           // the most keys
	MaxRecord int           // the most bytes of a key and its value, up to 1 MiB; each record takes as much
	Epsilon   float64       // from 0.001 to 1; default 0.1. A smaller one takes more space
	Seed      expander.Seed // zero draws one
}

// CreateDynamic makes an empty dictionary on a new array of six disks or more and parity 0.
func CreateDynamic(array *disks.Array, o DynamicOptions) (*Dynamic, error) {
	switch o.Epsilon = cmp.Or(o.Epsilon, 0.1); {
	case o.Capacity < 1 || o.Capacity > maxSpreadKeys:
		return nil, fmt.Errorf("the capacity must be from 1 to %d keys", maxSpreadKeys)
	case o.MaxRecord < 1 || o.MaxRecord > maxSpreadRecord:
		return nil, fmt.Errorf("the largest record must be from 1 to %d bytes", maxSpreadRecord)
	case !(o.Epsilon >= 0.001 && o.Epsilon <= 1):
		return nil, errors.New("epsilon must be from 0.001 to 1")
	}
	if err := claimArray(array, 2*minFieldDegree, &o.Seed); err != nil {
		return nil, err
	}
	d := &Dynamic{seed: o.Seed, capacity: o.Capacity, maxRecord: o.MaxRecord}
	d.fieldShape = newFieldShape(min(len(array.Disks())/2, maxFieldDegree), o.MaxRecord, 1, 0)
	blocks, fits := d.layOut(array, d.levelSizes(o.Epsilon))
	if !fits {
		return nil, fmt.Errorf("the disks are too small for %d records of %d bytes: %w", o.Capacity, o.MaxRecord, ErrFull)
	}
	d.blocks.stamps = make([]blockStamp, blocks)
	if err := d.Sync(); err != nil {
		return nil, err
	}
	return d, nil
}

// levelSizes returns the fields in a stripe of each array. As in the theorem,
// each has ε/(1+ε) times the keys of the one before. The theorem then takes an
// expander that passes on no more than that share. Here an array is made so
// sparse that, when full, a random graph would pass on half of it.
func (d *Dynamic) levelSizes(epsilon float64) (sizes []int) {
	ratio := epsilon / (1 + epsilon)
	// The share of fields in use at which fewer than d.shares of d are free with that chance.
	inUse := mathext.InvRegIncBeta(float64(d.degree-d.shares+1), float64(d.shares), ratio/2)
	for keys := float64(d.capacity); len(sizes) < 4 || keys >= ratio; keys *= ratio {
		sizes = append(sizes, int(max(keys, leastLevelKeys)*float64(d.shares)/float64(d.degree)/inUse))
	}
	return sizes
}

// layOut puts the buckets on the first d disks, and the arrays on the next d. It
// returns the number of blocks, and whether they and their stamps have room.
func (d *Dynamic) layOut(array *disks.Array, sizes []int) (blocks int, fits bool) {
	start, room := dataArea(array)
	buckets := d.capacity/(d.degree*membersPerBucket*4/5) + 1
	d.blocks = blockStore{array: array, moved: map[int]bool{}}
	d.members = blockRegion{start: start, block: disks.Unit, blocks: buckets, vertices: buckets}
	blocks, end := d.degree*buckets, start
	for i, fields := range sizes {
		r := blockRegion{
			firstDisk: d.degree, start: end, block: d.block, blocks: d.blocksFor(fields), vertices: fields,
			firstHash: (i + 1) * d.degree, firstStamp: blocks,
		}
		d.levels, blocks, end = append(d.levels, r), blocks+d.degree*r.blocks, r.end()
	}
	return blocks, max(end, d.members.end()) <= start+room && 8*int64(blocks)+disks.Unit <= array.Area
}

// Size is the bytes that the dictionary takes on all disks.
func (d *Dynamic) Size() int64 {
	return int64(d.degree) * (d.members.end() + d.levels[len(d.levels)-1].end() - 2*d.members.start)
}

// OpenDynamic returns the dictionary on an array, as of its last Sync. Unless the
// array is read-only, it calls the array's Begin.
func OpenDynamic(array *disks.Array) (*Dynamic, error) {
	root, err := readRoot(array, dynamicKind)
	if err != nil {
		return nil, err
	}
	d, err := decodeDynamic(array, root)
	if err != nil {
		return nil, err
	} else if array.ReadOnly() {
		d.err = errors.New("the array is read-only")
	} else if err := array.Begin(); err != nil {
		return nil, err
	}
	return d, nil
}

func (d *Dynamic) encode() []byte {
	w := wire.Writer(dynamicKind)
	w.Raw(d.seed[:])
	for _, n := range []int{d.degree, d.maxRecord, d.capacity, d.count, len(d.levels)} {
		w.Int(n)
	}
	for _, level := range d.levels {
		w.Int(level.vertices)
	}
	for _, stamp := range d.blocks.stamps {
		w.U64(uint64(stamp))
	}
	return w
}

func decodeDynamic(array *disks.Array, root []byte) (*Dynamic, error) {
	d, r := &Dynamic{}, wire.NewReader(root)
	copy(d.seed[:], r.Raw(len(d.seed)))
	degree := r.Int(min(maxFieldDegree, len(array.Disks())/2))
	d.maxRecord, d.capacity = r.Int(maxSpreadRecord), r.Int(maxSpreadKeys)
	d.count = r.Int(d.capacity)
	sizes := make([]int, r.Int(maxLevels))
	for i := range sizes {
		sizes[i] = r.Int(16 * math.MaxInt32)
		r.Require(sizes[i] > 0)
	}
	if r.Require(degree >= minFieldDegree && len(sizes) > 0) {
		d.fieldShape = newFieldShape(degree, d.maxRecord, 1, 0)
		blocks, fits := d.layOut(array, sizes)
		for r.Require(fits) && len(d.blocks.stamps) < blocks {
			d.blocks.stamps = append(d.blocks.stamps, blockStamp(r.U64()))
		}
	}
	if err := r.End(); err != nil {
		return nil, fmt.Errorf("root of the dynamic dictionary: %w", err)
	}
	return d, nil
}
