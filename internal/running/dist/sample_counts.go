package dist

import (
	"math"

	"github.com/metappl/metappl/internal/running/vec"
)

// The column samplers of counts. A small count is found by walking up its distribution function, and a large one
// by one round of Hörmann's transformed rejection. The scalar samplers finish the rows that are rejected, with the
// same parameters: those may be a draw themselves, which a fresh start would bias towards easy rows.

// countsByColumn marks the families that Scratch.CountsByRow applies to.
var countsByColumn = map[Family]bool{
	Poisson: true, PoissonLog: true, NegBinomial: true, Binomial: true, BinomialLogit: true, BetaBinomial: true, Geometric: true,
}

// mostRejectionMean keeps every likely count within the range of Scratch.lgamma.
const mostRejectionMean = kernelGammaBelow / 2

// floor rounds down, except that a whole number may go to the one before it.
func (s *Scratch) floor(a column) column {
	const rounder = 0x1.8p52 // adding it leaves no fraction
	return s.sub(s.add(s.sub(a, s.constant(0.5)), s.constant(rounder)), s.constant(rounder))
}

// counts fills dst by search where mean is small, and by reject elsewhere. It calls only those that some row needs.
// search may ignore the rows in which its argument, which is otherwise 0, is NaN.
func (s *Scratch) counts(dst, mean column, search func(dst, unwanted column), reject func() column) {
	large, limit := s.take(len(mean)), s.constant(searchBelow)
	vec.Greater(large, mean, limit)
	switch vec.Sum(large) {
	case 0:
		search(dst, s.constant(0))
	case float64(len(mean)):
		copy(dst, reject())
	default:
		search(dst, s.where(s.constant(1), large, s.constant(0)))
		vec.Select(dst, mean, limit, reject(), dst)
	}
}

// transformedRejection proposes n counts about centre, from the hat that a and b shape. It keeps each with the
// probability exp(logMass) / (height * hat), and leaves NaN for the others.
func (s *Scratch) transformedRejection(r *vec.Rand, n int, a, b, centre, height column, logMass func(k column) column) column {
	u := s.affine(1, s.uniforms(r, n), -0.5)
	perEdge := s.reciprocal(s.affine(-1, s.abs(u), 0.5))
	steep := s.mul(a, perEdge)
	k := s.floor(s.mulAdd(s.mulAdd(s.constant(2), steep, b), u, centre))
	return s.where(logMass(k), s.log(s.div(s.mul(s.uniforms(r, n), height), s.mulAdd(steep, perEdge, b))), k)
}

// poissons draws a column, with NaN where the rate is negative or not finite.
func (s *Scratch) poissons(dst, rate column, r *vec.Rand) {
	rate = s.whereFinite(rate, s.whereAbove(rate, belowZero, rate))
	s.counts(dst, rate, func(dst, unwanted column) {
		r.Uniform(dst)
		vec.SearchCounts(dst, s.exp(s.sub(unwanted, rate)), s.constant(0), rate)
	}, func() column {
		// The constants are those of poissonVariate.
		b := s.affine(2.53, s.sqrt(s.where(s.constant(mostRejectionMean), rate, rate)), 0.931)
		height := s.affine(1.1328, s.reciprocal(s.affine(1, b, -3.4)), 1.1239)
		centre := s.affine(1, rate, 0.43)
		return s.transformedRejection(r, len(dst), s.affine(0.02483, b, -0.059), b, centre, height, func(k column) column {
			return s.sub(s.mul(k, s.log(rate)), s.add(rate, s.lgamma(s.affine(1, k, 1))))
		})
	})
	for i, k := range dst {
		if own := rate[index(rate, i)]; math.IsNaN(k) && !math.IsNaN(own) {
			dst[i] = poissonVariate(s.scalar, own)
		}
	}
}

