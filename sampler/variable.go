package sampler

import (
	"math"
	"slices"

	"github.com/metappl/metappl/internal/method/stats"
	"github.com/metappl/metappl/internal/method/table"
	"github.com/metappl/metappl/internal/running/vec"
)

// Variable is one variable of some Draws. If only some runs of the model have
// the variable, its summaries are conditional on its presence.
type Variable struct {
	draws  *Draws
	name   string
	values []float64
	exact  *table.Marginal
}

// Values returns a copy of the draws, with NaN where a run lacks the variable.
// They are not equally likely if the Draws have LogWeights.
func (v Variable) Values() []float64 { return slices.Clone(v.values) }

// counted returns the values that are present and have weight, their weights
// (nil if equal), and the weights' sum.
func (v Variable) counted() (values, weights []float64, total float64) {
	if v.draws == nil {
		return nil, nil, 0
	}
	all := v.draws.normalised()
	if vec.AllFinite(v.values) {
		if all == nil {
			return v.values, nil, float64(len(v.values))
		}
		return v.values, all, 1
	}
	values, weights = make([]float64, 0, len(v.values)), slices.Grow(weights, len(all))
	for i, x := range v.values {
		switch {
		case math.IsNaN(x):
		case all == nil:
			values, total = append(values, x), total+1
		case all[i] > 0:
			values, weights, total = append(values, x), append(weights, all[i]), total+all[i]
		}
	}
	return values, weights, total
}

// Presence returns the posterior probability that a run has the variable.
func (v Variable) Presence() float64 {
	_, weights, total := v.counted()
	if weights == nil && total > 0 {
		return total / float64(len(v.values))
	} else if total > 1-negligibleWeight {
		return 1
	}
	return total
}

// Mean returns the posterior mean.
func (v Variable) Mean() float64 {
	if v.exact != nil {
		return v.exact.Mean
	}
	return v.mean(v.counted())
}

// SD returns the posterior standard deviation. For equal weights the variance
// has the divisor n - 1.
func (v Variable) SD() float64 {
	if v.exact != nil {
		return v.exact.SD
	}
	values, weights, total := v.counted()
	if len(values) == 0 {
		return math.NaN()
	}
	centre := v.mean(values, weights, total)
	if math.IsNaN(centre) || math.IsInf(centre, 0) {
		return math.Inf(1)
	}
	if weights == nil {
		total = max(total-1, 1)
	}
	return math.Sqrt(weightedPower(values, weights, centre, true) / total)
}

func (v Variable) mean(values, weights []float64, total float64) float64 {
	if len(values) == 0 {
		return math.NaN()
	}
	if !vec.AllFinite(values) {
		return vec.Sum(values)
	}
	// Measuring from the heaviest draw makes a constant's mean exact.
	origin := values[0]
	if len(weights) == v.draws.n {
		origin = values[v.draws.heaviest]
	} else if weights != nil {
		origin = values[slices.Index(weights, vec.MaxOf(weights))]
	}
	return origin + weightedPower(values, weights, origin, false)/total
}

// weightedPower sums the weighted deviations from centre, or their squares.
func weightedPower(values, weights []float64, centre float64, squared bool) (sum float64) {
	var buffer [512]float64
	for at := 0; at < len(values); at += len(buffer) {
		part := buffer[:min(len(buffer), len(values)-at)]
		vec.Sub(part, values[at:at+len(part)], []float64{centre})
		if squared {
			vec.Mul(part, part, part)
		}
		if weights == nil {
			sum += vec.Sum(part)
		} else {
			sum += vec.SumProduct(len(part), weights[at:at+len(part)], part)
		}
	}
	if overflowed := !(math.Abs(sum) <= math.MaxFloat64); overflowed && squared && weights != nil {
		// A deviation too large to square may have next to no weight.
		sum = 0
		for i, w := range weights {
			sum += w * (values[i] - centre) * (values[i] - centre)
		}
	}
	return sum
}

// Quantile returns the least draw at or below which lies a share p of the
// posterior. p is clamped to [0, 1].
func (v Variable) Quantile(p float64) float64 {
	if math.IsNaN(p) {
		return p
	}
	return v.quantiles(min(max(p, 0), 1))[0]
}

// Interval returns the central interval that holds a share p of the posterior.
func (v Variable) Interval(p float64) (lo, hi float64) {
	if math.IsNaN(p) {
		return p, p
	}
	p = min(max(p, 0), 1)
	q := v.quantiles((1-p)/2, (1+p)/2)
	return q[0], q[1]
}

// MCSE returns the Monte Carlo standard error of Mean. It allows for weights, for the
// autocorrelation of chains and for copies left by resampling. It is NaN for chains
// that are too short to tell.
func (v Variable) MCSE() float64 {
	values, weights, total := v.counted()
	switch sd := v.SD(); {
	case v.exact != nil || sd == 0:
		return 0
	case math.IsNaN(sd) || math.IsInf(sd, 0):
		return sd
	case weights == nil:
		return sd * math.Sqrt(v.dependence()/total)
	}
	// The delta-method error of a self-normalised estimate.
	terms := make([]float64, len(values))
	vec.Sub(terms, values, []float64{v.Mean()})
	vec.Mul(terms, terms, weights)
	return math.Sqrt(vec.Dot(terms, terms)*v.dependence()) / total
}

// dependence returns the variance of the mean over what it would be for independent draws.
func (v Variable) dependence() float64 {
	d := v.draws
	ess := d.ESS()
	switch {
	case d.chains > 0:
		// An absent draw leaves the conditional mean where it is.
		all, mean := v.Values(), v.Mean()
		for i, x := range all {
			if math.IsNaN(x) {
				all[i] = mean
			}
		}
		mixing := new(stats.Chains).Mixing(all, d.chains, new(stats.Sorter).Order(all))
		if own := mixing.MeanESS / float64(d.n) * d.weightsESS(); d.worth == 0 || !(own > ess) {
			ess = own
		}
	case d.stats.Resamples == 0:
	case vec.AllFinite(v.values) && continuous(v.values):
		ess = min(ess, stats.DistinctESS(v.values, d.normalised(), new(stats.Sorter).Order(v.values)))
	default:
		ess = d.leastESS() // its equal values need not be copies, but those of the latents are
	}
	return d.weightsESS() / ess
}

// quantiles replaces each of the ascending shares with its quantile.
func (v Variable) quantiles(shares ...float64) []float64 {
	values, weights, total := v.counted()
	if len(values) == 0 {
		vec.Fill(shares, math.NaN())
		return shares
	}
	if weights != nil {
		vec.Mul(shares, shares, []float64{total})
	}
	new(stats.Sorter).Quantiles(shares, values, weights)
	return shares
}
