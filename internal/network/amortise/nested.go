package amortise

import (
	"context"
	"math"
	"slices"

	"github.com/metappl/metappl/internal/fault"
	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/graph/stable"
	"github.com/metappl/metappl/internal/lang/program"
	"github.com/metappl/metappl/internal/method/nested"
)

// Where a class's programs have a latent for each of any number of groups or steps, the network proposes only the latents
// that those share. Its probes are of their approximate marginal likelihood, and it reads no rows. Each simulation is
// bound and split by itself, so a course stores its examples.

const (
	// nestedProbes is few, since each is a fit of all the inner latents and the marginal is smooth.
	nestedProbes = 16
	// nestedExamples is the number of simulations that a course stores for each shared latent.
	nestedExamples = 5000
	// nestedFrom is the number of latents beyond which a class that can be nested is.
	nestedFrom = 12
)

type rewritten struct{ *ir.Graph }

// Split returns a bound program's shared and inner latents, or an ErrUnsupported.
func Split(ctx context.Context, g *ir.Graph) (*nested.Model, error) {
	m, err := nested.Of(ctx, ir.Memo(g, func(g *ir.Graph) rewritten { return rewritten{stable.Rewrite(g)} }).Graph)
	if err == nil && (m == nil || m.Shared.Latents == 0) {
		err = fault.Errorf(fault.ErrUnsupported, "the program has no groups or steps under shared latents, as the amortiser's class has")
	}
	return m, err
}

// sharedOf returns the flat graph of a bound program's shared latents.
func sharedOf(ctx context.Context, p *program.Program) (*ir.Graph, error) {
	g, err := p.Graph()
	if err != nil {
		return nil, err
	}
	m, err := Split(ctx, g)
	if err != nil {
		return nil, err
	}
	return m.Shared.FlatWithin(ctx)
}

// nests reports whether a program calls for a nested class: simplification leaves many latents, which depend on a few.
func nests(ctx context.Context, p *program.Program) bool {
	g, err := p.Graph()
	if err != nil || g.Latents <= nestedFrom {
		return false
	}
	if rest, err := left(ctx, g); err != nil || rest.Latents <= nestedFrom {
		return false
	}
	m, err := Split(ctx, g)
	return err == nil && m.Modulated
}

// readNested is read for a nested class.
func (a *Architecture) readNested(ctx context.Context, g *ir.Graph, out *reading) (*prior, error) {
	m, err := Split(ctx, g)
	if err != nil {
		return nil, err
	}
	flat, err := m.Shared.FlatWithin(ctx)
	if err != nil {
		return nil, err
	}
	p, err := newPrior(flat, a.Latents)
	if err != nil {
		return nil, err
	}
	bySlot := make([][]float64, len(p.slots))
	for k, column := range p.latentsAt(a.Probes) {
		bySlot[p.slots[k]] = column
	}
	p.summarise(out, m.LogLikelihoods(ctx, bySlot), m.Inner(), m.Rows())
	out.rows = slices.Grow(out.rows[:0], a.descriptionWidth())[:a.descriptionWidth()]
	clear(out.rows)
	return p, ctx.Err()
}

// Survey searches a nested model from the guess, and returns a sampler that starts from both. outside is the share of the
// posterior at modes that the guess has missed.
func (guess *Guess) Survey(ctx context.Context, m *nested.Model, short bool, seed uint64) (
	s *nested.Sampler, outside float64, _ error,
) {
	mixture, err := guess.Mixture(m.Shared)
	if err != nil {
		return nil, 0, err
	}
	search := m.Search
	if short {
		search = m.ShortSearch
	}
	survey, err := search(ctx, mixture, seed)
	if err != nil {
		return nil, 0, err
	}
	s = &nested.Sampler{Survey: survey}
	s.Mixture, outside = survey.Anchor(mixture)
	return s, outside, nil
}

// tryNested is the rest of try for a nested class. It weighs the shared latents alone, by their approximate marginal.
func (guess *Guess) tryNested(ctx context.Context, g *ir.Graph, truth map[string]float64, seed uint64) (t trial) {
	const draws = 64
	m, err := Split(ctx, g)
	if err != nil {
		return t
	}
	s, _, err := guess.Survey(ctx, m, true, seed)
	if err != nil {
		return t
	}
	own, _ := guess.Mixture(m.Shared) // Survey has made it
	sample, err := s.Marginal(ctx, own, draws, seed)
	if err != nil || sample.ESS() == 0 {
		return t
	}
	t.answered, t.essFraction, t.narrowing = true, sample.ESS()/draws, guess.narrowing(m.Shared, sample)
	point := pointOf(m.Shared, truth)
	logWeight, err := s.Mixture.WeightsAt(ctx, point)
	// The total weight of a sample that is worth heldOutESS is about so many times the mean.
	limit := sample.LogTotal() + math.Log(missedWeight*heldOutESS/draws)
	t.missed = err != nil || !(logWeight[0]+m.LogLikelihoods(ctx, point)[0] <= limit)
	return t
}
