package plan

import (
	"strconv"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"pdfs/internal/payload"
	"pdfs/internal/volumetest"
	"pdfs/loadbalance"
	library "pdfs/volume"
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
	require.InEpsilon(t, (8<<40)*4/6, predict(t, server(1<<30), Code{4, 2}).Usable, 0.005)
	s := server(8192)
	s.Files = 5e8 // 3.7 TiB of the 8: room for two copies, and not for three
	require.False(t, predict(t, s, Code{4, 2}).Fits)
	require.True(t, predict(t, s, Code{4, 1}).Fits)
	require.EqualValues(t, 16e9, predict(t, s, Code{4, 1}).Cache)
}

func TestModelMatchesARealVolume(t *testing.T) {
	s := server(int64(payload.BlockFor(3)))
	s.Disks, s.DiskSize = 5, 4<<30
	patient := library.Options{Patient: true} // so that the code does not depend on the time between commits
	v := volumetest.New(t, volumetest.Config{Data: 3, Parity: 1, Disks: s.Disks, Size: s.DiskSize, Options: patient})
	require.InEpsilon(t, v.Usage().Total, predict(t, s, Code{3, 1}).Usable, 0.001)
	used := func() (bytes int64) {
		require.NoError(t, v.Sync())
		for _, d := range v.Status().Disks {
			bytes += d.Used
		}
		return bytes
	}
	for _, size := range []int{512, 513, 8 << 10, 64 << 10, 65 << 10, 200_000, 1 << 20, 5 << 19} {
		s.Sizes[0].Size = int64(size)
		before, model := used(), volume{s, payload.Code{Data: 3, Parity: 1, Block: v.Info().Block}}
		v.WriteFile(strconv.Itoa(size), volumetest.Bytes(1, size))
		require.EqualValues(t, used()-before, int64(model.footprint().parts), "a file of %d bytes", size)
	}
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
	s.Disks, s.Files = 4, 0 // 80% of four disks does not fit on three
	require.True(t, predict(t, s, Code{1, 1}).Replace)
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
