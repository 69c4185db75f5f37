package volume

import "pdfs/internal/record"

type mapNode struct {
	record.Bitmap
	changed bool
}

// mapNode returns a bitmap of a file's tree of existing blocks.
func (t *txn) mapNode(f *file, level int, index int64) (*mapNode, error) {
	key := record.MapKey(f.ID, level, index)
	if m := t.maps[key]; m != nil {
		return m, nil
	}
	m := &mapNode{}
	if f.Blocks > 0 {
		value, err := t.v.get(key)
		if err == nil {
			err = m.Decode(value)
		}
		if err != nil {
			return nil, err
		}
	}
	if t.maps == nil {
		t.maps = map[record.Key]*mapNode{}
	}
	t.maps[key] = m
	return m, nil
}

// mark records that a block after the first has come to exist, or has ceased to.
func (t *txn) mark(f *file, index int64, exists bool) error {
	for level := range record.MapLevels {
		m, err := t.mapNode(f, level, index/record.MapFanout)
		if err != nil {
			return err
		}
		wasEmpty := m.Bitmap == record.Bitmap{}
		m.Set(index%record.MapFanout, exists)
		if m.changed = true; wasEmpty == (m.Bitmap == record.Bitmap{}) {
			break
		}
		index /= record.MapFanout
	}
	if exists {
		f.Blocks++
	} else {
		f.Blocks--
	}
	return nil
}

// blocks passes the blocks of [from, to) that may exist to visit, rising or
// falling, until that returns false. It costs what the file holds, not its length.
func (t *txn) blocks(f *file, from, to int64, falling bool, visit func(index int64) bool) error {
	var walk func(level int, index, span int64) (bool, error)
	walk = func(level int, index, span int64) (bool, error) {
		m, err := t.mapNode(f, level, index)
		if err != nil {
			return false, err
		}
		base := index * record.MapFanout
		lo, hi := max(from/span-base, 0), min((to-1)/span-base, record.MapFanout-1)
		for n := lo; n <= hi; n++ {
			bit, more := n, true
			if falling {
				bit = hi - (n - lo)
			}
			if m.Has(bit) && level == 0 {
				more = visit(base + bit)
			} else if m.Has(bit) {
				more, err = walk(level-1, base+bit, span/record.MapFanout)
			}
			if !more {
				return false, err
			}
		}
		return true, nil
	}
	more, first := from < to, from == 0 && len(f.First) > 0
	var err error
	if more && first && !falling {
		more = visit(0)
	}
	if more && f.Blocks > 0 {
		more, err = walk(record.MapLevels-1, 0, record.MapFanout*record.MapFanout*record.MapFanout)
	}
	if more && first && falling {
		visit(0)
	}
	return err
}
