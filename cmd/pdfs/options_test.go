package main

import (
	"testing"
	"time"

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

	for options, want := range map[string]volume.Options{
		"grace=90s,timeout=1m,rebalance=5M": {Grace: 90 * time.Second, Timeout: time.Minute, Rebalance: 5 << 20},
		"grace=1h,grace=off,rebalance=1G/s": {Grace: -1, Rebalance: 1 << 30},
		"grace=0,salvage,ro":                {Grace: 1, Salvage: true, ReadOnly: true},
	} {
		o, err := parseMountOptions([]string{options})
		require.NoError(t, err)
		want.Cache = volume.DefaultCache
		require.Equal(t, want, o.volume, options)
	}

	for _, option := range []string{"ro=0", "degraded=no", "cache", "cache=1", "log", "remount", "strictatime",
		"grace", "grace=60", "grace=-1s", "timeout=off", "timeout=1ms", "rebalance=0", "rebalance=fast", "salvage",
		"device=", "wait=30", "metrics", "metrics=9567", "metrics=localhost:"} {
		_, err := parseMountOptions([]string{option})
		require.ErrorContains(t, err, "-o "+option+":")
	}
}
