package volume

import (
	"errors"
	"time"

	"pdfs/internal/payload"
)

// withRoom runs a step that needs space. If there is none, it waits for the
// space of deleted files and tries again.
func (v *Volume) withRoom(step func() error) error {
	err := step()
	if !errors.Is(err, payload.ErrFull) {
		return err
	}
	// The kernel drops its reference to a file a moment after the unlink.
	if v.unlinkedLately() {
		time.Sleep(forgetDelay)
	}
	v.awaitReaper(0)
	if err := v.store.Reclaim(); err != nil {
		return err
	}
	return step()
}

// An operation's records take no more than this of the disks.
const recordsCost = 32 << 10

// admit is called, with no lock held, before anything that adds records.
func (v *Volume) admit() error {
	v.spend(recordsCost)
	return errno(v.withRoom(v.store.Admit))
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