// binomials draws a column, with NaN where n is not a count, or p and q = 1 - p are not probabilities.
func (s *Scratch) binomials(dst, n, p, q column, r *vec.Rand) {
	rare, common := s.take(len(p)), s.take(len(p))
	vec.Min(rare, p, q)
	vec.Max(common, p, q)
	whole := s.take(len(n))
	vec.Equal(whole, n, s.floor(s.affine(1, n, 0.25)))
	n = s.whereFinite(n, s.whereAbove(whole, 0, s.whereAbove(n, belowZero, n)))
	mean, odds := s.mul(n, s.whereAbove(rare, belowZero, rare)), s.div(rare, common)
	s.counts(dst, mean, func(dst, unwanted column) {
		none := s.exp(s.mulAdd(s.whereFinite(mean, n), s.log1p(s.affine(-1, rare, 0)), unwanted))
		r.Uniform(dst)
		vec.SearchCounts(dst, none, s.affine(-1, odds, 0), s.mulAdd(n, odds, odds))
		vec.Min(dst, dst, n)
	}, func() column {
		// The constants are those of Hörmann, "The Generation of Binomial Random Variates".
		sd := s.sqrt(s.mul(mean, common))
		b := s.affine(2.53, sd, 1.15)
		a, height := s.mulAdd(s.constant(0.01), rare, s.affine(0.0248, b, -0.0873)), s.mul(s.affine(5.1, s.reciprocal(b), 2.83), sd)
		last, logOdds := s.where(s.constant(kernelGammaBelow-1), n, s.affine(1, n, 1)), s.log(odds)
		unnormalised := func(k column) column {
			return s.sub(s.mul(k, logOdds), s.add(s.lgamma(s.affine(1, k, 1)), s.lgamma(s.sub(last, k))))
		}
		return s.transformedRejection(r, len(dst), a, b, s.affine(1, mean, 0.5), height, func(k column) column {
			return s.sub(unnormalised(k), unnormalised(s.floor(s.add(mean, rare))))
		})
	})
	for i, k := range dst {
		if math.IsNaN(k) && !math.IsNaN(mean[index(mean, i)]) {
			dst[i] = binomialVariate(s.scalar, n[index(n, i)], rare[index(rare, i)], common[index(common, i)])
		}
	}
	vec.Select(dst, p, q, s.sub(n, dst), dst)
}

// logGammas is logGammaVariate on a column, with NaN where gammas has it.
func (s *Scratch) logGammas(r *vec.Rand, n int, shape column) column {
	shape = s.wherePositive(shape)
	return s.sub(s.log(s.gammas(r, n, s.affine(1, shape, 1))), s.div(s.exponentials(r, n), shape))
}

func samplePoissons(dst, rate, _, _ column, r *vec.Rand, s *Scratch) { s.poissons(dst, rate, r) }

func samplePoissonLogs(dst, logRate, _, _ column, r *vec.Rand, s *Scratch) {
	s.poissons(dst, s.exp(logRate), r)
}

func sampleNegBinomials(dst, mean, phi, _ column, r *vec.Rand, s *Scratch) {
	mean = s.whereAbove(mean, belowZero, mean)
	s.poissons(dst, s.mul(mean, s.exp(s.sub(s.logGammas(r, len(dst), phi), s.log(phi)))), r)
}

func sampleBinomials(dst, n, p, _ column, r *vec.Rand, s *Scratch) {
	s.binomials(dst, n, p, s.affine(-1, p, 1), r)
}

func sampleBinomialLogits(dst, n, logit, _ column, r *vec.Rand, s *Scratch) {
	s.binomialsByLogOdds(dst, n, s.whereFinite(logit, logit), r)
}

func sampleBetaBinomials(dst, n, a, b column, r *vec.Rand, s *Scratch) {
	s.binomialsByLogOdds(dst, n, s.sub(s.logGammas(r, len(dst), a), s.logGammas(r, len(dst), b)), r)
}

func (s *Scratch) binomialsByLogOdds(dst, n, logit column, r *vec.Rand) {
	s.binomials(dst, n, s.sigmoid(logit), s.sigmoid(s.affine(-1, logit, 0)), r)
}

func sampleGeometrics(dst, p, _, _ column, r *vec.Rand, s *Scratch) {
	rate := s.affine(-1, s.log1p(s.affine(-1, s.whereAbove(p, tiny, p), 0)), 0)
	copy(dst, s.floor(s.div(s.exponentials(r, len(dst)), rate)))
}
