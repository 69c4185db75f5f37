package main

import (
	"testing"

	"github.com/stretchr/testify/require"
)

func TestPrintable(t *testing.T) {
	require.Equal(t, `a "é" \ b\n\x1b[2J\xff`, printable("a \"é\" \\ b\n\x1b[2J\xff"))
}

func TestEveryCommandHasAnExample(t *testing.T) {
	for _, cmd := range rootCommand().Commands() {
		require.Contains(t, cmd.Example, "pdfs "+cmd.Name())
		require.NotEmpty(t, cmd.Long, cmd.Name())
	}
}
