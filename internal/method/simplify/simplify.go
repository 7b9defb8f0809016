// Package simplify reduces a bound program, exactly, to the latents that need a
// sampler, and draws the others afterwards given those.
//
// It sets aside the latents that nothing observed depends on, splits what is left
// into independent parts, integrates out Gaussian and conjugate latents, and sums
// out discrete ones. docs/simplification.md describes each pass and its limits.
package simplify

import (
	"context"
	"math"
	"slices"
	"sync"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/internal/fault"
	"github.com/metappl/metappl/internal/graph/algebra"
	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/graph/stable"
	"github.com/metappl/metappl/internal/method/table"
	"github.com/metappl/metappl/internal/running/dist"
)

type (
	term     = algebra.Term
	variable = algebra.Var
	factor   = algebra.Factor
)

// Form is a simplified program. It is immutable and safe to share.
type Form struct {
	// Program is the whole program, with its formulas in stable forms. It has the
	// same slots and named variables as the graph that was simplified, and is that
	// graph if no formula needed rewriting.
	Program *ir.Graph

	plan      *plan // nil if Program is to be sampled as it is
	left      func() *ir.Graph
	logs      map[variable]variable
	marginals func() map[string]table.Marginal
}

// Of returns the simplified form of a bound graph, and computes it once. The only
// errors are the context's, and a panic in a user's procedure. What a pass does not
// know, or would take too long over, stays as it was written.
func Of(ctx context.Context, g *ir.Graph) (*Form, error) {
	return ir.MemoWithin(ctx, g, func(g *ir.Graph, ctx context.Context) (*Form, error) { return simplify(ctx, g, false) })
}

// Reduced reports whether the form is other than Program, sampled as a whole.
func (f *Form) Reduced() bool { return f.plan != nil }

// Left returns a graph of the latents that are left, under their names in the program.
// Its density is their marginal, with the program's evidence. It has no latents if the
// program is solved.
func (f *Form) Left() *ir.Graph {
	if f.plan == nil {
		return f.Program
	}
	return f.left()
}

// look is a program with its formulas in stable forms, and what its commands show.
type look struct {
	program *ir.Graph
	findings
}

func lookAt(g *ir.Graph) look {
	program := stable.Rewrite(g)
	if program != g {
		program.ListedAs = g
	}
	return look{program, survey(program)}
}

// NormalGroups returns what would be the form's Program, if all that Of would do is to integrate out normal effects under
// unknown scales. Otherwise it returns nil. It costs far less than Of.
func NormalGroups(g *ir.Graph) *ir.Graph {
	if first := ir.Memo(g, lookAt); first.onlyGroups {
		return first.program
	}
	return nil
}

func simplify(ctx context.Context, g *ir.Graph, noCases bool) (_ *Form, err error) {
	defer fault.Recover(&err)
	first := ir.Memo(g, lookAt)
	f, found := &Form{Program: first.program}, first.findings
	if !found.promising && !found.missing {
		return f, nil
	}
	s := &simplifier{ctx: ctx, maxFlat: g.MaxFlat, offsetData: found.offsetData, promising: found.promising, noCases: noCases}
	f.plan, err = s.planOf(f.Program)
	f.logs = s.logs
	switch {
	case errors.Is(err, algebra.ErrBudget) || errors.Is(err, fault.ErrLimit) || errors.Is(err, fault.ErrUnsupported):
		f.plan = nil
	case err != nil:
		return nil, err
	case !f.plan.possible() || f.plan.trivial() && !found.groupable:
		// The samplers name the command that rules out every run.
		f.plan = nil
	default:
		f.left = sync.OnceValue(f.plan.join)
		f.marginals = sync.OnceValue(f.plan.marginals)
	}
	return f, nil
}

// Budgets, in arithmetic operations, of which a core does about 10^8 a second.
const (
	// unbounded is for the passes that take linear time.
	unbounded = math.MaxInt / 4
	// exactWork is for an attempt to solve a part outright.
	exactWork = 60_000_000
)

// plan says how to draw some latents: the parts by samplers, and then the rest exactly.
type plan struct {
	// logConstant is the log evidence less that of the parts.
	logConstant float64
	parts       []*part
	completion
}

func (p *plan) possible() bool { return p.logConstant-p.logConstant == 0 }

// trivial reports whether the plan only samples one part with all its latents.
func (p *plan) trivial() bool {
	return len(p.parts) == 1 && p.empty() && p.parts[0].empty() && p.parts[0].switches == nil && p.parts[0].selection == nil
}

