package adapt

import (
	"context"
	"math"
	"slices"

	"github.com/metappl/metappl/internal/base/limit"
	"github.com/metappl/metappl/internal/base/par"
	"github.com/metappl/metappl/internal/running/engine"
	"github.com/metappl/metappl/internal/running/vec"
)

// Sampler adapts a mixture and draws from it. It belongs to one goroutine.
//
// Every draw of a sample that it returns comes from one mixture, which was fitted
// before any of them was made. What earlier rounds learned lives on in that mixture.
type Sampler struct {
	// Mixture is the proposal so far.
	Mixture *Mixture
	// Climb, if set, returns the Laplace approximations at the modes above some points,
	// or nil. It is asked after the first round, since a component may point to a mode without
	// hitting it, and again if a round has too few effective draws to refit on.
	Climb func(starts [][]float64, scales []float64) *Mixture
	// Rule, if set, refits in place of expectation maximisation, and Marginal must not be. It moves anchors too, so
	// Modes, if set, are put back after each refit.
	Rule  Rule
	Modes *Mixture
	// Marginal means that the graph has only the prior, and that the caller adds the likelihood to the samples
	// that it gives to Refit. There is then no gradient to shape new components by.
	Marginal bool
	// Unbent means that the posterior has no bent ridge, so that the frontier need not be pushed.
	Unbent bool
	// MaxMemory caps a sample, in bytes, as limit.Memory has it.
	MaxMemory int64
	Seed      uint64
	Workers   int

	// Rounds counts the refits and climbs, Ruled the refits by the Rule, and Draws all the points weighed.
	Rounds, Ruled, Draws int
	// Efficiency is the ESS per draw of the latest round, and FirstEfficiency of the first.
	Efficiency, FirstEfficiency float64

	density                   *engine.Density
	streams, climbs, advances int
	// best is the greatest efficiency so far, and idle counts the rounds since one gained on it.
	best float64
	idle int
}

const (
	// goodEfficiency is the ESS per draw at which a first round is carried on with,
	// since a refit would cost more draws than it saved. Each refit that fails to gain
	// lowers the bar by the factor patience.
	goodEfficiency = 0.5
	patience       = 0.7
	// LeastEfficiency is where the bar stops. Below it, chains are the cheaper way.
	LeastEfficiency = 0.04
	// gain is the factor on the efficiency that counts as progress.
	gain = 1.15
	// MostRounds bounds the refits of one Sampler, and mostIdle those in a row without progress.
	MostRounds = 24
	mostIdle   = 7
	mostClimbs = 2
	// mostRoundDraws caps the size of a round.
	mostRoundDraws = 8192
)

func (a *Sampler) job(runs int) engine.Job {
	a.streams++
	a.Draws += runs
	return engine.Job{Runs: runs, Seed: par.Split(a.Seed, a.streams), Workers: a.Workers}
}

// roundDraws returns the size of the next round: one block at first, and then enough
// to fit every component.
func (a *Sampler) roundDraws() int {
	dim := len(a.Mixture.envelope.Centre)
	draws := 160 + 12*dim
	if a.Ruled > 0 {
		draws = a.ruleDraws()
	} else if a.Rounds > 0 {
		draws += (16 + 8*a.idle) * dim * len(a.Mixture.components)
	}
	return min((draws+engine.BlockRows-1)/engine.BlockRows*engine.BlockRows, mostRoundDraws)
}

// Sample returns draws worth need effective ones, or fewer if the mixture cannot be
// made good enough. After an error it returns what it has, which may be nil.
func (a *Sampler) Sample(ctx context.Context, need float64) (last *Sample, err error) {
	for {
		s, err := a.round(ctx)
		if err != nil {
			return better(last, s), err
		}
		finished, err := a.finish(ctx, s, need)
		if finished {
			return s, nil
		}
		last = better(last, s)
		if err != nil || !a.Refit(s) {
			return last, err
		}
	}
}

// finish carries a round on for as long as its efficiency is good enough. It reports whether the
// round has its effective draws.
func (a *Sampler) finish(ctx context.Context, s *Sample, need float64) (bool, error) {
	// A round that is half way there is cheaper to end than to begin again.
	worthwhile := func() bool { return a.Efficiency >= a.bar() || s.ESS() > need/2 && a.Efficiency >= a.bar()/2 }
	seen, final := math.Inf(-1), false
	for worthwhile() {
		if a.Climb != nil && a.climbs == 0 {
			if err := a.joinModes(ctx, s); err != nil {
				return false, err
			}
		}
		// The frontier is looked at first and last, and whenever a far heavier draw has come.
		if vec.MaxOf(s.LogWeights) > seen || s.ESS() >= need && !final {
			final = s.ESS() >= need
			if err := a.advance(ctx, s); err != nil {
				return false, err
			}
			seen = max(vec.MaxOf(s.LogWeights)+math.Ln2, s.LogTotal()+math.Log(thinWeight/float64(s.Len())))
			continue
		}
		ess := s.ESS()
		if ess >= need {
			return true, nil
		}
		if err := a.Extend(ctx, s, int(1.04*(need-ess)/a.Efficiency)+8); err != nil {
			return false, err
		}
	}
	return false, nil
}

