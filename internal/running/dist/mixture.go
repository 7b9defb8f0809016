package dist

import (
	"math"
	"math/rand/v2"

	"github.com/metappl/metappl/internal/running/vec"
)

// mixture is the mathematics of Mixture. Its parameters are the weights and then each part's.
//
// Where a discrete part has mass, as at the 0 of an inflated gamma, the continuous parts count for nothing.
type mixture struct{ Family }

// SimplexSlack is how far from 1 weights may sum. It admits data that were written with seven digits.
const SimplexSlack = 1e-6

// total returns the sum of the weights, or NaN if they are no simplex.
func (m mixture) total(p []float64) float64 {
	sum, _ := totalWeight(p[:m.own()])
	if math.Abs(sum-1) <= SimplexSlack {
		return sum
	}
	return nan
}

// term returns a part's log density, or -Inf if that is a density and x is an atom of the mixture.
func (m mixture) term(c *Component, x float64, p []float64, atom bool) float64 {
	logp := c.Family.LogProb(x, c.of(p))
	if atom && !c.Family.hasAtom(x, c.of(p)) {
		return logp + negInf
	}
	return logp
}

// weighted returns the sum of the weighted densities, as sum times exp(top).
func (m mixture) weighted(x float64, p []float64, atom bool) (top, sum float64) {
	top = negInf
	for c := m.Parts(); c.Exists(); c.Next() {
		switch term := log(p[c.Index]) + m.term(&c, x, p, atom); {
		case term > top:
			top, sum = term, sum*math.Exp(top-term)+1
		case term != negInf:
			sum += math.Exp(term - top)
		}
	}
	return top, sum
}

func (m mixture) logProb(x float64, p []float64) float64 {
	top, sum := m.weighted(x, p, m.Mixed() && m.hasAtom(x, p))
	return top + math.Log(sum/m.total(p))
}

func (m mixture) addGrad(weight, x float64, p, dp []float64) (dx float64) {
	total, atom := m.total(p), m.Mixed() && m.hasAtom(x, p)
	top, sum := m.weighted(x, p, atom)
	for c := m.Parts(); c.Exists(); c.Next() {
		w, term := p[c.Index], m.term(&c, x, p, atom)
		share := math.Exp(log(w)+term-top) / sum
		dWeight := share / w
		if share < tiny {
			dWeight = math.Exp(term-top) / sum
		}
		addAt(dp, c.Index, weight*(dWeight-1/total))
		if share > 0 {
			dx += c.Family.addGrad(weight*share, x, c.of(p), c.of(dp))
		}
	}
	return dx
}

func (m mixture) tails(x float64, p []float64) (lower, upper float64) {
	lower, upper = negInf, negInf
	total := m.total(p)
	for c := m.Parts(); c.Exists(); c.Next() {
		below, above := c.Family.tails(x, c.of(p))
		if below != below || total != total {
			return nan, nan
		}
		share := log(p[c.Index] / total)
		lower, upper = logAddExp(lower, share+below), logAddExp(upper, share+above)
	}
	return fromSmaller(lower, upper)
}

func (m mixture) addCDFGrad(weight, logScale, x float64, p, dp []float64) (dx float64) {
	lower, upper := m.tails(x, p)
	total := m.total(p)
	for c := m.Parts(); c.Exists(); c.Next() {
		below, above := c.Family.tails(x, c.of(p))
		excess := math.Exp(below-logScale) - math.Exp(lower-logScale)
		if upper < lower {
			excess = math.Exp(upper-logScale) - math.Exp(above-logScale)
		}
		addAt(dp, c.Index, weight*excess/total)
		dx += c.Family.addCDFGrad(weight, logScale-log(p[c.Index]/total), x, c.of(p), c.of(dp))
	}
	return dx
}

func (m mixture) sample(r *rand.Rand, p []float64) float64 {
	if !m.normalised(p) {
		return nan
	}
	c := m.Parts()
	for range int(categoricalPick(r.Float64(), p[:m.own()])) {
		c.Next()
	}
	return c.Family.Sample(r, c.of(p))
}

