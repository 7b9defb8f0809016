package fit

import (
	"math"
	"math/rand/v2"
	"testing"
)

func TestConcentratedFindsTheOneDrawThatDecidesAVariance(t *testing.T) {
	const draws, limit = 1200, 0.25
	r := rand.New(rand.NewPCG(1, 1))
	normal, skewed, even := make([]float64, draws), make([]float64, draws), make([]float64, draws)
	for i := range normal {
		normal[i], skewed[i] = 0.1*r.NormFloat64(), math.Exp(5+4*r.NormFloat64())
	}
	// The skewed latent's own variance is one draw's, but that of its asinh is not.
	if Concentrated([][]float64{normal, skewed}, even, limit) {
		t.Error("ordinary draws are concentrated")
	}
	// Ten draws' weight at 11 sds doubles the variance.
	normal[7], even[7] = 1.1, math.Log(10)
	if !Concentrated([][]float64{skewed, normal}, even, limit) {
		t.Error("a far, heavy draw went unseen")
	}
}
