package main

import "pdfs/mkfs"

type madeJSON struct {
	UUID     string         `json:"uuid"`
	Label    string         `json:"label"`
	Data     int            `json:"data"`
	Parity   int            `json:"parity"`
	Bucket   int            `json:"bucket"`
	Block    int            `json:"block"`
	Parts    int            `json:"parts"`
	Layout   string         `json:"layout"`
	Capacity int64          `json:"capacity"`
	Disks    []madeDiskJSON `json:"disks"`
	Loaded   *loadedJSON    `json:"loaded,omitempty"`
}

type madeDiskJSON struct {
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
	out := madeJSON{UUID: v.UUID, Label: v.Label, Data: v.Data, Parity: v.Parity, Bucket: v.Bucket, Block: v.Block, Parts: v.Parts, Layout: layoutName(v.Ring), Capacity: v.Capacity}
	for _, d := range made.Disks {
		path, exact := jsonPath(d.Path)
		out.Disks = append(out.Disks, madeDiskJSON{path, exact, d.Size, d.Created, d.Domain})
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
