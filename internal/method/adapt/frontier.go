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
//
// A thin arm of little mass can hold half of a variance. So a point that is far out counts for more,
// by its influence: its greatest squared standard score over usualSquare, or 1 if that is less.
const (
	// Weights are in multiples of their mean. The frontier is at draws above frontierWeight, and a
	// point above thinWeight is not covered.
	frontierWeight, thinWeight = 2.5, 8
	usualSquare                = 6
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
	// tried holds the children that found nothing, so that the next step looks along other arms.
	var tried []Component
	for a.advances < mostFrontierSteps && len(s.Coordinates) <= mostFrontierLatents && s.Len() < most {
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

// spread holds the mean and the inverse variance of each coordinate of a sample.
type spread struct{ means, precisions []float64 }

func spreadOf(s *Sample) (sp spread) {
	n := s.Len()
	columns := engine.UnclearedColumns(2, n)
	weights, squares := columns[0], columns[1]
	vec.ExpShift(weights, s.LogWeights, s.LogTotal())
	for _, u := range s.Coordinates {
		mean := vec.SumProduct(n, weights, u)
		vec.Sub(squares, u, []float64{mean})
		vec.Mul(squares, squares, squares)
		sp.means, sp.precisions = append(sp.means, mean), append(sp.precisions, 1/max(vec.SumProduct(n, weights, squares), 1e-300))
	}
	return sp
}

// Kurtosis returns the greatest over the sample's coordinates. A normal's is 3.
func (s *Sample) Kurtosis() (greatest float64) {
	sp, columns := spreadOf(s), engine.UnclearedColumns(2, s.Len())
	weights, powers := columns[0], columns[1]
	vec.ExpShift(weights, s.LogWeights, s.LogTotal())
	for k, u := range s.Coordinates {
		vec.Sub(powers, u, sp.means[k:k+1])
		vec.Mul(powers, powers, powers)
		vec.Mul(powers, powers, sp.precisions[k:k+1])
		vec.Mul(powers, powers, powers)
		greatest = max(greatest, vec.SumProduct(s.Len(), weights, powers))
	}
	return greatest
}

// logInfluences returns the log of each point's influence.
func (sp spread) logInfluences(points [][]float64) []float64 {
	columns := engine.UnclearedColumns(2, len(points[0]))
	greatest, squares := columns[0], columns[1]
	vec.Fill(greatest, 1)
	for k, u := range points {
		vec.Sub(squares, u, sp.means[k:k+1])
		vec.Mul(squares, squares, squares)
		vec.Mul(squares, squares, []float64{sp.precisions[k] / usualSquare})
		vec.Max(greatest, greatest, squares)
	}
	vec.Log(greatest, greatest)
	return greatest
}

// joinModes climbs from the components that hold no anchor, and adds draws from any new mode to the
// latest sample. A network often knows of a minor mode without hitting it.
func (a *Sampler) joinModes(ctx context.Context, s *Sample) error {
	a.climbs++
	modes := a.climb(s)
	if modes == nil {
		return nil
	}
	anchored, _ := a.Mixture.Anchored(modes)
	fresh := anchored.components[len(a.Mixture.components):]
	if len(fresh) == 0 {
		return nil
	}
	return a.join(ctx, s, bare(a.Mixture, fresh), max(int(leastJoined*float64(s.Len())), len(fresh)))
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
