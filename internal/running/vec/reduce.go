package vec

import "math"

// Sum returns the sum of the elements of a.
func Sum(a []float64) (total float64) {
	if len(a) >= shortColumn {
		return sum(a)
	}
	for _, x := range a {
		total += x
	}
	return total
}

// Dot returns the sum of a*b. Either operand may be a single broadcast element.
func Dot(a, b []float64) float64 {
	n := len(a)
	if n == 1 {
		n = len(b)
	}
	return dot(n, a, b)
}

// MaxOf returns the greatest element of a: NaN if any is NaN, and -Inf if there is none.
func MaxOf(a []float64) float64 { return maxOf(a) }

// AllFinite reports whether a is free of NaN and infinities.
func AllFinite(a []float64) bool {
	if len(a) == 1 {
		return a[0]*0 == 0
	}
	return sumTimesZero(a) == 0
}

// SumExp returns the sum of exp(a - shift) and the sum of its squares.
// A term below exp(-708) counts as 0, because subnormal numbers are slow.
func SumExp(a []float64, shift float64) (sum, sumSquares float64) { return sumExp(a, shift) }

// ExpShift sets dst to exp(a - shift), and returns what [SumExp] would. Values below exp(-708) become 0.
func ExpShift(dst, a []float64, shift float64) (sum, sumSquares float64) {
	return expShift(dst, a, shift)
}

// AddProduct adds a*b to dst. Where a is 0 it adds 0 even if b is NaN or infinite:
// a is an adjoint, and a branch that was not taken must not spoil a gradient.
func AddProduct(dst, a, b []float64) {
	addProduct(dst, a, b)
}

// SumProduct returns the sum over n elements of the terms that [AddProduct] adds.
func SumProduct(n int, a, b []float64) float64 {
	require(n >= 0)
	return sumProduct(n, a, b)
}

func sumGo(a []float64) float64 {
	var s0, s1, s2, s3 float64
	for ; len(a) >= 4; a = a[4:] {
		s0, s1, s2, s3 = s0+a[0], s1+a[1], s2+a[2], s3+a[3]
	}
	for _, x := range a {
		s0 += x
	}
	return (s0 + s1) + (s2 + s3)
}

func dotGo(n int, a, b []float64) float64 {
	var s0, s1, s2, s3 float64
	i := 0
	for whole := min(n, len(a), len(b)); i+4 <= whole; i += 4 {
		x, y := a[i:i+4:i+4], b[i:i+4:i+4]
		s0, s1, s2, s3 = s0+x[0]*y[0], s1+x[1]*y[1], s2+x[2]*y[2], s3+x[3]*y[3]
	}
	for ma, mb := spread(a), spread(b); i < n; i++ {
		s0 += a[i&ma] * b[i&mb]
	}
	return (s0 + s1) + (s2 + s3)
}

func maxOfGo(a []float64) float64 {
	greatest := math.Inf(-1)
	for _, x := range a {
		if !(x <= greatest) {
			if math.IsNaN(x) {
				return x
			}
			greatest = x
		}
	}
	return greatest
}

func sumTimesZeroGo(a []float64) (sum float64) {
	if total := sumGo(a); total*0 == 0 { // a term that is not finite leaves the sum so
		return 0
	}
	for _, x := range a {
		sum += x * 0
	}
	return sum
}

func sumExpGo(a []float64, shift float64) (sum, sumSquares float64) {
	for _, x := range a {
		e := scalarWeight(x - shift)
		sum += e
		sumSquares += e * e
	}
	return sum, sumSquares
}

func expShiftGo(dst, a []float64, shift float64) (sum, sumSquares float64) {
	ma := spread(a)
	for i := range dst {
		e := scalarWeight(a[i&ma] - shift)
		dst[i] = e
		sum += e
		sumSquares += e * e
	}
	return sum, sumSquares
}

func addProductGo(dst, a, b []float64) {
	ma, mb := spread(a), spread(b)
	for i := range dst {
		if x := a[i&ma]; x != 0 {
			dst[i] += x * b[i&mb]
		}
	}
}

func sumProductGo(n int, a, b []float64) (sum float64) {
	ma, mb := spread(a), spread(b)
	for i := range n {
		if x := a[i&ma]; x != 0 {
			sum += x * b[i&mb]
		}
	}
	return sum
}
