package mkfs

import (
	"cmp"
	"fmt"

	"pdfs/volume"
)

// profile is what suits a kind of work. A size of zero is the volume's default.
type profile struct {
	bucket int
	block  int64
	widest int // data parts
}

var profiles = map[string]profile{
	// Wider codes save little more space, and make every repair read more.
	"": {widest: 8},
	// Short messages are inline, but each change rewrites whole buckets, and mail
	// changes all the time. Small blocks bound what an overwrite of an index merges.
	"mail": {bucket: 16 << 10, block: 256 << 10, widest: 4},
	// Files are written once and read often: as many as can be take one read,
	// and none keeps more than four disks busy.
	"web": {bucket: 64 << 10, widest: 4},
	// Space counts, and files are read in long runs. Beyond this, parts are below 64 KiB.
	"media": {widest: 16},
}

func profileNamed(name string) (profile, error) {
	p, known := profiles[name]
	if !known {
		return p, fmt.Errorf("--profile %s is not known: use mail, web or media", name)
	}
	return p, nil
}

// layout completes the options for n disks.
func (p profile) layout(n int, domains []string, o Options) volume.Layout {
	l := volume.Layout{Bucket: cmp.Or(o.Bucket, p.bucket), Block: cmp.Or(o.Block, p.block), Parts: o.Parts, Label: o.Label, Domains: domains, Ring: o.Ring}
	if l.Data, l.Parity = chooseCode(n, o.Data, o.Parity); o.Data == nil {
		l.Data = fitDomains(min(l.Data, p.widest), l.Parity, domains)
	}
	return l
}
