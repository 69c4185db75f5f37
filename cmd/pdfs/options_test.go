package main

import (
	"testing"

	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"pdfs/fuse"
	"pdfs/volume"
)

func TestMountOptions(t *testing.T) {
	o, err := parseMountOptions([]string{
		"defaults,ro,nodev,nosuid,nofail,_netdev,x-systemd.requires=a.service,user=me,",
		"noatime,allow_other,degraded,cache=1.5g,log=/a=b,suid",
	})
	require.NoError(t, err)
	require.Equal(t, mountOptions{
		volume:  volume.Options{ReadOnly: true, NoAtime: true, Degraded: true, Cache: 3 << 29},
		fuse:    fuse.Options{Flags: unix.MS_RDONLY | unix.MS_NODEV | unix.MS_NOATIME, AllowOther: true},
		logFile: "/a=b",
	}, o)

	o, err = parseMountOptions([]string{"ro,noatime", "rw,relatime"})
	require.NoError(t, err)
	require.Equal(t, mountOptions{volume: volume.Options{Cache: volume.DefaultCache}}, o)

	for _, option := range []string{"ro=0", "degraded=no", "cache", "cache=1", "log", "remount", "strictatime"} {
		_, err := parseMountOptions([]string{option})
		require.ErrorContains(t, err, "-o "+option+":")
	}
}
