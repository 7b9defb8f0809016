package sampler

import (
	"math"
	"math/rand/v2"
	"slices"

	"github.com/metappl/metappl/internal/running/dist"
	"github.com/metappl/metappl/internal/running/engine"
	"github.com/metappl/metappl/internal/running/proc"
	"github.com/metappl/metappl/ppl"
)

// factor is the variational distribution of one choice.
//
// A continuous one has two parameters, which are near the mean and the log sd of
// the choice's unconstrained coordinate. A discrete one tilts the prior that each
// run reaches, and so keeps its dependence on earlier choices; its parameters are
// 0 at the prior.
type factor struct {
	family dist.Family
	theta  []float64
}

// factorKey tells apart the kinds of prior that one site can have.
type factorKey struct {
	site   ppl.Site
	family dist.Family // the factor's
	size   int
}

// mostTilted is the most values that get a weight each, where a family has no tilt of its own.
// A choice with more keeps its prior.
const mostTilted = 256

func keyOf(site ppl.Site, prior dist.Dist) factorKey {
	k := factorKey{site, prior.Family(), 2}
	switch lo, hi := prior.Support(); k.family {
	case dist.Categorical:
		k.size = prior.NumParams()
	case dist.Bernoulli, dist.BernoulliLogit:
		k.family, k.size = dist.Bernoulli, 1
	case dist.Binomial, dist.BinomialLogit:
		k.family, k.size = dist.Binomial, 1
	case dist.Poisson, dist.PoissonLog:
		k.family, k.size = dist.Poisson, 1
	case dist.Geometric:
		k.family = dist.NegBinomial
	case dist.Exponential, dist.ChiSquare:
		k.family = dist.Gamma
	case dist.NegBinomial, dist.Beta, dist.Gamma, dist.InvGamma:
	default:
		switch {
		case k.family.Discrete() && hi-lo < mostTilted:
			k.family, k.size = dist.Categorical, int(hi-lo)+1
		case k.family.Discrete():
			k.size = 0
		case !math.IsInf(hi, 1) && !math.IsInf(lo, -1):
			k.family = dist.Beta
		case !math.IsInf(hi, 1) || !math.IsInf(lo, -1):
			k.family = dist.LogNormal
		default:
			k.family = dist.Normal
		}
	}
	return k
}

// newFactor returns a factor that is near the prior, but not so wide that its
// draws overflow.
func newFactor(k factorKey, prior dist.Dist) factor {
	f := factor{k.family, make([]float64, k.size)}
	if k.family.Discrete() {
		return f
	}
	mean, sd := prior.Moments()
	switch family := prior.Family(); {
	case family == dist.Cauchy:
		mean, sd = prior.Param(0), prior.Param(1)
	case family == dist.HalfCauchy:
		mean, sd = prior.Param(0), prior.Param(0)
	case family == dist.StudentT:
		mean, sd = prior.Param(1), prior.Param(2)
	}
	switch lo, hi := prior.Support(); k.family {
	case dist.Normal:
	case dist.Beta:
		sd *= (hi - lo) / ((mean - lo) * (hi - mean))
	default:
		sd /= mean - lo
	}
	if k.family != dist.Normal {
		sd = min(sd, 1)
	}
	for i, x := range []float64{engine.BijectionOf(prior).Unconstrain(mean), math.Log(sd)} {
		if x-x == 0 {
			f.theta[i] = x
		}
	}
	return f
}

// dist returns the factor for a choice with that prior. Unless it is normal its
// support starts at 0, and that of a beta ends at 1.
func (f factor) dist(prior dist.Dist) dist.Dist {
	if f.family.Discrete() {
		return f.tilted(prior)
	}
	centre, precision := f.theta[0], math.Exp(-2*f.theta[1])
	switch f.family {
	case dist.Gamma:
		return dist.Fixed(f.family, precision, precision*math.Exp(-centre), 0)
	case dist.InvGamma:
		return dist.Fixed(f.family, precision, precision*math.Exp(centre), 0)
	case dist.Beta:
		return dist.Fixed(f.family, precision*(1+math.Exp(centre)), precision*(1+math.Exp(-centre)), 0)
	}
	return dist.Fixed(f.family, centre, math.Exp(f.theta[1]), 0)
}

// tilted multiplies the prior's weights, odds or mean by exp(theta).
func (f factor) tilted(prior dist.Dist) dist.Dist {
	tilt := func(p float64) float64 { return proc.Sigmoid.Eval(math.Log(p)-math.Log1p(-p)+f.theta[0], 0) }
	switch mean, _ := prior.Moments(); prior.Family() {
	case dist.Categorical:
		weights, top := prior.Params(), slices.Max(f.theta)
		for k := range weights {
			weights[k] *= math.Exp(f.theta[k] - top)
		}
		return dist.New(dist.Categorical, weights...)
	case dist.Bernoulli:
		return dist.Fixed(dist.Bernoulli, tilt(mean), 0, 0)
	case dist.BernoulliLogit:
		return dist.Fixed(dist.BernoulliLogit, prior.Param(0)+f.theta[0], 0, 0)
	case dist.Binomial:
		return dist.Fixed(dist.Binomial, prior.Param(0), tilt(prior.Param(1)), 0)
	case dist.BinomialLogit:
		return dist.Fixed(dist.BinomialLogit, prior.Param(0), prior.Param(1)+f.theta[0], 0)
	case dist.Geometric:
		return dist.Fixed(dist.NegBinomial, mean*math.Exp(f.theta[0]), math.Exp(f.theta[1]), 0)
	case dist.NegBinomial:
		return dist.Fixed(dist.NegBinomial, mean*math.Exp(f.theta[0]), prior.Param(1)*math.Exp(f.theta[1]), 0)
	case dist.Poisson, dist.PoissonLog:
		return dist.Fixed(dist.Poisson, mean*math.Exp(f.theta[0]), 0, 0)
	}
	lo, _ := prior.Support()
	weights, top := make([]float64, len(f.theta)), slices.Max(f.theta)
	for k := range weights {
		weights[k] = math.Exp(prior.LogProb(lo+float64(k)) + f.theta[k] - top)
	}
	return dist.New(dist.Categorical, weights...)
}

