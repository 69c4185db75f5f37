package bench

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"
)

func small() Options {
	nothing := func() error { return nil }
	return Options{Files: 50, FileSize: 100, Clients: 3, Deliveries: 12, Large: 2 << 20, Cool: nothing, Sync: nothing, Progress: func(string, int64, int64) {}}
}

func TestRunLeavesNothing(t *testing.T) {
	dir := t.TempDir()
	results, err := Run(t.Context(), dir, small())
	require.NoError(t, err)
	var counts []int
	for _, r := range results {
		counts = append(counts, r.Operations)
		require.Positive(t, r.Bandwidth)
	}
	require.Equal(t, []int{50, 1, 5, 12, 2, 2}, counts)
	left, err := os.ReadDir(dir)
	require.NoError(t, err)
	require.Empty(t, left)
}

func TestWrongBytesFailTheRun(t *testing.T) {
	for _, pattern := range []string{"/*/0/*", "/*/large"} {
		dir, o := t.TempDir(), small()
		o.Cool = func() error {
			paths, err := filepath.Glob(dir + pattern)
			for _, path := range paths {
				require.NoError(t, os.WriteFile(path, make([]byte, o.Large), 0o600))
			}
			return err
		}
		_, err := Run(t.Context(), dir, o)
		require.ErrorIs(t, err, errWrongBytes)
	}
}
