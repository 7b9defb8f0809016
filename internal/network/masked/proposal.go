package masked

import (
	"math"
	"slices"
	"sync"

	"gonum.org/v1/gonum/floats"

	"github.com/metappl/metappl/internal/fault"
	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/running/dist"
	"github.com/metappl/metappl/internal/running/engine"
	"github.com/metappl/metappl/nn"
	"github.com/metappl/metappl/ppl"
	"github.com/metappl/metappl/sampler"
)

// newQuery returns the bound program g with its latents masked.
func newQuery(g *ir.Graph) (*query, error) {
	l, err := newListing(g)
	if err != nil {
		return nil, err
	}
	t, err := l.tokenise(nil)
	if err != nil {
		return nil, err
	}
	q := new(query)
	q.reset(t)
	return q, nil
}

// prepare makes all passes over q but the last, and returns the input of that one.
func (n *Network) prepare(q *query) (*sequence, error) {
	q.noFrames = n.shape.NoFrames
	q.findFrames()
	for q.pass+1 < q.passes {
		a, err := n.pass(n.early, q, q.encode(), nil)
		if err != nil {
			return nil, err
		}
		q.reframe(a[0])
	}
	return q.encode(), nil
}

// ask runs the network on q, and returns the components of its answer. If attention
// is not nil, it is given the last layer's weights, a block for each head.
func (n *Network) ask(q *query, attention func([]float32)) ([]*answer, error) {
	s, err := n.prepare(q)
	if err != nil {
		return nil, err
	}
	return n.pass(n.last, q, s, attention)
}

func (n *Network) pass(l *layers, q *query, s *sequence, attention func([]float32)) ([]*answer, error) {
	batch := []*sequence{s}
	if len(s.symbols) == 0 {
		return []*answer{newAnswer(nil, nil)}, nil
	}
	t := n.tapes.Get().(*nn.Tape)
	defer n.tapes.Put(t)
	t.Reset()
	vectors, weights := l.read(t, batch, nil)
	heads := l.unmask(t, vectors, batch)
	if t.Err() != nil {
		return nil, t.Err()
	}
	if attention != nil {
		attention(t.Data(weights))
	}
	var answers []*answer
	for k, logWeight := range l.logWeights(n.params) {
		a := newAnswer(s.blanks, t.Data(heads[k]))
		a.out, a.logWeight = nil, logWeight
		for i, b := range a.blanks {
			if !finite(a.mean[i]+a.sd[i]+floats.Sum(a.logProbs[i])) || b.logits == nil && !(a.unit[i] > 0) {
				node := &q.flat.Nodes[b.id]
				return nil, node.Pos.Errorf(fault.ErrUnsupported, "the masked network has no finite answer for %s",
					node.Describe(0))
			}
		}
		answers = append(answers, a)
	}
	return answers, nil
}

// fallbackShare returns the probability that one of so many latents is drawn
// from its prior. At least nine runs in ten have no such draw.
func fallbackShare(latents int) float64 { return 0.1 / float64(max(latents, 4)) }

// Proposal is one-shot decoding: one pass of the network unmasks every latent.
type Proposal struct {
	graph *ir.Graph
	// components has one element, unless the network has a mixture head.
	components []component
	slots      []int32 // of each site
	byName     map[string]int
	share      float64
	plan       func() *engine.Plan
}

// Propose returns the one-shot proposal for the bound program g.
func (n *Network) Propose(g *ir.Graph) (*Proposal, error) {
	q, err := newQuery(g)
	if err != nil {
		return nil, err
	}
	return n.propose(q, g, func(id ir.ID) int32 { return q.flat.Nodes[id].Slot })
}

// propose returns the proposal for g, whose latents are q's masked values in the
// given slots.
func (n *Network) propose(q *query, g *ir.Graph, slotOf func(ir.ID) int32) (*Proposal, error) {
	answers, err := n.ask(q, nil)
	if err != nil {
		return nil, err
	}
	blanks := answers[0].blanks
	p := &Proposal{graph: g, byName: make(map[string]int, len(blanks)), share: fallbackShare(len(blanks))}
	for i, b := range blanks {
		p.slots, p.byName[q.flat.Nodes[b.id].Label(0)] = append(p.slots, slotOf(b.id)), i
	}
	for _, a := range answers {
		c := component{logWeight: a.logWeight}
		for i, b := range blanks {
			c.sites = append(c.sites, a.marginal(i, q.flat.Nodes[b.id].Family))
		}
		a.condition(c.sites)
		p.components = append(p.components, c)
	}
	p.plan = sync.OnceValue(p.compile)
	return p, nil
}

// condition turns the marginals into a chain of conditionals, by writing each
// blank's noise in terms of the coordinates.
func (a *answer) condition(sites []site) {
	noise := make([][]float64, len(sites))
	for i := range sites {
		if a.logProbs[i] != nil {
			continue
		}
		pull := make([]float64, i+1)
		for j, c := range a.coupling[i] {
			floats.AddScaled(pull[:len(noise[j])], c, noise[j])
		}
		for j, c := range pull[:i] {
			// A pull far below the noise is not worth its time.
			if math.Abs(c)*a.sd[j] > 0.01 {
				sites[i].terms = append(sites[i].terms, term{j, c * a.unit[i]})
			}
		}
		floats.Scale(-1, pull)
		pull[i], noise[i], sites[i].sd = 1/a.unit[i], pull, a.unit[i]
	}
}

// Propose returns a latent's distribution given the earlier ones.
func (p *Proposal) Propose(at ppl.Site, prior ppl.Dist, earlier sampler.History) sampler.Distribution {
	i, ok := p.byName[at.String()]
	if !ok {
		return prior
	}
	first := &p.components[0].sites[i]
	if dist.Dist(prior).Family() != first.family {
		return prior // the sampler is running some other model
	}
	if len(p.components) == 1 && len(first.terms) == 0 {
		d := first.in(dist.Dist(prior), 0, p.share)
		return &d
	}
	values := slices.Repeat([]float64{math.NaN()}, i)
	for before, x := range earlier.Backward() {
		if j, ok := p.byName[before.String()]; ok && j < i {
			values[j] = x
		}
	}
	var m mixture
	p.given(&m, values, dist.Dist(prior))
	return &m
}

// Plan returns the proposal's column form for g, or nil.
func (p *Proposal) Plan(g *ir.Graph) *engine.Plan {
	if g != p.graph {
		return nil
	}
	return p.plan()
}
