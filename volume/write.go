package volume

import (
	"syscall"

	"pdfs/disks"
	"pdfs/internal/record"
)

// requireSize is the error for changing bytes [off, off+length) of a file.
func (n *node) requireSize(off, length int64) error {
	switch {
	case !n.regular:
		return n.requireRegular()
	case off < 0 || length < 0:
		return syscall.EINVAL
	case off > record.MaxSize || length > record.MaxSize-off:
		return syscall.EFBIG
	}
	return nil
}

// Write copies p into a file. If space runs out it returns ENOSPC, with the
// count of the bytes that were written; the rest of the file is as it was.
func (v *Volume) Write(id ID, p []byte, off int64) (count int, err error) {
	if err := v.admit(); err != nil {
		return 0, err
	}
	defer v.stake(len(p))()
	err = v.locked(id, func(n *node) error {
		if err := n.requireSize(off, int64(len(p))); err != nil {
			return err
		}
		for size := int64(n.block); count < len(p); {
			at := off + int64(count)
			piece := p[count:][:min(int64(len(p)-count), size-at%size)]
			if err := v.writeInBlock(n, piece, at); err != nil {
				return err
			}
			count += len(piece)
		}
		return nil
	})
	return count, err
}

// writeInBlock gathers adjacent writes in the file's buffer. A write elsewhere
// sends the buffer on first, so that a file's writes reach the disks in order,
// and a power cut never leaves zeros where data was appended.
func (v *Volume) writeInBlock(n *node, p []byte, off int64) error {
	size := int64(n.block)
	end := off + int64(len(p))
	if b := n.buffer; b != nil && b.off/size == off/size && b.off <= off && off <= b.end() && v.extend(b, p, off) {
		if n.size = max(n.size, end); end%size == 0 {
			_ = v.flush(n) // it stays in the buffer, for fsync to report
		}
		return nil
	}
	if err := v.flush(n); err != nil {
		return err
	}
	f, err := v.load(n)
	if err != nil {
		return err
	}
	if end%size != 0 && !f.Capability && v.startBuffer(f, p, off) {
		return nil
	}
	return v.transact(func(t *txn) error {
		f.Mtime = t.now
		if err := t.dropPrivileges(f, false); err != nil {
			return err
		}
		return t.write(f, p, off)
	})
}

// CopyRange copies bytes between files, or within one where the ranges do not
// overlap. It is short only at the end of the source, or with an error.
func (v *Volume) CopyRange(from ID, fromOff int64, to ID, toOff, length int64) (copied int64, err error) {
	if fromOff < 0 || toOff < 0 || length < 0 {
		return 0, syscall.EINVAL
	}
	size, err := v.regularSize(from)
	if err == nil {
		_, err = v.regularSize(to)
	}
	if length = min(length, size-fromOff); err != nil || length <= 0 {
		return 0, err
	} else if from == to && max(fromOff-toOff, toOff-fromOff) < length {
		return 0, syscall.EINVAL
	} else if toOff > record.MaxSize-length {
		return 0, syscall.EFBIG
	}
	buf := disks.Borrow(int(min(length, 4<<20)))
	defer buf.Release()
	for copied < length {
		n, err := v.Read(from, buf.B[:min(int64(len(buf.B)), length-copied)], fromOff+copied)
		if n == 0 {
			return copied, err
		}
		n, err = v.Write(to, buf.B[:n], toOff+copied)
		if copied += int64(n); err != nil {
			return copied, err
		}
	}
	return copied, nil
}

func (v *Volume) regularSize(id ID) (int64, error) {
	n, err := v.node(id)
	if err != nil {
		return 0, err
	}
	n.RLock()
	defer n.RUnlock()
	return n.size, n.requireRegular()
}
