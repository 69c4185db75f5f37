package tests

import (
	"fmt"
	"io"
	"os"
	"regexp"
	"testing"

	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"
)

// requests counts, by name, what the kernel sends during do. The daemon must run with -o debug.
// The counts rise if the machine drops its caches meanwhile.
func (d *daemon) requests(do func()) map[string]int {
	start := len(d.log())
	do()
	counts := make(map[string]int)
	for _, match := range regexp.MustCompile(`rx \d+: (\w+)`).FindAllStringSubmatch(d.log()[start:], -1) {
		counts[match[1]]++
	}
	// These come when the kernel pleases.
	for _, name := range []string{"INTERRUPT", "FORGET", "BATCH_FORGET", "RELEASEDIR"} {
		delete(counts, name)
	}
	return counts
}

// fill makes n small files in a new directory, and returns their names.
func (e *env) fill(dir string, n int) []string {
	require.NoError(e.t, os.Mkdir(e.path(dir), 0o755))
	var names []string
	for i := range n {
		names = append(names, fmt.Sprintf("%08d", i))
		e.write(dir+"/"+names[i], []byte(names[i]))
	}
	return names
}

func TestASmallFileCostsTwoRequests(t *testing.T) {
	e, _ := newMount(t)
	names := e.fill("mnt/dir", 101)
	d := e.remount("debug")
	read := func(names ...string) {
		for _, name := range names {
			f := e.open("mnt/dir/"+name, os.O_RDONLY)
			content, err := io.ReadAll(f)
			require.NoError(t, err)
			require.Equal(t, name, string(content))
			require.NoError(t, f.Close())
			require.NoFileExists(t, e.path("mnt/dir/absent"))
		}
	}
	read(names[0]) // the kernel learns what not to ask
	require.Equal(t, map[string]int{"LOOKUP": 100, "READ": 100}, d.requests(func() { read(names[1:]...) }))
	require.Empty(t, d.requests(func() { read(names...) }))
}

func TestLargeWritesTravelWhole(t *testing.T) {
	e, d := newMount(t, "debug")
	counts := d.requests(func() { e.write("mnt/file", noise(1, 8<<20)) })
	require.LessOrEqual(t, counts["WRITE"], 9)
	require.LessOrEqual(t, counts["GETXATTR"], 2, "not one for each write")
}

func TestListingsProbeNamesOnlyForThoseWhoAsk(t *testing.T) {
	e, _ := newMount(t)
	names := e.fill("mnt/dir", 500)

	d := e.remount("debug")
	require.Equal(t, "500", e.sh("ls mnt/dir | wc -l"))
	counts := d.requests(func() {
		for _, name := range names {
			e.stat("mnt/dir/" + name)
		}
	})
	require.Equal(t, len(names), counts["LOOKUP"], "ls must have fetched no attributes")

	d = e.remount("debug")
	counts = d.requests(func() { require.Equal(t, "500", e.sh("ls -l mnt/dir | grep -c ' root 8 '")) })
	require.Less(t, counts["LOOKUP"], 10, "ls -l must get attributes with the names: %v", counts)
}

// nextNames makes one getdents call with a buffer of the given size.
func (e *env) nextNames(dir *os.File, size int) (names []string, more bool) {
	buf := make([]byte, size)
	n, err := unix.Getdents(int(dir.Fd()), buf)
	require.NoError(e.t, err)
	_, _, names = unix.ParseDirent(buf[:n], -1, nil)
	return names, n > 0
}

func (e *env) remainingNames(dir *os.File) (all []string) {
	for {
		names, more := e.nextNames(dir, 4096)
		if !more {
			return all
		}
		all = append(all, names...)
	}
}

// The kernel's cache of listings, which all readers of a directory share, fails both of these.
func TestOneListingDoesNotDisturbAnother(t *testing.T) {
	t.Run("the name at the cookie is deleted", func(t *testing.T) {
		e, _ := newMount(t)
		// What is left, with the dots, fills one page of that cache exactly.
		names := e.fill("mnt/dir", 127)
		slow := e.open("mnt/dir", os.O_RDONLY)
		seen, _ := e.nextNames(slow, 128)
		require.NotEmpty(t, seen)
		e.sh("ls mnt/dir; rm mnt/dir/" + seen[len(seen)-1] + "; ls mnt/dir")
		require.ElementsMatch(t, names, append(seen, e.remainingNames(slow)...))
	})
	t.Run("an earlier reader stopped halfway", func(t *testing.T) {
		e, _ := newMount(t)
		names := e.fill("mnt/dir", 200)
		e.sh("rm mnt/dir/" + names[20])
		early := e.open("mnt/dir", os.O_RDONLY)
		e.nextNames(early, 4096)
		e.nextNames(early, 4096)
		e.write("mnt/dir/"+names[20], nil)
		slow := e.open("mnt/dir", os.O_RDONLY)
		seen, _ := e.nextNames(slow, 128)
		e.sh("ls mnt/dir")
		require.ElementsMatch(t, names, append(seen, e.remainingNames(slow)...))
	})
}
