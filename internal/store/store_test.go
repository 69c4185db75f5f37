package store

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"pdfs/dictionary"
	"pdfs/disks"
	"pdfs/expander"
	"pdfs/internal/payload"
	"pdfs/internal/simdisk"
	"pdfs/internal/space"
	"pdfs/internal/wire"
)

const (
	steps Counter = 1 << 56 // transactions of the workload so far
	files         = 5       // which it overwrites in turn
)

var options = Options{Pending: 64 << 10, WritePool: 1 << 20, Seed: expander.Seed{1}}

type simSet []*simdisk.Disk

func (s simSet) devices() (devs []disks.Device) {
	for _, d := range s {
		devs = append(devs, d)
	}
	return devs
}

func format(t testing.TB, n, parity int) simSet {
	sims := simSet(simdisk.Set(n, disks.MinSize))
	array, err := disks.Create(sims.devices(), disks.Config{Data: n - parity, Parity: parity}, nil, disks.Options{})
	require.NoError(t, err)
	_, err = Format(array, dictionary.MinBucket, options, func(tx *Tx) { tx.Put([]byte("made"), []byte("yes")) })
	require.NoError(t, err)
	require.NoError(t, array.Close())
	return sims
}

func (s simSet) assemble(t testing.TB, readOnly bool) *disks.Array {
	array, err := disks.Assemble(s.devices(), disks.Options{ReadOnly: readOnly, Degraded: true})
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, array.Close()) })
	return array
}

func (s simSet) open(t testing.TB, readOnly bool) *Store {
	st, err := Open(s.assemble(t, readOnly), options)
	require.NoError(t, err)
	t.Cleanup(func() { _ = st.Close() }) // the test may have closed or broken it
	return st
}

func (s simSet) cut() simSet { return simdisk.Cut(s, rand.New(rand.NewPCG(1, 1))) }

func fileKey(step int64) []byte { return fmt.Appendf(nil, "file %d", step%files) }
func content(step int64) []byte { return bytes.Repeat([]byte{byte(step)}, 1+int(step)*20011%90000) }

func extentOf(t testing.TB, s *Store, step int64) *payload.Extent {
	value, err := s.Dict.Get(fileKey(step))
	require.NoError(t, err)
	r := wire.NewReader(value)
	e := payload.Decode(&r)
	require.NoError(t, r.End())
	return e
}

// prepare builds the workload's next transaction.
func prepare(t testing.TB, s *Store) *Tx {
	step, tx := s.Count(steps), s.Begin()
	e, err := s.Payloads.Write(content(step), payload.Code{Data: s.Array.Data, Parity: s.Array.Parity, Block: payload.BlockFor(s.Array.Data)}, payload.Hint{})
	require.NoError(t, err)
	if tx.Claim(e.Runs()); step >= files {
		tx.Free(extentOf(t, s, step).Runs())
	}
	var w wire.Writer
	e.Encode(&w)
	tx.Put(fileKey(step), w)
	tx.Add(steps, 1)
	return tx
}

func advance(t testing.TB, s *Store, n int) {
	for range n {
		require.NoError(t, prepare(t, s).Commit())
	}
}

// requirePrefix checks that the store is as some number of steps left it, and returns that.
func requirePrefix(t testing.TB, s *Store) int64 {
	count, units := s.Count(steps), int64(0)
	for step := max(0, count-files); step < count; step++ {
		e := extentOf(t, s, step)
		got := make([]byte, e.Size)
		require.NoError(t, s.Payloads.Read(disks.Client, e, got, 0))
		require.True(t, bytes.Equal(content(step), got), "step %d of %d", step, count)
		require.NoError(t, s.Space.Pin(e.Runs()))
		s.Space.Unpin(e.Runs())
		for _, run := range e.Runs() {
			units += int64(run.Units)
		}
	}
	for _, u := range s.Space.Usage(nil, true) {
		units -= u.Payload
	}
	require.Zero(t, units, "space is leaked")
	return count
}

func TestCutAtEveryWrite(t *testing.T) {
	type cut struct {
		sims   simSet
		synced int64
	}
	var (
		mu     sync.Mutex
		cuts   []cut
		synced atomic.Int64
	)
	sims, rng := format(t, 3, 1), rand.New(rand.NewPCG(2, 2))
	for _, sim := range sims {
		sim.OnWrite(func() {
			mu.Lock()
			defer mu.Unlock()
			before := synced.Load()
			cuts = append(cuts, cut{simdisk.Cut(sims, rng), before})
		})
	}
	s := sims.open(t, false)
	for round := range 8 {
		if advance(t, s, 2); round%3 == 2 {
			require.NoError(t, s.Checkpoint())
		}
		require.NoError(t, s.Sync())
		synced.Store(s.Count(steps))
	}
	require.NoError(t, s.Close())
	require.Greater(t, len(cuts), 80)
	for i, c := range cuts {
		if testing.Short() && i%4 != 0 {
			continue
		}
		after := simSet{c.sims[i%3], c.sims[(i+1)%3]}.open(t, false)
		require.GreaterOrEqual(t, requirePrefix(t, after), c.synced)
		advance(t, after, 1)
		requirePrefix(t, after)
		require.NoError(t, after.Close())
	}
}

