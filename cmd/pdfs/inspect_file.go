package main

import (
	"errors"
	"fmt"
	"strconv"
	"strings"

	"pdfs/internal/inspect"
	"pdfs/internal/units"
)

// Of a file with more records or extents than this, the text has the first.
const maxRecordsShown = 16

func inspectFile(devices []string, path string, asJSON bool) error {
	set, err := openDevices(devices, true)
	if err != nil {
		return err
	}
	defer set.close()
	f, err := inspect.Locate(set.devs, path)
	if _, ok := errors.AsType[inspect.PathError](err); ok {
		return fmt.Errorf("%s, from the root of the volume: %w", path, err)
	} else if err != nil {
		return set.explain(err)
	}
	if set.warn(); asJSON {
		return printJSON(f)
	}
	fmt.Printf("%s is file %d, of %s, in %s. The neighbours of the first:\n", printable(path), f.ID, units.Format(f.Size), units.Count(len(f.Records), "record"))
	rows := [][]string{{"STRIPE", "BUCKET", "DISK", "AT", "LOAD", "HOLDS IT"}}
	for _, n := range f.Records[0].Neighbours {
		row := []string{strconv.Itoa(n.Stripe), strconv.Itoa(n.Bucket), "", "", units.Format(int64(n.Load)), "no"}
		if n.Disk >= 0 {
			row[2], row[3] = strconv.Itoa(n.Disk), strconv.FormatInt(n.Offset, 10)
		}
		if n.Holds {
			row[5] = "yes"
		} else if n.Unreadable {
			row[4], row[5] = "", "cannot be read"
		}
		rows = append(rows, row)
	}
	printTable(rows)

	records := [][]string{{"RECORD", "SIZE", "INLINE", "IN STRIPE/BUCKET", "NOTE"}}
	extents := [][]string{{"OF", "FROM BYTE", "LENGTH", "CODE", "PARTS AS DISK@BYTE"}}
	for _, r := range f.Records {
		row := recordRow(r)
		records = append(records, row)
		for _, e := range r.Extents {
			extents = append(extents, extentRow(row[0], e))
		}
	}
	for _, rows := range [][][]string{records, extents} {
		if printTable(rows[:min(len(rows), 1+maxRecordsShown)]); len(rows) > 1+maxRecordsShown {
			fmt.Printf("and %d more, which --json has\n", len(rows)-1-maxRecordsShown)
		}
	}
	return nil
}

func recordRow(r inspect.Record) []string {
	var homes []string
	for _, n := range r.Neighbours {
		if n.Holds {
			homes = append(homes, fmt.Sprintf("%d/%d", n.Stripe, n.Bucket))
		}
	}
	row := []string{r.Kind, units.Format(int64(r.Bytes)), "", strings.Join(homes, " "), r.Problem}
	if r.Kind == "block" || r.Kind == "listing" {
		row[0] += fmt.Sprint(" ", r.Index)
	}
	if r.Inline > 0 {
		row[2] = units.Format(int64(r.Inline))
	}
	if r.Pending && r.Problem == "" {
		row[4] = "its last change is not in a bucket yet"
	}
	return row
}

func extentRow(record string, e inspect.Extent) []string {
	var parts []string
	for _, runs := range e.Parts {
		part := fmt.Sprintf("%d@%d", runs[0].Disk, runs[0].Offset)
		for _, run := range runs[1:] {
			part += fmt.Sprint(",", run.Offset)
		}
		parts = append(parts, part)
	}
	return []string{
		record, strconv.FormatInt(e.Offset, 10), units.Format(int64(e.Length)), fmt.Sprintf("%d+%d", e.Data, len(e.Parts)-e.Data), strings.Join(parts, " "),
	}
}
