package dist

import (
	"math"
	"math/rand/v2"

	"gonum.org/v1/gonum/mathext"

	"github.com/metappl/metappl/internal/running/vec"
)

// LogNormal has the mean and the standard deviation of its logarithm.
const LogNormal Family = 3

func init() {
	define(LogNormal, law{
		name: "lognormal", params: []param{finite("log-scale mean"), positive("log-scale sd")}, hi: inf,
		logProb: func(x, mean, sd, _ float64) float64 {
			if x == 0 {
				return negInf
			}
			logX := log(x)
			return normalLogProb(logX-mean, sd) - logX
		},
		grad: func(x, mean, sd, _ float64) (dx, dMean, dSD, _ float64) {
			z := (log(x) - mean) / sd
			return -(z/sd + 1) / x, z / sd, (z*z - 1) / sd, 0
		},
		sample: func(r *rand.Rand, mean, sd, _ float64) float64 {
			return max(math.Exp(mean+sd*r.NormFloat64()), tiny)
		},
		moments: func(mean, sd, _ float64) (float64, float64) {
			return math.Exp(mean + sd*sd/2), math.Exp(mean+sd*sd) * math.Sqrt(-math.Expm1(-sd*sd))
		},
		tails:    func(x, mean, sd, _ float64) (float64, float64) { return normalTails((log(x) - mean) / sd) },
		quantile: func(u, mean, sd, _ float64) float64 { return math.Exp(mean + sd*mathext.NormalQuantile(u)) },
		drift:    func(x, mean, sd, _ float64) (_, _, _ float64) { return x, x * (log(x) - mean) / sd, 0 },
		conjugates: []conjugate{
			{0, Normal, func(x, _, sd, _ float64) (float64, float64) { return log(x) / sd / sd, 1 / sd / sd }},
		},
		outline: func(mean, sd, _ float64) outline {
			return outline{power: -1, centre: mean, perScale: 1 / sd, logged: true}
		},
		kernel:      logNormalKernel,
		tailKernels: normalTailKernels(true),
		sampleKernel: func(dst, mean, sd, _ column, r *vec.Rand, s *Scratch) {
			r.NormalAffine(dst, mean, sd)
			copy(dst, s.whereFinite(dst, s.insidePositive(s.exp(dst))))
		},
	})
}

func logNormalKernel(e *evaluation, s *Scratch) {
	x, sd := e.operand(atX), e.operand(1)
	logX := s.log(x)
	dMean, square, perSD := e.acceptNormal(s, logX, sd, s.sub(normalPeak(s, sd), logX))
	if dMean == nil {
		return
	}
	if e.wants(atX) {
		e.emit(atX, s.div(s.affine(-1, dMean, -1), x))
	}
	if e.wants(1) {
		e.emit(1, s.mul(s.affine(1, square, -1), perSD))
	}
}
