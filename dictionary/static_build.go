package dictionary

import (
	"encoding/binary"
	"fmt"
	"iter"
	"math"
	"math/bits"
	"math/rand/v2"
	"slices"

	"pdfs/disks"
	"pdfs/expander"
	"pdfs/internal/parallel"
)

// staticRecord is a record on its way into a Static.
type staticRecord struct {
	digest expander.Digest
	spread []byte
	homes  uint32 // a bit for each stripe that has a share
}

// BuildStatic writes records with distinct keys, of up to 1 MiB each, to a new
// array of three disks or more and parity 0. Every record takes the room of the
// largest, and all are held in memory meanwhile. A zero seed draws one.
//
// The dictionary is durable when it returns. A build that is cut short leaves
// an array that does not assemble.
func BuildStatic(array *disks.Array, seed expander.Seed, records iter.Seq2[[]byte, []byte]) (*Static, error) {
	if err := claimArray(array, minFieldDegree, &seed); err != nil {
		return nil, err
	}
	s := &Static{array: array, seed: seed, build: rand.Uint64()}
	all, err := s.gather(records)
	if err != nil {
		return nil, err
	}
	// The theorem is given an expander. Here the stripes widen until the graph is one for these keys.
	for s.fields = len(all) + len(all)/4 + 1; ; s.fields += s.fields/8 + 1 {
		if s.fields > math.MaxInt32 || !s.layOut(min(len(array.Disks()), maxFieldDegree)) {
			return nil, fmt.Errorf("the disks are too small for %d records of %d bytes: %w", len(all), s.maxRecord, ErrFull)
		}
		if edges := s.sortedEdges(all); s.assign(all, edges) {
			err = parallel.All(s.degree, func(stripe int) error { return s.writeStripe(stripe, all, edges[stripe]) })
			break
		}
	}
	if err == nil {
		err = array.SaveRoot(s.encode())
	}
	if err != nil {
		return nil, err
	}
	return s, nil
}

func (s *Static) gather(records iter.Seq2[[]byte, []byte]) (all []staticRecord, err error) {
	seen := map[expander.Digest]bool{}
	for key, value := range records {
		digest := s.seed.Digest(key)
		switch s.maxRecord = max(s.maxRecord, len(key)+len(value)); {
		case s.maxRecord > maxSpreadRecord:
			return nil, fmt.Errorf("key %.64q: %w", key, ErrTooLarge)
		case seen[digest]:
			return nil, fmt.Errorf("key %.64q is given twice", key)
		case len(all) == maxSpreadKeys:
			return nil, ErrFull
		}
		all, seen[digest] = append(all, staticRecord{digest: digest, spread: encodeSpread(key, value)}), true
	}
	return all, nil
}

// fieldEdge joins a field, in its high half, to a record.
type fieldEdge uint64

func (e fieldEdge) field() int  { return int(e >> 32) }
func (e fieldEdge) record() int { return int(uint32(e)) }

// sortedEdges returns each stripe's edges by field. This is the construction's
// one sort of nd pairs: the rest is scans.
func (s *Static) sortedEdges(all []staticRecord) [][]fieldEdge {
	edges := make([][]fieldEdge, s.degree)
	for stripe := range edges {
		edges[stripe] = make([]fieldEdge, len(all))
		for i, r := range all {
			edges[stripe][i] = fieldEdge(expander.Bucket(r.digest.Hash(stripe), s.fields))<<32 | fieldEdge(i)
		}
		slices.Sort(edges[stripe])
	}
	return edges
}

// assign gives homes to the records that have enough unique neighbours (Lemma 5),
// and repeats for the rest, which touch none of those fields. It reports false
// if it comes to a set in which no record has enough.
func (s *Static) assign(all []staticRecord, edges [][]fieldEdge) bool {
	left := make([][]fieldEdge, len(edges))
	for stripe := range left {
		left[stripe] = slices.Clone(edges[stripe])
	}
	for before := len(all); before > 0; before = len(left[0]) {
		for _, e := range left[0] {
			all[e.record()].homes = 0
		}
		for stripe, list := range left {
			for i, e := range list {
				unique := (i == 0 || list[i-1].field() != e.field()) && (i+1 == len(list) || list[i+1].field() != e.field())
				if r := &all[e.record()]; unique && bits.OnesCount32(r.homes) < s.shares {
					r.homes |= 1 << stripe
				}
			}
		}
		for stripe := range left {
			left[stripe] = slices.DeleteFunc(left[stripe], func(e fieldEdge) bool { return bits.OnesCount32(all[e.record()].homes) == s.shares })
		}
		if len(left[0]) == before {
			return false
		}
	}
	return true
}

// writeStripe writes every block of a stripe, in order.
func (s *Static) writeStripe(stripe int, all []staticRecord, edges []fieldEdge) error {
	blocks, run := s.blocksFor(s.fields), max(1, SegmentSize/s.block)
	buf := disks.Buffer(min(run, blocks) * s.block)
	for first := 0; first < blocks; first += run {
		image := buf[:min(run, blocks-first)*s.block]
		clear(image)
		for i := range len(image) / s.block {
			block := image[i*s.block:][:s.block]
			for ; len(edges) > 0 && edges[0].field()/s.perBlock == first+i; edges = edges[1:] {
				if r := &all[edges[0].record()]; r.homes>>stripe&1 != 0 {
					head, share := s.field(block, edges[0].field())
					binary.LittleEndian.PutUint32(head, uint32(edges[0].record()+1))
					s.fill(share, r.spread, bits.OnesCount32(r.homes&(1<<stripe-1)))
				}
			}
			binary.LittleEndian.PutUint64(block[s.block-staticSeal:], s.seal(s.span(stripe, first+i), block))
		}
		batch := s.array.Batch(disks.Client)
		if batch.Write(s.array.Disk(stripe), s.span(stripe, first).Off, image); !batch.Wait() {
			return fmt.Errorf("writing to %v: %w", s.array.Disk(stripe), disks.ErrFailed)
		}
	}
	return nil
}
