package main

import (
	"bytes"
	"encoding/json"
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"

	"pdfs/internal/inspect"
)

func TestInspectShowsLoadsAndFiles(t *testing.T) {
	tree, images := t.TempDir(), t.TempDir()
	require.NoError(t, os.WriteFile(filepath.Join(tree, "small"), []byte("hello"), 0o644))
	require.NoError(t, os.WriteFile(filepath.Join(tree, "large"), bytes.Repeat([]byte("data"), 5<<20), 0o644))
	_, err := runCommand(t, "mkfs --size 64M --data 2 --parity 1 --from", tree, images+"/0", images+"/1", images+"/2", images+"/3")
	require.NoError(t, err)
	for line, want := range map[string]string{
		"inspect":               `(?s)Lemma 3: +at most \d.*\n0-10% .*% +\d+ +#{40}\n.*Parity share`,
		"inspect --path /small": `(?s)HOLDS IT.*yes.*yes.*\nname +\d+ B +5 B +\d/\d+ \d/\d+\n$`,
		"inspect -p large":      `(?s)\nblock 1 .*2\+1 +\d@\d+ \d@\d+ \d@\d+\n.*more, which --json has\n$`,
	} {
		out, err := runCommand(t, line, images)
		require.NoError(t, err, line)
		require.Regexp(t, want, out)
	}
	out, err := runCommand(t, "inspect --json --path /large", images)
	require.NoError(t, err)
	var f inspect.File
	require.NoError(t, json.Unmarshal([]byte(out), &f))
	require.EqualValues(t, 20<<20, f.Size)
	require.Greater(t, len(f.Records), maxRecordsShown)

	_, err = runCommand(t, "inspect --path /none", images)
	require.EqualError(t, err, "/none, from the root of the volume: no such file or directory")
}
