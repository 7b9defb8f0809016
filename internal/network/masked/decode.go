package masked

import (
	"math/rand/v2"
	"slices"
	"sync"

	"github.com/metappl/metappl/internal/fault"
	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/running/dist"
	"github.com/metappl/metappl/ppl"
	"github.com/metappl/metappl/sampler"
)

// Decoder is autoregressive decoding: a pass of the network for each latent, with
// the values drawn so far unmasked. It is safe for concurrent use.
type Decoder struct {
	network *Network
	text    *text
	byName  map[string]ir.ID
	queries sync.Pool
}

// Decoder returns the decoder for the bound program g.
func (n *Network) Decoder(g *ir.Graph) (*Decoder, error) {
	q, err := newQuery(g)
	if err != nil {
		return nil, err
	}
	d := &Decoder{network: n, text: q.text, byName: map[string]ir.ID{}}
	d.queries.New = func() any { return new(query) }
	for _, id := range q.latents {
		d.byName[q.flat.Nodes[id].Label(0)] = id
	}
	return d, nil
}

// marginalOf returns the head's distribution for a masked latent, or nil if the head has
// none for its family. It calls prior once the network has read q.
func (d *Decoder) marginalOf(q *query, id ir.ID, prior func() dist.Dist, share float64) (*mixture, error) {
	answers, err := d.network.ask(q, nil)
	if err != nil {
		return nil, err
	}
	i := slices.IndexFunc(answers[0].blanks, func(b blank) bool { return b.id == id })
	if i < 0 {
		return nil, nil
	}
	m := new(mixture)
	for _, a := range answers {
		s := a.marginal(i, q.flat.Nodes[id].Family)
		m.parts, m.logWeights = append(m.parts, s.in(prior(), 0, share)), append(m.logWeights, a.logWeight)
	}
	return m, nil
}

// Propose decodes in the order of a run.
func (d *Decoder) Propose(at ppl.Site, prior ppl.Dist, earlier sampler.History) sampler.Distribution {
	id, ok := d.byName[at.String()]
	if !ok || dist.Dist(prior).Family() != d.text.flat.Nodes[id].Family {
		return prior
	}
	q := d.queries.Get().(*query)
	defer d.queries.Put(q)
	q.reset(d.text)
	for before, x := range earlier.Backward() {
		if shown, ok := d.byName[before.String()]; ok {
			q.values[shown], q.masked[shown] = x, false
		}
	}
	// Where the network has no answer, the prior is still a valid proposal.
	m, _ := d.marginalOf(q, id, func() dist.Dist { return dist.Dist(prior) }, fallbackShare(len(d.byName)))
	if m == nil {
		return prior
	}
	return m
}

// Decode unmasks the latents in the given order, which must name each once.
// choose picks each value from its distribution. Decode returns the sum of their
// log probabilities.
func (d *Decoder) Decode(
	order []string, choose func(name string, from sampler.Distribution) float64,
) (logProb float64, err error) {
	if len(order) != len(d.byName) {
		return 0, fault.Errorf(fault.ErrData, "the order has %d names, and the program %d latents", len(order), len(d.byName))
	}
	q := new(query)
	q.reset(d.text)
	for _, name := range order {
		id, ok := d.byName[name]
		if !ok || !q.masked[id] {
			return 0, fault.Errorf(fault.ErrData, "the order names %.80s twice, or it is no latent", name)
		}
		from, err := d.marginal(q, id)
		if err != nil {
			return 0, err
		}
		x := choose(name, from)
		if n := &q.flat.Nodes[id]; !finite(from.LogProb(x)) {
			return 0, n.Pos.Errorf(fault.ErrUnsupported,
				"%s cannot be decoded: its parameters are invalid given the values so far", n.Describe(0))
		}
		q.values[id], q.masked[id], logProb = x, false, logProb+from.LogProb(x)
	}
	return logProb, nil
}

// Marginal returns the head's distribution for a latent while all are masked.
func (d *Decoder) Marginal(name string) (sampler.Distribution, error) {
	id, ok := d.byName[name]
	if !ok {
		return nil, fault.Errorf(fault.ErrData, "the program has no latent %.80s", name)
	}
	q := new(query)
	q.reset(d.text)
	return d.marginal(q, id)
}

// marginal takes a latent's support at the best guess of its masked parents.
func (d *Decoder) marginal(q *query, id ir.ID) (sampler.Distribution, error) {
	n := &q.flat.Nodes[id]
	prior := func() dist.Dist { return n.Dist(q.pinned.mean) }
	m, err := d.marginalOf(q, id, prior, 0)
	switch {
	case err != nil:
		return nil, err
	case m == nil:
		return nil, n.Pos.Errorf(fault.ErrUnsupported,
			"the masked network has no distribution for %s, and leaves it to its prior in a proposal", n.Describe(0))
	case prior().Check() != nil && (m.parts[0].probs != nil || supportMoves(n.Family)):
		return nil, n.Pos.Errorf(fault.ErrUnsupported,
			"the support of %s is not known: its parameters are invalid at the network's guesses", n.Describe(0))
	}
	return m, nil
}

// RandomOrder returns the latents' names, shuffled.
func (d *Decoder) RandomOrder(r *rand.Rand) []string {
	order := slices.Clone(d.text.graph.LatentNames())
	r.Shuffle(len(order), func(i, j int) { order[i], order[j] = order[j], order[i] })
	return order
}
