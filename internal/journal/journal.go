// Package journal is an ordered redo log with each commit on m+1 disks.
//
// Every disk has two halves of journal. Commits are appended to one half; at a
// checkpoint the log turns to the start of the other, and the old half is free
// once the checkpoint is durable. A commit is
//
//	checksum | session | number | length | body | zeros to a whole unit
//
// The session is drawn anew at each mount and kept in the root, so leftovers of
// earlier mounts, and file contents that imitate a commit, never match.
package journal

import (
	"encoding/binary"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/cespare/xxhash/v2"

	"pdfs/disks"
	"pdfs/loadbalance"
)

const headerSize = 28

// The kernel lets one fsync of a directory run at a time, so a mail server goes
// at the pace of single commits. While they come this often, their disks are
// spared other writes, and a commit costs no seek.
const keepFor = 50 * time.Millisecond

// Position is the last commit that a root includes.
type Position struct {
	Session, Number uint64
}

// Journal appends commits. It is for one goroutine.
type Journal struct {
	array *disks.Array
	last  Position
	half  int
	ends  map[int]int64 // of each disk's commits in this half
	bytes int
	began time.Time // when the last commit did
}

// Start begins an empty journal after a position that the root records.
func Start(array *disks.Array, after Position) *Journal {
	return &Journal{array: array, last: after, ends: map[int]int64{}}
}

// Last is the position of the last commit.
func (j *Journal) Last() Position { return j.last }

// Bytes is the size of the bodies in this half.
func (j *Journal) Bytes() int { return j.bytes }

// Room is the largest body that is sure to fit.
func (j *Journal) Room() int {
	var end int64
	for _, e := range j.ends {
		end = max(end, e)
	}
	return int(j.array.Area-end) - disks.Unit
}

// Turn moves to the other half, whose commits must all be in the root.
func (j *Journal) Turn() {
	j.half, j.bytes = 1-j.half, 0
	clear(j.ends)
}

// Append makes a commit durable, on m+1 disks or on all that are left.
func (j *Journal) Append(body []byte) error {
	if len(body) > j.Room() {
		return fmt.Errorf("a commit of %d bytes does not fit the journal", len(body))
	}
	next := Position{j.last.Session, j.last.Number + 1}
	buf := disks.Borrow(headerSize + len(body))
	encode(buf.B, next, body)
	holders := map[int]bool{}
	reusable, frequent := true, time.Since(j.began) < keepFor
	j.began = time.Now()
	for {
		targets := j.choose(holders)
		if len(targets) == 0 {
			break
		}
		batch := j.array.Batch(disks.Client)
		for _, d := range targets {
			batch.Write(d, j.array.JournalStart(j.half)+j.ends[d.Number], buf.B)
			j.ends[d.Number] += int64(len(buf.B))
			holders[d.Number] = true
			if frequent {
				d.Keep(keepFor)
			}
		}
		batch.Wait()
		for _, d := range targets {
			batch.Flush(d)
		}
		if batch.Wait() {
			break
		}
		reusable = false
	}
	if reusable {
		buf.Release()
	}
	j.last, j.bytes = next, j.bytes+len(body)
	return j.array.Settle()
}

// choose returns the further disks that the commit needs, the least busy first.
func (j *Journal) choose(holders map[int]bool) (targets []*disks.Disk) {
	var choices []loadbalance.Choice
	var picked []int
	for _, d := range j.array.InService() {
		if holders[d.Number] {
			picked = append(picked, len(choices))
		}
		// The share of the half that is used counts in steps, so that commits stay on
		// the same disks for long, and yet use all before a checkpoint is due.
		end := j.ends[d.Number]
		load := float64(d.Wait(disks.Client, 0)+time.Microsecond) * float64(1+3*(end*8/j.array.Area))
		if !d.Accepts() || slices.Contains(j.array.Slow(), d.Number) {
			load = math.MaxFloat64 // only if the others are too few
		} else if d.Follows(j.array.JournalStart(j.half) + end) {
			load /= 3
		}
		choices = append(choices, loadbalance.Choice{Load: load, Disk: d.Number, Domain: d.Domain})
	}
	had := len(picked)
	for _, at := range loadbalance.Greedy(picked, choices, j.array.Parity+1, j.array.PerDomain())[had:] {
		targets = append(targets, j.array.Disk(choices[at].Disk))
	}
	return targets
}

func encode(p []byte, at Position, body []byte) {
	binary.LittleEndian.PutUint64(p[8:], at.Session)
	binary.LittleEndian.PutUint64(p[16:], at.Number)
	binary.LittleEndian.PutUint32(p[24:], uint32(len(body)))
	end := headerSize + copy(p[headerSize:], body)
	clear(p[end:])
	binary.LittleEndian.PutUint64(p, xxhash.Sum64(p[8:end]))
}
