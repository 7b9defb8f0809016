package dist

import (
	"math"
	"math/rand/v2"

	"gonum.org/v1/gonum/mathext"

	"github.com/metappl/metappl/internal/running/vec"
)

// NormalVar is the normal with a mean and a variance.
const NormalVar Family = 1

func init() {
	define(NormalVar, law{
		name: "N", params: []param{finite("mean").as(isLocation | isConcave), positive("variance")}, lo: negInf, hi: inf,
		logProb: func(x, mean, v, _ float64) float64 { return normalLogProb(x-mean, math.Sqrt(v)) },
		grad: func(x, mean, v, _ float64) (dx, dMean, dVariance, _ float64) {
			g := (x - mean) / v
			return -g, g, 0.5 * (g*g - 1/v), 0
		},
		sample:   func(r *rand.Rand, mean, v, _ float64) float64 { return mean + math.Sqrt(v)*r.NormFloat64() },
		moments:  func(mean, v, _ float64) (float64, float64) { return mean, math.Sqrt(v) },
		drift:    func(x, mean, v, _ float64) (_, _, _ float64) { return 1, (x - mean) / (2 * v), 0 },
		tails:    func(x, mean, v, _ float64) (float64, float64) { return normalTails((x - mean) / math.Sqrt(v)) },
		quantile: func(u, mean, v, _ float64) float64 { return mean + math.Sqrt(v)*mathext.NormalQuantile(u) },
		conjugates: []conjugate{
			{0, Normal, func(x, _, v, _ float64) (float64, float64) { return x / v, 1 / v }},
			{1, InvGamma, func(x, mean, _, _ float64) (float64, float64) { return 0.5, 0.5 * (x - mean) * (x - mean) }},
		},
		outline:      func(mean, v, _ float64) outline { return outline{centre: mean, perScale: 1 / math.Sqrt(v)} },
		kernel:       normalVarKernel,
		sampleKernel: func(dst, mean, v, _ column, r *vec.Rand, s *Scratch) { r.NormalAffine(dst, mean, s.sqrt(v)) },
		sampleRows:   normalSampleRows,
		fusedAdd: func(acc, x, mean, v column, s *Scratch) bool {
			short := len(v) <= normalSampleRows
			if short {
				vec.AddNormalLogProb(acc, x, mean, s.sqrt(v))
			}
			return short
		},
		prepare: func(n int, x column, known []column, s *Scratch) preparedSum {
			if known[1] == nil {
				return nil
			}
			return knownScaleSum(n, x, s.sqrt(known[1]), s)
		},
	})
}

func normalVarKernel(e *evaluation, s *Scratch) {
	if v := e.operand(1); len(v) > 1 && e.summing() && e.sumVariances(s, v, nil) {
		return
	}
	sd := s.sqrt(e.operand(1))
	dMean, square, perSD := e.acceptNormal(s, e.operand(atX), sd, normalPeak(s, sd))
	if dMean == nil {
		return
	}
	if e.wants(atX) {
		e.emit(atX, s.affine(-1, dMean, 0))
	}
	if e.wants(1) {
		e.emit(1, s.mul(s.affine(1, square, -1), s.mul(perSD, s.affine(0.5, perSD, 0))))
	}
}
