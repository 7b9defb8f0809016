package vec

import "math"

const (
	// bellFloor keeps a Bell, and its products with moderate numbers, clear of the slow subnormal numbers.
	bellFloor = 500
	// widestExponent is that of the least number beside which exp(-bellFloor) is far below rounding.
	widestExponent = 640
)

// Bell sets dst to exp(-r²) with r = (x - mean)*scale, but to no less than exp(-500).
func Bell(dst, x, mean []float64, scale float64) { bell(dst, x, mean, scale) }

// WeightedResiduals returns the sums of w*v, w*v*r and w*v*r², with r = (x - mean)*scale. w is not broadcast.
// If a sum is not finite, the others mean nothing.
func WeightedResiduals(w, v, x []float64, mean, scale float64) (weight, sum, sumSquares float64) {
	return weightedResiduals(w, v, x, mean, scale)
}

// LogSum returns the sum of the logarithms of a, by way of their product. It is NaN unless each element is
// within about 2^±640. Its error is a few ulp of 1 for each element.
func LogSum(a []float64) (total float64) {
	const chunk = 992 // mantissas, whose product cannot overflow
	for from := 0; from < len(a); from += chunk {
		exponent, product, widest := splitProduct(a[from:min(from+chunk, len(a))])
		if widest > widestExponent {
			return math.NaN()
		}
		total += exponent*math.Ln2 + scalarLog(product)
	}
	return total
}

func bellGo(dst, x, mean []float64, scale float64) {
	mx, mm := spread(x), spread(mean)
	for i := range dst {
		r := (x[i&mx] - mean[i&mm]) * scale
		dst[i] = scalarExp(-min(r*r, bellFloor))
	}
}

func weightedResidualsGo(w, v, x []float64, mean, scale float64) (weight, sum, sumSquares float64) {
	mv, mx := spread(v), spread(x)
	for i := range w {
		share, r := w[i]*v[i&mv], (x[i&mx]-mean)*scale
		weight, sum, sumSquares = weight+share, sum+share*r, sumSquares+share*r*r
	}
	return weight, sum, sumSquares
}

func splitProductGo(a []float64) (exponent, product, widest float64) {
	var sum, farthest int64
	product = 1
	for _, x := range a {
		word := math.Float64bits(x)
		k := int64(word>>52) - 1023
		sum, farthest = sum+k, max(farthest, k, -k)
		product *= math.Float64frombits(word&(1<<52-1) | 1023<<52)
	}
	return float64(sum), product, float64(farthest)
}
