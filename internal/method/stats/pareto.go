package stats

import (
	"math"
	"slices"

	"github.com/metappl/metappl/internal/running/vec"
)

// Pareto smoothing follows Vehtari, Simpson, Gelman, Yao and Gabry, "Pareto
// Smoothed Importance Sampling". Log weights may be -Inf, and such draws do not
// count; they are never NaN or +Inf.

// minTail is the fewest weights to which a tail is fitted.
const minTail = 5

// ParetoK returns the shape of the upper tail of importance weights: their
// moments of order 1/k and above are infinite. It is -Inf if the largest weights
// are equal up to rounding, as under an exact proposal, and +Inf if there are
// too few weights to tell.
func ParetoK(logWeights []float64) float64 { return fitTail(logWeights).k }

// ParetoLimit returns the greatest k at which n draws give a reliable estimate.
func ParetoLimit(n int) float64 { return max(min(1-1/math.Log10(float64(n)), 0.7), 0) }

// AtBound reports whether the greatest weight has been met many times over, as
// happens to the few distinct weights of a discrete model. They have no tail for
// ParetoK to describe. Neighbours that are equal count once, since a Markov chain
// repeats itself.
//
// Weights that are only nearly equal do not qualify: a small ripple with a heavy
// tail is how a far region of great likelihood first shows itself.
func AtBound(logWeights []float64) bool {
	top := vec.MaxOf(logWeights)
	least, visits := top-rounding(top), 0
	for i, w := range logWeights {
		if w >= least && (i == 0 || logWeights[i-1] < least) {
			visits++
		}
	}
	return visits >= 2*minTail
}

// rounding is the difference below which log weights near top count as equal.
func rounding(top float64) float64 { return 1e-10 + 1e-14*math.Abs(top) }

// Smooth replaces the largest weights by quantiles of the generalised Pareto
// distribution fitted to them, scales all the weights to sum to 1, and returns
// ParetoK. At least one weight must be positive.
func Smooth(logWeights []float64) (k float64) {
	t := fitTail(logWeights)
	vec.Sub(logWeights, logWeights, []float64{t.top})
	if !math.IsInf(t.k, 0) {
		for rank, i := range t.members {
			logSurvival := math.Log1p(-(float64(rank) + 0.5) / float64(len(t.members)))
			excess := -logSurvival
			if t.k != 0 {
				excess = math.Expm1(-t.k*logSurvival) / t.k
			}
			logWeights[i] = min(math.Log(t.cutoff+t.sigma*excess), 0)
		}
	}
	top := vec.MaxOf(logWeights)
	sum, _ := vec.SumExp(logWeights, top)
	vec.Sub(logWeights, logWeights, []float64{top + math.Log(sum)})
	return t.k
}

// tail is a generalised Pareto fit to the largest weights, scaled by exp(-top).
type tail struct {
	top, cutoff float64
	k, sigma    float64
	members     []int32 // in ascending order of weight
}

func fitTail(logWeights []float64) tail {
	t := tail{top: vec.MaxOf(logWeights), k: math.Inf(1)}
	positive := len(logWeights)
	if !vec.AllFinite(logWeights) {
		for _, w := range logWeights {
			if math.IsInf(w, -1) {
				positive--
			}
		}
	}
	if positive < 2 {
		return t
	}
	size := int(math.Ceil(min(float64(positive)/5, 3*math.Sqrt(float64(positive)))))
	members := largest(logWeights, size+1)
	logCutoff, slack := logWeights[members[0]], rounding(t.top)
	if t.top-logCutoff <= slack {
		t.k = math.Inf(-1)
		return t
	}
	// The fit takes its scale from the lower quartile of the excesses. If that
	// is tied with the cutoff, the tail is what lies strictly above.
	members = members[1:]
	if logWeights[members[quartile(len(members))]]-logCutoff <= slack {
		members = slices.DeleteFunc(members, func(i int32) bool { return logWeights[i]-logCutoff <= slack })
	}
	if len(members) < minTail {
		return t
	}
	t.cutoff, t.members = math.Exp(logCutoff-t.top), members
	excess := make([]float64, len(members))
	for rank, i := range members {
		excess[rank] = math.Exp(logWeights[i]-t.top) - t.cutoff
	}
	if k, sigma := fitPareto(excess); !math.IsNaN(k) && sigma > 0 {
		t.k, t.sigma = k, sigma
	}
	return t
}

func quartile(n int) int { return max(int(float64(n)/4+0.5)-1, 0) }

// largest returns the indices of the count largest values, in ascending order.
// It sorts only those above a threshold, guessed from a subsample.
func largest(x []float64, count int) []int32 {
	const stride = 16
	var sorter Sorter
	values := make([]float64, 0, max(len(x)/stride+1, 3*count))
	for i := 0; i < len(x); i += stride {
		values = append(values, x[i])
	}
	threshold := -math.MaxFloat64
	if rank := len(values) - 2*count/stride - 4; rank >= 0 {
		threshold = max(values[sorter.Order(values)[rank]], threshold)
	}
	indices := make([]int32, 0, 3*count)
	for ; len(indices) < count; threshold = math.Inf(-1) {
		values, indices = values[:0], indices[:0]
		for i, v := range x {
			if v >= threshold {
				values, indices = append(values, v), append(indices, int32(i))
			}
		}
	}
	order := sorter.Order(values)[len(values)-count:]
	for rank, i := range order {
		order[rank] = indices[i]
	}
	return order
}

// fitPareto fits ascending excesses by the method of Zhang and Stephens, "A New
// and Efficient Estimation Method for the Generalized Pareto Distribution". A
// prior worth ten excesses pulls k towards 0.5.
func fitPareto(y []float64) (k, sigma float64) {
	n, work := float64(len(y)), make([]float64, len(y))
	shape := func(theta float64) float64 {
		vec.Mul(work, y, []float64{-theta})
		vec.Log1p(work, work)
		return vec.Sum(work) / n
	}
	points := 30 + int(math.Sqrt(n))
	grid, profile := make([]float64, points), make([]float64, points)
	for j := range grid {
		grid[j] = 1/y[len(y)-1] + (1-math.Sqrt(float64(points)/(float64(j)+0.5)))/(3*y[quartile(len(y))])
		k, profile[j] = shape(grid[j]), math.Inf(-1)
		if k != 0 {
			profile[j] = n * (math.Log(-grid[j]/k) - k - 1)
		}
	}
	sum, _ := vec.ExpShift(profile, profile, vec.MaxOf(profile))
	theta := vec.Dot(grid, profile) / sum
	k = shape(theta)
	return (n*k + 5) / (n + 10), -k / theta
}
