package simplify

import (
	"math"
	"slices"

	"github.com/metappl/metappl/internal/fault"
	"github.com/metappl/metappl/internal/graph/algebra"
	"github.com/metappl/metappl/internal/graph/interval"
	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/running/dist"
	"github.com/metappl/metappl/internal/running/proc"
)

// setAside removes the latents with proper priors that no other factor depends on. A
// run in which such a prior has an invalid parameter has no weight, so the condition of
// its validity stays unless it provably holds. With keepDiscrete, a categorical or a latent
// of few values stays if it depends only on discrete ones.
//
// A missing cell leaves no condition, which would tie a forecast to the inference. Completion meets any invalid parameter.
func (s *simplifier) setAside(factors []factor, c *completion, keepDiscrete bool) []factor {
	needed := map[term]bool{}
	need := func(t term) {
		s.Walk(func(t term, _ *algebra.Node) bool {
			isNew := !needed[t]
			needed[t] = true
			return isNew
		}, t)
	}
	for _, f := range factors {
		if f.Of == algebra.NoVar {
			need(f.Term)
		}
	}
	var kept []factor
	for _, f := range slices.Backward(factors) {
		n := s.Node(f.Term)
		if f.Of == algebra.NoVar || needed[s.Vars[f.Of].Term] || !n.Family.Proper() ||
			keepDiscrete && !n.Continuous && (n.Family == dist.Categorical || s.states(f.Of) <= mostSwitchStates) {
			kept = append(kept, f)
			need(f.Term)
			continue
		}
		c.draw(f.Of, n.Family, params(n)...)
		if f.Source.Name.Missing {
			continue
		}
		if condition := s.validity(n.Family, params(n)); condition != 0 && !needed[condition] {
			kept = append(kept, f.With(condition, 1))
			need(condition)
		}
	}
	slices.Reverse(kept)
	return kept
}

// onlyAside returns the plan of a graph in which there is nothing to do but set aside whole commands,
// or nil. What is observed is then never expanded, and keeps its recurrences, however long it is.
func (s *simplifier) onlyAside(g *ir.Graph) (p *plan, err error) {
	core, vars := coreOf(g)
	if len(vars) == 0 || len(vars) == g.Latents || s.offsetData {
		return nil, nil
	}
	if found := survey(core); found.promising || found.missing {
		return nil, nil
	}
	priors, _ := g.Prune(func(_ ir.ID, n *ir.Node) bool { return n.Op == ir.Sample })
	err = s.expand(priors, func(factors []factor) {
		for _, v := range vars {
			factors = append(factors, factor{Term: s.Vars[v].Term, Of: algebra.NoVar})
		}
		// Each latent of the core is left with its prior and the factor above, and nothing else may be.
		c := s.newCompletion()
		if len(s.setAside(factors, &c, false)) == 2*len(vars) {
			p = &plan{completion: c, parts: []*part{{graph: core, vars: vars}}}
		}
	})
	return p, err
}

// onlyForecast is onlyAside for the last cells of a multivariate normal, whose factor would be far slower if it were expanded
// and rolled up again. The core keeps the factor, with 0 for those cells, which it never reads. Without such a plan
// it gives an ErrUnsupported, and the program stays as it is.
func (s *simplifier) onlyForecast(g *ir.Graph) (p *plan, err error) {
	zeroed, _ := g.Prune(func(ir.ID, *ir.Node) bool { return true })
	for id := range zeroed.Nodes {
		if n := &zeroed.Nodes[id]; isMissing(n) {
			zeros := &ir.Table{Columns: [][]float64{make([]float64, zeroed.Rows(ir.ID(id)))}}
			if *n = (ir.Node{Op: ir.Data, Plate: n.Plate, Pos: n.Pos, Table: zeros}); n.Plate == 0 {
				n.Op, n.Table = ir.Const, nil
			}
		}
	}
	core, vars := coreOf(zeroed)
	err = s.expand(g, func(factors []factor) {
		c := s.newCompletion()
		kept := s.setAside(factors, &c, false)
		forecast := !slices.ContainsFunc(kept, func(f factor) bool { return f.Of != algebra.NoVar && f.Source.Name.Missing })
		if forecast && len(vars) > 0 && len(c.steps)+len(vars) == g.Latents && len(c.steps)+len(kept) == len(factors) {
			p = &plan{completion: c, parts: []*part{{graph: core, vars: vars}}}
		}
	})
	if p == nil && err == nil {
		err = fault.ErrUnsupported
	}
	return p, err
}

// coreOf returns the commands that the observations and factors depend on, and the variable in each of its slots.
func coreOf(g *ir.Graph) (core *ir.Graph, vars []variable) {
	core, _ = g.Prune(func(_ ir.ID, n *ir.Node) bool { return n.Op == ir.Observe || n.Op == ir.Factor })
	for id := range core.Nodes {
		if n := &core.Nodes[id]; n.Op == ir.Sample {
			first := variable(n.Slot)
			n.Slot = int32(len(vars))
			for row := range variable(core.Rows(ir.ID(id))) {
				vars = append(vars, first+row)
			}
		}
	}
	core.Latents = len(vars)
	return core, vars
}

// zeroUnlessNaN is NaN at NaN, and 0 anywhere else.
var zeroUnlessNaN = proc.New("valid", 1, func(x, _ float64) float64 {
	if x != x {
		return x
	}
	return 0
}, func(_, _ float64) (float64, float64) { return 0, 0 })

// validity returns a term that is 0 where some parameters are valid, and NaN elsewhere.
// It depends only on those that may not be.
func (s *simplifier) validity(family dist.Family, parameters []term) term {
	ranges := s.Ranges(parameters)
	if interval.Valid(family, ranges) {
		return 0
	}
	args := append(slices.Clone(parameters), 0)
	lower, upper := family.Bounds()
	joint := !family.Inline() || lower >= 0 && upper >= 0
	for k, r := range ranges {
		if !joint && r.Valid(family, k) {
			args[k] = algebra.One
		}
	}
	condition := s.Call(zeroUnlessNaN, s.LogPDF(family, args...))
	if s.alwaysZero(condition) {
		return 0
	}
	return condition
}

// alwaysZero reports whether a term of a few discrete latents is 0 in all their states.
func (s *simplifier) alwaysZero(t term) bool {
	const work = 1_000_000
	if s.Node(t).Continuous {
		return false
	}
	return s.attempt(work, func() bool {
		tab := s.newTabulator()
		for _, v := range s.VarsOf(t) {
			if s.states(v) > work {
				return false
			}
			tab.include(v, s.least(v), int(s.states(v)))
		}
		return !slices.ContainsFunc(tab.table(t).Values, func(t term) bool { return t != 0 })
	})
}

// states returns the number of values of a variable, which may be infinite.
func (s *simplifier) states(v variable) float64 {
	if r := s.Vars[v].Range; r.Whole {
		return max(r.Hi-r.Lo, 0) + 1
	}
	return math.Inf(1)
}

// least returns the least value of a discrete variable.
func (s *simplifier) least(v variable) float64 { return s.Vars[v].Range.Lo }
