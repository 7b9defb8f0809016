package amortise

import (
	"context"
	"slices"

	"github.com/metappl/metappl/internal/fault"
	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/method/adapt"
	"github.com/metappl/metappl/nn"
)

// Guess is the network's mixture for one program.
type Guess struct {
	network    *Network
	components []adapt.Component
	masses     []float64
	priorScale []float64
	// Typical says that the program's data, and its priors, are like those of training.
	Typical bool
}

// Read runs the network on a bound program. For one that is not of its class, the error is
// an ErrUnsupported.
func (n *Network) Read(ctx context.Context, g *ir.Graph) (*Guess, error) {
	if err := n.Usable(); err != nil {
		return nil, err
	}
	var in reading
	p, err := n.read(ctx, g, &in, new(scratch))
	if err != nil {
		return nil, err
	}
	var e example
	n.Scaling.apply(&e, &in, n.descriptionWidth(), nil)
	t, ok := n.tapes.Get().(*nn.Tape)
	if !ok {
		t = nn.NewForwardTape(n.params)
	}
	defer n.tapes.Put(t)
	t.Reset()
	out := t.Data(n.forward(t, []example{e}))
	if err := t.Err(); err != nil {
		return nil, err
	}
	dim := len(n.Latents)
	centre, scale := make([]float64, dim), make([]float64, dim)
	for k := range dim {
		centre[k], scale[k] = p.centre[k]+p.scale[k]*n.Scaling.LatentCentre[k], p.scale[k]*n.Scaling.LatentScale[k]
	}
	guess := &Guess{network: n, priorScale: p.scale, Typical: n.Scaling.typical(in.whole)}
	guess.components, guess.masses = n.newHead().Mixture(out, centre, scale)
	if guess.components == nil {
		return nil, fault.Errorf(fault.ErrUnsupported, "the amortiser gives no finite proposal for these data")
	}
	return guess, nil
}

// read fills in the reading of a bound program, and returns its prior.
func (a *Architecture) read(ctx context.Context, g *ir.Graph, out *reading, s *scratch) (_ *prior, err error) {
	if a.Nested {
		return a.readNested(ctx, g, out)
	}
	if a.Simplified {
		if g, err = left(ctx, g); err != nil {
			return nil, err
		}
	}
	if _, err := latentsOf(g); err != nil {
		return nil, err
	}
	if n := g.Find(func(n *ir.Node) bool { return isRow(n) && !slices.Contains(a.Observations, familyOf(n)) }); n != nil {
		return nil, n.Pos.Errorf(fault.ErrUnsupported, "the amortiser's class has nothing like %s", n.Describe(0))
	}
	flat, err := g.FlatWithin(ctx)
	if err != nil {
		return nil, err
	}
	p, err := newPrior(flat, a.Latents)
	if err != nil {
		return nil, err
	}
	ids, count := probed(flat)
	r := newReader(flat, p, ids, count, a.Probes)
	params, err := r.parameters(ctx, nil, nil)
	if err != nil {
		return nil, err
	}
	r.describe(out, params, 0, nil, 0, a.RowProbes, s)
	return p, nil
}

// Mixture returns the guess as a proposal for g, which is the program that was read or has
// some of its latents.
func (guess *Guess) Mixture(g *ir.Graph) (*adapt.Mixture, error) {
	names, latents := g.LatentNames(), guess.network.Latents
	places, same := make([]int, len(names)), len(names) == len(latents)
	for slot, name := range names {
		places[slot] = slices.IndexFunc(latents, func(l Latent) bool { return l.Name == name })
		if places[slot] < 0 {
			return nil, fault.Errorf(fault.ErrUnsupported, "the amortiser does not propose %s", name)
		}
		same = same && places[slot] == slot
	}
	var components []adapt.Component
	var masses []float64
	for k, c := range guess.components {
		ok := true
		if !same {
			c, ok = c.Marginal(places)
		}
		if ok {
			components, masses = append(components, c), append(masses, guess.masses[k])
		}
	}
	if components == nil || len(names) == 0 {
		return nil, fault.Errorf(fault.ErrUnsupported, "the amortiser gives no finite proposal for these data")
	}
	return adapt.New(g, components, masses), nil
}
