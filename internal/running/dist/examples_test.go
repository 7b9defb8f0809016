package dist

import (
	"slices"
	"strings"
	"testing"
)

// examples are valid parameters, with at least one row for each family. The shared
// tests put each through all that its law defines.
var examples = []Dist{
	New(Normal, 1, 2), New(NormalVar, -1, 9), New(HalfNormal, 2), New(LogNormal, 0.5, 0.7),
	New(Uniform, -2, 5), New(Exponential, 2.5), New(Gamma, 3.5, 2), New(Gamma, 1, 0.5), New(Gamma, 0.4, 3),
	New(Gamma, 5000, 40), New(InvGamma, 6, 2), New(InvGamma, 0.7, 2), New(Beta, 2, 5), New(Beta, 0.6, 0.8),
	New(Beta, 900, 700), New(StudentT, 7, 1, 2), New(StudentT, 0.8, 0, 1), New(StudentT, 4000, 0, 1),
	New(Cauchy, 1, 2), New(HalfCauchy, 3), New(Laplace, 1, 2), New(Logistic, -1, 0.5), New(Weibull, 1.7, 2),
	New(Bernoulli, 0.3), New(BernoulliLogit, 0.8), New(Binomial, 10, 0.3), New(Binomial, 300, 0.8),
	New(Binomial, 200000, 0.4), New(BinomialLogit, 25, -0.4), New(Poisson, 3.5), New(Poisson, 21),
	New(Poisson, 4000), New(PoissonLog, 1.2), New(NegBinomial, 6, 2.5), New(NegBinomial, 30, 0.5), New(NegBinomial, 3000, 4),
	New(Geometric, 0.2), New(Categorical, 2, 0.5, 5, 3), New(Flat), New(HalfFlat),
	New(ScaledBeta, 2, 5, 0.3), New(ScaledBeta, 0.7, 1, 40),
	New(Gumbel, 1, 2),
	New(ChiSquare, 7), New(ChiSquare, 1),
	New(Pareto, 2, 9), New(Pareto, 0.1, 0.7),
	New(DiscreteUniform, -3, 8),
	New(SkewNormal, 1, 2, 4), New(SkewNormal, 0, 1, -0.6),
	New(VonMises, 0.5, 0.6), New(VonMises, 9, 4), New(VonMises, -1, 300),
	New(BetaBinomial, 20, 2, 5), New(BetaBinomial, 12, 0.4, 0.6), New(BetaBinomial, 9000, 30, 20),
}

func TestEveryFamilyHasExamples(t *testing.T) {
	tabled := tailTable(t)
	for _, f := range Families() {
		if !slices.ContainsFunc(examples, func(d Dist) bool { return d.Family() == f }) {
			t.Errorf("%v has no row in examples", f)
		}
		if f.Proper() && !slices.ContainsFunc(tabled, func(row tailRow) bool { return row.Family() == f }) {
			t.Errorf("%v has no row in testdata/tails.txt", f)
		}
	}
}

func TestReleasedNumbersStay(t *testing.T) {
	const released = `normal N halfnormal lognormal uniform exponential gamma invgamma beta studentt cauchy halfcauchy
		laplace logistic weibull bernoulli bernoulli_logit binomial binomial_logit poisson poisson_log negbinomial
		geometric categorical flat halfflat`
	for number, name := range strings.Fields(released) {
		if f, ok := Lookup(name); !ok || int(f) != number {
			t.Errorf("%s has the number %d, want %d", name, f, number)
		}
	}
}
