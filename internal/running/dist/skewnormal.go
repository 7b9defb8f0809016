package dist

import (
	"math"
	"math/rand/v2"

	"github.com/metappl/metappl/internal/running/vec"
)

// SkewNormal has a location, a scale and a shape. With shape 0 it is a normal.
const SkewNormal Family = 31

func init() {
	define(SkewNormal, law{
		name: "skewnormal", lo: negInf, hi: inf,
		params: []param{finite("location").as(isLocation | isConcave), positive("scale").as(isScale), finite("shape")},
		logProb: func(x, loc, scale, shape float64) float64 {
			tilt, _ := normalTails(times(shape, (x-loc)/scale))
			return math.Ln2 + normalLogProb(x-loc, scale) + tilt
		},
		grad: func(x, loc, scale, shape float64) (dx, dLoc, dScale, dShape float64) {
			z := (x - loc) / scale
			lift := vec.ScalarNormalHazard(-shape * z)
			fall := z - shape*lift
			return -fall / scale, fall / scale, (z*fall - 1) / scale, z * lift
		},
		sample: func(r *rand.Rand, loc, scale, shape float64) float64 {
			length := math.Hypot(1, shape)
			return loc + scale*(shape/length*math.Abs(r.NormFloat64())+r.NormFloat64()/length)
		},
		moments: func(loc, scale, shape float64) (float64, float64) {
			mean := shape / math.Hypot(1, shape) * math.Sqrt(2/math.Pi)
			return loc + scale*mean, scale * math.Sqrt(1-mean*mean)
		},
		tails: func(x, loc, scale, shape float64) (float64, float64) {
			z := (x - loc) / scale
			return fromSmaller(skewNormalBelow(z, shape), skewNormalBelow(-z, -shape))
		},
	})
}

// skewNormalBelow returns the log CDF of the standard form. Each case adds positive
// terms, or takes away at most half, so no digits cancel.
func skewNormalBelow(z, shape float64) float64 {
	normal, _ := normalTails(z)
	switch {
	case normal == negInf:
		return negInf
	case z > 0:
		return logAddExp(log(math.Erf(z/math.Sqrt2)), skewNormalBelow(-z, shape))
	case shape < 0:
		return normal + log(2-math.Exp(min(skewNormalBelow(z, -shape)-normal, 0)))
	}
	// The integral of exp(-z² (1 + t²) / 2) / (π (1 + t²)) over t from the shape up, which
	// is Owen's T function from its far end. Here t = shape + length v.
	length := math.Hypot(1, shape)
	far, lean := math.Abs(z)*length, math.Abs(shape)/length
	if far*far > huge {
		return negInf
	}
	area := decayingIntegral(min(1, 1/far, 1/(far*far*lean)), inf, func(v float64) float64 {
		rise := v * (2*lean + v)
		return math.Exp(-0.5*far*far*rise) / (1 + rise)
	})
	return -0.5*far*far + log(area) - log(length) - logPi
}
