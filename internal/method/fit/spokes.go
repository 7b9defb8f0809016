package fit

import (
	"math"
	"math/rand/v2"

	"github.com/metappl/metappl/internal/running/vec"
)

// A component's spokes are a distribution that is normal in all whitened
// coordinates but one, picked at random, which is Cauchy. A posterior often has a
// heavy tail in one direction only. The t's tails are too light for that, and in
// several dimensions a draw that is wide in all of them would not find it.
const (
	spokeShare = 0.08
	spokeScale = 3
)

// drawSpoke stores a draw of the spokes in u. work has u's length at least.
func (c *component) drawSpoke(u, work []float64, r *rand.Rand) {
	white := work[:len(u)]
	for i := range white {
		white[i] = r.NormFloat64()
	}
	white[r.IntN(len(u))] = spokeScale * math.Tan(math.Pi*(r.Float64()-0.5))
	vec.MatVec(u, c.factor, white)
	vec.Add(u, u, c.centre)
}

// logSpokes returns the log density of the spokes at whitened coordinates.
func (c *component) logSpokes(white []float64) float64 {
	// The largest coordinate is kept out of the sum of squares, where it would drown the others.
	far := 0
	for i, z := range white {
		if math.Abs(z) > math.Abs(white[far]) {
			far = i
		}
	}
	var others, sum float64
	for i, z := range white {
		term := spokeScale / (math.Pi * (spokeScale*spokeScale + z*z))
		if i != far {
			others += z * z
			term *= math.Exp((z*z - white[far]*white[far]) / 2)
		}
		sum += term
	}
	dim := float64(len(white))
	return math.Log(sum/dim) - others/2 - (dim-1)/2*logTwoPi - c.logDet
}

var logTwoPi = math.Log(2 * math.Pi)