// Fit refits the mixture at most so many times, and returns the best that it tried.
// It calls done after each round.
func (a *Sampler) Fit(ctx context.Context, rounds int, done func()) (*Mixture, error) {
	// Above this efficiency, the noise of a refit would cost more than it gains.
	const goodEnough = 0.7
	best, highest := a.Mixture, 0.0
	for {
		s, err := a.round(ctx)
		if err != nil {
			return best, err
		}
		if a.Efficiency > highest {
			best, highest = a.Mixture, a.Efficiency
		}
		before := a.Rounds
		more := a.Rounds < rounds && highest <= goodEnough && a.Refit(s)
		if a.Rounds > before {
			done()
		}
		if !more {
			return best, nil
		}
	}
}

func better(a, b *Sample) *Sample {
	if b == nil || b.ESS() == 0 || a != nil && a.ESS() > b.ESS() {
		return a
	}
	return b
}

func (a *Sampler) bar() float64 {
	return max(goodEfficiency*math.Pow(patience, float64(a.idle)+float64(a.Rounds)/6), LeastEfficiency)
}

func (a *Sampler) round(ctx context.Context) (*Sample, error) {
	s, first := newSample(len(a.Mixture.envelope.Centre), 0), a.Draws == 0
	err := a.Extend(ctx, s, a.roundDraws())
	if first {
		a.FirstEfficiency = a.Efficiency
	}
	return s, err
}

// Extend adds draws to the latest sample, or as many as were finished.
func (a *Sampler) Extend(ctx context.Context, s *Sample, draws int) error {
	// Growing in steps has some draws early, and sees a poor efficiency before it is costly.
	draws = min(draws, max(8*s.Len(), mostRoundDraws))
	if err := a.afford(s, draws); err != nil {
		return err
	}
	err := a.Mixture.extend(ctx, s, a.job(draws))
	a.Efficiency = s.ESS() / float64(max(s.Len(), 1))
	return err
}

func (a *Sampler) afford(s *Sample, more int) error {
	return limit.Memory(2*len(s.Latents)+3, s.Len()+more, a.MaxMemory)
}

// Refit moves the mixture toward its latest sample, unless adapting has stopped paying.
// It reports which.
func (a *Sampler) Refit(s *Sample) bool {
	if a.idle++; a.Efficiency > gain*a.best {
		a.idle = 0
	}
	a.best = max(a.best, a.Efficiency)
	dim, ess := float64(len(s.Coordinates)), s.ESS()
	if ess == 0 || a.Rounds >= MostRounds {
		return false
	}
	a.Rounds++
	var modes *Mixture
	scarce := ess < 2*dim
	if a.Climb != nil && (a.climbs == 0 || scarce && a.climbs < mostClimbs) {
		a.climbs++
		modes = a.climb(s)
	}
	if modes != nil && scarce {
		a.Mixture, _ = a.Mixture.Anchored(modes)
		return true
	}
	// With many latents a mixture has few components, and little to gain from persisting.
	const manyLatents = 30
	if a.idle >= mostIdle || dim > manyLatents && (ess < dim/4 || a.idle >= 2) {
		return false
	}
	a.Mixture = a.refit(s)
	if modes != nil {
		a.Mixture, _ = a.Mixture.Anchored(modes)
	}
	return true
}

func (a *Sampler) climb(s *Sample) *Mixture {
	starts := a.Mixture.summits(s)
	if starts == nil {
		return nil
	}
	return a.Climb(starts, a.Mixture.envelope.sds())
}

// summits returns a start for a climb from each group of components that lie apart from the
// others and from the anchors: the highest point of a sample that one of them is likeliest to have made, or its centre.
func (m *Mixture) summits(s *Sample) (starts [][]float64) {
	const most, minorMass = 6, 0.05
	dim, n := len(s.Coordinates), min(s.Len(), engine.BlockRows)
	w := m.borrow()
	defer workspaces.Put(w)
	for k := range m.components {
		m.components[k].logDensities(w.terms[k][:n], math.Log(m.shares[k]), s.Coordinates, 0, w.work[0][:n])
	}
	heights, rows := slices.Repeat([]float64{math.Inf(-1)}, len(m.components)), make([]int, len(m.components))
	for i := range n {
		owner := 0
		for k := range m.components {
			if w.terms[k][i] > w.terms[owner][i] {
				owner = k
			}
		}
		if height := s.LogPrior[i] + s.LogLikelihood[i]; height > heights[owner] && !m.components[owner].anchor {
			heights[owner], rows[owner] = height, i
		}
	}
	work := make([]float64, 2*dim)
	var anchors [][]float64
	for _, c := range m.components {
		if c.anchor {
			anchors = append(anchors, c.Centre)
		}
	}
	for _, k := range heaviest(heights, len(heights)) {
		near := func(u []float64) bool { return m.components[k].Distance(u, work) < float64(2*dim) }
		if len(starts) == most || m.components[k].anchor || slices.ContainsFunc(starts, near) || slices.ContainsFunc(anchors, near) {
			continue
		}
		// A minor component's few draws may all be poor, or on the slope of another mode.
		u := slices.Clone(m.components[k].Centre)
		if m.masses[k] > minorMass && !math.IsInf(heights[k], -1) {
			engine.Row(u, s.Coordinates, rows[k])
		}
		starts = append(starts, u)
	}
	return starts
}
