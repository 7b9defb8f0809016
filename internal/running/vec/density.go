package vec

import "math"

// AddNormalLogProb adds log N(x; mean, sd) to acc, or NaN where mean is not finite, or sd is not
// positive and finite.
func AddNormalLogProb(acc, x, mean, sd []float64) {
	if len(sd) == 1 && sd[0] > 1e-300 && sd[0] < 1e300 { // so that 1/sd is a normal number
		addQuadratic(acc, x, mean, math.Sqrt2/2/sd[0], -halfLog2Pi-scalarLog(sd[0]))
		return
	}
	addNormalLogProb(acc, x, mean, sd)
}

// SquaredResiduals returns the sum and the sum of squares of r = (x - mean)*scale over n elements.
// Unless grad is nil it has n elements, and r*scale is added to it.
func SquaredResiduals(n int, x, mean []float64, scale float64, grad []float64) (sum, sumSquares float64) {
	require(n >= 0)
	require(grad == nil || len(grad) == n)
	switch {
	case n < shortColumn:
		fits(n, x)
		fits(n, mean)
		if grad == nil {
			return residualsGo(n, x, mean, scale)
		}
		return residualsGradGo(grad, x, mean, scale)
	case grad == nil:
		return residuals(n, x, mean, scale)
	}
	return residualsGrad(grad, x, mean, scale)
}

// BernoulliLogitSum returns the summed log mass of outcomes y, each 0 or 1, given their log odds.
// Unless grad is nil, y - sigmoid(logit) is added to it. y and logit may be broadcast; grad may not.
// The error of the sum is a few ulp of 1 for each element, even where the sum is far smaller.
func BernoulliLogitSum(y, logit, grad []float64) float64 {
	n := len(grad)
	if grad == nil {
		n = len(y)
		if n == 1 {
			n = len(logit)
		}
	}
	fits(n, y)
	fits(n, logit)
	// Each element's log mass is min(±logit, 0) - log(1+e) with e = exp(-|logit|).
	// A factor 1+e is at most 2, so a thousand of them can share one logarithm.
	const chunk = 992
	var total float64
	for from := 0; from < n; from += chunk {
		to := min(from+chunk, n)
		var sum, product float64
		if grad == nil {
			sum, product = bernoulli(to-from, window(y, from, to), window(logit, from, to))
		} else {
			sum, product = bernoulliGrad(grad[from:to], window(y, from, to), window(logit, from, to))
		}
		total += sum - scalarLog(product)
	}
	return total
}

// PoissonLogSum returns the sum over n elements of y*logRate - exp(logRate) - offset, which is the log mass of counts
// y if offset is log y!. Unless grad is nil it has n elements, and y - exp(logRate) is added to it. logRate must be
// at most 709, and a rate below exp(-708) counts as that.
func PoissonLogSum(n int, y, logRate, offset, grad []float64) float64 {
	require(n >= 0)
	if grad == nil {
		return poisson(n, y, logRate, offset)
	}
	require(len(grad) == n)
	return poissonGrad(grad, y, logRate, offset)
}

// BinomialLogitSum returns the sum over n elements of hits*log(p) + misses*log(1-p), where p = sigmoid(logit), which
// must be finite. Unless grad is nil it has n elements, and the derivative in logit is added to it.
func BinomialLogitSum(n int, hits, misses, logit, grad []float64) float64 {
	require(n >= 0)
	if grad == nil {
		return binomial(n, hits, misses, logit)
	}
	require(len(grad) == n)
	return binomialGrad(grad, hits, misses, logit)
}

func binomialGo(n int, hits, misses, logit []float64) (total float64) {
	mh, mm, ml := spread(hits), spread(misses), spread(logit)
	for i := range n {
		x, y, l := hits[i&mh], misses[i&mm], logit[i&ml]
		total -= (x+y)*scalarLogAddExp(0, -math.Abs(l)) + choose(l < 0, x, y)*math.Abs(l)
	}
	return total
}

func binomialGradGo(grad, hits, misses, logit []float64) (total float64) {
	mh, mm, ml := spread(hits), spread(misses), spread(logit)
	for i := range grad {
		x, y, l := hits[i&mh], misses[i&mm], logit[i&ml]
		e := scalarWeight(-math.Abs(l))
		grad[i] += choose(l < 0, x-y*e, x*e-y) / (1 + e)
	}
	return binomialGo(len(grad), hits, misses, logit)
}

func poissonGo(n int, y, logRate, offset []float64) (total float64) {
	my, ml, mo := spread(y), spread(logRate), spread(offset)
	for i := range n {
		total += y[i&my]*logRate[i&ml] - (scalarExp(max(logRate[i&ml], leastExponent)) + offset[i&mo])
	}
	return total
}

func poissonGradGo(grad, y, logRate, offset []float64) (total float64) {
	my, ml, mo := spread(y), spread(logRate), spread(offset)
	for i := range grad {
		rate := scalarExp(max(logRate[i&ml], leastExponent))
		total += y[i&my]*logRate[i&ml] - (rate + offset[i&mo])
		grad[i] += y[i&my] - rate
	}
	return total
}

// window returns the part of an operand that stands for elements from to to-1.
func window(a []float64, from, to int) []float64 {
	if len(a) == 1 {
		return a
	}
	return a[from:to]
}

func addQuadraticGo(acc, x, mean []float64, scale, peak float64) {
	mx, mm := spread(x), spread(mean)
	for i := range acc {
		z := (x[i&mx] - mean[i&mm]) * scale
		acc[i] += peak - z*z + 0*mean[i&mm]
	}
}

func addNormalLogProbGo(acc, x, mean, sd []float64) {
	mx, mm, ms := spread(x), spread(mean), spread(sd)
	for i := range acc {
		s := sd[i&ms]
		z := (x[i&mx] - mean[i&mm]) / s
		acc[i] += choose(validScale(s), -0.5*z*z-scalarLog(s)-halfLog2Pi+0*mean[i&mm], math.NaN())
	}
}

func residualsGo(n int, x, mean []float64, scale float64) (sum, sumSquares float64) {
	mx, mm := spread(x), spread(mean)
	for i := range n {
		r := (x[i&mx] - mean[i&mm]) * scale
		sum += r
		sumSquares += r * r
	}
	return sum, sumSquares
}

func residualsGradGo(grad, x, mean []float64, scale float64) (sum, sumSquares float64) {
	mx, mm := spread(x), spread(mean)
	for i := range grad {
		r := (x[i&mx] - mean[i&mm]) * scale
		sum += r
		sumSquares += r * r
		grad[i] += r * scale
	}
	return sum, sumSquares
}

func bernoulliGo(n int, y, logit []float64) (sum, product float64) {
	my, ml := spread(y), spread(logit)
	product = 1
	for i := range n {
		margin := (2*y[i&my] - 1) * logit[i&ml]
		sum += min(margin, 0)
		product *= 1 + scalarWeight(-math.Abs(margin))
	}
	return sum, product
}

func bernoulliGradGo(grad, y, logit []float64) (sum, product float64) {
	my, ml := spread(y), spread(logit)
	product = 1
	for i := range grad {
		sign := 2*y[i&my] - 1
		margin := sign * logit[i&ml]
		e := scalarWeight(-math.Abs(margin))
		sum += min(margin, 0)
		product *= 1 + e
		grad[i] += sign * max(e, math.Copysign(1, -margin)) / (1 + e) // max picks 1 or e without a branch
	}
	return sum, product
}
