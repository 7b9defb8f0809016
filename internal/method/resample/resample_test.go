package resample

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"
)

func draw(logWeights []float64, n int, scheme string, r *rand.Rand) []int32 {
	var w Weights
	w.Set(logWeights)
	ancestors := make([]int32, n)
	if scheme == "multinomial" {
		w.Multinomial(ancestors, r)
	} else {
		w.Systematic(ancestors, r.Float64())
	}
	return ancestors
}

func TestTinyWeightsKeepTheirProportions(t *testing.T) {
	never := math.Inf(-1)
	logWeights, want := []float64{never, -1000, never, -1001, -1002, never}, []float64{0, 0.665241, 0, 0.244728, 0.090031, 0}
	var w Weights
	w.Set([]float64{-1000, -1001, -1002})
	if math.Abs(w.LogMean()+1000.691006) > 1e-6 {
		t.Errorf("log mean weight %v", w.LogMean())
	}
	r := rand.New(rand.NewPCG(1, 2))
	const rounds, n = 10_000, 7
	for _, scheme := range []string{"systematic", "multinomial"} {
		shares := make([]float64, len(want))
		for range rounds {
			for _, i := range draw(logWeights, n, scheme, r) {
				shares[i] += 1.0 / (rounds * n)
			}
		}
		for i, p := range want {
			if math.Abs(shares[i]-p) > 5*math.Sqrt(p*(1-p)/(rounds*n)) {
				t.Errorf("%s chose in shares %v, want %v", scheme, shares, want)
			}
		}
	}
}

func TestRoundingNeverPassesTheLastParticle(t *testing.T) {
	var w Weights
	w.Set(append(slices.Repeat([]float64{math.Log(0.1)}, 10), math.Inf(-1)))
	for _, offset := range []float64{0, 0.5, 1 - 0x1p-53} {
		ancestors := make([]int32, 10)
		w.Systematic(ancestors, offset)
		if slices.Max(ancestors) != 9 || ancestors[9] != 9 {
			t.Errorf("offset %v gave %v", offset, ancestors)
		}
	}
}
