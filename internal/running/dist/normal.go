package dist

import (
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/mathext"

	"github.com/metappl/metappl/internal/running/vec"
)

// Normal has a mean and a standard deviation. Most models spend their time on it,
// so it has fused forms.
const Normal Family = 0

func init() {
	define(Normal, law{
		name: "normal", params: []param{finite("mean").as(isLocation | isConcave), positive("sd").as(isScale)}, lo: negInf, hi: inf,
		logProb: func(x, mean, sd, _ float64) float64 { return normalLogProb(x-mean, sd) },
		grad: func(x, mean, sd, _ float64) (dx, dMean, dSD, _ float64) {
			z := (x - mean) / sd
			return -z / sd, z / sd, (z*z - 1) / sd, 0
		},
		sample:   func(r *rand.Rand, mean, sd, _ float64) float64 { return mean + sd*r.NormFloat64() },
		moments:  func(mean, sd, _ float64) (float64, float64) { return mean, sd },
		tails:    func(x, mean, sd, _ float64) (float64, float64) { return normalTails((x - mean) / sd) },
		quantile: func(u, mean, sd, _ float64) float64 { return mean + sd*mathext.NormalQuantile(u) },
		conjugates: []conjugate{
			{0, Normal, func(x, _, sd, _ float64) (float64, float64) { return x / sd / sd, 1 / sd / sd }},
		},
		outline:      func(mean, sd, _ float64) outline { return outline{centre: mean, perScale: 1 / sd} },
		kernel:       normalKernel,
		tailKernels:  normalTailKernels(false),
		sampleKernel: func(dst, mean, sd, _ column, r *vec.Rand, _ *Scratch) { r.NormalAffine(dst, mean, sd) },
		sampleRows:   normalSampleRows,
		fusedAdd: func(acc, x, mean, sd column, _ *Scratch) bool {
			vec.AddNormalLogProb(acc, x, mean, sd)
			return true
		},
		prepare: func(n int, x column, known []column, s *Scratch) preparedSum { return knownScaleSum(n, x, known[1], s) },
	})
}

// normalSampleRows is large because one kernel draws a normal, with next to nothing to keep in cache.
const normalSampleRows = 8 * blockRows

func normalLogProb(d, sd float64) float64 {
	z := d / sd
	return -0.5*z*z - vec.ScalarLog(sd) - halfLog2Pi
}

// normalTails returns the log of a standard normal's mass below z, and above it.
func normalTails(z float64) (lower, upper float64) {
	return symmetric(z, vec.ScalarNormalLogCDF(-math.Abs(z)))
}

func normalKernel(e *evaluation, s *Scratch) {
	sd := e.operand(1)
	if len(sd) > 1 && e.summing() && e.sumVariances(s, s.mul(sd, sd), sd) {
		return
	}
	dMean, square, perSD := e.acceptNormal(s, e.operand(atX), sd, normalPeak(s, sd))
	if dMean == nil {
		return
	}
	if e.wants(atX) {
		e.emit(atX, s.affine(-1, dMean, 0))
	}
	if e.wants(1) {
		e.emit(1, s.mul(s.affine(1, square, -1), perSD))
	}
}

// normalPeak returns a normal's log density at its mean.
func normalPeak(s *Scratch, sd column) column { return s.affine(-1, s.log(sd), -halfLog2Pi) }

// acceptNormal scores y around parameter 0. If gradients are wanted it emits that
// parameter's, and returns it with the squared standard score and 1/sd.
func (e *evaluation) acceptNormal(s *Scratch, y, sd, peak column) (dMean, square, perSD column) {
	perSD = s.reciprocal(sd)
	z := s.mul(s.sub(y, e.operand(0)), perSD)
	square = s.mul(z, z)
	if !e.accept(s, s.mulAdd(s.constant(-0.5), square, peak)) {
		return nil, nil, nil
	}
	dMean = s.mul(z, perSD)
	e.emit(0, dMean)
	return dMean, square, perSD
}

// normalSum adds to dScale the derivative in sd times chain.
func normalSum(n int, x, mean column, sd float64, dx, dMean, dScale column, chain float64) (float64, bool) {
	const widest = 1e150 // so that the squares of sd and 1/sd are in range
	if !(sd > 1/widest && sd < widest) {
		return 0, false
	}
	scale := 1 / sd
	var sum, squares float64
	if n == 1 {
		sum = (x[0] - mean[0]) * scale
		squares = sum * sum
	} else {
		sum, squares = vec.SquaredResiduals(n, x, mean, scale, nil)
	}
	if !(squares <= huge) {
		return 0, false
	}
	if len(dx) == 1 {
		dx[0] -= sum * scale
	} else if dx != nil {
		vec.SquaredResiduals(n, mean, x, scale, dx)
	}
	if len(dMean) == 1 {
		dMean[0] += sum * scale
	} else if dMean != nil {
		vec.SquaredResiduals(n, x, mean, scale, dMean)
	}
	if dScale != nil {
		dScale[0] += (squares - float64(n)) * scale * chain
	}
	logSD := 0.0
	if sd != 1 {
		logSD = vec.ScalarLog(sd)
	}
	return -0.5*squares - float64(n)*(logSD+halfLog2Pi), true
}

// knownScaleSum prepares normal outcomes whose sd is known and varies by row.
func knownScaleSum(n int, x, sd column, s *Scratch) preparedSum {
	if len(sd) != n {
		return nil
	}
	peak := -vec.Sum(s.log(sd)) - float64(n)*halfLog2Pi
	if !(math.Abs(peak) <= huge) {
		return nil
	}
	perSD := slices.Clone(s.reciprocal(sd))
	return func(mean, dMean column, s *Scratch) (float64, bool) {
		z := s.mul(s.sub(x, mean), perSD)
		squares := vec.Dot(z, z)
		if !(squares <= huge) {
			return 0, false
		}
		if len(dMean) == 1 {
			dMean[0] += vec.Dot(z, perSD)
		} else if dMean != nil {
			vec.MulAdd(dMean, z, perSD, dMean)
		}
		return peak - squares/2, true
	}
}
