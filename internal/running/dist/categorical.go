package dist

import (
	"math"

	"github.com/metappl/metappl/internal/running/vec"
)

// Categorical has unnormalised weights, and counts from 0. It alone has any number of
// parameters, so the methods of Family call its scalar functions by name.
const Categorical Family = 23

func init() {
	define(Categorical, law{
		name: "categorical", params: []param{nonNegative("weight")}, discrete: true, unordered: true, hi: inf,
		kernel: categoricalKernel,
	})
}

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

func addCategoricalGrad(weight float64, x int, w, dw []float64) {
	total, scale := totalWeight(w)
	for k := range dw {
		dw[k] -= weight * scale / total
		if k == x {
			dw[k] += weight / w[x]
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
			left -= scale * v
			if left < 0 {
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

// categoricalTails takes valid weights, and a whole x below the last category.
func categoricalTails(x float64, w []float64) (lower, upper float64) {
	_, scale := totalWeight(w)
	var below, above float64
	for k, v := range w {
		if float64(k) <= x {
			below += scale * v
		} else {
			above += scale * v
		}
	}
	at := splitOf(below, above)
	return at.logX, at.logY
}

// weightTotals returns the sum of a categorical's weights for rows from to to-1.
// It is NaN where a weight is negative, and broadcast if all weights are.
func (s *Scratch) weightTotals(p []column, from, to int) column {
	n := 1
	for _, w := range p {
		n = max(n, len(window(w, from, to)))
	}
	if n == 1 {
		total, scale := totalWeight(gather(s.take(len(p)), p, from))
		return s.constant(total / scale)
	}
	sum, least := s.take(n), s.take(n)
	clear(sum)
	clear(least)
	for _, w := range p {
		vec.Add(sum, sum, window(w, from, to))
		vec.Min(least, least, window(w, from, to))
	}
	return s.whereAbove(least, belowZero, sum)
}

func categoricalKernel(e *evaluation, s *Scratch) {
	x, totals := e.operand(atX), s.weightTotals(e.p, e.from, e.to)
	chosen := s.take(e.to - e.from)
	for i := range chosen {
		chosen[i] = nan
		if k := x[index(x, i)]; isIndex(k, len(e.p)) {
			w := e.p[int(k)]
			chosen[i] = w[index(w, e.from+i)]
		}
	}
	share := s.div(chosen, totals)
	if !e.accept(s, s.whereAbove(share, tiny, s.log(share))) {
		return
	}
	own, others, d := s.reciprocal(chosen), s.div(s.constant(-1), totals), s.take(len(chosen))
	k := s.take(1)
	for slot := range e.p {
		if e.wants(slot) {
			k[0] = float64(slot)
			vec.Equal(d, x, k)
			vec.MulAdd(d, d, own, others)
			e.emit(slot, d)
		}
	}
}

// sampleCategorical counts the running sums of the weights that a uniform share
// of their total has reached. The last running sum equals the total and the
// share is below it, so no category of weight zero is drawn.
func (s *Scratch) sampleCategorical(dst column, p []column, from int, r *vec.Rand) {
	n := len(dst)
	totals := s.weightTotals(p, from, from+n)
	share := s.mul(s.uniforms(r, n), totals)
	running, reached := s.take(len(totals)), s.take(n)
	clear(running)
	clear(dst)
	for _, w := range p {
		vec.Add(running, running, window(w, from, from+n))
		vec.GreaterEq(reached, share, running)
		vec.Add(dst, dst, reached)
	}
	const leastTotal = 1e-280 // below it a share could underflow
	copy(dst, s.where(totals, share, s.whereAbove(totals, leastTotal, dst)))
}
