package main

import (
	"slices"
	"time"

	"pdfs/fuse"
	"pdfs/internal/control"
	"pdfs/volume"
)

// rates is what pdfs stats reports for one interval.
type rates struct {
	Time     time.Time `json:"time"`
	Seconds  float64   `json:"seconds"`
	Requests float64   `json:"requests_per_second"`
	Read     float64   `json:"read_bytes_per_second"`
	Written  float64   `json:"written_bytes_per_second"`
	Failed   int64     `json:"failed"`

	Lookups         float64 `json:"lookups_per_second"`
	FromMemory      float64 `json:"share_from_memory"`
	RoundsPerLookup float64 `json:"rounds_per_lookup"`
	ReadsPerLookup  float64 `json:"reads_per_lookup"`

	cacheUse
	Operations []operationRates `json:"operations"`
	Disks      []diskRates      `json:"disks"`
}

type cacheUse struct {
	Size      int64 `json:"cache_bytes"`
	Summaries int64 `json:"summary_bytes"`
	Records   int64 `json:"record_bytes"`
	Unwritten int64 `json:"unwritten_bytes"`
}

type operationRates struct {
	Name  string        `json:"name"`
	Count int64         `json:"count"`
	Rate  float64       `json:"per_second"`
	Mean  time.Duration `json:"mean_ns"`
	P99   time.Duration `json:"p99_ns"`
}

type diskRates struct {
	Number  int           `json:"number"`
	Path    string        `json:"path"`
	State   string        `json:"state"`
	Queued  int           `json:"queued"`
	Reads   float64       `json:"reads_per_second"`
	Writes  float64       `json:"writes_per_second"`
	Read    float64       `json:"read_bytes_per_second"`
	Written float64       `json:"written_bytes_per_second"`
	Latency time.Duration `json:"latency_ns"`
}

// ratesBetween takes the zero Sample for the moment of the mount.
func ratesBetween(before, now control.Sample) rates {
	seconds := (now.Requests.Uptime - before.Requests.Uptime).Seconds()
	// The counts of a disk that has come back start again.
	rate := func(from, to int64) float64 { return float64(max(0, to-from)) / seconds }
	old, v := before.Volume, now.Volume
	lookups, cached := v.Lookups-old.Lookups, v.Cached-old.Cached
	r := rates{
		Time: time.Now(), Seconds: seconds, Failed: now.Requests.Failed - before.Requests.Failed,
		Read: rate(before.Requests.Read, now.Requests.Read), Written: rate(before.Requests.Written, now.Requests.Written),
		Lookups: rate(0, lookups), FromMemory: ratio(cached, lookups),
		RoundsPerLookup: ratio(v.Rounds-old.Rounds, lookups-cached), ReadsPerLookup: ratio(v.Reads-old.Reads, lookups-cached),
		cacheUse: cacheUse{v.Cache, v.Summaries, v.Records, v.Pending + v.Buffered},
	}
	for i, op := range now.Requests.Operations {
		if before.Requests.Operations != nil {
			op = operationSince(before.Requests.Operations[i], op)
		}
		o := summarise(op)
		o.Rate = rate(0, o.Count)
		r.Operations, r.Requests = append(r.Operations, o), r.Requests+o.Rate
	}
	for _, d := range now.Disks {
		var was volume.DiskStatus
		if i := slices.IndexFunc(before.Disks, func(other volume.DiskStatus) bool { return other.Number == d.Number }); i >= 0 {
			was = before.Disks[i]
		}
		r.Disks = append(r.Disks, diskRates{
			Number: d.Number, Path: d.Path, State: d.State, Queued: d.Queued, Latency: d.Latency,
			Reads: rate(was.Reads, d.Reads), Writes: rate(was.Writes, d.Writes),
			Read: rate(was.ReadBytes, d.ReadBytes), Written: rate(was.WriteBytes, d.WriteBytes),
		})
	}
	return r
}

func ratio(part, whole int64) float64 {
	if whole <= 0 {
		return 0
	}
	return float64(part) / float64(whole)
}

func operationSince(before, now fuse.Operation) fuse.Operation {
	now.Total, now.Classes = now.Total-before.Total, slices.Clone(now.Classes)
	for i, n := range before.Classes {
		now.Classes[i] -= n
	}
	return now
}

func summarise(op fuse.Operation) operationRates {
	o := operationRates{Name: op.Name}
	for _, n := range op.Classes {
		o.Count += n
	}
	o.Mean = time.Duration(ratio(int64(op.Total), o.Count))
	for i, below := 0, int64(0); 100*below < 99*o.Count; i++ {
		below, o.P99 = below+op.Classes[i], time.Microsecond<<i
	}
	return o
}
