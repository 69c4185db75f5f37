package tests

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"
)

// script is the shell commands of a page, in order.
func (e *env) script(page string) (script string) {
	text, err := os.ReadFile(filepath.Join(e.checkout(), page))
	require.NoError(e.t, err)
	for _, block := range regexp.MustCompile("(?s)```sh\n(.*?)```").FindAllStringSubmatch(string(text), -1) {
		script += block[1]
	}
	return script
}

func TestTheCommandsOfTheREADME(t *testing.T) {
	e := newEnv(t)
	top, script := e.checkout(), e.script("README.md")
	// A copy takes the place of the checkout: it has no pool or mnt, and the build cache still fits.
	e.sh(`mkdir clone bin disks; (cd '` + top + `'; find . -maxdepth 1 -name pool -prune -o -name mnt -prune -o -name bin -prune -o -name '[!.]*' -print0 |
		xargs -0 cp -r -t "$OLDPWD/clone")
		for disk in b c d e f g h i; do truncate -s 64M disks/$disk; ln -s $PWD/disks/$disk /dev/sd$disk; done`)
	t.Cleanup(func() { e.sh("rm /dev/sd[b-i]") })
	e.overlay(e.path("clone"), top, "", unix.MS_BIND, "")
	e.overlay("tmpfs", "/srv", "tmpfs", 0, "")
	e.vars = append(e.vars, "GOBIN="+e.path("bin"), "PATH="+e.path("bin")+":"+os.Getenv("PATH"))

	// make only says what it would do, or this test would run itself.
	out := e.run("bash", "-euxc", `make() { command make -n "$@"; }; cd "$0"; `+script, top).stdout
	require.Regexp(t, `(?s)go test .*State: +healthy`, out)
	require.Len(t, e.list("clone/pool"), 6)
	require.NotContains(t, e.sh("cat /proc/self/mounts"), "fuse.pdfs")
	require.Contains(t, e.do("ls clone/pool"), "README.md")
}

func TestEveryLinkOfTheManualLeadsSomewhere(t *testing.T) {
	pages, err := filepath.Glob("../docs/*.md")
	require.NoError(t, err)
	readme, err := os.ReadFile("../README.md")
	require.NoError(t, err)
	for _, page := range pages {
		require.Contains(t, string(readme), "("+strings.TrimPrefix(page, "../")+")", "the README lists every page")
	}
	for _, page := range append(pages, "../README.md", "../CONTRIBUTING.md") {
		text, err := os.ReadFile(page)
		require.NoError(t, err)
		for _, link := range regexp.MustCompile(`\]\(([^):#]+)[)#]`).FindAllStringSubmatch(string(text), -1) {
			require.FileExists(t, filepath.Join(filepath.Dir(page), link[1]), page)
		}
	}
}
