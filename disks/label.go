package disks

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/cespare/xxhash/v2"

	"pdfs/internal/wire"
)

// FormatVersion is the on-disk format that this build reads and writes.
const FormatVersion = 1

const (
	labelSlot   = 64 << 10
	labelHeader = 24   // magic, checksum, length, version: the same in every format
	maxMembers  = 4096 // numbers are never reused, so this bounds replacements too
	maxName     = 64
)

// knownFeatures are the feature flags that this build understands.
var knownFeatures []string

// ErrNewer means that a disk was written by a later pdfs.
var ErrNewer = errors.New("install a newer pdfs")

var errNoLabel = errors.New("no pdfs label")

// Member is what the labels record about one disk.
type Member struct {
	Size    int64
	Group   int    // disks of one group share a stripe
	Domain  string // failure domain; empty if the disk fails alone
	Path    string // where it was last seen, for messages only
	Out     bool   // not in service
	Stale   bool   // has missed writes, and counts as failed until rebuilt
	Leaving bool   // being emptied
	Gone    bool   // holds nothing and is no longer part of the volume

	// The last label that was sent to the disk.
	session uint64
	seen    generation
}

// generation orders the states of a volume. Each writable mount has a term of
// its own, and each label write within it is a step.
type generation struct{ term, step uint64 }

func (g generation) compare(o generation) int {
	return cmp.Or(cmp.Compare(g.term, o.term), cmp.Compare(g.step, o.step))
}

// rootRef locates and verifies the root, which every disk holds a copy of.
type rootRef struct {
	slot, length int
	sum          uint64
}

type label struct {
	features []string
	config   Config
	disk     int
	serial   uint64 // counts this disk's label writes, and picks the slot
	promised uint64 // no later mount may use this term or a lower one
	gen      generation
	floor    generation // reached every disk in service
	session  uint64
	root     rootRef
	members  []Member
}

func (l *label) encode() []byte {
	w := make(wire.Writer, labelHeader, Unit)
	w.Int(len(l.features))
	for _, f := range l.features {
		w.Text(f)
	}
	w.Raw(l.config.UUID[:])
	w.Text(l.config.Name)
	w.Int(l.config.Data)
	w.Int(l.config.Parity)
	w.Uint(uint64(l.config.Area))
	w.Int(l.disk)
	for _, v := range []uint64{l.serial, l.promised, l.gen.term, l.gen.step, l.floor.term, l.floor.step} {
		w.Uint(v)
	}
	w.U64(l.session)
	w.Int(l.root.slot)
	w.Int(l.root.length)
	w.U64(l.root.sum)
	w.Int(len(l.members))
	for _, m := range l.members {
		w.Flags(m.Out, m.Stale, m.Leaving, m.Gone)
		if !m.Gone {
			w.Uint(uint64(m.Size))
			w.Int(m.Group)
			w.Text(m.Domain)
			w.Text(m.Path[max(0, len(m.Path)-2*maxName):])
			w.U64(m.session)
			w.Uint(m.seen.term)
			w.Uint(m.seen.step)
		}
	}
	return sealLabel(w, FormatVersion)
}

// sealLabel fills in the header and pads the label to whole units.
func sealLabel(p []byte, version uint32) []byte {
	copy(p, labelMagic)
	binary.LittleEndian.PutUint32(p[16:], uint32(len(p)))
	binary.LittleEndian.PutUint32(p[20:], version)
	binary.LittleEndian.PutUint64(p[8:], xxhash.Sum64(p[16:]))
	return padded(p)
}

func decodeLabel(p []byte) (*label, error) {
	r := wire.NewReader(p)
	magic, sum, length, version := r.Raw(8), r.U64(), int64(r.U32()), r.U32()
	if string(magic) != labelMagic || length < labelHeader || length > int64(len(p)) || xxhash.Sum64(p[16:length]) != sum {
		return nil, errNoLabel
	}
	if version != FormatVersion {
		return nil, fmt.Errorf("format version %d, but this pdfs reads version %d: %w", version, FormatVersion, ErrNewer)
	}
	r = wire.NewReader(p[labelHeader:length])
	l := &label{features: make([]string, r.Count(1))}
	for i := range l.features {
		l.features[i] = r.Text()
		if r.Err() == nil && !slices.Contains(knownFeatures, l.features[i]) {
			return nil, fmt.Errorf("uses the feature %q, unknown to this pdfs: %w", l.features[i], ErrNewer)
		}
	}
	copy(l.config.UUID[:], r.Raw(16))
	l.config.Name = r.Text()
	l.config.Data, l.config.Parity = r.Int(MaxDisks), r.Int(MaxDisks)
	l.config.Area = r.Upto(maxArea)
	l.disk = r.Int(maxMembers)
	l.serial, l.promised = r.Uint(), r.Uint()
	l.gen, l.floor = generation{r.Uint(), r.Uint()}, generation{r.Uint(), r.Uint()}
	l.session = r.U64()
	l.root = rootRef{slot: r.Int(1), length: r.Int(int(l.config.Area)), sum: r.U64()}
	l.members = make([]Member, min(r.Count(1), maxMembers))
	present := 0
	for i := range l.members {
		m := &l.members[i]
		if r.Flags(&m.Out, &m.Stale, &m.Leaving, &m.Gone); !m.Gone {
			m.Size, m.Group = r.Upto(math.MaxInt64), r.Int(MaxGroups-1)
			m.Domain, m.Path, m.session = r.Text(), r.Text(), r.U64()
			m.seen = generation{r.Uint(), r.Uint()}
			present++ // one more than the limit while a disk is replaced
			r.Require(present <= MaxDisks+1 && m.Size >= l.config.minDisk() && m.Size <= MaxSize)
		}
	}
	r.Require(l.disk < len(l.members) && l.config.Data > 0 && l.config.Area >= minArea && l.config.Area%mib == 0)
	return l, r.End()
}

// labelOffsets gives a slot's place at both ends of a device.
func labelOffsets(size int64, slot uint64) [2]int64 {
	at := int64(slot%2) * labelSlot
	return [2]int64{at, size/Unit*Unit - 2*labelSlot + at}
}

// readLabel returns the last label written to a device.
func readLabel(dev Device) (*label, error) {
	if dev.Size() < MinSize {
		return nil, errNoLabel
	}
	var newest *label
	failure := errNoLabel
	buf := Buffer(labelSlot)
	for slot := range uint64(2) {
		for _, off := range labelOffsets(dev.Size(), slot) {
			if err := dev.Read([][]byte{buf}, off); err != nil {
				failure = err
				continue
			}
			l, err := decodeLabel(buf)
			if errors.Is(err, ErrNewer) {
				return nil, err
			}
			if err == nil && (newest == nil || l.serial > newest.serial) {
				newest = l
			}
		}
	}
	if newest == nil {
		return nil, failure
	}
	return newest, nil
}
