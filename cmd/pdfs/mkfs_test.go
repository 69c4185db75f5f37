package main

import (
	"encoding/json"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestMkfsJSONHasTheExactPaths(t *testing.T) {
	t.Chdir(t.TempDir())
	out, err := runCommand(t, "mkfs --json --size 32M", `a"b`, "odd\xff")
	require.NoError(t, err)
	type disk struct {
		Path  string
		Exact []byte `json:"path_base64"`
	}
	var made struct{ Disks []disk }
	require.NoError(t, json.Unmarshal([]byte(out), &made))
	require.Equal(t, []disk{{`a"b`, nil}, {`odd\xff`, []byte("odd\xff")}}, made.Disks)
}
