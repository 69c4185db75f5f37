package plan

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"pdfs/loadbalance"
)

func server(size int64) Server {
	return Server{
		Disks: 8, DiskSize: 1 << 40, Seek: 4 * time.Millisecond, Bandwidth: 200, Sizes: []Files{{size, 1}},
		Clients: 1, Reads: 500, Policy: loadbalance.LazySharing, Seed: 1,
	}
}

func predict(t *testing.T, s Server, code Code) Prediction {
	p, err := s.Predict(code)
	require.NoError(t, err)
	return p
}

func TestOneClientWaitsForEachRound(t *testing.T) {
	const table = 4 + 4096/200e3 // ms
	for size, ms := range map[int64]float64{0: table, 512: table, 8192: table + 4 + 8192/200e3, 1 << 20: table + 4 + (256<<10)/200e3} {
		p := predict(t, server(size), Code{4, 2})
		require.InEpsilon(t, ms, p.P99, 1e-4)
		require.InEpsilon(t, 1000/ms, p.Rate, 1e-4)
	}
	s := server(0)
	s.Dirs = 1e12
	require.InEpsilon(t, 2*table, predict(t, s, Code{4, 2}).P99, 1e-4)
}

func TestManyClientsKeepAllDisksBusy(t *testing.T) {
	for size, msPerFile := range map[int64]float64{8192: 8.06, 1 << 30: 1024 * (4.02 + 4*5.31)} {
		s := server(size)
		s.Clients = 32
		require.InEpsilon(t, 8000/msPerFile, predict(t, s, Code{4, 2}).Rate, 0.03)
	}
}

func TestSpace(t *testing.T) {
	require.EqualValues(t, (8<<40)/(3*8192+9*250), predict(t, server(8192), Code{4, 2}).MaxFiles)
	require.InEpsilon(t, (8<<40)*127/128*4/6, predict(t, server(1<<30), Code{4, 2}).Usable, 1e-3)
	s := server(8192)
	s.Files = 1e9
	require.False(t, predict(t, s, Code{4, 2}).Fits)
	require.True(t, predict(t, s, Code{4, 0}).Fits)
}

func TestRebuildIsSharedUnlessItNeedsANewDisk(t *testing.T) {
	s := server(1 << 20)
	s.Files = 8000
	p := predict(t, s, Code{4, 2}) // 6000 parts, each of 4 reads and a write
	require.False(t, p.Replace)
	require.InEpsilon(t, 6000*5*5.31e-3/7, p.Rebuild, 0.01)
	s.Disks = 6
	p = predict(t, s, Code{4, 2})
	require.True(t, p.Replace)
	require.InEpsilon(t, 8000*5.31e-3, p.Rebuild, 0.01)
}

func TestStreamsComeNearTheBoundFromBelow(t *testing.T) {
	s := server(8192)
	s.Bitrate = 16
	bound := 8 * 524.3 / (4.02 + 4*5.31)
	require.InDelta(t, 0.95, float64(predict(t, s, Code{4, 2}).Streams)/bound, 0.05)
	s.Bitrate = 1e5
	require.Zero(t, predict(t, s, Code{4, 2}).Streams)
}

func TestCandidatesFit(t *testing.T) {
	require.Equal(t, []Code{{1, 0}}, Candidates(1))
	require.Equal(t, []Code{{1, 1}, {2, 1}, {1, 2}}, Candidates(3))
}
