package disks_test

import (
	"bytes"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"pdfs/disks"
	"pdfs/internal/simdisk"
)

// dataAt is well inside the data area of the smallest disk.
const dataAt = 8 << 20

func begun(t *testing.T, n, parity int) (simSet, *disks.Array) {
	s := newSet(t, n, parity)
	a := s.open(t, disks.Options{})
	require.NoError(t, a.Begin())
	for _, d := range s {
		d.ResetCounts()
	}
	return s, a
}

func unitOf(b int) []byte {
	buf := disks.Buffer(disks.Unit)
	copy(buf, bytes.Repeat([]byte{byte(b)}, disks.Unit))
	return buf
}

func writeUnit(a *disks.Array, disk int) bool {
	b := a.Batch(disks.Client)
	b.Write(a.Disk(disk), dataAt, unitOf(1))
	return b.Wait()
}

func readUnit(a *disks.Array, disk int) error {
	f := []disks.Fetch{{Span: disks.Span{Disk: disk, Off: dataAt, Len: 1}}}
	a.Round(disks.Client, f)
	f[0].Release()
	return f[0].Err
}

func TestAdjacentRequestsAreMerged(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const units = 1024
		s, a := begun(t, 1, 0)
		s[0].SetDelay(time.Millisecond, time.Millisecond)
		b := a.Batch(disks.Queued)
		fetches := make([]disks.Fetch, units)
		for i := units - 1; i >= 0; i-- {
			fetches[i].Span = disks.Span{Off: dataAt + int64(i)*disks.Unit, Len: disks.Unit}
			b.Write(a.Disk(0), fetches[i].Off, unitOf(i))
		}
		require.True(t, b.Wait())
		time.Sleep(time.Second) // transfers stay short while clients are about
		a.Round(disks.Checkpoint, fetches)
		for i, f := range fetches {
			require.NoError(t, f.Err)
			require.Equal(t, unitOf(i), f.Buf.B)
		}
		c := s[0].Counts()
		require.LessOrEqual(t, max(c.Reads, c.Writes), int64(16))
		require.EqualValues(t, units*disks.Unit, c.ReadBytes)
		require.EqualValues(t, units*disks.Unit, c.WriteBytes)

		const bad = 100
		s[0].FailReads(fetches[bad].Off, 1)
		a.Round(disks.Checkpoint, fetches)
		for i, f := range fetches {
			require.Equal(t, i == bad, f.Err != nil, "a bad sector fails only its own request")
		}
	})
}

func TestClientDoesNotWaitBehindBackgroundWork(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, a := begun(t, 1, 0)
		s[0].SetDelay(time.Millisecond, time.Millisecond)
		b := a.Batch(disks.Background)
		for i := range int64(100) {
			b.Write(a.Disk(0), dataAt+2*i*disks.Unit, unitOf(1))
		}
		require.NoError(t, readUnit(a, 0))
		require.Less(t, s[0].Counts().Writes, int64(10))
		require.True(t, b.Wait())
	})
}

func TestOnlyDisksWithNewWritesAreFlushed(t *testing.T) {
	s, a := begun(t, 2, 1)
	require.True(t, writeUnit(a, 1))
	a.Flush()
	a.Flush()
	require.Zero(t, s[0].Counts().Flushes)
	require.EqualValues(t, 1, s[1].Counts().Flushes)
}

func TestWriteThatEndsDuringAFlushNeedsAnother(t *testing.T) {
	s, a := begun(t, 1, 0)
	require.True(t, writeUnit(a, 0))
	s[0].SkipFlush(func() bool { s[0].SkipFlush(nil); return !writeUnit(a, 0) })
	a.Flush()
	a.Flush()
	require.EqualValues(t, 2, s[0].Counts().Flushes)
}

func TestFailedWriteOrFlushTakesADiskOut(t *testing.T) {
	for name, fail := range map[string]func(*testing.T, simSet, *disks.Array, int){
		"write": func(t *testing.T, s simSet, a *disks.Array, disk int) {
			s[disk].SetFault(simdisk.Dead)
			require.False(t, writeUnit(a, disk))
		},
		"flush": func(t *testing.T, s simSet, a *disks.Array, disk int) {
			require.True(t, writeUnit(a, disk))
			s[disk].SetFault(simdisk.Dead)
			a.Flush()
		},
		"label": func(_ *testing.T, s simSet, a *disks.Array, disk int) {
			s[disk].SetFault(simdisk.Dead)
			_ = a.Relabel() // Settle says the same
		},
	} {
		t.Run(name, func(t *testing.T) {
			s, a := begun(t, 3, 1)
			fail(t, s, a, 1)
			s[1].SetFault(simdisk.Healthy)
			require.ErrorIs(t, readUnit(a, 1), disks.ErrOut, "it stays out")
			require.NoError(t, a.Settle())
			require.Equal(t, []int{1}, staleOf(s.open(t, readOnly)))

			fail(t, s, a, 2)
			s[2].SetFault(simdisk.Healthy)
			for range 2 {
				require.ErrorIs(t, a.Settle(), disks.ErrFailed)
				require.ErrorIs(t, a.SaveRoot([]byte("never")), disks.ErrFailed)
			}
			after := s.open(t, disks.Options{})
			require.Equal(t, "first", rootOf(t, after))
			require.Zero(t, after.Margin(), "the second disk missed nothing that was called durable")
		})
	}
}

