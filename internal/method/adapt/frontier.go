package adapt

import (
	"context"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/metappl/metappl/internal/running/engine"
	"github.com/metappl/metappl/internal/running/vec"
)

// A mixture that covers only a stretch of a thin, bent ridge can have a good ESS, since no draw
// goes further. What gives it away is that the weights rise toward the stretch's ends. So before a
// mixture is used, children are placed at its heaviest draws, and draws from them show whether
// there is mass beyond. If so they join it, and the heaviest of their draws are the next frontier.
const (
	// Weights are in multiples of their mean. The frontier is at draws above frontierWeight, and a
	// point above thinWeight is not covered.
	frontierWeight, thinWeight = 2.5, 8
	// leastBeyond is the share of the posterior that is worth another step.
	leastBeyond = 0.002
	// Each step makes so many draws for each child.
	frontierDraws     = 40
	mostFrontierSteps = 16
	// leastJoined is the fewest draws that children add to a sample, as a share of it.
	leastJoined = 0.06
	// mostFrontierLatents is where so few draws stop telling anything.
	mostFrontierLatents = 20
)

// advance pushes the frontier of the mixture from its latest sample, which grows with it. After an
// error the sample is as it was at the last step.
func (a *Sampler) advance(ctx context.Context, s *Sample) error {
	// A step may double the sample, which soon costs more than a refit would.
	most := max(4*s.Len(), mostRoundDraws)
	for a.advances < mostFrontierSteps && len(s.Coordinates) <= mostFrontierLatents && s.Len() < most {
		logMean := s.LogTotal() - math.Log(float64(s.Len()))
		children := a.childrenAt(a.Mixture, &s.Points, s.LogWeights, logMean+math.Log(frontierWeight))
		if children == nil {
			return nil
		}
		frontier := bare(a.Mixture, children)
		probe, err := frontier.Run(ctx, a.job(frontierDraws*len(children)))
		if err != nil {
			return err
		}
		// Each draw stands for a share of the posterior, which counts if it is not covered.
		beyond := 0.0
		for i, logWeight := range a.Mixture.Weigh(&probe.Points) {
			if !(logWeight < logMean+math.Log(thinWeight)) {
				beyond += math.Exp(min(probe.LogWeights[i]-logMean, 50)) / float64(probe.Len())
			}
		}
		if beyond < leastBeyond {
			return nil
		}
		a.advances++
		draws := max(int(min(max(2*beyond, leastJoined), 1)*float64(s.Len())), probe.Len()/2)
		if err := a.join(ctx, s, frontier, draws); err != nil {
			return err
		}
	}
	return nil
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
	s.LogWeights = a.Mixture.Weigh(&s.Points)
	engine.ZeroInvalid(s.LogWeights)
	a.Efficiency = s.ESS() / float64(s.Len())
	return nil
}
