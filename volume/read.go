package volume

import (
	"syscall"

	"golang.org/x/sys/unix"

	"pdfs/internal/parallel"
	"pdfs/internal/record"
)

// Read fills p from a file. It is short only at the end of the file, and
// returns nothing with an error.
func (v *Volume) Read(id ID, p []byte, off int64) (int, error) {
	n, err := v.node(id)
	if err != nil {
		return 0, err
	}
	n.RLock()
	count, err := v.read(n, p, off)
	due := v.atimeDue(n)
	n.RUnlock()
	if err != nil {
		return 0, err
	}
	if due {
		v.touch(n)
	}
	return count, nil
}

// read takes two rounds: one for the records of all the blocks, one for their parts.
func (v *Volume) read(n *node, p []byte, off int64) (int, error) {
	if err := n.requireRegular(); err != nil {
		return 0, err
	} else if off < 0 {
		return 0, syscall.EINVAL
	}
	if p = p[:max(0, min(int64(len(p)), n.size-off))]; len(p) == 0 {
		return 0, nil
	}
	size, end := int64(n.block), off+int64(len(p))
	first, count := off/size, int((end-1)/size-off/size+1)
	v.readAhead(n, off, end)
	jobs := count
	if first > 0 && v.atimeDue(n) {
		jobs++ // fetch the inode now, so that noting the access adds no round
	}
	err := parallel.All(jobs, func(i int) error {
		if i == count {
			_, _ = v.load(n)
			return nil
		}
		index := first + int64(i)
		lo, hi := max(off, index*size), min(end, (index+1)*size)
		if b := n.buffer; b != nil && b.off <= lo && hi <= b.end() {
			return nil
		}
		b, err := v.blockOf(n, index)
		if err != nil {
			return err
		}
		return v.readBlock(b, p[lo-off:hi-off], int(lo%size))
	})
	if b := n.buffer; b != nil && b.off < end && off < b.end() {
		copy(p[max(0, b.off-off):], b.bytes[max(0, off-b.off):])
	}
	return len(p), err
}

func (v *Volume) blockOf(n *node, index int64) (record.Block, error) {
	if index > 0 {
		return v.laterBlock(n.id, index)
	}
	f, err := v.load(n)
	if err != nil {
		return nil, err
	}
	return f.First, nil
}

// Seek finds the next data (unix.SEEK_DATA) or hole (unix.SEEK_HOLE) from off
// on. Bytes that have not reached the disks yet count as data.
func (v *Volume) Seek(id ID, off int64, whence int) (found int64, err error) {
	if whence != unix.SEEK_DATA && whence != unix.SEEK_HOLE {
		return 0, syscall.EINVAL
	}
	err = v.view(id, func(f *file) (err error) {
		n := f.node
		if err := n.requireRegular(); err != nil {
			return err
		} else if off < 0 || off >= n.size {
			return syscall.ENXIO
		}
		if whence == unix.SEEK_HOLE {
			found, err = v.nextHole(f, off)
			return err
		}
		if found, err = v.nextData(f, off); err == nil && found >= n.size {
			return syscall.ENXIO
		}
		return err
	})
	return found, err
}

// eachData passes the stored ranges from off's block on to visit, in order,
// until that returns false.
func (v *Volume) eachData(f *file, off int64, visit func(lo, hi int64) bool) (err error) {
	size := int64(f.Code.Block)
	walkErr := (&txn{v: v}).blocks(f, off/size, f.Size/size+1, false, func(index int64) bool {
		var b record.Block
		b, err = v.block(f, index)
		for _, s := range b.Visible(0, int(size)) {
			if !visit(index*size+int64(s.Lo), index*size+int64(s.Hi)) {
				return false
			}
		}
		return err == nil
	})
	if err != nil {
		return err
	}
	return walkErr
}

func (v *Volume) nextData(f *file, off int64) (int64, error) {
	found := f.node.size
	if b := f.node.buffer; b != nil && off < b.end() {
		found = max(off, b.off)
	}
	err := v.eachData(f, off, func(lo, hi int64) bool {
		if off < hi {
			found = min(found, max(off, lo))
		}
		return off >= hi
	})
	return found, err
}

func (v *Volume) nextHole(f *file, off int64) (int64, error) {
	skipBuffer := func() {
		if b := f.node.buffer; b != nil && b.off <= off {
			off = max(off, b.end())
		}
	}
	err := v.eachData(f, off, func(lo, hi int64) bool {
		if skipBuffer(); lo > off {
			return false
		}
		off = max(off, hi)
		return true
	})
	skipBuffer()
	return min(off, f.node.size), err
}
