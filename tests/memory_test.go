package tests

import (
	"cmp"
	"flag"
	"fmt"
	"os"
	"regexp"
	"strconv"
	"testing"

	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"
	"golang.org/x/sys/unix"
)

var statFiles = flag.Int("files", 0, "how many files TestStatOfManyFilesStaysInTheBudget makes")

func TestStatOfManyFilesStaysInTheBudget(t *testing.T) {
	// Beside the cache: a fixed part, and a part for each inode that the kernel holds.
	const cache, fixed, perInode = 4 << 20, 12 << 20, 256
	const dirs = 8
	files := cmp.Or(*statFiles, scaled(48_000, 4000))
	e, _ := newMountOf(t, "1G")
	each := func(do func(path string) error) {
		var group errgroup.Group
		for dir := range dirs {
			require.NoError(t, os.MkdirAll(e.path(fmt.Sprint("mnt/", dir)), 0o755))
			group.Go(func() (err error) {
				for i := dir; i < files && err == nil; i += dirs {
					err = do(e.path(fmt.Sprint("mnt/", dir, "/", i)))
				}
				return err
			})
		}
		require.NoError(t, group.Wait())
	}
	each(func(path string) error { return unix.Mknod(path, unix.S_IFREG|0o644, 0) })

	// The collector says what is live. The resident size would mostly show garbage, or the race detector.
	e.vars = append(e.vars, "GODEBUG=gctrace=1", "GOGC=25")
	d := e.remount(fmt.Sprint("cache=", cache))
	start := len(d.log())
	each(func(path string) error { return unix.Stat(path, new(unix.Stat_t)) })
	peak := 0
	for _, match := range regexp.MustCompile(`->(\d+) MB,`).FindAllStringSubmatch(d.log()[start:], -1) {
		live, err := strconv.Atoi(match[1])
		require.NoError(t, err)
		peak = max(peak, live<<20)
	}
	t.Logf("%d MiB live with %d files", peak>>20, files)
	require.Positive(t, peak)
	require.LessOrEqual(t, peak, cache+fixed+files*perInode)
}
