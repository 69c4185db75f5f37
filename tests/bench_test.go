package tests

import (
	"testing"

	"github.com/stretchr/testify/require"
)

func TestBenchLeavesNothingBehind(t *testing.T) {
	e, _ := newMount(t)
	bench := func(more ...string) []string {
		return append([]string{"bench", "--files", "50", "--deliveries", "10", "--large", "2M"}, more...)
	}
	type result struct {
		PerSecond float64 `json:"per_second"`
	}
	results := decodeJSON[[]result](e, e.pdfs(bench("--json", "mnt")...).stdout)
	require.Len(t, results, 6)
	require.NotContains(t, results, result{})

	e.refuses(bench("absent"), "absent: no such file", "give a directory")
	e.refuses(bench("pool/disk0.img"), "not a directory")
	e.refuses(bench("--cool", "echo why; false", "mnt"), "--cool: exit status 1: why\n")
	for _, signal := range []string{"INT", "TERM"} {
		e.refuses(bench("--cool", "kill -"+signal+" $PPID; sleep 0.2", "mnt"), "interrupted")
	}
	require.Empty(t, e.list("mnt"))
}
