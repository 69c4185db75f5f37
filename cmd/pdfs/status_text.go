package main

import (
	"cmp"
	"fmt"
	"strconv"
	"time"

	"pdfs/internal/units"
	"pdfs/volume"
)

func (r statusReport) print() {
	line := func(name, text string) {
		if text != "" {
			fmt.Printf("%-9s %s\n", name+":", printable(text))
		}
	}
	if r.UUID != "" {
		line("Volume", volumeName(r.UUID, r.Label))
		line("Mounted", r.mountText())
	}
	line("State", string(r.State))
	line("Meaning", r.Meaning)
	if r.MayFail > 0 {
		line("Survives", "the loss of "+units.Count(r.MayFail, "more disk"))
	} else if r.State != volume.Failed {
		line("Survives", "no further loss of a disk")
	}
	line("Advice", r.Advice)
	line("Next", r.Next)
	if !r.unopenable {
		line("Code", fmt.Sprintf("%d data + %d parity, %s layout", r.Data, r.Parity, r.Layout))
		line("Space", fmt.Sprintf("%s free of %s, %s", units.Format(r.Free), units.Format(r.Size), units.Count(int(r.Files), "file")))
		line("Rebuild", progressText(r.Rebuild))
		scrubbed := "never run"
		if !r.Scrubbed.IsZero() {
			scrubbed = "last ended " + r.Scrubbed.Local().Format(time.DateTime)
		}
		line("Scrub", cmp.Or(progressText(r.Scrub), scrubbed))
	}
	r.printDisks()
}

func (r statusReport) mountText() string {
	if r.Mount != "" && r.ReadOnly {
		return r.Mount + ", read-only"
	}
	return cmp.Or(r.Mount, "no")
}

func progressText(p *volume.Progress) string {
	if p == nil {
		return ""
	}
	return fmt.Sprintf("%s, %.0f%% done", cmp.Or(p.Stage, "starting"), 100*float64(p.Done)/float64(max(1, p.Total)))
}

func (r statusReport) printDisks() {
	rows := [][]string{{"DISK", "STATE", "DOMAIN", "SIZE", "USED", "READ-ERR", "WRITE-ERR", "DAMAGED", "LATENCY", "PATH"}}
	for _, d := range r.Disks {
		used, latency := "", ""
		if !r.unopenable {
			used = fmt.Sprintf("%s (%.0f%%)", units.Format(d.Used), 100*float64(d.Used)/float64(max(1, d.Size)))
		}
		if d.Latency > 0 && inService(d) {
			latency = fmt.Sprintf("%.2f ms", d.Latency.Seconds()*1000)
		}
		if d.Slow {
			d.State += ", slow"
		}
		rows = append(rows, []string{
			strconv.Itoa(d.Number), d.State, d.Domain, units.Format(d.Size), used,
			fmt.Sprint(d.ReadErrors), fmt.Sprint(d.WriteErrors), fmt.Sprint(d.Damaged), latency, d.Path,
		})
	}
	printTable(rows)
}
