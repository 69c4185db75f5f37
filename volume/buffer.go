package volume

import (
	"cmp"
	"slices"
	"time"

	"pdfs/disks"
	"pdfs/internal/parallel"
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

// charge takes bytes from the credit, and reports whether all that is staked is
// still sure of its space. The credit is half of the free space, less the
// stakes; the other half makes up for what this count leaves out.
func (v *Volume) charge(bytes int64) bool {
	if v.credit.Add(-bytes) >= 0 {
		return true
	}
	_, free := v.store.Payloads.Capacity(defaultCode(v.array))
	v.mu.Lock()
	defer v.mu.Unlock()
	credit := free/2 - v.staked
	v.credit.Store(credit)
	return credit >= 0
}

// spend is charge for what is stored at once. Buffers have been promised their
// space, so they go first if it is short. No lock may be held.
func (v *Volume) spend(bytes int64) {
	if !v.charge(bytes) {
		_ = v.flushOlder(0) // what fails stays in its buffer, for fsync to report
	}
}

// stake is spend for size bytes of a file and the two blocks that they may be
// merged with. It keeps new buffers from counting on that space until done.
func (v *Volume) stake(size int) (done func()) {
	code := defaultCode(v.array)
	most := int64(size+2*code.Block) * int64(code.Parity+1)
	add := func(bytes int64) {
		v.mu.Lock()
		defer v.mu.Unlock()
		v.staked += bytes
	}
	add(most)
	v.spend(most)
	return func() {
		add(-most)
		v.credit.Add(most) // what was really taken has been charged
	}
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

// flush stores a locked node's buffer. If it cannot, the buffer stays.
func (v *Volume) flush(n *node) error {
	if n.buffer == nil {
		return nil
	}
	f, err := v.load(n)
	if err != nil {
		return err
	}
	return v.flushFile(f)
}

// flushFile is flush for a file that is loaded. After an error f is of no use.
func (v *Volume) flushFile(f *file) error {
	b := f.node.buffer
	if b == nil {
		return nil
	}
	err := v.transact(func(t *txn) error {
		err := t.write(f, b.bytes, b.off)
		if b.syncing {
			t.Await()
		}
		return err
	})
	if err == nil {
		v.discardBuffer(f.node)
	}
	return err
}

// flushToSync is flush for a file whose commit will be waited for. It reports
// whether the file is a directory.
func (v *Volume) flushToSync(id ID) (dir bool, err error) {
	n, err := v.node(id)
	if err != nil {
		return false, err
	}
	n.Lock()
	defer n.Unlock()
	if n.buffer != nil {
		n.buffer.syncing = true
	}
	return n.isDir, v.flush(n)
}

// middleAge is the mean age of the buffers.
func (v *Volume) middleAge() (age time.Duration) {
	v.mu.Lock()
	defer v.mu.Unlock()
	now := time.Now()
	for _, since := range v.dirty {
		age += now.Sub(since) / time.Duration(len(v.dirty))
	}
	return age
}

// flushOlder flushes the buffers that have at least this age.
func (v *Volume) flushOlder(age time.Duration) error {
	var due []*node
	v.mu.Lock()
	for n, since := range v.dirty {
		// A flush may wait for the reaper, so it must not hold a file that the reaper needs.
		if time.Since(since) >= age && !n.doomed {
			due = append(due, v.hold(n.id))
		}
	}
	v.mu.Unlock()
	// Files that were made together are then stored together.
	slices.SortFunc(due, func(a, b *node) int { return cmp.Compare(a.id, b.id) })
	return parallel.Limit(len(due), 8, func(i int) error {
		n := due[i]
		defer v.forget(n)
		n.Lock()
		defer n.Unlock()
		return v.flush(n)
	})
}
