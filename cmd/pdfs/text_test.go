package main

import (
	"testing"

	"github.com/stretchr/testify/require"
)

func TestPrintable(t *testing.T) {
	require.Equal(t, `a "é" \ b\n\x1b[2J\xff`, printable("a \"é\" \\ b\n\x1b[2J\xff"))
}

func TestShellWord(t *testing.T) {
	for path, want := range map[string]string{
		"/dev/sdb": "/dev/sdb", "-x": "./-x", "a b;c": "'a b;c'", "it's": `'it'\''s'`, "a\n'\xff1": `$'a\012\047\3771'`,
	} {
		require.Equal(t, want, shellWord(path))
	}
}
