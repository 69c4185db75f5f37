package volume

import (
	"cmp"
	"syscall"

	"golang.org/x/sys/unix"
)

// Unlink removes a name of anything but a directory.
func (v *Volume) Unlink(dir ID, name string) error { return v.remove(dir, name, false) }

// Rmdir removes an empty directory.
func (v *Volume) Rmdir(dir ID, name string) error { return v.remove(dir, name, true) }

func (v *Volume) remove(dir ID, name string, isDir bool) error {
	v.awaitReaper(maxBacklog)
	b := &binding{dirID: dir, name: name}
	return v.withNames(func() error {
		if b.file == nil {
			return syscall.ENOENT
		} else if err := b.file.requireRemovable(isDir); err != nil {
			return err
		}
		return v.transact(func(t *txn) error {
			t.unbind(b)
			t.dropLink(b.file)
			return t.unlist(b.dir, b.slot)
		})
	}, b)
}

// requireRemovable is the error for removing f as a directory, or as anything else.
func (f *file) requireRemovable(isDir bool) error {
	switch {
	case isDir && !f.IsDir():
		return syscall.ENOTDIR
	case !isDir && f.IsDir():
		return syscall.EISDIR
	case f.Entries > 0:
		return syscall.ENOTEMPTY
	}
	return nil
}

// Rename moves a name, atomically. flags is zero, unix.RENAME_NOREPLACE or
// unix.RENAME_EXCHANGE. What has been written to the file reaches the disks no
// later than its new name does.
func (v *Volume) Rename(fromDir ID, from string, toDir ID, to string, flags uint32) error {
	if flags != 0 && flags != unix.RENAME_NOREPLACE && flags != unix.RENAME_EXCHANGE {
		return syscall.EINVAL
	}
	v.awaitReaper(maxBacklog)
	admitted := v.admit()
	src, dst := &binding{dirID: fromDir, name: from}, &binding{dirID: toDir, name: to}
	exchange := flags == unix.RENAME_EXCHANGE
	return v.withNames(func() error {
		switch {
		case src.file == nil || exchange && dst.file == nil:
			return syscall.ENOENT
		case dst.file != nil && flags == unix.RENAME_NOREPLACE:
			return syscall.EEXIST
		case src.file == dst.file:
			return nil
		case dst.file == nil && admitted != nil:
			return admitted
		}
		err := v.flushFile(src.file)
		if err == nil && exchange {
			err = v.flushFile(dst.file)
		}
		if err != nil {
			return err
		}
		return v.transact(func(t *txn) error { return t.rename(src, dst, exchange) })
	}, src, dst)
}

func (t *txn) rename(src, dst *binding, exchange bool) error {
	if err := dst.dir.requireLive(); err != nil {
		return err
	}
	t.check = func() error {
		if src.file.IsDir() && t.v.within(dst.dirID, src.file.node.id) || exchange && dst.file.IsDir() && t.v.within(src.dirID, dst.file.node.id) {
			return syscall.EINVAL
		}
		return nil
	}
	if dst.file != nil && !exchange {
		if err := dst.file.requireRemovable(src.file.IsDir()); err != nil {
			return err
		}
	}
	embed := t.unbind(src)
	var err error
	switch {
	case exchange:
		t.bind(src.dir, src.name, src.slot, dst.file, t.unbind(dst))
		err = cmp.Or(t.relist(src.dir, src.slot, dst.file), t.relist(dst.dir, dst.slot, src.file))
	case dst.file != nil:
		t.unbind(dst)
		t.dropLink(dst.file)
		err = cmp.Or(t.relist(dst.dir, dst.slot, src.file), t.unlist(src.dir, src.slot))
	default:
		if err = t.unlist(src.dir, src.slot); err == nil {
			dst.slot, err = t.list(dst.dir, dst.name, src.file)
		}
	}
	t.bind(dst.dir, dst.name, dst.slot, src.file, embed)
	return err
}
