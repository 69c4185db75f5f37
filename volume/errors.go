package volume

import (
	"errors"
	"fmt"
	"syscall"
	"time"

	"pdfs/dictionary"
	"pdfs/internal/payload"
	"pdfs/internal/record"
	"pdfs/internal/store"
	"pdfs/internal/wire"
)

// errno gives the errors of the layers below the codes that callers act on.
func errno(err error) error {
	switch {
	case err == nil:
		return nil
	case errors.Is(err, payload.ErrFull), errors.Is(err, dictionary.ErrTooLarge):
		return syscall.ENOSPC
	case errors.Is(err, store.ErrReadOnly):
		return syscall.EROFS
	}
	return err
}

// inconsistent is the error for records that contradict each other.
func inconsistent(what string, id ID) error {
	return fmt.Errorf("%s of file %d: %w; run pdfs fsck", what, id, wire.ErrCorrupt)
}

func checkName(name string) error {
	if len(name) > record.MaxName {
		return syscall.ENAMETOOLONG
	} else if !record.ValidName(name) {
		return syscall.EINVAL
	}
	return nil
}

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
