package masked

import (
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/metappl/metappl/internal/running/dist"
	"github.com/metappl/metappl/internal/running/proc"
)

// component is one distribution of a mixture head, as a chain of conditionals.
type component struct {
	logWeight float64
	sites     []site
}

// mixture is the distribution of one latent, with a part for each component.
type mixture struct {
	parts      []draw
	logWeights []float64
	distances  []float64 // scratch
}

// given sets m to the distribution of the site that follows those with the given values.
// They change the components' weights as well as their means. NaN is a value not yet drawn.
func (p *Proposal) given(m *mixture, earlier []float64, prior dist.Dist) {
	m.parts, m.logWeights, m.distances = m.parts[:0], m.logWeights[:0], zeroed(m.distances, len(earlier))
	for _, c := range p.components {
		logWeight := c.logWeight
		for j, x := range earlier {
			s := &c.sites[j]
			m.distances[j] = s.distance(x)
			if len(p.components) > 1 && s.probs == nil && !math.IsNaN(x) {
				logWeight -= min(square((m.distances[j]-s.shift(m.distances))/s.sd), 1e100)/2 + math.Log(s.sd)
			}
		}
		s := &c.sites[len(earlier)]
		m.parts, m.logWeights = append(m.parts, s.in(prior, s.shift(m.distances), p.share)), append(m.logWeights, logWeight)
	}
	// Two steps, since far from every component the logs are too large to hold a small sum.
	floats.AddConst(-slices.Max(m.logWeights), m.logWeights)
	floats.AddConst(-floats.LogSumExp(m.logWeights), m.logWeights)
}

// shift returns the pull on s of the earlier sites' distances from their means.
func (s *site) shift(distances []float64) (sum float64) {
	for _, t := range s.terms {
		sum += t.coefficient * distances[t.site]
	}
	return sum
}

// Sample draws a value.
func (m *mixture) Sample(r *rand.Rand) float64 {
	k := 0
	if len(m.parts) > 1 {
		for left := r.Float64(); k < len(m.parts)-1 && left >= math.Exp(m.logWeights[k]); k++ {
			left -= math.Exp(m.logWeights[k])
		}
	}
	return m.parts[k].Sample(r)
}

// LogProb returns the log density or log mass at x.
func (m *mixture) LogProb(x float64) float64 {
	total := m.logWeights[0] + m.parts[0].LogProb(x)
	for k := 1; k < len(m.parts); k++ {
		total = proc.LogAddExp.Eval(total, m.logWeights[k]+m.parts[k].LogProb(x))
	}
	return total
}
