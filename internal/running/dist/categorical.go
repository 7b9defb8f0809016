package dist

import "math"

// categorical has any number of parameters, so its functions stand outside the table.
var categorical = law{name: "categorical", params: []param{nonNegative("weight")}, discrete: true, hi: inf}

// totalWeight returns the sum of scale*w[k], where scale is 1 unless the sum
// would overflow. The total is NaN if the weights are invalid.
func totalWeight(w []float64) (total, scale float64) {
	for _, v := range w {
		if !(v >= 0 && v <= huge) {
			return nan, 1
		}
		total += v
	}
	if total == 0 {
		return nan, 1
	}
	if total <= huge {
		return total, 1
	}
	total, scale = 0, 0x1p-64
	for _, v := range w {
		total += scale * v
	}
	return total, scale
}

// isIndex reports whether x is a whole number in [0, n).
func isIndex(x float64, n int) bool { return x >= 0 && x < float64(n) && x == float64(int(x)) }

func categoricalLogProb(x float64, w []float64) float64 {
	total, scale := totalWeight(w)
	switch {
	case total != total || x != x:
		return nan
	case !isIndex(x, len(w)):
		return negInf
	}
	if share := w[int(x)] / total * scale; share >= tiny {
		return math.Log(share)
	}
	return math.Log(w[int(x)]) - math.Log(total) + math.Log(scale)
}

func categoricalGrad(x int, w, dw []float64) {
	total, scale := totalWeight(w)
	for k := range dw {
		dw[k] = -scale / total
		if k == x {
			dw[k] += 1 / w[x]
		}
	}
}

// categoricalPick inverts the distribution function at u in [0, 1). Rounding
// never takes it to a category of weight zero.
func categoricalPick(u float64, w []float64) float64 {
	total, scale := totalWeight(w)
	if total != total {
		return nan
	}
	left, last := u*total, 0
	for k, v := range w {
		if v > 0 {
			last = k
			if left -= scale * v; left < 0 {
				break
			}
		}
	}
	return float64(last)
}

func categoricalMoments(w []float64) (mean, sd float64) {
	total, scale := totalWeight(w)
	if total != total {
		return nan, nan
	}
	for k, v := range w {
		mean += float64(k) * (scale * v / total)
	}
	var variance float64
	for k, v := range w {
		d := float64(k) - mean
		variance += d * d * (scale * v / total)
	}
	return mean, math.Sqrt(variance)
}
