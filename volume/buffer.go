package volume

import (
	"time"

	"pdfs/disks"
	"pdfs/internal/payload"
)

// buffer is adjacent written bytes of one block that no transaction has yet.
type buffer struct {
	off     int64
	bytes   []byte
	buf     *disks.Buf
	mtime   time.Time
	syncing bool
	stake   int64 // the most space that storing it can take
}

func (b *buffer) end() int64 { return b.off + int64(len(b.bytes)) }

// startBuffer refuses when memory or space is short. The write then goes
// straight to the store, so ENOSPC comes at once and is exact.
func (v *Volume) startBuffer(f *file, p []byte, off int64) bool {
	b := &buffer{off: off, stake: int64(f.Code.Block * (f.Code.Parity + 1))}
	if !v.extend(b, p, off) {
		return false
	}
	n := f.node
	n.buffer = b
	v.mu.Lock()
	v.dirty[n] = b.mtime // first, so that whoever uses up the credit finds it
	v.staked += b.stake
	v.mu.Unlock()
	if !v.charge(b.stake) {
		v.discardBuffer(n)
		return false
	}
	n.size, n.fresh = max(n.size, b.end()), 0
	return true
}

// extend writes p at or before the buffer's end, unless memory is short.
func (v *Volume) extend(b *buffer, p []byte, off int64) bool {
	at := int(off - b.off)
	if size := at + len(p); size > cap(b.bytes) {
		used := v.buffered.Load() + int64(size)
		if used > v.opts.Cache/16 {
			select {
			case v.pressure <- struct{}{}:
			default:
			}
		}
		if used > v.opts.Cache/8 {
			return false
		}
		grown := disks.Borrow(max(size, min(4*len(b.bytes), payload.MaxSize)))
		v.buffered.Add(int64(cap(grown.B) - cap(b.bytes)))
		b.bytes = append(grown.B[:0], b.bytes...)
		b.buf.Release()
		b.buf = grown
	}
	b.bytes = b.bytes[:max(len(b.bytes), at+len(p))]
	copy(b.bytes[at:], p)
	b.mtime = time.Now()
	return true
}

func (v *Volume) discardBuffer(n *node) {
	b := n.buffer
	n.buffer = nil
	v.buffered.Add(-int64(cap(b.bytes)))
	b.buf.Release()
	v.mu.Lock()
	defer v.mu.Unlock()
	delete(v.dirty, n)
	v.staked -= b.stake
	v.drop(n, 0)
}
