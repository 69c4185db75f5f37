package main

import (
	"fmt"
	"maps"
	"slices"

	"pdfs/internal/units"
	"pdfs/mkfs"
)

type madeJSON struct {
	UUID     string         `json:"uuid"`
	Label    string         `json:"label"`
	Data     int            `json:"data"`
	Parity   int            `json:"parity"`
	Bucket   int            `json:"bucket_size"`
	Block    int            `json:"block_size"`
	Parts    int            `json:"parts"`
	Layout   string         `json:"layout"`
	Capacity int64          `json:"size"`
	Disks    []madeDiskJSON `json:"disks"`
	Loaded   *loadedJSON    `json:"loaded,omitempty"`
}

type madeDiskJSON struct {
	Number  int    `json:"number"`
	Path    string `json:"path"`
	Exact   []byte `json:"path_base64,omitempty"`
	Size    int64  `json:"size"`
	Created bool   `json:"created"`
	Domain  string `json:"domain,omitempty"`
}

type loadedJSON struct {
	Files   int64            `json:"files"`
	Bytes   int64            `json:"bytes"`
	Omitted []string         `json:"omitted,omitempty"`
	Dropped map[string]int64 `json:"dropped_xattrs,omitempty"`
}

func madeAsJSON(made mkfs.Result) madeJSON {
	v := made.Volume
	out := madeJSON{UUID: v.UUID, Label: printable(v.Label), Data: v.Data, Parity: v.Parity, Bucket: v.Bucket, Block: v.Block, Parts: v.Parts, Layout: layoutName(v.Ring), Capacity: v.Capacity}
	for number, d := range made.Disks {
		path, exact := jsonPath(d.Path)
		out.Disks = append(out.Disks, madeDiskJSON{number, path, exact, d.Size, d.Created, d.Domain})
	}
	if l := made.Loaded; l != nil {
		out.Loaded = &loadedJSON{Files: l.Files, Bytes: l.Bytes, Dropped: l.Dropped}
		for _, path := range l.Omitted {
			text, _ := jsonPath(path)
			out.Loaded.Omitted = append(out.Loaded.Omitted, text)
		}
	}
	return out
}

func printMade(made mkfs.Result, o mkfs.Options) {
	v := made.Volume
	fmt.Printf("Made volume %s on %s:\n", volumeName(v.UUID, v.Label), units.Count(v.Disks, "disk"))
	for _, d := range made.Disks {
		note := ""
		if d.Domain != "" {
			note = ", domain " + d.Domain
		}
		if d.Created {
			note += ", new sparse image"
		}
		fmt.Printf("  %s  %s%s\n", printable(d.Path), units.Format(d.Size), note)
	}
	fmt.Printf("Code:     %d data + %d parity\n", v.Data, v.Parity)
	if o.Profile != "" || o.Bucket != 0 || o.Block != 0 {
		fmt.Printf("Sizes:    buckets of %s, blocks of %s\n", units.Format(int64(v.Bucket)), units.Format(int64(v.Block)))
	}
	if v.Ring {
		fmt.Println("Layout:   ring")
	}
	fmt.Printf("Capacity: %s of large files\n", units.Format(v.Capacity))
	if v.Parity == 0 {
		fmt.Println("Survives: no loss of a disk, as there is no parity")
	} else if len(o.Domains) > 0 {
		fmt.Printf("Survives: the loss of any %s, or of any one whole domain\n", units.Count(v.Parity, "disk"))
	} else {
		fmt.Printf("Survives: the loss of any %s\n", units.Count(v.Parity, "disk"))
	}
	if l := made.Loaded; l != nil {
		fmt.Printf("Loaded:   %s, %s\n", units.Count(int(l.Files), "file"), units.Format(l.Bytes))
		for _, path := range l.Omitted {
			fmt.Printf("Left out: %s, which holds the volume itself\n", printable(path))
		}
		for _, name := range slices.Sorted(maps.Keys(l.Dropped)) {
			fmt.Printf("Left out: attribute %s of %s, which a volume cannot hold\n", printable(name), units.Count(int(l.Dropped[name]), "file"))
		}
	}
}
