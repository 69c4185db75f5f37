package inspect

import (
	"slices"

	"pdfs/disks"
	"pdfs/internal/record"
	"pdfs/loadbalance"
)

// Placement is the two measures of Schwabe and Sutherland, "Improved
// parity-declustered layouts for disk arrays", as loadbalance.Measures defines
// them. Disks that hold no part are left out of the spreads.
type Placement struct {
	Blocks      int64  `json:"blocks"`
	ParityShare Spread `json:"parity_share"` // over the disks
	RebuildLoad Spread `json:"rebuild_load"` // over the pairs
	Disks       []Disk `json:"disks"`
	// Pairs[i][j] is the rebuild load on Disks[j] if Disks[i] fails.
	Pairs [][]float64 `json:"pairs"`
}

// Disk is the parts on one disk.
type Disk struct {
	Number      int     `json:"number"`
	Path        string  `json:"path"`
	Domain      string  `json:"domain,omitempty"`
	Bytes       int64   `json:"bytes"`
	ParityShare float64 `json:"parity_share"`
	RebuildLoad Spread  `json:"rebuild_load"` // over the others, if this one fails
}

// Spread sums up a list of shares. It is zero if there are none.
type Spread struct {
	Min  float64 `json:"min"`
	Mean float64 `json:"mean"`
	Max  float64 `json:"max"`
}

func spreadOf(shares []float64) Spread {
	if len(shares) == 0 {
		return Spread{}
	}
	sum := 0.0
	for _, share := range shares {
		sum += share
	}
	return Spread{slices.Min(shares), sum / float64(len(shares)), slices.Max(shares)}
}

type placementCounter struct {
	measures loadbalance.Measures
	blocks   int64
	bytes    map[int]int64 // by disk
}

func (c *placementCounter) add(r *record.Record) {
	if c.bytes == nil {
		c.bytes = map[int]int64{}
	}
	for _, patch := range r.Block {
		e := patch.Extent
		if e == nil {
			continue
		}
		on := make([]int, len(e.Parts))
		var largest int64 // only the last data part can be shorter
		for part, runs := range e.Parts {
			var size int64
			for _, run := range runs {
				size += int64(run.Units) * disks.Unit
			}
			on[part], largest = e.Disk(part), max(largest, size)
			c.bytes[on[part]] += size
		}
		c.blocks++
		c.measures.Add(on, e.Data, largest)
	}
}

func (c *placementCounter) result(members []*disks.Disk) Placement {
	p := Placement{Blocks: c.blocks}
	for _, d := range members {
		if m := d.Member(); !m.Gone {
			p.Disks = append(p.Disks, Disk{
				Number: d.Number, Path: m.Path, Domain: m.Domain, Bytes: c.bytes[d.Number], ParityShare: c.measures.ParityShare(d.Number),
			})
		}
	}
	var shares, allLoads []float64
	for i, failed := range p.Disks {
		var row, loads []float64
		for j, other := range p.Disks {
			row = append(row, c.measures.RebuildLoad(failed.Number, other.Number))
			if i != j && failed.Bytes > 0 && other.Bytes > 0 {
				loads = append(loads, row[j])
			}
		}
		if failed.Bytes > 0 {
			shares = append(shares, failed.ParityShare)
		}
		p.Pairs, p.Disks[i].RebuildLoad, allLoads = append(p.Pairs, row), spreadOf(loads), append(allLoads, loads...)
	}
	p.ParityShare, p.RebuildLoad = spreadOf(shares), spreadOf(allLoads)
	return p
}
