package diag

import (
	"math"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/sampler"
)

// KS is the outcome of a two-sample Kolmogorov-Smirnov test.
type KS struct {
	// Statistic is the greatest gap between the two distribution functions.
	Statistic float64
	// P is the probability of so large a gap between samples of one
	// distribution. With enough draws any difference makes it small, so read
	// Statistic too.
	P float64
}

// KolmogorovSmirnov tests whether the named variable has one distribution in a
// and in b. sampler.NewDraws makes draws of plain slices.
//
// The distribution functions take account of weights. P comes from the limiting
// distribution, with Stephens' correction for small samples, at each side's
// effective sample size: the BulkESS that Check reports, but at most the number
// of draws. It is approximate for weighted draws and chains, and too large for
// a discrete variable.
func KolmogorovSmirnov(a, b *sampler.Draws, name string) (KS, error) {
	x, err := newMarginal(a, name)
	if err != nil {
		return KS{}, err
	}
	y, err := newMarginal(b, name)
	if err != nil {
		return KS{}, err
	}
	var gap float64
	for i, j := 0, 0; i < len(x.values) && j < len(y.values); {
		least := min(x.values[i], y.values[j])
		for i < len(x.values) && x.values[i] == least {
			i++
		}
		for j < len(y.values) && y.values[j] == least {
			j++
		}
		gap = max(gap, math.Abs(x.below[i]-y.below[j]))
	}
	root := math.Sqrt(x.ess * y.ess / (x.ess + y.ess))
	return KS{Statistic: gap, P: kolmogorovTail((root + 0.12 + 0.11/root) * gap)}, nil
}

// kolmogorovTail returns the probability that a Brownian bridge leaves (-x, x).
func kolmogorovTail(x float64) (p float64) {
	if x < 0.15 {
		return 1
	}
	for k := 40.0; k > 0; k-- {
		p = 2*math.Exp(-2*k*k*x*x) - p
	}
	return min(p, 1)
}

// marginal is the empirical distribution of one variable.
type marginal struct {
	values []float64 // ascending
	below  []float64 // the weight of values[:i], for i up to len(values)
	ess    float64
}

func newMarginal(d *sampler.Draws, name string) (marginal, error) {
	if d == nil {
		return marginal{}, errors.New("the draws are nil")
	}
	v, err := d.Var(name)
	if err != nil {
		return marginal{}, err
	}
	s := newSummariser(d, d.LogWeights())
	summary, _ := s.summarise(name, v, true)
	values, weights := s.counted(v.Values())
	n := len(values)
	if n == 0 {
		return marginal{}, errors.Wrapf(sampler.ErrNoVariable, "no draw with any weight has %s", name)
	}
	m := marginal{values: make([]float64, n), below: make([]float64, n+1), ess: float64(n)}
	if summary.BulkESS < m.ess {
		m.ess = summary.BulkESS
	}
	for rank, i := range s.sorter.Order(values) {
		m.values[rank], m.below[rank+1] = values[i], float64(rank+1)/float64(n)
		if weights != nil {
			m.below[rank+1] = min(m.below[rank]+weights[i], 1)
		}
	}
	m.below[n] = 1
	return m, nil
}
