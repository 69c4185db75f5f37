package volume

import (
	"errors"
	"fmt"
	"syscall"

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
