package parallel

import (
	"errors"
	"sync/atomic"
	"testing"
	"testing/synctest"

	"github.com/stretchr/testify/require"
)

func TestCallsUnderWay(t *testing.T) {
	for _, c := range []struct{ n, limit, want int }{{0, 0, 0}, {1, 5, 1}, {5, 0, 1}, {5, 2, 2}, {5, 5, 5}} {
		synctest.Test(t, func(t *testing.T) {
			var started atomic.Int64
			gate, result := make(chan struct{}), make(chan error)
			go func() { result <- Limit(c.n, c.limit, func(int) error { started.Add(1); <-gate; return nil }) }()
			synctest.Wait()
			require.EqualValues(t, c.want, started.Load())
			close(gate)
			require.NoError(t, <-result)
			require.EqualValues(t, c.n, started.Load())
		})
	}
}

func TestAnErrorStopsNoOtherCall(t *testing.T) {
	failure, ran := errors.New("failure"), make([]bool, 4)
	err := All(len(ran), func(i int) error {
		if ran[i] = true; i == 1 {
			return failure
		}
		return nil
	})
	require.ErrorIs(t, err, failure)
	require.NotContains(t, ran, false)
}
