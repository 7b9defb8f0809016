package sweep

import (
	"slices"

	"github.com/metappl/metappl/internal/running/vec"
)

// tangent is the shape of factors that were linearised for the earlier latents.
// Each particle linearises them again in the latent alone, at its own earlier
// values. That is exact for a product, or an if that an earlier latent decides.
type tangent struct {
	*model
	atom    int32
	factors []factor
	needed  []int32
	// base is the prior times the factors that were Gaussian to begin with.
	base conditional
}

// maxTangent bounds the atoms and factors that each particle evaluates.
const maxTangent = 64

// tangent returns the shape of a bucket that has been linearised, or nil.
func (b *bucket) tangent() shape {
	factors := slices.DeleteFunc(b.factors, func(f factor) bool { return f.gate != nil })
	if len(b.needed) == 0 || len(factors) == 0 || len(b.needed)+len(factors) > maxTangent {
		return nil
	}
	return &tangent{b.model, b.atom, factors, b.needed, b.base}
}

func (t *tangent) eachForm(visit func(form)) {
	earlier := func(f form) { visit(f.before(t.atom)) }
	visit(t.base.mean)
	eachForm(t.factors, earlier)
	for _, id := range t.needed {
		for _, arg := range t.atoms[id].args {
			earlier(arg)
		}
	}
}

// trial is a source in which a latent, and so the atoms it owns, have trial values.
type trial struct {
	source
	*tangent
	// own holds the latent, then the needed atoms.
	own [maxTangent + 1][]float64
}

func (t *trial) column(atom int32) []float64 {
	if atom < t.atom {
		return t.source.column(atom)
	}
	k, found := slices.BinarySearch(t.needed, atom)
	if found {
		k++
	}
	return t.own[k]
}

func (t *tangent) try(x []float64, e evaluator) evaluator {
	values := &trial{source: e.source, tangent: t}
	e.source, values.own[0] = values, x
	for k, id := range t.needed {
		values.own[1+k] = e.atom(&t.atoms[id])
	}
	return e
}

func (t *tangent) fill(l *law, c *conditional, e evaluator) {
	mean, sd := e.form(c.mean), e.scalar(c.sd)
	l.add(e.scalar(0.06), mean, e.scalar(1.5*c.sd))
	// Two Gauss-Newton steps, with secants over one sd on either side.
	for range 2 {
		low, high := t.try(e.apply(vec.Sub, mean, sd), e), t.try(e.apply(vec.Add, mean, sd), e)
		// Precision and pull are in units of sd.
		scale := e.line(sd, 1/t.base.sd, 0)
		precision := e.apply(vec.Mul, scale, scale)
		pull := e.into(vec.Mul, e.line(e.into(vec.Sub, e.form(t.base.mean), mean), 1/t.base.sd, 0), scale)
		for _, f := range t.factors {
			a, b := low.form(f.form), high.form(f.form)
			fall, value := e.line(e.apply(vec.Sub, a, b), 0.5, 0), e.line(e.into(vec.Add, a, b), 0.5, 0)
			pull = e.into(vec.Add, e.into(vec.Mul, value, fall), pull)
			precision = e.into(vec.Add, e.into(vec.Mul, fall, fall), precision)
		}
		mean = e.into(vec.Add, e.into(vec.Mul, e.into(vec.Div, pull, precision), sd), mean)
		vec.Sqrt(precision, precision)
		sd = e.apply(vec.Div, sd, precision)
	}
	l.add(e.scalar(0.88), mean, sd)
	l.add(e.scalar(0.06), mean, e.line(sd, 2, 0))
}
