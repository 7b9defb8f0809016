package nested

import (
	"math"
	"slices"

	"github.com/metappl/metappl/internal/graph/algebra"
	"github.com/metappl/metappl/internal/graph/interval"
	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/running/dist"
	"github.com/metappl/metappl/internal/running/proc"
)

var softplus = proc.Table(nil).Lookup("softplus")

// density is a program's log density, with the inner latents in coordinates on the real line.
type density struct {
	shapes
	// priors are the shared latents', and factors are the rest.
	priors, factors []factor
	// coordinates lists the inner variables, and index gives a variable's place in that list, or -1.
	coordinates []variable
	index       []int32
	// values holds, by slot, each inner latent in terms of its coordinate, or 0.
	values []term
	// walls holds the priors of the latents that are their own coordinates in spite of their bounds. The
	// approximation ignores the bounds, and a draw beyond them has no weight.
	walls []factor
}

// density rewrites the factors for the split that has been chosen.
func (s *splitter) density() *density {
	d := &density{shapes: shapes{Algebra: s.Algebra}, values: make([]term, len(s.arrayOf))}
	constrained := map[variable]term{}
	for _, f := range s.factors {
		if f.Of == algebra.NoVar {
			d.factors = append(d.factors, f)
			continue
		}
		prior, v := *s.Node(f.Term), f.Of
		lower, upper := s.ends(&prior)
		switch a := s.arrayOf[v]; {
		case !a.inner:
			d.priors = append(d.priors, f)
			continue
		case a.walled:
			d.walls = append(d.walls, f)
			middle := s.Mul(s.Add(lower, upper), algebra.Number(0.5))
			d.factors = append(d.factors, f.With(s.LogPDF(dist.Uniform, lower, upper, middle), 1))
		case !isFinite(lower) && !isFinite(upper):
			if prior.Family.Proper() {
				d.factors = append(d.factors, f)
			}
		default:
			v = s.NewVar(algebra.Variable{Range: interval.Range{Lo: math.Inf(-1), Hi: math.Inf(1)}})
			u := s.Vars[v].Term
			value, logJacobian := s.constrain(u, lower, upper)
			constrained[f.Of] = value
			if prior.Family == dist.LogNormal {
				d.factors = append(d.factors, f.With(s.LogPDF(dist.Normal, prior.Args[0], prior.Args[1], u), 1))
			} else {
				d.factors = append(d.factors, f.With(f.Term, 1), f.With(logJacobian, 1))
			}
		}
		d.coordinates, d.values[f.Of] = append(d.coordinates, v), s.Vars[f.Of].Term
	}
	if len(constrained) > 0 {
		replace := s.Substitution(constrained)
		for k := range d.factors {
			d.factors[k].Term = replace(d.factors[k].Term)
		}
		for v, value := range constrained {
			d.values[v] = value
		}
	}
	d.index = slices.Repeat([]int32{-1}, len(s.Vars))
	for k, v := range d.coordinates {
		d.index[v] = int32(k)
	}
	d.classify(func(v variable) dependence {
		if d.index[v] >= 0 {
			return affine
		}
		return free
	})
	return d
}

// ends returns the bounds of a prior's support.
func (s *shapes) ends(prior *algebra.Node) (lower, upper term) {
	end := func(b ir.Bound) term {
		if b.Param >= 0 {
			return prior.Args[b.Param]
		}
		return algebra.Number(b.Value)
	}
	c := ir.ConstraintOf(prior.Family)
	return end(c.Lower), end(c.Upper)
}

func isFinite(t term) bool { return !math.IsInf(t.Value(), 0) }

// constrain maps u into an interval that has at least one end.
func (s *shapes) constrain(u, lower, upper term) (value, logJacobian term) {
	switch {
	case !isFinite(upper):
		return s.Add(lower, s.Call(proc.Exp, u)), u
	case !isFinite(lower):
		return s.Sub(upper, s.Call(proc.Exp, u)), u
	}
	width := s.Sub(upper, lower)
	logSlope := s.Sub(u, s.Mul(algebra.Number(2), s.Call(softplus, u)))
	return s.Add(lower, s.Mul(width, s.Call(proc.Sigmoid, u))), s.Add(s.Call(proc.Log, width), logSlope)
}
