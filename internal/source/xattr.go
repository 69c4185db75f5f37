package source

import (
	"errors"
	"fmt"
	"strings"

	"golang.org/x/sys/unix"
)

// Xattrs is the extended attributes, ACLs among them, of a file that is open or
// whose directory is.
func (f *File) Xattrs() (map[string][]byte, error) {
	list := func(p []byte) (int, error) { return unix.Flistxattr(f.fd, p) }
	get := func(name string, p []byte) (int, error) { return unix.Fgetxattr(f.fd, name, p) }
	if f.fd < 0 {
		path := f.Path()
		if len(path) >= unix.PathMax {
			path = fmt.Sprintf("/proc/self/fd/%d/%s", f.parent.fd, f.Name)
		}
		list = func(p []byte) (int, error) { return unix.Llistxattr(path, p) }
		get = func(name string, p []byte) (int, error) { return unix.Lgetxattr(path, name, p) }
	}
	names, err := sized(list)
	if errors.Is(err, unix.EOPNOTSUPP) {
		return nil, nil
	} else if len(names) == 0 {
		return nil, f.Fail(err)
	}
	all := map[string][]byte{}
	for name := range strings.SplitSeq(strings.TrimSuffix(string(names), "\x00"), "\x00") {
		if value, err := sized(func(p []byte) (int, error) { return get(name, p) }); err == nil {
			all[name] = value
		} else if !errors.Is(err, unix.ENODATA) { // some filesystems list ACLs that are not set
			return nil, f.Fail(fmt.Errorf("extended attribute %s: %w", name, err))
		}
	}
	return all, nil
}

// sized asks a call for the size of its answer, and then for that.
func sized(call func(p []byte) (int, error)) (p []byte, err error) {
	var n int
	fill := func() (err error) { n, err = call(p); return err }
	if err = retry(fill); err == nil && n > 0 {
		p = make([]byte, n)
		err = retry(fill)
	}
	if err != nil {
		return nil, err
	}
	return p[:n], nil
}
