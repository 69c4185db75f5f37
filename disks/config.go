package disks

import (
	"encoding/hex"
	"fmt"
)

const (
	mib     = 1 << 20
	minArea = 1 * mib
	maxArea = 128 * mib

	// MaxGroups is the most groups that the disks of a volume form.
	MaxGroups = 16
	// MaxSize is the most bytes of one disk that a volume can use.
	MaxSize = 1 << 50
)

// UUID names a volume.
type UUID [16]byte

// String spells the UUID in the usual way.
func (u UUID) String() string {
	h := hex.EncodeToString(u[:])
	return fmt.Sprintf("%s-%s-%s-%s-%s", h[:8], h[8:12], h[12:16], h[16:20], h[20:])
}

// Config is what never changes about an array. Every disk is laid out as
//
//	labels | unused to 1 MiB | root 0 | root 1 | journal 0 | journal 1 | data | labels
//
// The first MiB holds nothing unique, because it is what other tools overwrite.
type Config struct {
	UUID         UUID
	Name         string
	Data, Parity int
	Area         int64 // size of each root slot and each half of the journal
}

// AreaFor is the Area that suits an array whose smallest disk has this size.
func AreaFor(smallest int64) int64 {
	return min(max(smallest/160/mib*mib, minArea), maxArea)
}

func (c Config) rootStart(slot int) int64 { return mib + int64(slot)*c.Area }

// JournalStart is the offset of one half of the journal.
func (c Config) JournalStart(half int) int64 { return c.rootStart(2 + half) }

// DataRange bounds the bytes of a disk that can be allocated.
func (c Config) DataRange(size int64) (start, end int64) {
	return c.rootStart(4), size/Unit*Unit - 2*labelSlot
}

// minDisk is the smallest disk that can join the array.
func (c Config) minDisk() int64 { return MinSize + 4*(c.Area-minArea) }
