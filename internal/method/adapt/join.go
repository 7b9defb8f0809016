package adapt

import (
	"context"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/metappl/metappl/internal/running/engine"
	"github.com/metappl/metappl/internal/running/vec"
)

// joinModes climbs from the components that hold no anchor, and adds draws from any new mode to the
// latest sample. A network often knows of a minor mode without hitting it.
func (a *Sampler) joinModes(ctx context.Context, s *Sample) error {
	a.climbs++
	if modes := a.climb(s); modes != nil {
		return a.joinAnchors(ctx, s, modes)
	}
	return nil
}

// joinAnchors adds draws from those of some Modes that the mixture lacks.
func (a *Sampler) joinAnchors(ctx context.Context, s *Sample, modes *Mixture) error {
	const drawsEach = 24
	anchored, _ := a.Mixture.Anchored(modes)
	fresh := anchored.components[len(a.Mixture.components):]
	if len(fresh) == 0 {
		return nil
	}
	return a.join(ctx, s, bare(a.Mixture, fresh), max(int(leastJoined*float64(s.Len())), drawsEach*len(fresh)))
}

// Reinforce adds draws to the latest sample around those of its own that matter most, by the logs of
// some scores. It suits a part of little mass that decides a variance. It reports whether it could.
func (a *Sampler) Reinforce(ctx context.Context, s *Sample, logScores []float64) (bool, error) {
	// Draws within scoreRange of the highest score get children, and these so large a share of the sample.
	const scoreRange, share = 2, 0.2
	if len(s.Coordinates) > mostFrontierLatents {
		return false, nil
	}
	children := a.childrenAt(a.Mixture, &s.Points, logScores, vec.MaxOf(logScores)-scoreRange)
	if children == nil {
		return false, nil
	}
	return true, a.join(ctx, s, bare(a.Mixture, children), int(share*float64(s.Len())))
}

// bare returns the even mixture of some components, with no tails and no share for the prior.
func bare(like *Mixture, components []Component) *Mixture {
	even := slices.Repeat([]float64{1 / float64(len(components))}, len(components))
	return &Mixture{graph: like.graph, components: components, masses: even, shares: append(slices.Clip(even), 0, 0), envelope: like.envelope}
}

// join adds draws from a bare mixture to the latest sample. The whole is then a stratified sample of
// both mixtures together, and is weighted as one (Owen and Zhou, "Safe and Effective Importance
// Sampling").
func (a *Sampler) join(ctx context.Context, s *Sample, other *Mixture, draws int) error {
	m, before := a.Mixture, s.Len()
	if err := a.afford(s, draws); err != nil {
		return err
	}
	if err := other.extend(ctx, s, a.job(draws)); err != nil {
		s.resize(before)
		return err
	}
	share, count := float64(draws)/float64(s.Len()), len(m.components)
	blend := func(own, others []float64) []float64 {
		both := slices.Concat(own[:count], others[:len(other.components)], own[count:])
		floats.Scale(1-share, both)
		floats.Scale(share/(1-share), both[count:][:len(other.components)])
		return both
	}
	a.Mixture = &Mixture{
		graph: m.graph, components: slices.Concat(m.components, other.components), envelope: m.envelope,
		masses: blend(m.masses, other.masses), shares: blend(m.shares, other.shares),
	}
	// A point's inverse weight is the mean of its inverse weights under the two, of which it has one.
	own, others := s.LogWeights, slices.Clone(s.LogWeights)
	m.weighRows(own, &s.Points, before, s.Len())
	other.weighRows(others, &s.Points, 0, before)
	vec.Sub(own, []float64{math.Log(1 - share)}, own)
	vec.Sub(others, []float64{math.Log(share)}, others)
	vec.LogAddExp(own, own, others)
	vec.Neg(own, own)
	engine.ZeroInvalid(own)
	a.Efficiency = s.ESS() / float64(s.Len())
	return nil
}
