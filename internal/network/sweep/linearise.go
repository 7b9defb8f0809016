package sweep

import (
	"math"

	"github.com/metappl/metappl/internal/running/vec"
)

// linearise replaces a bucket's factors by Gaussian ones. Each nonlinear atom from
// first on becomes its regression on its arguments in the latest pilot, and each
// factor is widened by what that leaves unexplained (García-Fernández, Svensson and
// Särkkä, "Iterated Posterior Linearization Smoother"). Gates are dropped, which
// only widens the proposal.
func (b *bucket) linearise(first int32) {
	defer func(mark int) { b.used = mark }(b.used)
	l := lineariser{b.sweeper, evaluator{&b.scratch, &b.latest}, first, map[int32]form{}}
	for i := range b.factors {
		f, mark := &b.factors[i], b.used
		if f.bumps != nil {
			*f = factor{form: b.matched(*f)}
		}
		if f.gate != nil || b.spent() {
			continue
		}
		line := l.flatten(f.form)
		errs := l.e.form(b.combine(1, f.form, -1, line))
		variance := vec.Dot(errs, errs) / float64(len(errs))
		line = b.affine(line, 1/math.Sqrt(1+variance), 0)
		if line.finite() {
			b.insert(row{line, true})
		}
		b.used = mark
	}
	b.iterates = b.iterates || len(l.lines) > 0
}

type lineariser struct {
	*sweeper
	e     evaluator
	first int32
	// lines holds the atoms that have been flattened.
	lines map[int32]form
}

// flatten returns f with only latents among its atoms from first on.
func (l *lineariser) flatten(f form) form {
	flat := f
	for _, t := range f.terms[len(f.before(l.first).terms):] {
		if l.atoms[t.atom].kind == drawn || l.spent() {
			continue
		}
		line, ok := l.lines[t.atom]
		if !ok {
			line = l.flatten(l.regress(t.atom))
			l.lines[t.atom] = line
		}
		// A line has only latents and atoms before first, so it is not undone.
		flat = l.substitute(flat, t.atom, line)
	}
	return flat
}

// regress returns the form of an atom's arguments that best predicts it.
func (l *lineariser) regress(id int32) form {
	defer func(mark int) { l.used = mark }(l.used)
	a, e := &l.atoms[id], l.e
	if a.kind == summed {
		return a.args[0]
	}
	mean, _ := e.moments(l.latest[id])
	line, y := form{constant: mean}, e.line(l.latest[id], 1, -mean)
	// Gram-Schmidt, on the arguments' columns and their forms alike.
	var columns [3][]float64
	var forms [3]form
	kept := 0
	for _, arg := range a.args {
		x := e.form(arg)
		mean, variance := e.moments(x)
		if len(x) != len(y) || !(variance > 0) {
			continue
		}
		x, arg = e.line(x, 1, -mean), l.affine(arg, 1, -mean)
		for k, earlier := range columns[:kept] {
			along := vec.Dot(x, earlier) / vec.Dot(earlier, earlier)
			vec.MulAdd(x, earlier, e.scalar(-along), x)
			arg = l.combine(1, arg, -along, forms[k])
		}
		if squares := vec.Dot(x, x); squares > 1e-12*variance {
			line, columns[kept], forms[kept] = l.combine(1, line, vec.Dot(y, x)/squares, arg), x, arg
			kept++
		}
	}
	return line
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