func TestFailingReadsTakeOutOnlyASpareDisk(t *testing.T) {
	s, a := begun(t, 3, 1)
	for disk := range 2 {
		s[disk].FailReads(dataAt, 1)
		require.ErrorIs(t, readUnit(a, disk), simdisk.ErrIO)
		require.True(t, a.Disk(disk).InService())
		for range 300 {
			require.Error(t, readUnit(a, disk))
		}
	}
	require.False(t, a.Disk(0).InService())
	require.True(t, a.Disk(1).InService())
}

func TestDiskThatLosesWritesIsTakenOut(t *testing.T) {
	for _, fault := range []simdisk.Fault{simdisk.Healthy, simdisk.Lying, simdisk.Misplacing} {
		s, a := begun(t, 3, 1)
		s[0].SetFault(fault)
		a.Disk(0).NoteDamage()
		b := a.Batch(disks.Background)
		b.Write(a.Disk(0), dataAt, unitOf(1))
		b.Wait()
		require.Equal(t, fault == simdisk.Healthy, a.Disk(0).InService())
	}
}

func TestHungDiskIsTakenOut(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, a := begun(t, 3, 1)
		s[0].SetFault(simdisk.Hung)
		defer s[0].SetFault(simdisk.Healthy)
		read := make(chan error)
		go func() { read <- readUnit(a, 0) }()
		require.NoError(t, a.SaveRoot([]byte("second")))
		require.ErrorIs(t, <-read, disks.ErrOut)
		require.Len(t, a.InService(), 2)

		// The next one cannot be spared, so a pause is sat out.
		s[1].SetFault(simdisk.Hung)
		time.AfterFunc(3*disks.DefaultTimeout, func() { s[1].SetFault(simdisk.Healthy) })
		require.NoError(t, a.SaveRoot([]byte("third")))

		s[1].SetFault(simdisk.Hung)
		defer s[1].SetFault(simdisk.Healthy)
		require.ErrorIs(t, a.SaveRoot([]byte("never")), disks.ErrFailed)
		require.NoError(t, a.Close())
	})
}

func TestHungDeviceIsMissingAtMount(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newSet(t, 3, 1)
		s[2].SetFault(simdisk.Hung)
		defer s[2].SetFault(simdisk.Healthy)
		a := s.open(t, disks.Options{})
		require.False(t, a.Disk(2).InService())
		require.Equal(t, "first", rootOf(t, a))
	})
}

func TestBorrowedBuffersFit(t *testing.T) {
	d := simdisk.New("checks alignment", disks.MinSize)
	for range 2 { // the second time they come from the pool
		for n := 1; n < 3<<20; n += 1 + n/7 {
			b := disks.Borrow(n)
			require.Len(t, b.B, disks.Units(n)*disks.Unit)
			require.LessOrEqual(t, cap(b.B), len(b.B)*5/4)
			require.NoError(t, d.Read([][]byte{b.B}, 0))
			b.Release()
		}
	}
}

func TestPatienceDoesNotGrowWithAHang(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, a := begun(t, 3, 1)
		s[0].SetFault(simdisk.Hung)
		defer s[0].SetFault(simdisk.Healthy)
		for range 3 {
			r, start := a.Reads(disks.Client), time.Now()
			r.Issue(&disks.Fetch{Span: disks.Span{Off: dataAt, Len: 1}})
			require.Nil(t, r.Next(), "overdue")
			require.Less(t, time.Since(start), 50*time.Millisecond)
			r.Close()
			time.Sleep(time.Second)
		}
	})
}

func TestClientsGoBetweenThePiecesOfUpkeep(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const size, seek = 1 << 20, time.Millisecond
		s, a := begun(t, 1, 0)
		want := disks.Buffer(size)
		for i := range want {
			want[i] = byte(i / 251)
		}
		time.Sleep(time.Second)
		b := a.Batch(disks.Background)
		b.Write(a.Disk(0), dataAt, want)
		require.True(t, b.Wait())
		require.EqualValues(t, 1, s[0].Counts().Writes, "without clients it stays one transfer")

		s[0].SetSeek(seek)
		long, done := []disks.Fetch{{Span: disks.Span{Off: dataAt, Len: size}}}, make(chan struct{})
		require.NoError(t, readUnit(a, 0))
		go func() { a.Round(disks.Checkpoint, long); close(done) }()
		synctest.Wait()
		start := time.Now()
		require.NoError(t, readUnit(a, 0))
		require.Less(t, time.Since(start), size*time.Second/simdisk.Bandwidth)
		<-done
		require.Equal(t, want, long[0].Buf.B)

		s[0].FailReads(dataAt+size/2, 1)
		a.Round(disks.Background, long)
		require.Error(t, long[0].Err, "one piece fails it all")
	})
}
