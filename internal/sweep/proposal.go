package sweep

import (
	"sync"

	"github.com/metappl/metappl/internal/engine"
	"github.com/metappl/metappl/internal/ir"
)

// Proposal is a sweep's result for one bound program. It is a sampler.Proposal
// and an engine.Guided, and is immutable.
type Proposal struct {
	*model
	network      *Network
	source       *ir.Graph
	conditionals []conditional
	// defence is the share that the prior keeps of an approximate conditional.
	// It bounds the weights, and so their variance.
	defence float64
	exact   bool

	plan   func() *engine.Plan
	byName func() map[string]int32
}

// budget returns the number of terms that the algebra may make for a flat graph
// of so many nodes. Only a dense coupling of about a thousand latents exceeds it.
func budget(nodes int) int { return 1<<29 + 1<<9*nodes }

// Propose sweeps a bound program. For one that n does not cover, the error is a
// *Gap. A panic in a user's procedure is the caller's to recover from.
func (n *Network) Propose(g *ir.Graph) (*Proposal, error) { return n.propose(g, nil) }

func (n *Network) propose(g *ir.Graph, record func(*grid, *summary)) (*Proposal, error) {
	if gap := FirstGap(g, n.Procedures); gap != nil {
		return nil, gap
	}
	flat, err := g.Reduced().Flat()
	if err != nil {
		return nil, err
	}
	const dense = "is coupled to too many latents for the sweep network"
	s := sweeper{algebra: new(algebra), budget: budget(len(flat.Nodes))}
	var reached *ir.Node
	if s.model, reached = newModel(flat, s.algebra, s.budget); reached != nil {
		return nil, &Gap{reached, dense}
	}
	s.held, s.pending, s.conditionals = make([]row, len(s.atoms)), make([][]factor, len(s.latents)), make([]conditional, len(s.latents))
	s.workspace = n.borrow()
	s.record = record
	stopped := s.run()
	if s.release(); stopped >= 0 {
		return nil, &Gap{&flat.Nodes[s.atoms[s.latents[stopped].atom].node], dense}
	}

	approximate := 0
	for i := range s.conditionals {
		if s.conditionals[i].approximate {
			approximate++
		}
	}
	p := &Proposal{
		model: s.model, network: n, source: g, conditionals: s.conditionals,
		defence: 0.05 / float64(max(approximate, 5)), exact: approximate == 0,
	}
	p.plan, p.byName = sync.OnceValue(p.compile), sync.OnceValue(p.names)
	return p, nil
}

// Exact reports whether the proposal is the posterior itself, as it is when
// algebra alone has produced it.
func (p *Proposal) Exact() bool { return p.exact }

// Plan returns the plan that draws from the proposal, or nil if g is not the
// program that it was made for.
func (p *Proposal) Plan(g *ir.Graph) *engine.Plan {
	if g != p.source {
		return nil
	}
	return p.plan()
}

// eachRead visits the atoms that a latent's law depends on.
func (p *Proposal) eachRead(i int32, visit func(atom int32)) {
	c := &p.conditionals[i]
	if c.sd == 0 {
		return
	}
	visitForm := eachAtom(visit)
	if visitForm(c.mean); c.shape != nil {
		c.shape.eachForm(visitForm)
	}
}

// eachAtom returns a function that visits the atoms of a form.
func eachAtom(visit func(atom int32)) func(form) {
	return func(f form) {
		for _, t := range f.terms {
			visit(t.atom)
		}
	}
}

// setLaw makes l the proposal for a latent at n particles, given its prior.
func (p *Proposal) setLaw(l *law, i int32, n int, priorMean []float64, e evaluator) {
	c := &p.conditionals[i]
	if l.set(c, e); !c.approximate {
		return
	}
	if c.shape == nil {
		l.blend(2*p.defence, l.means[0], 2.5*c.sd, e.scratch)
	}
	l.blend(p.defence, priorMean, p.latents[i].sd, e.scratch)
	l.repair(n, e.scratch)
}
