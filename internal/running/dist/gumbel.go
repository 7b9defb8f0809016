package dist

import (
	"math"
	"math/rand/v2"

	"github.com/metappl/metappl/internal/running/vec"
)

// Gumbel is the distribution of maxima, with a location and a scale.
const Gumbel Family = 27

func init() {
	define(Gumbel, law{
		name: "gumbel", lo: negInf, hi: inf,
		params: []param{finite("location").as(isLocation | isConcave), positive("scale").as(isScale)},
		logProb: func(x, loc, scale, _ float64) float64 {
			z := max((x-loc)/scale, -huge)
			return -z - math.Exp(-z) - math.Log(scale)
		},
		grad: func(x, loc, scale, _ float64) (dx, dLoc, dScale, _ float64) {
			z := (x - loc) / scale
			fall := -math.Expm1(-z)
			return -fall / scale, fall / scale, (z*fall - 1) / scale, 0
		},
		sample: func(r *rand.Rand, loc, scale, _ float64) float64 {
			return loc - scale*math.Log(max(r.ExpFloat64(), tiny))
		},
		moments: func(loc, scale, _ float64) (float64, float64) {
			return loc + eulerGamma*scale, scale * math.Pi / math.Sqrt(6)
		},
		tails: func(x, loc, scale, _ float64) (lower, upper float64) {
			z := (x - loc) / scale
			upper, lower = fromHazard(math.Exp(-z), -z)
			return lower, upper
		},
		quantile: func(u, loc, scale, _ float64) float64 { return loc - scale*log(-log(u)) },
		kernel:   gumbelKernel,
		sampleKernel: func(dst, loc, scale, _ column, r *vec.Rand, s *Scratch) {
			vec.Sub(dst, loc, s.mul(s.wherePositive(scale), s.log(s.exponentials(r, len(dst)))))
		},
		tailKernels: [2]func(*evaluation, *Scratch){0: mirroredGumbelTail.kernel(-1)},
	})
}

const eulerGamma = 0.57721566490153286061

func gumbelKernel(e *evaluation, s *Scratch) {
	perScale := s.reciprocal(e.operand(1))
	z := s.mul(s.sub(e.operand(atX), e.operand(0)), perScale)
	fall := s.affine(-1, s.exp(s.affine(-1, z, 0)), 1)
	if e.accept(s, s.sub(fall, s.add(z, s.affine(1, s.log(e.operand(1)), 1)))) {
		e.emitStandardised(s, z, fall, perScale)
	}
}
