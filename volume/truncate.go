package volume

import (
	"syscall"

	"golang.org/x/sys/unix"

	"pdfs/internal/parallel"
	"pdfs/internal/payload"
	"pdfs/internal/record"
)

// This many block records are read side by side when blocks are dropped.
const blocksAtOnce = 16

// dropBlocks removes blocks of [from, to), the last first, until the
// transaction is large. All from rest on are gone.
func (t *txn) dropBlocks(f *file, from, to int64) (rest int64, err error) {
	for !t.Large() {
		var indexes []int64
		err := t.blocks(f, from, to, true, func(index int64) bool {
			indexes = append(indexes, index)
			return len(indexes) < blocksAtOnce
		})
		if err != nil || len(indexes) == 0 {
			return from, err
		}
		blocks := make([]record.Block, len(indexes))
		err = parallel.All(len(indexes), func(i int) (err error) {
			if blocks[i], err = t.v.block(f, indexes[i]); err == nil && len(blocks[i]) == 0 {
				return inconsistent("the block map", f.node.id)
			}
			return err
		})
		for i := 0; err == nil && i < len(blocks); i++ {
			_, dropped := blocks[i].Cut(0)
			err, to = t.setBlock(f, indexes[i], blocks[i], nil, dropped), indexes[i]
		}
		if err != nil {
			return 0, err
		}
	}
	return to, nil
}

// shorten cuts a file to size, and needs no space. A file of many blocks takes
// several transactions, each of which leaves a shorter prefix of it.
func (t *txn) shorten(f *file, size int64) (done bool, err error) {
	if size >= f.Size {
		return true, nil
	}
	block := int64(f.Code.Block)
	keep := (size + block - 1) / block
	rest, err := t.dropBlocks(f, keep, (f.Size+block-1)/block)
	if err != nil || rest > keep {
		f.Size = min(f.Size, rest*block)
		return false, err
	}
	if size%block != 0 {
		old, err := t.v.block(f, size/block)
		if err != nil {
			return false, err
		}
		b, dropped := old.Cut(int(size % block))
		if err := t.setBlock(f, size/block, old, b, dropped); err != nil {
			return false, err
		}
	}
	f.Size = size
	return true, nil
}

// Fallocate punches a hole (unix.FALLOC_FL_PUNCH_HOLE), zeroes a range
// (unix.FALLOC_FL_ZERO_RANGE) or preallocates one. Without
// unix.FALLOC_FL_KEEP_SIZE the file grows to hold the range.
//
// Every write goes to new space, so preallocation reserves nothing. It only
// checks that the volume has the room now.
func (v *Volume) Fallocate(id ID, mode uint32, off, length int64) error {
	grow := mode&unix.FALLOC_FL_KEEP_SIZE == 0
	mode &^= unix.FALLOC_FL_KEEP_SIZE
	if mode != 0 && mode != unix.FALLOC_FL_ZERO_RANGE && (mode != unix.FALLOC_FL_PUNCH_HOLE || grow) {
		return syscall.EOPNOTSUPP
	} else if length <= 0 {
		return syscall.EINVAL
	}
	admitted := v.admit()
	defer v.stake(0)()
	return v.edit(id, func(f *file) error {
		err := f.node.requireSize(off, length)
		switch block := int64(f.Code.Block); {
		case err != nil:
		case mode == 0:
			err = v.withRoom(func() error {
				if length-f.Used > v.Usage().Free {
					return payload.ErrFull
				}
				return nil
			})
		case admitted != nil && (off%block != 0 || length%block != 0):
			err = admitted // a hole inside a block makes its record longer
		default:
			err = v.punch(f, off, min(off+length, f.Size))
		}
		if err != nil {
			return err
		}
		return v.transact(func(t *txn) error {
			if grow && off+length > f.Size {
				f.Size, f.Mtime = off+length, t.now
			} else if mode != 0 {
				f.Mtime = t.now
			}
			return t.dropPrivileges(f, false)
		})
	})
}

// punch makes [off, end) a hole. The two ends go first and together, because
// only they can need space.
func (v *Volume) punch(f *file, off, end int64) error {
	if off >= end {
		return nil
	}
	block := int64(f.Code.Block)
	from, to := (off+block-1)/block, end/block
	err := v.transact(func(t *txn) error {
		hole := func(lo, hi int64) error {
			if lo >= hi {
				return nil
			}
			return t.overlay(f, lo/block, record.Patch{Off: int(lo % block), Len: int(hi - lo)})
		}
		head := min(end, from*block)
		if err := hole(off, head); err != nil {
			return err
		}
		return hole(max(head, to*block), end)
	})
	for err == nil && from < to {
		err = v.transact(func(t *txn) (err error) { to, err = t.dropBlocks(f, from, to); return err })
	}
	return err
}
