package main

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestEveryCommandHasAnExample(t *testing.T) {
	for _, cmd := range slices.Concat(allCommands(rootCommand()), helperCommands()) {
		require.Contains(t, cmd.Example, cmd.CommandPath())
		require.Regexp(t, `(?s)^\w.+Exit status:`, cmd.Long, cmd.Name())
	}
}

func TestAMistypedCommandFails(t *testing.T) {
	for _, line := range []string{"", "help", "completion", "disk", "sim"} {
		out, err := runCommand(t, line, "mistyped")
		require.Error(t, err, line)
		require.Empty(t, out, line)
	}
	out, err := runCommand(t, "help disk add")
	require.NoError(t, err)
	require.Contains(t, out, "pdfs disk add [flags]")
}

// runCommand runs a command line, and returns what it prints.
func runCommand(t *testing.T, line string, more ...string) (string, error) {
	out, err := os.Create(filepath.Join(t.TempDir(), "out"))
	require.NoError(t, err)
	stdout, root := os.Stdout, rootCommand()
	root.SetArgs(append(strings.Fields(line), more...))
	os.Stdout = out
	runErr := root.Execute()
	os.Stdout = stdout
	require.NoError(t, out.Close())
	text, err := os.ReadFile(out.Name())
	require.NoError(t, err)
	return string(text), runErr
}
