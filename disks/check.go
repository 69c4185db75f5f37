package disks

// Flaws reports whether a disk in service has a damaged copy of its current
// label, or of the root. Writing the root again mends both.
func (a *Array) Flaws(d *Disk) (label, root bool) {
	a.labels.Lock()
	defer a.labels.Unlock()
	var fetches []Fetch
	own := a.last
	own.disk, own.serial = d.Number, d.serial
	for _, off := range labelOffsets(d.dev.Size(), d.serial) {
		// The rest of the slot is never written, so a bad sector there could not be mended.
		fetches = append(fetches, Fetch{Span: Span{d.Number, off, len(own.encode())}})
	}
	a.Round(Background, fetches)
	for _, f := range fetches {
		if f.Err != nil {
			label = true
			continue
		}
		l, err := decodeLabel(f.Buf.B)
		label = label || err != nil || l.serial != d.serial
		f.Release()
	}
	_, whole := a.readRoot(d, d.root.slot)
	return label, !whole
}

// Borrowed returns the devices with Close doing nothing, for an array whose
// caller goes on using them.
func Borrowed(devs []Device) []Device {
	out := make([]Device, len(devs))
	for i, dev := range devs {
		out[i] = borrowed{dev}
	}
	return out
}

type borrowed struct{ Device }

func (borrowed) Close() error { return nil }
