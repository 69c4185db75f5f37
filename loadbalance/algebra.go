package loadbalance

// ring is a product of finite fields, one for each prime that divides its order
// (Schwabe and Sutherland, "Ring-based block designs"). Its elements are the
// numbers below the order, at most 256, and 0 is its zero.
type ring struct {
	order, one int
	sum, prod  [][]byte
	negative   []byte
	invertible []bool
}

// primePowers returns the primes that divide n, and the highest power of each that does.
func primePowers(n int) (primes, powers []int) {
	for p := 2; n > 1; p++ {
		power := 1
		for ; n%p == 0; n /= p {
			power *= p
		}
		if power > 1 {
			primes, powers = append(primes, p), append(powers, power)
		}
	}
	return primes, powers
}

// newRing writes an element in mixed radix, with a digit for each field.
func newRing(order int) ring {
	r := ring{
		order: order, sum: square[byte](order), prod: square[byte](order),
		negative: make([]byte, order), invertible: make([]bool, order),
	}
	primes, powers := primePowers(order)
	place := 1
	for i, q := range powers {
		sum, prod := field(primes[i], q)
		for a := range order {
			for b := range order {
				x, y := a/place%q, b/place%q
				r.sum[a][b] += byte(int(sum[x][y]) * place)
				r.prod[a][b] += byte(int(prod[x][y]) * place)
			}
		}
		r.one += place
		place *= q
	}
	for a := range order {
		for b := range order {
			if r.add(a, b) == 0 {
				r.negative[a] = byte(b)
			}
			if r.mul(a, b) == r.one {
				r.invertible[a] = true
			}
		}
	}
	return r
}

func (r *ring) add(a, b int) int { return int(r.sum[a][b]) }
func (r *ring) sub(a, b int) int { return int(r.sum[a][r.negative[b]]) }
func (r *ring) mul(a, b int) int { return int(r.prod[a][b]) }

// field returns the tables of the field of order q, a power p^n of a prime. An
// element's digits in base p are the coefficients of a polynomial in x.
func field(p, q int) (sum, prod [][]byte) {
	sum, prod = square[byte](q), square[byte](q)
	for a := range q {
		for b := range q {
			sum[a][b] = sum[a/p][b/p]*byte(p) + byte((a+b)%p)
		}
	}
	// Try values for x^n until the powers of x are all the elements but zero.
	var powers []int
	for xn := 1; len(powers) != q-1; xn++ {
		powers = powersOfX(p, q, xn, sum)
	}
	for i, a := range powers {
		for j, b := range powers {
			prod[a][b] = byte(powers[(i+j)%(q-1)])
		}
	}
	return sum, prod
}

// powersOfX returns 1, x, x^2 and so on until 1 comes again, or nil if it never does.
func powersOfX(p, q, xn int, sum [][]byte) []int {
	var powers []int
	for a := 1; len(powers) < q; {
		powers = append(powers, a)
		carry := a * p / q
		a = a * p % q
		for range carry {
			a = int(sum[a][xn])
		}
		if a == 1 {
			return powers
		}
	}
	return nil
}

func square[T any](n int) [][]T { return matrix[T](n, n) }

func matrix[T any](height, width int) [][]T {
	cells, rows := make([]T, height*width), make([][]T, height)
	for i := range rows {
		rows[i] = cells[i*width : (i+1)*width : (i+1)*width]
	}
	return rows
}
