package tests

import (
	"fmt"
	"os/exec"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestWritingThroughTheDescriptorOfAReadOnlyFile(t *testing.T) {
	e, _ := newMount(t, "allow_other")
	e.sh("chmod 777 mnt")
	user := e.as(nobody)
	user.sh("umask 222; exec 3>mnt/file; echo first >&3; echo second >&3; sync mnt/file")
	require.Contains(t, user.try("tee", "-a", "mnt/file").stderr, "Permission denied")
	e.remount()
	require.EqualValues(t, 0o444, e.stat("mnt/file").Mode&0o7777)
	e.holds("mnt/file", []byte("first\nsecond\n"))
}

func TestASecondaryGroupInASetgidDirectory(t *testing.T) {
	e, _ := newMount(t, "allow_other")
	e.sh("mkdir mnt/team; chgrp 4242 mnt/team; chmod 2770 mnt/team")
	require.Contains(t, e.as(nobody).try("touch", "mnt/team/file").stderr, "Permission denied")
	member := e.as(nobody).command("/bin/sh", "-ec", "cd mnt/team; echo text >file; mkdir dir dir/inner; ln -s file link; mkfifo fifo")
	member.SysProcAttr.Credential.Groups = []uint32{17, 4242}
	e.together(member)
	e.remount()
	require.Equal(t, "65534:4242:644 65534:4242:2755 65534:4242:2755 65534:4242:777 65534:4242:644",
		e.sh("cd mnt/team; echo $(stat -c %u:%g:%a file dir dir/inner link fifo)"))
}

func TestManyUsersInAStickyDirectory(t *testing.T) {
	e, _ := newMount(t, "allow_other")
	e.sh("chmod 1777 mnt")
	const first, users = 2000, 16
	var all []*exec.Cmd
	for id := range uint32(users) {
		all = append(all, e.as(first+id).command("/bin/sh", "-ec", "umask 077; id -u >mnt/$(id -u)"))
	}
	e.together(all...)
	e.remount("allow_other")
	for id := range uint32(users) {
		user, own, other := e.as(first+id), fmt.Sprint("mnt/", first+id), fmt.Sprint("mnt/", first+(id+1)%users)
		require.Equal(t, own, "mnt/"+user.sh("cat "+own))
		require.Contains(t, user.try("cat", other).stderr, "Permission denied")
		for _, args := range [][]string{{"rm", "-f", other}, {"mv", "-f", own, other}, {"chmod", "666", other}, {"chown", "0", own}} {
			require.Contains(t, user.try(args[0], args[1:]...).stderr, "Operation not permitted", args)
		}
	}
	e.as(first).sh(fmt.Sprint("rm mnt/", first))
	require.Len(t, e.list("mnt"), users-1)
}

func TestACLsAndModesStayInStep(t *testing.T) {
	e, _ := newMount(t, "allow_other")
	user := e.as(nobody)
	e.sh("echo text >mnt/file; chmod 600 mnt/file; setfacl -m u:nobody:rw mnt/file")
	e.remount("allow_other")
	require.EqualValues(t, 0o660, e.stat("mnt/file").Mode&0o7777, "the group bits show the mask")
	user.sh("echo more >>mnt/file")
	e.sh("chmod 640 mnt/file")
	for range 2 {
		require.Contains(t, e.sh("getfacl mnt/file"), "mask::r--")
		user.sh("cat mnt/file")
		require.Contains(t, user.try("tee", "-a", "mnt/file").stderr, "Permission denied")
		e.remount("allow_other")
	}
	e.sh("setfacl -b mnt/file")
	require.Contains(t, user.try("cat", "mnt/file").stderr, "Permission denied")
}

func TestAWriteDropsCapabilities(t *testing.T) {
	e, _ := newMount(t)
	// Revision 2, with CAP_NET_BIND_SERVICE permitted.
	const set = "setfattr -n security.capability -v 0x0000000200040000000000000000000000000000 mnt/file"
	for _, change := range []string{"echo >>mnt/file", "truncate -s 1 mnt/file", "chown 1 mnt/file"} {
		require.Contains(t, e.sh("echo text >mnt/file; "+set+"; getfattr -m - mnt/file"), "security.capability")
		require.Empty(t, e.sh(change+"; getfattr -m - mnt/file"), change)
	}
}
