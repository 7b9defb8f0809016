package sweep

import (
	"cmp"
	"context"
	"slices"
	"sync"

	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/running/engine"
)

// Proposal is a sweep's result for one bound program. It is a sampler.Proposal
// and an engine.Guided, and is immutable.
type Proposal struct {
	*model
	network *Network
	source  *ir.Graph
	// modes are the components of a mixture over whole runs. There is one unless
	// linearising has found several.
	modes []mode
	// defence is the share that the prior keeps of an approximate conditional.
	// It bounds the weights, and so their variance.
	defence      float64
	exact, local bool

	plan   func() *engine.Plan
	byName func() map[string]int32
	// written is set if the latents are in another order than the program's. It
	// returns a proposal for a run that meets them as written, or nil.
	written func() *Proposal
}

// The algebra may make so many terms for each node of a flat graph before another
// order of the latents is tried, and so many in all, a few seconds' work, before
// the program is refused. That takes a dense coupling of over a thousand latents.
const modestWork, utmostWork = 32, 1 << 30

// Propose sweeps a bound program. For one that n does not cover, the error is a
// *Gap. A panic in a user's procedure is the caller's to recover from.
func (n *Network) Propose(ctx context.Context, g *ir.Graph) (*Proposal, error) {
	return n.propose(ctx, g, nil)
}

func (n *Network) propose(ctx context.Context, g *ir.Graph, record func(*grid, *summary)) (*Proposal, error) {
	if gap := FirstGap(g); gap != nil {
		return nil, gap
	}
	flat, err := g.Reduced().Flat()
	if err != nil {
		return nil, err
	}
	written, modest := writtenOrder(flat), modestWork*(len(flat.Nodes)+64)
	p, err := n.sweep(ctx, flat, written, modest, record)
	if err != nil && ctx.Err() == nil {
		needed := neededOrder(flat)
		p, err = n.sweep(ctx, flat, needed, modest+utmostWork, record)
		if err == nil && !slices.Equal(needed, written) {
			p.written = sync.OnceValue(func() *Proposal {
				q, _ := n.sweep(context.Background(), flat, written, modest+utmostWork, nil)
				return q
			})
		}
	}
	if err = cmp.Or(ctx.Err(), err); err != nil {
		return nil, err
	}
	p.source = g
	return p, nil
}

// sweep returns the proposal that draws a flat graph's Samples in the given order.
func (n *Network) sweep(
	ctx context.Context, flat *ir.Graph, samples []ir.ID, budget int, record func(*grid, *summary),
) (*Proposal, error) {
	const dense = "is coupled to too many latents for the sweep network"
	s := sweeper{algebra: &algebra{budget: budget, ctx: ctx}}
	if reached := s.prepare(flat, samples); reached != nil {
		return nil, &Gap{reached, dense}
	}
	s.workspace = n.borrow()
	s.record = record
	modes := s.run(utmostWork)
	s.release()
	if modes == nil {
		return nil, &Gap{&flat.Nodes[s.atoms[s.latents[s.stopped].atom].node], dense}
	}

	approximate := 0
	for _, c := range modes[0].conditionals {
		if c.approximate {
			approximate++
		}
	}
	p := &Proposal{
		model: s.model, network: n, modes: modes,
		defence: 0.05 / float64(max(approximate, 5)), exact: approximate == 0, local: s.iterates,
	}
	p.plan, p.byName = sync.OnceValue(p.compile), sync.OnceValue(p.names)
	return p, nil
}

// Exact reports whether the proposal is the posterior itself, as it is when
// algebra alone has produced it.
func (p *Proposal) Exact() bool { return p.exact }

// Local reports whether part of the program was linearised. The modes of that part
// were then sought from a few starts, and one may have been missed. Otherwise every
// nonlinear command was tabulated over the whole range of its arguments.
func (p *Proposal) Local() bool { return p.local }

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
	visitForm := eachAtom(visit)
	for _, m := range p.modes {
		c := &m.conditionals[i]
		visitForm(c.mean)
		if c.shape != nil {
			c.shape.eachForm(visitForm)
		}
	}
}

// informs reports whether the proposal for a latent differs from its prior.
func (p *Proposal) informs(i int32) bool {
	return len(p.modes) > 1 || p.modes[0].conditionals[i].sd != 0
}

// eachAtom returns a function that visits the atoms of a form.
func eachAtom(visit func(atom int32)) func(form) {
	return func(f form) {
		for _, t := range f.terms {
			visit(t.atom)
		}
	}
}

// setLaw makes l a mode's proposal for a latent at n particles, given its prior.
func (p *Proposal) setLaw(l *law, m *mode, i int32, n int, priorMean []float64, e evaluator) {
	c := &m.conditionals[i]
	if c.sd == 0 {
		l.reset()
		l.add(e.scalar(1), priorMean, e.scalar(p.latents[i].sd))
		return
	}
	l.set(c, e)
	if !c.approximate {
		return
	}
	if c.shape == nil {
		l.blend(2*p.defence, l.means[0], 2.5*c.sd, e.scratch)
	}
	l.blend(p.defence, priorMean, p.latents[i].sd, e.scratch)
	l.repair(n, e.scratch)
}
