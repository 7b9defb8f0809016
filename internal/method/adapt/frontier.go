package adapt

import (
	"context"
	"math"

	"github.com/metappl/metappl/internal/running/engine"
	"github.com/metappl/metappl/internal/running/vec"
)

// A mixture that covers only a stretch of a thin, bent ridge can have a good ESS, since no draw
// goes further. What gives it away is that the weights rise toward the stretch's ends. So before a
// mixture is used, children are placed at its heaviest draws, and draws from them show whether
// there is mass beyond. If so they join it, and the heaviest of their draws are the next frontier.
//
// A thin arm of little mass can hold half of a variance. So a point that is far out counts for more,
// by its influence: its greatest squared standard score over usualSquare, or 1 if that is less.
const (
	// Weights are in multiples of their mean. The frontier is at draws above frontierWeight, and a
	// point above thinWeight is not covered.
	frontierWeight, thinWeight = 2.5, 8
	usualSquare                = 6
	// leastBeyond is the share of the posterior that is worth another step.
	leastBeyond = 0.003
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
	// tried holds the children that found nothing, so that the next step looks along other arms.
	var tried []Component
	for !a.Unbent && a.advances < mostFrontierSteps && len(s.Coordinates) <= mostFrontierLatents && s.Len() < most {
		logMean := s.LogTotal() - math.Log(float64(s.Len()))
		spread := spreadOf(s)
		scores := spread.logInfluences(s.Coordinates)
		vec.Add(scores, scores, s.LogWeights)
		engine.ZeroInvalid(scores)
		children := a.childrenAt(a.Mixture, &s.Points, scores, logMean+math.Log(frontierWeight), tried...)
		if children == nil {
			return nil
		}
		frontier := bare(a.Mixture, children)
		probe, err := frontier.Run(ctx, a.job(frontierDraws*len(children)))
		if err != nil {
			return err
		}
		// Each draw stands for a share of the posterior, which counts if it is not covered.
		beyond, influences := 0.0, spread.logInfluences(probe.Coordinates)
		for i, logWeight := range a.Mixture.Weigh(&probe.Points) {
			if !(logWeight+influences[i] < logMean+math.Log(thinWeight)) {
				beyond += math.Exp(min(probe.LogWeights[i]+influences[i]-logMean, 50)) / float64(probe.Len())
			}
		}
		if !(beyond > leastBeyond) {
			// Only a posterior that has shown long arms is searched twice.
			if tried != nil || vec.MaxOf(scores) < logMean+math.Log(thinWeight) && a.advances == 0 {
				return nil
			}
			tried = children
			continue
		}
		a.advances++
		draws := max(int(min(max(2*beyond, leastJoined), 1)*float64(s.Len())), probe.Len()/2)
		if err := a.join(ctx, s, frontier, draws); err != nil {
			return err
		}
	}
	return nil
}