func (m mixture) moments(p []float64) (mean, sd float64) {
	// The running mean and sum of squares of West, "Updating Mean and Variance Estimates".
	var seen, squares float64
	for c := m.Parts(); c.Exists(); c.Next() {
		w := p[c.Index]
		if w == 0 {
			continue
		}
		own, spread := c.Family.Moments(c.of(p))
		if math.IsInf(own, 0) || math.IsInf(mean, 0) {
			mean, squares, seen = mean+own, inf, seen+w
			continue
		}
		gap := own - mean
		squares += w*spread*spread + gap*gap*w*seen/(seen+w)
		seen += w
		mean += gap * w / seen
	}
	return mean, math.Sqrt(squares / seen)
}

// mixtureKernel scores each part by its own kernel, and gives it the rows' gradients weighted by
// its share of them.
func mixtureKernel(e *evaluation, s *Scratch) {
	f, x, n := e.family, e.operand(atX), e.to-e.from
	if f&codeMask == Family(alike) && f>>(3*codeBits) == Normal && e.summing() && e.sumNormalMixture(s) {
		return
	}
	if !f.all(func(part Family) bool { return !part.Mixed() }) {
		e.rows(s)
		return
	}
	terms := s.terms[:0]
	for c := f.Parts(); c.Exists(); c.Next() {
		terms = append(terms, e.logProbs(s, c.Family, x, c.From, c.To))
	}
	s.terms = terms
	if f.Mixed() {
		s.hideDensities(f, terms, n)
	}
	top, sum := s.take(n), s.take(n)
	vec.Fill(top, negInf)
	clear(sum)
	for _, term := range terms {
		vec.Max(top, top, term)
	}
	for k, term := range terms {
		terms[k] = s.take(n)
		vec.Sub(terms[k], term, top)
		vec.Exp(terms[k], terms[k])
		vec.MulAdd(sum, terms[k], e.operand(k), sum)
	}
	totals := s.simplexTotals(e, len(terms))
	share := s.div(sum, totals)
	if !e.accept(s, s.whereAbove(share, tiny, s.add(s.log(share), top))) {
		return
	}
	perSum, dTotal := s.reciprocal(sum), s.div(s.constant(-1), totals)
	for c := f.Parts(); c.Exists(); c.Next() {
		ratio := terms[c.Index]
		vec.Mul(ratio, ratio, perSum)
		if e.wants(c.Index) {
			e.emit(c.Index, s.add(ratio, dTotal))
		}
		vec.Mul(ratio, ratio, e.operand(c.Index))
		if e.weight != nil {
			vec.Mul(ratio, ratio, e.weights())
		}
		if e.dx != nil || anyWanted(e.dp[c.From:c.To]) {
			e.delegate(s, c.Family, x, e.window(e.dx), c.From, c.To, ratio)
		}
	}
}

// simplexTotals returns the sums of the block's first few parameters, or NaN where they are no simplex.
func (s *Scratch) simplexTotals(e *evaluation, count int) column {
	totals := s.weightTotals(e.p[:count], e.from, e.to)
	return s.where(s.constant(SimplexSlack), s.abs(s.affine(1, totals, -1)), totals)
}

// hideDensities makes the continuous parts' terms -Inf in the rows where a discrete part has mass.
func (s *Scratch) hideDensities(f Family, terms []column, n int) {
	mass, nothing := s.take(n), s.constant(negInf)
	vec.Fill(mass, negInf)
	for c := f.Parts(); c.Exists(); c.Next() {
		if c.Family.Discrete() {
			vec.Max(mass, mass, terms[c.Index])
		}
	}
	for c := f.Parts(); c.Exists(); c.Next() {
		if term := terms[c.Index]; !c.Family.Discrete() {
			terms[c.Index] = s.take(n)
			vec.Select(terms[c.Index], mass, nothing, s.add(term, nothing), term)
		}
	}
}