// part is some latents that are independent of all the others.
type part struct {
	graph *ir.Graph
	vars  []variable // by slot
	// completion draws the part's other latents given those of the graph.
	completion

	// switches, if set, says that the graph is to be solved case by case. selection, if set, is a
	// better way than the graph.
	switches  *switches
	selection *collapsed
}

// simplifier makes the plans of one program.
type simplifier struct {
	*algebra.Algebra
	ctx        context.Context
	maxFlat    int
	offsetData bool
	promising  bool
	// noCases is set in the plan of a case, which has none of its own.
	noCases bool
	// logs holds the variables that are the logs of latents.
	logs   map[variable]variable
	owners []int32 // scratch for split
}

// attempt runs do, and reports false if that does, or passes a budget of work.
func (s *simplifier) attempt(work int, do func() bool) (ok bool) {
	err := s.Within(work, func() { ok = do() })
	if err != nil && !errors.Is(err, algebra.ErrBudget) {
		fault.Throw(err)
	}
	return ok
}

// planOf returns the plan of a whole program.
func (s *simplifier) planOf(g *ir.Graph) (p *plan, err error) {
	p, err = s.onlyAside(g.Reduced())
	if p == nil && err == nil && !s.promising && g.Find(func(n *ir.Node) bool { return n.Op == ir.Cholesky }) != nil {
		p, err = s.onlyForecast(g.Reduced())
	}
	if p == nil && err == nil {
		err = s.expand(g.Reduced(), func(factors []factor) { p = s.plan(factors) })
	}
	if err == nil && g.Find(func(n *ir.Node) bool { return table.LogBase(n) != 0 }) != nil {
		err = s.Within(unbounded, func() { s.drawLogs(&p.completion) })
	}
	return p, err
}

// expand gives the simplifier the terms of a graph, and works on its factors.
func (s *simplifier) expand(g *ir.Graph, work func([]factor)) (err error) {
	var factors []factor
	if s.Algebra, factors, err = algebra.Expand(s.ctx, g); err != nil {
		return err
	}
	return s.Within(unbounded, func() { work(factors) })
}

func (s *simplifier) plan(factors []factor) *plan {
	p := &plan{completion: s.newCompletion()}
	if slices.ContainsFunc(factors, s.invalidPrior) {
		p.logConstant = math.Inf(-1)
		return p
	}
	// Discrete latents that nothing observed depends on get exact marginals if they stay.
	factors = s.setAside(factors, &p.completion, true)
	s.eachUnsolved(p, factors, true, func(factors []factor) {
		before := len(p.steps)
		factors = s.setAside(factors, &p.completion, false)
		s.eachUnsolved(p, factors, len(p.steps) > before, func(factors []factor) {
			before := len(p.steps)
			factors = s.integrate(factors, &p.completion, cautious)
			s.eachUnsolved(p, factors, len(p.steps) > before, func(factors []factor) { p.parts = append(p.parts, s.part(factors)) })
		})
	})
	s.listRareStates(&p.completion)
	return p
}

// eachUnsolved splits factors into independent parts, solves those that it can if they
// are new, and visits the others.
func (s *simplifier) eachUnsolved(p *plan, factors []factor, isNew bool, visit func([]factor)) {
	factors, constant := withoutConstants(factors)
	p.logConstant += constant
	if !isNew {
		visit(factors)
		return
	}
	for _, part := range s.split(factors) {
		if p.possible() && !s.solve(p, part) {
			visit(part)
		}
	}
}

// invalidPrior reports whether a known parameter of a prior rules out every run.
func (s *simplifier) invalidPrior(f factor) bool {
	if n := s.Node(f.Term); f.Of != algebra.NoVar {
		for k, t := range params(n) {
			if t.Known() && n.Family.CheckParam(k, t.Value()) != nil {
				return true
			}
		}
	}
	return false
}

func withoutConstants(factors []factor) (rest []factor, sum float64) {
	for _, f := range factors {
		if f.Term.Known() {
			sum += f.Weight * f.Term.Value()
		} else {
			rest = append(rest, f)
		}
	}
	return rest, sum
}

// solve adds a part to the plan's exact steps, if no latent of it needs a sampler.
func (s *simplifier) solve(p *plan, factors []factor) bool {
	if slices.ContainsFunc(factors, func(f factor) bool { return f.Of != algebra.NoVar && !s.solvable(f) }) {
		return false
	}
	return s.attempt(exactWork, func() bool {
		c := s.newCompletion()
		factors, constant := withoutConstants(s.integrate(factors, &c, thorough))
		if slices.ContainsFunc(factors, func(f factor) bool { return s.Node(f.Term).Continuous }) {
			return false
		}
		if len(factors) > 0 {
			network := s.eliminate(factors)
			if network == nil {
				return false
			}
			constant += network.logTotal
			p.networks = append(p.networks, network)
		}
		p.logConstant, p.steps = p.logConstant+constant, append(p.steps, c.steps...)
		return true
	})
}

