package main

import (
	"encoding/json"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestSimDictionaryAndExpander(t *testing.T) {
	for line, want := range map[string]string{
		"sim dictionary --disks 6 --keys 200 --samples 20":                  `Theorem 6 +1\.000, 1 +1\.000, 1 +- +6\.00, 6\.00 +24 KiB`,
		"sim dictionary --disks 6 --keys 4 --samples 2 --value 50K":         `\npdfs +- .*too large`,
		"sim expander --universe 30 --degrees 2,2 --stripe 4 --set 3":       `4525 sets of up to 3, all that there are`,
		"sim expander --universe 2000 --degrees 2,3 --stripe 64 --starts 2": `(?s)found by search.*telescope, striped +2304 `,
	} {
		plot := filepath.Join(t.TempDir(), "plot.svg")
		table, err := runCommand(t, line, "--plot", plot)
		require.NoError(t, err, line)
		require.Regexp(t, want, table)
		require.FileExists(t, plot)
		again, _ := runCommand(t, line)
		require.Equal(t, table, again)
		out, err := runCommand(t, line, "--json")
		require.NoError(t, err)
		require.True(t, json.Valid([]byte(out)), line)
	}
	for line, want := range map[string]string{
		"sim dictionary --disks 5":     "disks must be from 6",
		"sim dictionary --value 100K":  "keys must be from 2 to",
		"sim dictionary --value 1G":    "value must be",
		"sim dictionary --epsilon NaN": "epsilon must be",
		"sim dictionary --samples 0":   "samples must be",
		"sim expander --degrees 9,9":   "at most 64",
		"sim expander --degrees 0":     "degrees must be",
		"sim expander --stripe 0":      "stripe must be",
		"sim expander --universe 10":   "set must be from 1 to 10",
	} {
		out, err := runCommand(t, line)
		require.ErrorContains(t, err, want, line)
		require.Empty(t, out)
	}
}
