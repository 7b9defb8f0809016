package sweep

import (
	"cmp"
	"math"
	"slices"

	"github.com/metappl/metappl/internal/running/vec"
)

// mode is the result of sweeping from one start.
type mode struct {
	conditionals []conditional
	share        float64
	// From its pilot: the mean and sd of each latent, the mean log weight, and the
	// log of the mean weight.
	means, sds     []float64
	fit, logWeight float64
}

const (
	// maxSweeps bounds the sweeps from one start.
	maxSweeps = 12
	// maxModes is the number of starts.
	maxModes = 5
	// maxSearched is the most latents for which there is more than one start.
	// Beyond it modes are too many to list, and SMC's resampling matters more.
	maxSearched = 64
)

// run sweeps as often as the model needs. It returns nil if the work of the first
// sweeps exceeds the budget. Later ones have the extra, and stop when it is spent.
func (s *sweeper) run(extra int) []mode {
	linear, ok := s.sweep()
	conditionals := linear
	if ok && s.nonlinear {
		s.frames, s.points = s.newPilot(), make(table, len(s.atoms))
		s.drawPilot(s.frames, linear, nil)
		s.latest = s.frames
		conditionals, ok = s.sweep()
	}
	switch {
	case !ok:
		return nil
	case !s.iterates || s.record != nil:
		// Further sweeps would show a trainer much the same densities again.
		return []mode{{conditionals: conditionals, share: 1}}
	}
	s.latest, s.budget = s.newPilot(), s.budget+extra
	modes := s.settle(conditionals, nil)
	if len(s.latents) <= maxSearched {
		modes = s.search(modes, linear)
	}
	s.iterates = true
	return apportion(modes)
}

// settle linearises at the pilot of each sweep for the next, until the pilot stays
// in place. It adds the result to the known modes unless it comes to one of them.
func (s *sweeper) settle(conditionals []conditional, known []mode) []mode {
	var best, previous mode
	for round := range maxSweeps {
		m := s.measure(conditionals)
		if slices.ContainsFunc(known, func(other mode) bool { return m.near(&other, 1.5) }) {
			return known
		}
		if round > 0 && m.near(&previous, 0.15) {
			return append(known, m)
		}
		// Sweeps that go round in circles end with the one that fitted best.
		previous = m
		if round == 0 || m.fit > best.fit {
			best = m
		}
		var ok bool
		conditionals, ok = s.sweep()
		if !ok {
			break
		}
	}
	return append(known, best)
}

// measure makes a pilot from the conditionals the latest, and describes it.
func (s *sweeper) measure(conditionals []conditional) mode {
	defer func(mark int) { s.used = mark }(s.used)
	logWeights, n := s.take(pilotSize), len(s.latents)
	s.drawPilot(s.latest, conditionals, logWeights)
	top := vec.MaxOf(logWeights)
	sum, _ := vec.SumExp(logWeights, top)
	m := mode{
		conditionals: conditionals, means: make([]float64, n), sds: make([]float64, n),
		fit: vec.Sum(logWeights), logWeight: top + math.Log(sum),
	}
	if !finite(m.logWeight) {
		m.logWeight = -math.MaxFloat64
	}
	for i, l := range s.latents {
		mean, variance := s.moments(s.latest[l.atom])
		m.means[i], m.sds[i] = mean, math.Sqrt(variance)
	}
	return m
}

// near reports whether each latent's mean and sd differ by at most so many sds.
func (m *mode) near(other *mode, tolerance float64) bool {
	for i, mean := range m.means {
		if math.Abs(mean-other.means[i])+math.Abs(m.sds[i]-other.sds[i]) > tolerance*min(m.sds[i], other.sds[i]) {
			return false
		}
	}
	return true
}

// search starts again from the likeliest particles of the frames, and from the
// mirror image of the best mode, since signs often cannot be told apart.
func (s *sweeper) search(modes []mode, linear []conditional) []mode {
	logWeights := s.take(pilotSize)
	s.drawPilot(s.frames, linear, logWeights)
	for start := 1; start < maxModes && !s.spent(); start++ {
		particle, best := slices.Index(logWeights, vec.MaxOf(logWeights)), slices.MaxFunc(modes, byWeight)
		logWeights[particle] = math.Inf(-1)
		s.forward(s.latest, func(i int, x []float64, _ evaluator) {
			frame := s.frames[s.latents[i].atom]
			mean, variance := s.moments(frame)
			centre, shrink := frame[particle], 0.25
			if start == maxModes-1 {
				centre, shrink = -best.means[i], min(best.sds[i]/math.Sqrt(variance), shrink)
			}
			vec.MulAdd(x, frame, s.scalar(shrink), s.scalar(centre-shrink*mean))
		})
		if conditionals, ok := s.sweep(); ok {
			modes = s.settle(conditionals, modes)
		}
	}
	return modes
}

func byWeight(a, b mode) int { return cmp.Compare(a.logWeight, b.logWeight) }

// apportion drops the modes that have next to no mass, and gives the others their
// shares. None is very small, since the masses are rough.
func apportion(modes []mode) []mode {
	top := slices.MaxFunc(modes, byWeight).logWeight
	modes = slices.DeleteFunc(modes, func(m mode) bool { return m.logWeight < top-10 })
	total := 0.0
	for k := range modes {
		modes[k].share = max(math.Exp(modes[k].logWeight-top), 0.03)
		total += modes[k].share
	}
	for k := range modes {
		modes[k].share /= total
	}
	return modes
}
