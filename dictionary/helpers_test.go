package dictionary

import (
	"bytes"
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"pdfs/disks"
	"pdfs/expander"
	"pdfs/internal/simdisk"
)

// rig is a dictionary on simulated disks.
type rig struct {
	*Dictionary
	t    testing.TB
	sims []*simdisk.Disk
	opts Options
}

func devices(sims []*simdisk.Disk) (devs []disks.Device) {
	for _, d := range sims {
		if d != nil {
			devs = append(devs, d)
		}
	}
	return devs
}

func newRig(t testing.TB, n, parity int, size int64, o Options) *rig {
	return newRigIn(t, make([]string, n), parity, size, o)
}

// newRigIn has a disk in each of the domains.
func newRigIn(t testing.TB, domains []string, parity int, size int64, o Options) *rig {
	r := &rig{t: t, sims: simdisk.Set(len(domains), size), opts: o}
	array, err := disks.Create(devices(r.sims), disks.Config{Data: 1, Parity: parity}, domains, disks.Options{Patient: true})
	require.NoError(t, err)
	r.Dictionary, err = CreateSeeded(array, MinBucket, expander.Seed{1}, o)
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, r.array.Close()) })
	return r
}

// reopen starts again with nothing in memory, and without some disks.
func (r *rig) reopen(readOnly bool, without ...int) {
	require.NoError(r.t, r.array.Close())
	present := append([]*simdisk.Disk(nil), r.sims...)
	for _, i := range without {
		present[i] = nil
	}
	array, err := disks.Assemble(devices(present), disks.Options{Patient: true, ReadOnly: readOnly, Degraded: true})
	require.NoError(r.t, err)
	state, err := array.Root()
	require.NoError(r.t, err)
	if !readOnly {
		require.NoError(r.t, array.Begin())
	}
	r.Dictionary, err = Open(array, state, r.opts)
	require.NoError(r.t, err)
}

func key(i int) []byte { return fmt.Appendf(nil, "key-%d", i) }

func value(i, size int) []byte {
	return bytes.Repeat(fmt.Appendf(nil, "%07d,", i), size/8+1)[:size]
}

func (r *rig) put(from, to, size int) {
	for i := from; i < to; i++ {
		require.NoError(r.t, r.Put(key(i), value(i, size)))
	}
}

func (r *rig) fill(from, to, size int) {
	r.put(from, to, size)
	require.NoError(r.t, r.Sync())
}

func (r *rig) requireAll(from, to, size int) {
	for i := from; i < to; i++ {
		if got, err := r.Get(key(i)); err != nil || !bytes.Equal(got, value(i, size)) {
			require.NoError(r.t, err, "key %d", i)
			require.Equal(r.t, value(i, size), got)
		}
	}
}

func (r *rig) requireNone(from, to int) {
	for i := from; i < to; i++ {
		_, err := r.Get(key(i))
		require.ErrorIs(r.t, err, ErrNotFound, "key %d", i)
	}
}

func (r *rig) requireWhole() {
	s := r.Status()
	require.Zero(r.t, s.Missing)
	require.Zero(r.t, s.Doubtful)
	require.False(r.t, s.Healing)
}

func (r *rig) reads() (n int64) {
	for _, d := range r.sims {
		n += d.Counts().Reads
	}
	return n
}

// roundTime is what a read takes on the fake clock of testing/synctest, where
// nothing else takes any time. So the time that passes counts rounds.
const roundTime = time.Millisecond

func (r *rig) setDelay(d time.Duration) {
	for _, sim := range r.sims {
		sim.SetDelay(d, 0)
	}
}

func (r *rig) rounds(do func()) int {
	start := time.Now()
	do()
	return int((time.Since(start) + roundTime - 1) / roundTime)
}
