package tests

import (
	"maps"
	"os"
	"slices"
	"testing"

	"github.com/hanwen/go-fuse/v2/posixtest"
	"github.com/stretchr/testify/require"
)

// runPosixtest runs the case args[0] in the directory args[1], and prints its verdict.
func runPosixtest(args []string) error {
	os.Args = []string{"posixtest", "-test.v"}
	test := testing.InternalTest{Name: args[0], F: func(t *testing.T) { posixtest.All[args[0]](t, args[1]) }}
	testing.Main(func(_, _ string) (bool, error) { return true, nil }, []testing.InternalTest{test}, nil, nil)
	return nil
}

// posixtest skips where a filesystem falls short. So each case runs in a child, whose verdict must be a pass.
func TestGoFusePosixtest(t *testing.T) {
	e, _ := newMount(t)
	require.NotEmpty(t, posixtest.All)
	for _, name := range slices.Sorted(maps.Keys(posixtest.All)) {
		t.Run(name, func(t *testing.T) {
			dir := e.path("mnt/" + name)
			require.NoError(t, os.Mkdir(dir, 0o755))
			out, err := e.child("posixtest", name, dir).CombinedOutput()
			if name == "FcntlFlockLocksFile" {
				// It wants a process's fcntl lock to conflict with its own, which POSIX
				// rules out. It fails on ext4 in the same way.
				require.Contains(t, string(out), "FcntlFlock returned <nil>, expected EAGAIN")
				return
			}
			require.NoError(t, err, "%s", out)
			require.Contains(t, string(out), "--- PASS: "+name)
			require.NotContains(t, string(out), "--- SKIP")
		})
	}
}
