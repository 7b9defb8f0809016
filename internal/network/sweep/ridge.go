package sweep

import (
	"math"

	"github.com/metappl/metappl/internal/running/vec"
)

// ridge is the shape of a sum of bumps at a linear form of the latent. A normal
// times a bump is a normal, so the conditional is a mixture in closed form.
type ridge struct {
	// factor is the integral over the latent, whose form is the bumps' argument
	// when the latent is at its Gaussian mean.
	factor
	// gain is the latent's coefficient in that argument.
	gain float64
}

// ridge solves a bucket whose factors depend only on axis, which is the latent
// plus earlier atoms. It returns nil if there is nothing finite to fit.
func (b *bucket) ridge(axis form) shape {
	f := b.factors[0]
	if len(b.factors) > 1 || len(b.needed) > 0 || f.bumps == nil {
		mean, sd := b.frame(b.substitute(axis, b.atom, b.base.mean), b.base.sd)
		b.place(axis.before(b.atom), 0)
		if !b.inner.integrate(&b.scratch, b.along(mean, sd), &fine, math.Inf(-1)) {
			return nil
		}
		f = b.fit(&b.inner, axis, mean, sd)
	}
	r := &ridge{
		factor{form: b.substitute(f.form, b.atom, b.base.mean), bumps: make([]bump, len(f.bumps))}, f.form.coefficient(b.atom),
	}
	for k, bump := range f.bumps {
		r.bumps[k] = bump.blurred(r.gain * b.base.sd * r.gain * b.base.sd)
	}
	b.pass(r.factor)
	return r
}

// fit returns the ridge that stands for a tabulated likelihood of a form: the
// network's mixture for the grid, divided by the form's frame.
func (s *sweeper) fit(g *grid, f form, mean, sd float64) factor {
	bumps := make([]bump, 0, components)
	for _, c := range s.decode(g) {
		if c.weight > 0 {
			bumps = append(bumps, bump{c.mean, math.Log(c.weight/c.sd) + 0.5*c.mean*c.mean, c.mean, max(1/(c.sd*c.sd)-1, 1e-9)})
		}
	}
	return factor{form: s.affine(f, 1/sd, -mean/sd), bumps: bumps}
}

func (r *ridge) fill(l *law, c *conditional, e evaluator) {
	x, mean, variance := e.form(r.form), e.form(c.mean), c.sd*c.sd
	first := len(l.weights)
	for _, b := range r.bumps {
		// The mean moves by the variance times the slope of the blurred log bump.
		pull := variance * r.gain
		shifted := e.into(vec.Add, e.line(x, -pull*b.curvature, pull*(b.slope+b.curvature*b.centre)), mean)
		shrink := max(1-b.curvature*pull*r.gain, 1e-16)
		l.add(e.logBump(b, x), shifted, e.scalar(c.sd*math.Sqrt(shrink)))
	}
	_, sum := e.exponentiate(l.weights[first:])
	vec.Div(sum, e.scalar(1), sum)
	for _, weight := range l.weights[first:] {
		vec.Mul(weight, weight, sum)
	}
}
