package stan

import (
	"math"

	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/graph/tape"
	"github.com/metappl/metappl/internal/running/dist"
)

// law is a family with its parameters.
type law struct {
	family dist.Family
	params []scalar
}

// settleLatent gives a latent its distribution: the one density of it in the target, if that is a
// prior within its bounds, and otherwise a flat one.
func (r *runner) settleLatent(p *parameter, row int) {
	l, from := &p.latents[row], p.site
	var prior law
	logMass, found := 0.0, false
	if !l.prior.Known() {
		density, at := r.tape.Command(l.prior)
		args := density.Operands(at)
		prior, logMass, found = law{density.Family, args[:len(args)-1]}.within(l.lower, l.upper)
		if found {
			from = density
		} else {
			r.factor(l.prior)
		}
	}
	if !found {
		prior, logMass = flat(l.lower, l.upper)
	}
	// Stan does not normalise a prior over the bounds, so the mass stays in the density.
	r.constant += logMass
	s := r.madeOf(from, madeKey{ir.Sample, prior.family, len(prior.params), p.site.Variable}, &r.priors)
	r.tape.Replace(p.site.At(row), r.tape.AddNamed(s, l.cell, prior.params...))
}

func isInfinite(x scalar) bool { return x.Known() && math.IsInf(x.X, 0) }

// flat returns the law whose density is constant between two bounds, and the log of the
// factor that makes it 1.
func flat(lower, upper scalar) (law, float64) {
	switch {
	case lower.Is(0) && isInfinite(upper):
		return law{family: dist.HalfFlat}, 0
	case lower.Known() && upper.Known() && !isInfinite(lower) && !isInfinite(upper):
		return law{dist.Uniform, []scalar{lower, upper}}, math.Log(upper.X - lower.X)
	}
	return law{family: dist.Flat}.bounded(lower, upper), 0
}

func (d law) wrapped(w dist.Wrapper, own ...scalar) law {
	// Only a deeper nesting than Stan has can fail.
	family, _ := dist.Wrap(w, dist.Part{Family: d.family, Arity: len(d.params)})
	return law{family, append(own, d.params...)}
}

// support returns the ends of a plain family's support.
func (d law) support() (lower, upper scalar) {
	end := func(b ir.Bound) scalar {
		if b.Param >= 0 {
			return d.params[b.Param]
		}
		return number(b.Value)
	}
	c := ir.ConstraintOf(d.family)
	return end(c.Lower), end(c.Upper)
}

// atMost reports whether a is sure not to exceed b.
func atMost(a, b scalar) bool {
	return a.Is(math.Inf(-1)) || b.Is(math.Inf(1)) || tape.Same(a, b) || a.Known() && b.Known() && a.X <= b.X
}

// intersect returns the ends of what two intervals share, if it is sure which they are.
func intersect(lowerA, upperA, lowerB, upperB scalar) (lower, upper scalar, ok bool) {
	lower, upper = lowerA, upperA
	if atMost(lowerA, lowerB) {
		lower = lowerB
	}
	if atMost(upperB, upperA) {
		upper = upperB
	}
	return lower, upper, atMost(lowerB, lower) && atMost(lowerA, lower) && atMost(upper, upperB) && atMost(upper, upperA)
}

// centres gives the place of the location among the parameters of each symmetric family.
var centres = map[dist.Family]int{dist.Normal: 0, dist.Cauchy: 0, dist.Laplace: 0, dist.Logistic: 0, dist.StudentT: 1}

// halved reports whether the bounds keep one side of a symmetric law.
func (d law) halved(lower, upper scalar) bool {
	k, symmetric := centres[d.family]
	return symmetric && (isInfinite(upper) && tape.Same(lower, d.params[k]) || isInfinite(lower) && tape.Same(upper, d.params[k]))
}

// bounded returns a plain law truncated to bounds that lie in its support.
func (d law) bounded(lower, upper scalar) law {
	from, to := d.support()
	positive := lower.Is(0) && d.halved(lower, upper)
	switch {
	case tape.Same(lower, from) && tape.Same(upper, to):
		return d
	case d.family == dist.Uniform:
		return law{dist.Uniform, []scalar{lower, upper}}
	case d.family == dist.Normal && positive:
		return law{dist.HalfNormal, d.params[1:]}
	case d.family == dist.Cauchy && positive:
		return law{dist.HalfCauchy, d.params[1:]}
	case isInfinite(upper):
		return d.wrapped(dist.BoundedBelow, lower, upper)
	case isInfinite(lower):
		return d.wrapped(dist.BoundedAbove, lower, upper)
	}
	return d.wrapped(dist.BoundedBoth, lower, upper)
}

// within returns the law of a latent that has the density d between its declared bounds, and the
// log of the mass there. It is not found if that mass depends on a parameter.
func (d law) within(lower, upper scalar) (_ law, logMass float64, found bool) {
	if d.family.Wrapper() == dist.Truncated {
		base := law{d.family.Parts().Family, d.params[2:]}
		from, to := base.support()
		from, to, found = intersect(d.params[0], d.params[1], from, to)
		return base.bounded(from, to), 0, found && atMost(lower, from) && atMost(to, upper)
	}
	from, to := d.support()
	lower, upper, found = intersect(lower, upper, from, to)
	switch {
	case !found:
		return d, 0, false
	case tape.Same(lower, from) && tape.Same(upper, to):
		return d, 0, true
	case d.halved(lower, upper):
		logMass = -math.Ln2
	case lower.Known() && upper.Known() && allKnown(d.params):
		logMass = d.logMass(lower.X, upper.X)
	default:
		return d, 0, false
	}
	return d.bounded(lower, upper), logMass, logMass > math.Inf(-1)
}

// logMass returns the log of a known law's mass between two points, from whichever tail keeps its digits.
func (d law) logMass(lower, upper float64) float64 {
	params := make([]float64, len(d.params))
	for k, x := range d.params {
		params[k] = x.X
	}
	outer, inner := d.family.LogCDF(upper, params), d.family.LogCDF(lower, params)
	if above := d.family.LogSurvival(lower, params); above < outer {
		outer, inner = above, d.family.LogSurvival(upper, params)
	}
	return outer + math.Log(-math.Expm1(inner-outer))
}
