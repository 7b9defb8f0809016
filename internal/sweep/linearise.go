package sweep

import (
	"math"
	"slices"

	"github.com/metappl/metappl/internal/vec"
)

// linearise replaces a bucket's factors by Gaussian ones. Each atom becomes its
// regression on its arguments in the latest pilot, plus noise for what that
// leaves unexplained (García-Fernández, Svensson and Särkkä, "Iterated Posterior
// Linearization Smoother"). Gates are dropped, which only widens the proposal.
func (b *bucket) linearise() {
	for _, f := range b.factors {
		switch {
		case f.bumps != nil:
			b.insert(row{b.matched(f), true})
		case f.gate == nil:
			b.insert(row{f.form, true})
		}
	}
	for _, id := range slices.Backward(b.needed) {
		r, ok := b.takeRow(id)
		if !ok {
			continue
		}
		line, variance := b.regress(id)
		// The errors of n atoms may all move together, which n times their
		// variances allows for. That also makes the first sweeps cautious.
		gain := r.coefficient(id)
		spread := math.Sqrt(1 + gain*gain*variance*float64(len(b.needed)))
		if f := b.affine(b.substitute(r.form, id, line), 1/spread, 0); f.finite() {
			b.insert(row{f, true})
		}
		b.linearised = true
	}
}

// regress returns the form of an atom's arguments that best predicts it in the
// latest pilot, and the variance of the error.
func (b *bucket) regress(id int32) (line form, variance float64) {
	defer func(mark int) { b.used = mark }(b.used)
	a, e := &b.atoms[id], evaluator{&b.scratch, &b.latest}
	if a.kind == summed {
		return a.args[0], 0
	}
	mean, _ := e.moments(b.latest[id])
	line, residual := form{constant: mean}, e.line(b.latest[id], 1, -mean)
	// Gram-Schmidt, on the arguments' columns and their forms alike.
	var columns [3][]float64
	var forms [3]form
	kept := 0
	for _, arg := range a.args {
		x := e.form(arg)
		mean, variance := e.moments(x)
		if len(x) != len(residual) || !(variance > 0) {
			continue
		}
		x, arg = e.line(x, 1, -mean), b.affine(arg, 1, -mean)
		for k, earlier := range columns[:kept] {
			along := vec.Dot(x, earlier) / vec.Dot(earlier, earlier)
			vec.MulAdd(x, earlier, e.scalar(-along), x)
			arg = b.combine(1, arg, -along, forms[k])
		}
		squares := vec.Dot(x, x)
		if !(squares > 1e-12*variance) {
			continue
		}
		slope := vec.Dot(residual, x) / squares
		vec.MulAdd(residual, x, e.scalar(-slope), residual)
		line = b.combine(1, line, slope, arg)
		columns[kept], forms[kept] = x, arg
		kept++
	}
	return line, vec.Dot(residual, residual) / float64(len(residual))
}

// matched returns the Gaussian factor that moves the frame of a ridge's form to
// the same mean and variance as the ridge does, or a constant if there is none.
func (b *bucket) matched(f factor) form {
	centre, sd := b.frame(f.form, 0)
	var logs, means, variances [components]float64
	top := math.Inf(-1)
	for k, bump := range f.bumps {
		bump = bump.blurred(sd * sd)
		d := centre - bump.centre
		logs[k] = bump.height + d*(bump.slope-0.5*bump.curvature*d)
		means[k], variances[k] = sd*(bump.slope-bump.curvature*d), 1-bump.curvature*sd*sd
		top = max(top, logs[k])
	}
	var total, mean, variance float64
	for k := range f.bumps {
		logs[k] = math.Exp(logs[k] - top)
		total, mean = total+logs[k], mean+logs[k]*means[k]
	}
	mean /= total
	for k := range f.bumps {
		variance += logs[k] / total * (variances[k] + (means[k]-mean)*(means[k]-mean))
	}
	// In units of the frame, the factor has this precision.
	root := math.Sqrt(max(1/variance-1, 0.05))
	matched := b.affine(f.form, root/sd, -root*centre/sd-mean*(1+root*root)/root)
	if !matched.finite() {
		return form{}
	}
	return matched
}

// tangent is the shape of a linearised bucket.
func (b *bucket) tangent(conditional) shape { return nil }
