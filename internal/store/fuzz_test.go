package store

import (
	"testing"

	"github.com/stretchr/testify/require"

	"pdfs/disks"
	"pdfs/internal/journal"
	"pdfs/internal/payload"
	"pdfs/internal/wire"
)

// crashed returns a disk with a table and a journal, its root, and its one commit.
func crashed(f *testing.F) (sims simSet, root, body []byte) {
	sims = format(f, 1, 0)
	s := sims.open(f, false)
	advance(f, s, files)
	require.NoError(f, s.Close())
	s = sims.open(f, false)
	advance(f, s, 1)
	require.NoError(f, s.Sync())
	sims = sims.cut()
	array := sims.assemble(f, true)
	root, err := array.Root()
	require.NoError(f, err)
	r, err := decodeRoot(root)
	require.NoError(f, err)
	bodies, _ := journal.Recover(array, r.last)
	require.Len(f, bodies, 1)
	return sims, root, bodies[0]
}

// use recovers a store and writes to it. What it then calls durable must be.
func use(t *testing.T, sims simSet) {
	s, err := Open(sims.assemble(t, false), options)
	if err != nil {
		require.NotErrorIs(t, err, disks.ErrFailed, "no disk has failed")
		return
	}
	_, _ = s.Dict.Get(fileKey(0))
	tx := s.Begin()
	if e, err := s.Payloads.Write(content(1), payload.Code{Data: 1, Block: payload.BlockFor(1)}, payload.Hint{}); err == nil {
		tx.Claim(e.Runs())
	}
	tx.Put([]byte("new"), []byte("value"))
	committed := tx.Commit()
	if s.Close() != nil || committed != nil {
		return
	}
	if s, err = Open(sims.assemble(t, true), options); err != nil {
		require.ErrorIs(t, err, wire.ErrCorrupt)
		return
	}
	if value, err := s.Dict.Get([]byte("new")); err == nil {
		require.Equal(t, "value", string(value))
	} else {
		require.ErrorIs(t, err, wire.ErrCorrupt)
	}
	require.NoError(t, s.Close())
}

func FuzzRoot(f *testing.F) {
	base, seed, _ := crashed(f)
	f.Add(seed)
	f.Fuzz(func(t *testing.T, p []byte) {
		r, err := decodeRoot(p)
		if err != nil {
			require.ErrorIs(t, err, wire.ErrCorrupt)
			return
		}
		require.LessOrEqual(t, len(r.counters), len(p))
		again, err := decodeRoot(r.encode())
		require.NoError(t, err)
		require.Equal(t, r, again)
		sims := base.cut()
		if array := sims.assemble(t, false); array.Begin() == nil && array.SaveRoot(p) == nil {
			use(t, sims)
		}
	})
}

func FuzzCommitBody(f *testing.F) {
	base, root, seed := crashed(f)
	r, err := decodeRoot(root)
	require.NoError(f, err)
	f.Add(seed)
	f.Fuzz(func(t *testing.T, body []byte) {
		sims := base.cut()
		if journal.Start(sims.assemble(t, false), r.last).Append(body) == nil {
			use(t, sims)
		}
	})
}
