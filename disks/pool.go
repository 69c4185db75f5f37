package disks

import (
	"math/bits"
	"sync"
)

// Buf is an aligned buffer on loan from a pool. Its contents start undefined.
type Buf struct {
	B     []byte
	class int
}

// Four sizes per doubling keep the waste under a fifth.
var pools [4 * 32]sync.Pool

func sizeClass(units int) (class, rounded int) {
	if units <= 8 {
		return units, units
	}
	shift := bits.Len(uint(units-1)) - 3
	steps := (units-1)>>shift + 1
	return 4*shift + steps, steps << shift
}

// Borrow returns a buffer of n bytes, rounded up to whole units.
func Borrow(n int) *Buf {
	class, units := sizeClass(max(1, Units(n)))
	b, ok := pools[class].Get().(*Buf)
	if !ok {
		b = &Buf{B: Buffer(units * Unit), class: class}
	}
	b.B = b.B[:Units(n)*Unit]
	return b
}

// Release gives the buffer back. It does nothing on nil.
func (b *Buf) Release() {
	if b != nil {
		pools[b.class].Put(b)
	}
}

// Units is the number of units that n bytes take.
func Units(n int) int { return (n + Unit - 1) / Unit }
