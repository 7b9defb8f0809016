package simplify

import (
	"math"
	"slices"

	"github.com/metappl/metappl/internal/graph/algebra"
	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/method/selection"
	"github.com/metappl/metappl/internal/running/dist"
)

// collapsed is a part as a regression whose coefficients discrete latents switch or scale.
type collapsed struct {
	model *selection.Model
	// graph names the model's slots, and vars holds their variables.
	graph *ir.Graph
	vars  []variable
}

// mostPredictors caps the regression's Gram matrix.
const mostPredictors = 2000

// regression is a block whose latents have independent priors and each multiply a column of
// data by one formula, and whose rows share their noise.
type regression struct {
	predictors []predictor
	noise      term
	data       *selection.Data
}

type predictor struct{ multiplier, mean, variance term }

// regression returns nil if the block, which has all the linear latents, is of another form.
func (l *linearity) regression(b block) *regression {
	g := &regression{predictors: slices.Repeat([]predictor{{variance: algebra.Number(math.Inf(1))}}, len(l.vars))}
	g.data = selection.NewData(len(l.vars))
	for _, r := range b.rows {
		if r.head >= 0 {
			if len(r.entries) > 1 {
				return nil
			}
			g.predictors[r.head].mean, g.predictors[r.head].variance = l.term(l.times(number(-1), r.offset)), l.term(r.variance)
			continue
		}
		if g.noise != 0 && g.noise != r.variance.of || !r.offset.of.Known() && r.offset.times != 0 {
			return nil
		}
		g.noise = r.variance.of
		x := make([]float64, len(l.vars))
		for _, e := range r.entries {
			p := &g.predictors[e.latent]
			if p.multiplier != 0 && p.multiplier != e.coefficient.of {
				return nil
			}
			x[e.latent], p.multiplier = e.coefficient.times, e.coefficient.of
		}
		l.Spend(len(x) * len(r.entries) / 8)
		g.data.Add(x, -r.offset.times, r.variance.times, r.source.Weight)
	}
	switched := func(p predictor) bool { return l.Node(p.multiplier).Discrete || l.Node(p.variance).Discrete }
	improper := func(p predictor) bool {
		return math.IsInf(p.variance.Value(), 1) && (!p.multiplier.Known() || p.multiplier == 0)
	}
	if g.noise == 0 || !slices.ContainsFunc(g.predictors, switched) || slices.ContainsFunc(g.predictors, improper) ||
		!g.data.Precise() {
		return nil
	}
	return g
}

// selection returns a part as one regression and the latents that govern it, or nil.
func (s *simplifier) selection(factors []factor) *collapsed {
	l := s.linearLatents(factors)
	blocks := l.blocks(factors)
	if len(blocks) != 1 || len(l.vars) > mostPredictors {
		return nil
	}
	g := l.regression(blocks[0])
	if g == nil {
		return nil
	}
	f := s.Flattener(nil)
	for k, factor := range append(slices.Clip(factors), s.validScales(blocks[0])...) {
		_, inBlock := slices.BinarySearch(blocks[0].factors, k)
		switch n := s.Node(factor.Term); {
		case inBlock:
		case factor.Of == algebra.NoVar:
			f.Add(ir.Node{Op: ir.Factor}, s.Mul(algebra.Number(factor.Weight), factor.Term))
		case !s.movable(factor):
			return nil
		default:
			f.Draw(factor.Of, ir.Node{Family: n.Family}, params(n)...)
		}
	}
	commands := make([]selection.Predictor, len(g.predictors))
	for k, p := range g.predictors {
		commands[k] = selection.Predictor{Multiplier: f.ID(p.multiplier), Mean: f.ID(p.mean), Variance: f.ID(p.variance)}
	}
	noise := f.ID(g.noise)
	c := &collapsed{model: selection.New(f.Graph, commands, noise, g.data), vars: append(slices.Clip(f.Slots), l.vars...)}
	names := s.Flattener(nil)
	for _, v := range c.vars {
		names.Draw(v, ir.Node{Family: dist.Flat})
	}
	c.graph = names.Graph
	return c
}

// movable reports whether the Gibbs sampler can move the latent of a prior.
func (s *simplifier) movable(prior factor) bool {
	n := s.Node(prior.Term)
	if n.Family.Discrete() && (s.states(prior.Of) > mostSwitchStates || s.least(prior.Of) != 0) {
		return false
	}
	lower, upper := n.Family.Bounds()
	return n.Family.Proper() && (lower < 0 || n.Args[lower].Known()) && (upper < 0 || n.Args[upper].Known())
}
