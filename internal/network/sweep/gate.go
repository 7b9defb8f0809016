package sweep

import (
	"math"
	"slices"

	"github.com/metappl/metappl/internal/running/vec"
)

// gate is the shape of a latent that only chooses the branch of an if: a normal
// whose two sides of the threshold are weighted by how well each branch fits.
type gate struct {
	// factor is the integral over the latent. Its branch then is the one taken
	// above the threshold, which is at mean - sd*form.
	factor
}

// gate solves such a bucket, and returns nil for any other.
func (b *bucket) gate() shape {
	if len(b.needed) != 1 || b.atoms[b.needed[0]].kind != chosen {
		return nil
	}
	id := b.needed[0]
	args := b.atoms[id].args
	test, above, below := args[0], args[1], args[2]
	gain, direct := test.coefficient(b.atom), max(above.lead(), below.lead()) == b.atom
	size := 0
	eachForm(b.factors, func(f form) {
		direct = direct || f.coefficient(b.atom) != 0
		size++
	})
	// Each gate doubles the factors under it.
	if gain == 0 || direct || size > maxTabulated {
		return nil
	}
	if gain < 0 {
		above, below = below, above
	}
	g := &gate{factor{
		form: b.affine(b.substitute(test, b.atom, b.base.mean), 1/(gain*b.base.sd), 0),
		gate: &branches{b.substituted(b.factors, id, above), b.substituted(b.factors, id, below)},
	}}
	b.pass(g.factor)
	return g
}

func (g *gate) fill(l *law, c *conditional, e evaluator) {
	cut := e.line(e.form(g.form), -1, 0)
	vec.Max(cut, cut, e.scalar(-maxCut))
	vec.Min(cut, cut, e.scalar(maxCut))
	below, above := e.take(len(cut)), e.take(len(cut))
	for i, x := range cut {
		below[i], above[i] = phi(x), phi(-x)
	}
	// The odds of the upper side, to those that it has without the factors.
	odds := e.into(vec.Sub, e.logProduct(g.gate.then, false), e.logProduct(g.gate.otherwise, false))
	vec.Max(odds, odds, e.scalar(-maxLogOdds))
	vec.Min(odds, odds, e.scalar(maxLogOdds))
	vec.Exp(odds, odds)
	lower := e.into(vec.Add, e.apply(vec.Mul, odds, above), below)
	vec.Div(lower, e.scalar(1), lower)
	l.step = step{cut: cut, below: below, above: above, lower: lower, upper: e.apply(vec.Mul, odds, lower)}
	l.add(e.scalar(1), e.form(c.mean), e.scalar(c.sd))
}

const maxLogOdds = 600

// hasGate reports whether one of the factors is a gate.
func hasGate(factors []factor) bool {
	return slices.ContainsFunc(factors, func(f factor) bool { return f.gate != nil })
}

// step reweights a standard normal on either side of cut, where it has the
// masses below and above, by the multiples lower and upper.
type step struct{ cut, below, above, lower, upper []float64 }

// quantile returns the value below which particle i's step has the mass u.
func (s *step) quantile(i int, u float64) float64 {
	const least = math.SmallestNonzeroFloat64
	if lower := at(s.lower, i); u < lower*at(s.below, i) {
		return normalQuantile(min(max(u/lower, least), 1-1e-16))
	}
	return -normalQuantile(min(max((1-u)/at(s.upper, i), least), 1-1e-16))
}
