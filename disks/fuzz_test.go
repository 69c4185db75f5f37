package disks

import (
	"encoding/binary"
	"runtime"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"pdfs/internal/simdisk"
)

// FuzzLabel takes the bodies of two disks' labels, and mounts what they describe.
func FuzzLabel(f *testing.F) {
	sims := simdisk.Set(3, MinSize)
	a, err := Create([]Device{sims[0], sims[1], sims[2]}, Config{Name: "mail", Data: 2, Parity: 1}, []string{"a", "a", ""}, Options{})
	require.NoError(f, err)
	require.NoError(f, a.SaveRoot([]byte("root")))
	require.NoError(f, a.Close())
	body := func(dev Device) []byte {
		l, err := readLabel(dev)
		require.NoError(f, err)
		p := l.encode()
		return p[labelHeader:binary.LittleEndian.Uint32(p[16:])]
	}
	f.Add(body(sims[0]), body(sims[2]))
	f.Add([]byte(labelMagic), []byte{0xff, 0xff, 0xff, 0xff, 0x0f})

	f.Fuzz(func(t *testing.T, first, second []byte) {
		var devs []Device
		for i, body := range [][]byte{first, second} {
			body = body[:min(len(body), Unit)]
			_, _ = decodeLabel(body) // unsealed
			p := sealLabel(slices.Concat(make([]byte, labelHeader), body), FormatVersion)
			var before, after runtime.MemStats
			runtime.ReadMemStats(&before)
			l, err := decodeLabel(p)
			runtime.ReadMemStats(&after)
			require.Less(t, after.TotalAlloc-before.TotalAlloc, uint64(1<<20+256*len(body)))
			if err != nil {
				continue
			}
			again, err := decodeLabel(l.encode())
			require.NoError(t, err)
			require.Equal(t, l.encode(), again.encode())
			dev := sims[2*i].Clone()
			require.NoError(t, dev.Write([][]byte{Buffer(2 * labelSlot)}, MinSize-2*labelSlot))
			require.NoError(t, dev.Write([][]byte{p}, 0))
			require.NoError(t, dev.Write([][]byte{p}, labelSlot))
			devs = append(devs, dev)
		}
		a, err := Assemble(devs, Options{Degraded: true})
		if err != nil {
			return
		}
		defer func() { require.NoError(t, a.Close()) }()
		_, _ = a.Root()
		if a.Begin() == nil && a.SaveRoot([]byte("next")) == nil {
			root, err := a.Root()
			require.NoError(t, err)
			require.Equal(t, "next", string(root))
		}
	})
}