func TestFreedSpaceWaitsForItsCommit(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		sims := format(t, 1, 0)
		s := sims.open(t, false)
		advance(t, s, files)
		old := extentOf(t, s, 0).Runs()[0]
		givenOut := func() bool {
			runs := s.Space.Alloc(old.Disk, old.Units, space.Small, old.Start)
			s.Space.Cancel(runs)
			return runs[0] == old
		}
		advance(t, s, 1)
		synctest.Wait() // for the payload to be written
		sims[0].SetFault(simdisk.Hung)
		synced := make(chan error)
		go func() { synced <- s.Sync() }()
		synctest.Wait()
		early := givenOut()
		sims[0].SetFault(simdisk.Healthy)
		require.NoError(t, <-synced)
		require.False(t, early)
		require.True(t, givenOut())
	})
}

func TestChangesBecomeDurableWithoutSync(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		sims := format(t, 3, 1)
		advance(t, sims.open(t, false), 2)
		time.Sleep(3 * time.Second)
		require.EqualValues(t, 2, requirePrefix(t, sims.cut().open(t, true)))
	})
}

func TestCheckpointsWaitForAFullBatch(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, keys := format(t, 3, 1).open(t, false), 0
		fillTo := func(size int) (pending int) {
			for active, _ := s.Dict.Pending(); active < size; active, _ = s.Dict.Pending() {
				tx := s.Begin()
				tx.Put(fmt.Appendf(nil, "key %d", keys), make([]byte, 500))
				require.NoError(t, tx.Commit())
				keys++
			}
			require.NoError(t, s.Sync())
			time.Sleep(time.Second)
			active, frozen := s.Dict.Pending()
			return active + frozen
		}
		require.GreaterOrEqual(t, fillTo(options.Pending*3/4), options.Pending*3/4)
		require.Less(t, fillTo(options.Pending*15/16), options.Pending/4)
	})
}

// Together the writers change many times what the journal can hold.
func TestWritersOutrunTheJournal(t *testing.T) {
	const writers, each = 4, 300
	sims := format(t, 3, 1)
	s, value := sims.open(t, false), make([]byte, 2000)
	var wg sync.WaitGroup
	errs := make([]error, writers)
	for w := range writers {
		wg.Go(func() {
			for i := 0; i < each && errs[w] == nil; i++ {
				tx := s.Begin()
				tx.Put(fmt.Appendf(nil, "key %d %d", w, i%100), value)
				tx.Add(NewCounter(2, 0), 1)
				if errs[w] = tx.Commit(); errs[w] == nil && i%5 == 4 {
					errs[w] = s.Sync()
				}
			}
		})
	}
	wg.Wait()
	require.NoError(t, errors.Join(errs...))
	after := sims.cut()[1:].open(t, true)
	require.EqualValues(t, writers*each, after.Count(NewCounter(2, 0)))
	for i := range writers * 100 {
		_, err := after.Dict.Get(fmt.Appendf(nil, "key %d %d", i%writers, i/writers))
		require.NoError(t, err)
	}
}

func TestFailedTransactionChangesNothing(t *testing.T) {
	s, refusal := format(t, 3, 1).open(t, false), errors.New("refused")
	advance(t, s, files)
	before := s.Space.Usage(nil, true)
	for want, spoil := range map[error]func(*Tx){
		refusal:                func(tx *Tx) { tx.Guard = func() error { return refusal } },
		dictionary.ErrTooLarge: func(tx *Tx) { tx.Put([]byte("key"), make([]byte, dictionary.MinBucket)) },
		wire.ErrCorrupt:        func(tx *Tx) { tx.Free(tx.claimed) },
	} {
		tx := prepare(t, s)
		spoil(tx)
		require.ErrorIs(t, tx.Commit(), want)
		require.Equal(t, before, s.Space.Usage(nil, true))
		require.EqualValues(t, files, requirePrefix(t, s))
	}
}

func TestSyncNeverSucceedsAfterALoss(t *testing.T) {
	sims := format(t, 3, 1)
	s := sims.open(t, false)
	sims[0].SetFault(simdisk.Dead)
	advance(t, s, 2)
	require.NoError(t, s.Sync())

	tx := prepare(t, s)
	tx.Await()
	sims[1].SetFault(simdisk.Dead)
	require.NoError(t, tx.Commit())
	require.ErrorIs(t, s.Sync(), disks.ErrFailed)
	sims[1].SetFault(simdisk.Healthy)
	require.ErrorIs(t, s.Sync(), disks.ErrFailed)
	require.ErrorIs(t, s.Begin().Commit(), disks.ErrFailed)
	require.ErrorIs(t, s.Close(), disks.ErrFailed)
	require.Contains(t, []int64{2, 3}, requirePrefix(t, sims.cut().open(t, false)), "the third may have reached the last disk")
}

func TestLostJournalIsRefusedUnlessSalvaged(t *testing.T) {
	sims := format(t, 1, 0)
	s := sims.open(t, false)
	for range 3 {
		advance(t, s, 1)
		require.NoError(t, s.Sync())
	}
	second := s.Array.JournalStart(0) + disks.Unit
	for _, lose := range []func(*simdisk.Disk){
		func(d *simdisk.Disk) { d.Corrupt(second) },
		func(d *simdisk.Disk) { d.FailReads(second, 2*disks.Unit) },
	} {
		after := sims.cut()
		lose(after[0])
		_, err := Open(after.assemble(t, false), options)
		require.ErrorIs(t, err, ErrJournal)

		salvaged, err := Open(after.assemble(t, true), Options{Salvage: true})
		require.NoError(t, err)
		require.EqualValues(t, 1, requirePrefix(t, salvaged))
		require.ErrorIs(t, salvaged.Begin().Commit(), ErrReadOnly)
		require.NoError(t, salvaged.Close())
		require.Zero(t, after[0].Counts().Writes)
	}
}