// distribution returns the factor on the support of that prior.
func (f factor) distribution(prior dist.Dist) Distribution {
	if len(f.theta) == 0 {
		return ppl.Dist(prior)
	}
	q := ppl.Dist(f.dist(prior))
	switch lo, hi := prior.Support(); {
	case f.family == dist.Beta && (lo != 0 || hi != 1):
		return stretched{q, lo, hi}
	case f.family.Discrete() && q.Check() != nil:
		return ppl.Dist(prior) // all its mass is at 0, or the tilt overflowed
	case f.family == dist.LogNormal && math.IsInf(lo, -1):
		return inverted{q, hi}
	case f.family != dist.Normal && lo != 0:
		return shifted{q, lo}
	}
	return q
}

// shifted is a distribution whose support starts at 0, moved to start at lo.
type shifted struct {
	from0 ppl.Dist
	lo    float64
}

func (s shifted) Sample(r *rand.Rand) float64 {
	x := s.lo + s.from0.Sample(r)
	if !s.from0.Discrete() {
		x = max(x, math.Nextafter(s.lo, math.Inf(1)))
	}
	return x
}

func (s shifted) LogProb(x float64) float64 { return s.from0.LogProb(x - s.lo) }

// inverted is that of hi - 1/y, for a positive y.
type inverted struct {
	positive ppl.Dist
	hi       float64
}

func (v inverted) Sample(r *rand.Rand) float64 {
	return min(v.hi-1/v.positive.Sample(r), math.Nextafter(v.hi, math.Inf(-1)))
}

func (v inverted) LogProb(x float64) float64 {
	if x >= v.hi {
		return math.Inf(-1)
	}
	return v.positive.LogProb(1/(v.hi-x)) - 2*math.Log(v.hi-x)
}

// stretched is a distribution on [0, 1] moved to another interval.
type stretched struct {
	unit   ppl.Dist
	lo, hi float64
}

func (s stretched) Sample(r *rand.Rand) float64 {
	return min(max(s.lo+(s.hi-s.lo)*s.unit.Sample(r), math.Nextafter(s.lo, s.hi)), math.Nextafter(s.hi, s.lo))
}

func (s stretched) LogProb(x float64) float64 {
	y := (x - s.lo) / (s.hi - s.lo)
	if s.lo < x && x < s.hi {
		y = min(max(y, 0x1p-1022), 1-0x1p-53)
	}
	return s.unit.LogProb(y) - math.Log(s.hi-s.lo)
}

// addScore adds to gradient weight times the derivative of the factor's log
// density at x.
func (f factor) addScore(gradient []float64, weight float64, prior dist.Dist, x float64) {
	if len(f.theta) == 0 {
		return
	}
	q := f.dist(prior)
	mean, _ := q.Moments()
	lo, hi := prior.Support()
	if f.family == dist.LogNormal && math.IsInf(lo, -1) {
		x = 1 / (hi - x)
	} else if f.family != dist.Normal {
		x -= lo
	}
	switch f.family {
	case dist.Categorical:
		for k := range gradient {
			gradient[k] -= weight * math.Exp(q.LogProb(float64(k)))
		}
		gradient[int(x)] += weight
		return
	case dist.Bernoulli, dist.Binomial, dist.Poisson:
		gradient[0] += weight * (x - mean)
		return
	case dist.Beta:
		x /= hi - lo
	}
	var d [2]float64
	p := [2]float64{q.Param(0), q.Param(1)}
	q.Family().Grad(x, p[:], d[:])
	f.pull(gradient, p, weight*d[0], weight*d[1])
}

// pull adds to gradient the derivatives in theta, given those in the two
// parameters p of the factor's distribution.
func (f factor) pull(gradient []float64, p [2]float64, d0, d1 float64) {
	first, second := d0*p[0], d1*p[1] // in the logs of p
	g0, g1 := d0, second
	switch f.family {
	case dist.NegBinomial:
		g0 = first
	case dist.Gamma:
		g0, g1 = -second, -2*(first+second)
	case dist.InvGamma:
		g0, g1 = second, -2*(first+second)
	case dist.Beta:
		g0, g1 = (first*p[0]-second*p[1])/(p[0]+p[1]), -2*(first+second)
	}
	gradient[0], gradient[1] = gradient[0]+g0, gradient[1]+g1
}
