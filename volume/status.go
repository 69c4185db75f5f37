package volume

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"pdfs/disks"
	"pdfs/internal/record"
)

// State is the health of a volume in one word.
type State string

// The states.
const (
	Healthy  State = "healthy"  // everything has its full redundancy
	Degraded State = "degraded" // everything can be read, with less to spare
	Failed   State = "failed"   // something may be unreadable
)

// Remedy is what to do next.
type Remedy string

// The remedies.
const (
	NoRemedy      Remedy = ""
	WaitRemedy    Remedy = "wait"    // a rebuild is running
	RebuildRemedy Remedy = "rebuild" // see Volume.Rebuild
	ReplaceRemedy Remedy = "replace" // too few disks are left to rebuild on
	ReturnRemedy  Remedy = "return"  // bring missing disks back, or copy out what can be read
	RepairRemedy  Remedy = "fsck"
)

// Status is the health of a volume.
type Status struct {
	State    State        `json:"state"`
	Meaning  string       `json:"meaning"`
	Remedy   Remedy       `json:"remedy"`
	MayFail  int          `json:"may_fail"` // further disks
	ReadOnly bool         `json:"read_only"`
	Disks    []DiskStatus `json:"disks"`
	Former   []DiskStatus `json:"former,omitempty"`  // retired; only numbers outlast a mount
	Rebuild  *Progress    `json:"rebuild,omitempty"` // if one is running
	Scrub    *Progress    `json:"scrub,omitempty"`
	Scrubbed time.Time    `json:"scrubbed,omitzero"` // when the last scrub ended
}

// DiskStatus is the health of one disk. The counts start when the volume is opened.
type DiskStatus struct {
	Number int    `json:"number"`
	Path   string `json:"path"`
	Domain string `json:"domain,omitempty"`
	State  string `json:"state"` // ok, missing, failed, stale, leaving or retired
	Slow   bool   `json:"slow"`  // far slower than the others, so reads and writes go round it
	Size   int64  `json:"size"`
	Used   int64  `json:"used"`

	Reads       int64         `json:"reads"`
	Writes      int64         `json:"writes"`
	ReadBytes   int64         `json:"read_bytes"`
	WriteBytes  int64         `json:"written_bytes"`
	ReadErrors  int64         `json:"read_errors"`
	WriteErrors int64         `json:"write_errors"`
	Damaged     int64         `json:"damaged"` // parts and buckets found wrong
	Queued      int           `json:"queued"`
	Latency     time.Duration `json:"latency_ns"` // of recent reads
}

// Status reads nothing.
func (v *Volume) Status() Status {
	s := Status{MayFail: max(0, v.array.Margin()), Rebuild: v.rebuild.snapshot(), Scrub: v.scrub.snapshot(), ReadOnly: v.store.Err() != nil}
	if at := v.store.Count(record.Scrubbed); at > 0 {
		s.Scrubbed = time.Unix(at, 0)
	}
	var trouble []string
	missing := false
	for n, u := range v.store.Space.Usage(nil, false) {
		d := v.array.Disk(n)
		m, io := d.Member(), d.Stats()
		if m.Gone {
			s.Former = append(s.Former, DiskStatus{Number: n, Path: m.Path, Domain: m.Domain, State: "retired"})
			continue
		}
		ds := DiskStatus{
			Number: n, Slow: slices.Contains(v.array.Slow(), n), Path: m.Path, Domain: m.Domain, State: diskState(m, io), Size: u.Size * disks.Unit, Used: (u.Size - u.Free) * disks.Unit,
			Reads: io.Reads, Writes: io.Writes, ReadBytes: io.ReadBytes, WriteBytes: io.WriteBytes,
			ReadErrors: io.ReadErrors, WriteErrors: io.WriteErrors, Damaged: io.Damaged, Queued: io.Queued, Latency: io.Latency,
		}
		if s.Disks, missing = append(s.Disks, ds), missing || m.Out; m.Out || m.Stale {
			trouble = append(trouble, fmt.Sprintf("disk %d is %s", n, ds.State))
		}
	}
	v.judge(&s, strings.Join(trouble, ", "), missing)
	return s
}

func diskState(m disks.Member, io disks.Stats) string {
	switch {
	case m.Out && io == (disks.Stats{}):
		return "missing"
	case m.Out:
		return "failed"
	case m.Stale:
		return "stale"
	case m.Leaving:
		return "leaving"
	}
	return "ok"
}

func (v *Volume) judge(s *Status, trouble string, missing bool) {
	table := v.store.Dict.Status()
	switch err := v.store.Err(); {
	case v.array.Margin() < 0:
		s.State, s.Remedy, s.Meaning = Failed, ReturnRemedy, trouble+": more than the parity covers, so some files give errors, and nothing can be written"
	case err != nil && !v.opts.ReadOnly:
		s.State, s.Remedy, s.Meaning = Failed, RepairRemedy, err.Error()
	case v.lost() > 0:
		s.State, s.Remedy, s.Meaning = Failed, RepairRemedy, fmt.Sprintf("%d blocks were found beyond repair, and give errors", v.lost())
	case table.Stuck && trouble == "":
		s.State, s.Remedy, s.Meaning = Failed, RepairRemedy, "some records have no copy left, so some files give errors"
	case trouble != "":
		s.State, s.Remedy, s.Meaning = Degraded, RebuildRemedy, trouble+": all files can be read, with less redundancy"
		if missing && !v.enoughDisks() {
			s.Remedy = ReplaceRemedy
		}
	case table.Doubtful > 0:
		s.State, s.Remedy, s.Meaning = Degraded, RebuildRemedy, "damaged buckets are being refilled: all files can be read, with less redundancy"
		s.MayFail = max(0, s.MayFail-1)
	default:
		s.State, s.Meaning = Healthy, "all files have their full redundancy"
	}
	if s.State == Failed {
		s.MayFail = 0
	} else if s.Rebuild != nil && s.Remedy == RebuildRemedy {
		s.Remedy = WaitRemedy
	}
}
