package adapt

import (
	"context"
	"math"
	"slices"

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
	mostFrontierSteps = 10
	// mostFrontierLatents is where so few draws stop telling anything.
	mostFrontierLatents = 20
)

// advance pushes the frontier of the mixture from its latest sample, and reports whether it grew.
func (a *Sampler) advance(ctx context.Context, s *Sample) (grew bool, err error) {
	if len(s.Coordinates) > mostFrontierLatents {
		return false, nil
	}
	logMean := s.LogTotal() - math.Log(float64(s.Len()))
	parents, points, logWeights := a.Mixture, &s.Points, s.LogWeights
	for range mostFrontierSteps {
		children := a.childrenAt(parents, points, logWeights, logMean+math.Log(frontierWeight))
		if children == nil || len(a.Mixture.components) >= 2*mostComponents {
			break
		}
		parents = New(a.Mixture.graph, children, slices.Repeat([]float64{1}, len(children)))
		probe, err := parents.Run(ctx, a.job(frontierDraws*len(children)))
		if err != nil {
			return grew, err
		}
		// Each draw stands for a share of the posterior, which counts if it is not covered.
		beyond := make([]float64, probe.Len())
		for i, logWeight := range a.Mixture.Weigh(&probe.Points) {
			if !(logWeight < logMean+math.Log(thinWeight)) {
				beyond[i] = math.Exp(min(probe.LogWeights[i]-logMean, 50)) / float64(probe.Len())
			}
		}
		mass := vec.Sum(beyond)
		if mass < leastBeyond {
			break
		}
		a.Mixture, grew = a.Mixture.With(parents, min(max(4*mass/(1+mass), 0.05), 0.5)), true
		logMean += math.Log1p(mass)
		// The next frontier is where the weights would still vary most.
		points, logWeights = &probe.Points, a.Mixture.Weigh(&probe.Points)
		for i, mass := range beyond {
			if !(mass > leastBeyond/20) || math.IsNaN(logWeights[i]) {
				logWeights[i] = math.Inf(-1)
			} else {
				logWeights[i] = max(logWeights[i], logMean) + math.Log(frontierWeight)
			}
		}
	}
	return grew, nil
}
