package main

import (
	"math"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestMemoryLimitGivesWayToLiveData(t *testing.T) {
	const mib = 1 << 20
	require.EqualValues(t, 368*mib, memoryLimit(256*mib, 260*mib, 20*mib))
	// Five million inodes beside a full cache.
	require.EqualValues(t, 1445*mib, memoryLimit(256*mib, 1256*mib, 1000*mib))
	require.Positive(t, memoryLimit(math.MaxInt64, 0, 0))
}
