package adapt

import (
	"math"

	"github.com/metappl/metappl/internal/running/vec"
)

// A mixture's axial tails are a distribution that is normal in all whitened
// coordinates but one, picked at random, which is Cauchy. A posterior often has a
// heavy tail in one direction only. The t's tails are too light for that, and in
// several dimensions a draw that is wide in all of them would not find it.
const tailScale = 3

// stretchOne turns the rows [from, to) of standard normal draws into whitened draws
// of the axial tails.
func stretchOne(white [][]float64, from, to int, r *vec.Rand) {
	for i := from; i < to; i++ {
		white[r.Uint64()%uint64(len(white))][i] = tailScale * math.Tan(math.Pi*(uniform(r)-0.5))
	}
}

// uniform returns a draw from the open interval (0, 1).
func uniform(r *vec.Rand) float64 { return (float64(r.Uint64()>>12) + 0.5) / (1 << 52) }

// logTails sets dst to offset plus the log density of c's axial tails at the points
// that start at row at.
func (c *Component) logTails(dst []float64, offset float64, points [][]float64, at int, w *workspace) {
	n, dim := len(dst), float64(len(points))
	largest, others, term := w.work[0][:n], w.work[1][:n], w.work[2][:n]
	// The largest square is kept out of the sum of squares, where it would drown the others.
	clear(largest)
	clear(others)
	for i := range points {
		square := w.white[i][:n]
		c.whiten(square, i, points, at)
		vec.Mul(square, square, square)
		vec.Min(term, square, largest)
		vec.Add(others, others, term)
		vec.Max(largest, largest, square)
	}
	clear(dst)
	for i := range points {
		square := w.white[i][:n]
		vec.Sub(term, square, largest)
		vec.Mul(term, term, []float64{0.5})
		vec.ExpShift(term, term, 0)
		vec.Add(square, square, []float64{tailScale * tailScale})
		vec.Div(term, term, square)
		vec.Add(dst, dst, term)
	}
	vec.Log(dst, dst)
	vec.MulAdd(dst, others, []float64{-0.5}, dst)
	vec.Add(dst, dst, []float64{offset + math.Log(tailScale/(math.Pi*dim)) - (dim-1)/2*math.Log(2*math.Pi) - c.LogDet})
}
