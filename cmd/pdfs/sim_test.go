package main

import (
	"encoding/json"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestSimBatchJSON(t *testing.T) {
	out, err := runCommand(t, "sim batch --disks 3 --requests 6 --data 2 --parity 1 --trials 7 --json")
	require.NoError(t, err)
	require.JSONEq(t, `{"max_load": {"4": 7}}`, out)
}

func TestEveryExperimentRepeatsAndPlots(t *testing.T) {
	for _, line := range []string{
		"sim batch --trials 20 --allocation ring", "sim timed --requests 10 --trials 2",
		"sim open --disks 8 --requests 500 --poisson --spread 0.3", "sim buffer --disks 4 --requests 500 --periodic 0.3",
		"sim write --disks 8 --calls 100", "sim scale --disks 20 --per-disk 100",
	} {
		plot := filepath.Join(t.TempDir(), "plot.svg")
		table, err := runCommand(t, line, "--plot", plot)
		require.NoError(t, err, line)
		again, _ := runCommand(t, line)
		require.Equal(t, table, again)
		require.FileExists(t, plot)
		out, err := runCommand(t, line, "--json")
		require.NoError(t, err)
		require.True(t, json.Valid([]byte(out)), line)
	}
}

func TestPlanTable(t *testing.T) {
	out, err := runCommand(t, "plan --disks 6 --file-size 8K:9,1M --code 1+0,4+2 --reads 100 --bitrate 50")
	require.NoError(t, err)
	require.Regexp(t, `STREAMS.*\n1\+0 .*\n4\+2 .*onto a new disk`, out)
}

func TestSimAndPlanRefuseBadInput(t *testing.T) {
	for line, want := range map[string]string{
		"sim nonsense":                                      "unknown command",
		"sim batch --disks 0":                               "disks must be from 1",
		"sim batch --data 9 --parity 2":                     "needs 11 disks",
		"sim batch --allocation raid":                       "not known",
		"sim batch --allocation mirror --data 2":            "whole groups",
		"sim batch --duplicated NaN":                        "duplicated must be",
		"sim timed --data 2":                                "one or two copies",
		"sim timed --algorithm best":                        "not known",
		"sim timed --algorithm=":                            "at least one",
		"sim buffer --priority high":                        "none, buffer or share",
		"sim batch --requests 1000000 --disks 20 --data 19": "fewer requests",
		"plan --disk-size 1M":                               "from 16",
		"sim open --epsilon 0":                              "epsilon must be",
		"sim open --scheduler fifo":                         "not known",
		"sim open --scheduler=":                             "at least one",
		"sim buffer --requests 5":                           "requests must be",
		"sim write --buffers 0":                             "buffers must be",
		"sim scale --disks 6":                               "disks must be from 7",
		"plan --disks -1":                                   "disks must be",
		"plan --code 4":                                     "as in 4+2",
		"plan --code 8+2":                                   "needs 10 disks",
		"plan --file-size big":                              "not a size",
		"plan --file-size 8K:0":                             "weight must be",
		"plan --bandwidth 0":                                "bandwidth must be",
	} {
		out, err := runCommand(t, line)
		require.ErrorContains(t, err, want, line)
		require.Empty(t, out)
	}
}
