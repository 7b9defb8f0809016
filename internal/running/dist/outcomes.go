package dist

import "slices"

// Outcomes are observed values that will be scored many times, with the checks
// and terms that depend on the data alone done once.
type Outcomes struct {
	family   Family
	n        int
	x        column
	counted  column      // the law's counting term, or nil
	prepared preparedSum // or nil
	free     int         // the parameter that prepared takes
	// zones, if set, shares out the rows of a censored family whose bounds are known.
	zones []zoneOutcomes
}

// preparedSum is SumLogProb of some outcomes, of which only one parameter is not known: the
// first that is no whole number. If it reports false it has changed nothing.
type preparedSum func(free, dFree column, s *Scratch) (sum float64, ok bool)

// Outcomes prepares n rows of x. known holds the parameters that will never
// change, and nil for the others.
func (f Family) Outcomes(n int, x []float64, known [][]float64, s *Scratch) *Outcomes {
	o := &Outcomes{family: f, n: n, x: x}
	s.used = 0
	switch l := f.scored(); {
	case len(known) != f.Arity() || n <= fewRows:
	case f.Wrapper() == Censored:
		o.zones = censoredOutcomes(f, n, x, known, s)
	case l.prepare != nil && !f.Compound():
		o.prepared = l.prepare(n, x, known, s)
		o.free = slices.IndexFunc(l.params, func(p param) bool { return !p.whole })
	case l.counting != nil:
		o.counted = slices.Clone(l.counting(x, known[0], s))
	}
	return o
}

// SumLogProb is Family.SumLogProb of the outcomes. Known parameters must be
// passed too, and have no gradient.
func (o *Outcomes) SumLogProb(p, dp [][]float64, s *Scratch) float64 {
	switch {
	case o.prepared != nil:
		s.used = 0
		if sum, ok := o.prepared(p[o.free], nth(dp, o.free), s); ok {
			return sum
		}
	case o.zones != nil:
		sum := 0.0
		for _, z := range o.zones {
			sum += z.sumLogProb(p[2:], dp[min(2, len(dp)):], s)
		}
		return sum
	case o.counted != nil:
		e := s.begin(o.family, o.x, p, nil, dp)
		e.counted = o.counted
		e.run(o.n, s)
		return e.sum
	}
	return o.family.SumLogProb(o.n, o.x, p, nil, dp, s)
}