// solvable reports whether a prior is of a family that some pass can remove.
func (s *simplifier) solvable(prior factor) bool {
	family := s.Node(prior.Term).Family
	return family.Discrete() || isGaussian(family) || family == dist.Flat || isConjugate(family)
}

// part prepares for the samplers what no pass could remove.
func (s *simplifier) part(factors []factor) *part {
	p := &part{completion: s.newCompletion()}
	discrete := slices.ContainsFunc(factors, func(f factor) bool { return s.Node(f.Term).Discrete })
	var chosen []variable
	if discrete {
		candidates := s.small(factors)
		if s.few(candidates) && !s.noCases {
			chosen = candidates
		} else {
			p.selection = s.selection(factors)
		}
		if !s.few(candidates) && p.selection == nil && !s.noCases {
			chosen = s.chooseSwitches(factors, candidates)
		}
	}
	if len(chosen) > 0 {
		p.graph, p.vars = s.Roll(factors, 0, s.maxFlat)
		p.switches = s.newSwitches(chosen, p.vars)
		return p
	}
	if discrete && p.selection == nil {
		factors = s.sumOut(factors, &p.completion)
	}
	factors, constant := withoutConstants(s.unbound(factors, &p.completion))
	p.graph, p.vars = s.Roll(factors, constant, s.maxFlat)
	return p
}

// split returns the sets of factors that share no variable, each in its order.
func (s *simplifier) split(factors []factor) (parts [][]factor) {
	sets := newForest(len(factors))
	s.owners = append(s.owners, make([]int32, s.Len()-len(s.owners))...)
	var met []int
	for k, f := range factors {
		s.Walk(func(t term, _ *algebra.Node) bool {
			if owner := s.owners[t.Index()]; owner > 0 {
				sets.join(k, int(owner-1))
				return false
			}
			s.owners[t.Index()], met = int32(k+1), append(met, t.Index())
			return true
		}, f.Term)
	}
	for _, i := range met {
		s.owners[i] = 0
	}
	return partition(sets, factors, func(k int) int { return k })
}

// forest is disjoint sets of numbers, each a tree of parents.
type forest []int

func newForest(size int) forest {
	f := make(forest, size)
	for i := range f {
		f[i] = i
	}
	return f
}

func (f forest) root(i int) int {
	for f[i] != i {
		f[i] = f[f[i]]
		i = f[i]
	}
	return i
}

func (f forest) join(i, j int) {
	i, j = f.root(i), f.root(j)
	f[max(i, j)] = min(i, j)
}

// partition sorts items by the set of a number of theirs, and keeps their order.
func partition[T any](sets forest, items []T, member func(k int) int) (parts [][]T) {
	places := make([]int, len(sets))
	for k, item := range items {
		place := &places[sets.root(member(k))]
		if *place == 0 {
			parts = append(parts, nil)
			*place = len(parts)
		}
		parts[*place-1] = append(parts[*place-1], item)
	}
	return parts
}

// params returns the parameters of a LogPDF.
func params(n *algebra.Node) []term { return n.Args[: len(n.Args)-1 : len(n.Args)-1] }

// join returns one graph that has all the parts' commands, with their switches summed out.
func (p *plan) join() *ir.Graph {
	g := ir.New()
	for _, part := range p.parts {
		own := part.graph
		if part.switches != nil {
			if summed, err := part.switches.given(context.Background(), own, ""); err == nil && summed.possible() {
				own = summed.join()
			}
		}
		nodes, plates, slots := ir.ID(len(g.Nodes)), int32(len(g.Plates)-1), int32(g.Latents)
		for _, n := range own.Nodes {
			n.Args, n.Slot = slices.Clone(n.Args), n.Slot+slots
			for k := range n.Args {
				n.Args[k] += nodes
			}
			if n.Plate != 0 {
				n.Plate += plates
			}
			g.Nodes = append(g.Nodes, n)
		}
		for _, plate := range own.Plates[1:] {
			if plate.Parent != 0 {
				plate.Parent += plates
			}
			g.Plates = append(g.Plates, plate)
		}
		g.Latents, g.MaxFlat = g.Latents+own.Latents, own.MaxFlat
	}
	g.Add(ir.Node{Op: ir.Factor, Args: []ir.ID{g.Add(ir.Node{Op: ir.Const, Value: p.logConstant})}})
	return g
}
