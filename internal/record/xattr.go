package record

import (
	"maps"
	"slices"

	"pdfs/internal/wire"
)

// Xattrs is a file's extended attributes.
type Xattrs map[string][]byte

// Encode lays them out in the order of their names.
func (x Xattrs) Encode() []byte {
	var w wire.Writer
	for _, name := range slices.Sorted(maps.Keys(x)) {
		w.Text(name)
		w.Bytes(x[name])
	}
	return w
}

// DecodeXattrs is the inverse of Encode. The values point into p.
func DecodeXattrs(p []byte) (Xattrs, error) {
	x, r := Xattrs{}, wire.NewReader(p)
	for r.Len() > 0 {
		name := r.Text()
		x[name] = r.Bytes()
	}
	return x, r.Err()
}
