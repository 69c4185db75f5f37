package volume

import (
	"bytes"
	"slices"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"pdfs/internal/record"
)

// FuzzACL takes the bytes both as a stored ACL and as one that a user sets.
func FuzzACL(f *testing.F) {
	entry := func(tag, permissions byte) []byte { return []byte{tag, 0, permissions, 0, 0xff, 0xff, 0xff, 0xff} }
	plain := slices.Concat([]byte{aclVersion, 0, 0, 0}, entry(tagOwner, 6), entry(tagGroup, 4), entry(tagOther, 0))
	f.Add(plain, uint16(0o640))
	f.Add(slices.Concat(plain, entry(2, 7), entry(tagMask, 5)), uint16(0o2751))
	f.Add(plain[:len(plain)-1], uint16(0))
	f.Fuzz(func(t *testing.T, p []byte, mode uint16) {
		before := syscall.S_IFDIR | uint32(mode&0o7777)
		original := slices.Clone(p)
		dir, x := &file{Inode: record.Inode{Mode: before}}, xattrs{accessACL: p}
		followMode(dir, x)
		require.True(t, bytes.Equal(original, p), "the bytes of a record are shared")
		followed, valid := x[accessACL], false
		if _, valid = acl(p).classes(); valid {
			dir.Mode ^= 0o777
			require.NoError(t, setACL(dir, xattrs{}, accessACL, followed))
			require.Equal(t, before, dir.Mode, "an ACL that follows a mode gives that mode")
		}

		for _, name := range []string{defaultACL, accessACL} {
			if err := setACL(dir, xattrs{}, name, p); valid || len(p) <= aclHeader {
				require.NoError(t, err)
			} else {
				require.ErrorIs(t, err, syscall.EINVAL)
			}
			require.Equal(t, before&^0o777, dir.Mode&^0o777)
		}
	})
}
