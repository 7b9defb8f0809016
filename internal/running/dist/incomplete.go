package dist

import "math"

// The regularised incomplete gamma and beta functions, as logarithms of both tails.
// gonum's give probabilities, which underflow where a censored observation needs them.

const (
	// A series or continued fraction needs some multiple of the root of its shape in terms,
	// near the mean. So within saddleWithin of the mean, as a share of it, shapes over
	// saddleFrom take the saddle-point form, whose error there is below 1e-11.
	saddleFrom, saddleWithin = 1e6, 0.01
	// mostTerms bounds the work for parameters at the ends of float64's range.
	mostTerms = 100_000
	// converged is the relative size of a term that no longer matters.
	converged = 1e-16
)

// incompleteGamma returns the log tails at y of a gamma with shape a and rate 1.
func incompleteGamma(a, y, logY float64) (lower, upper float64) {
	switch d := (y - a) / a; {
	case y > huge:
		return 0, negInf
	case a > saddleFrom && math.Abs(d) < saddleWithin:
		return saddlePoint(d*math.Sqrt(a), devianceSkew(d)/math.Sqrt(a))
	case a < 1 && y < a+1:
		// The upper tail may be the small one even here, so the lower must keep its digits near 1.
		rest := smallShapeSeries(a, func(n float64) float64 { return -y / n })
		return fromLower(a*logY - logRising(1, a) + rest)
	case y < a+1:
		sum := 1.0
		for n, term := 1.0, 1.0; term > converged*sum && n < mostTerms; n++ {
			term *= y / (a + n)
			sum += term
		}
		return fromLower(poissonTerm(a, y, logY) + math.Log(sum))
	}
	// Legendre's fraction, with each denominator divided by the first.
	first := y - a + 1
	fraction := continuedFraction(func(n float64) (float64, float64) { return n / first * ((a - n) / first), 1 + 2*n/first })
	return fromUpper(gammaTerm(a, y, logY) - math.Log(first) - math.Log(fraction))
}

// split is a point of the unit interval, by its distances x and y from 0 and 1 and their
// logarithms, each of which keeps its digits.
type split struct{ x, y, logX, logY float64 }

// splitOf returns the point that divides the interval as a to b.
func splitOf(a, b float64) split {
	return split{1 / (1 + b/a), 1 / (1 + a/b), -log1pRatio(b, a), -log1pRatio(a, b)}
}

func probabilitySplit(p float64) split { return split{p, 1 - p, log(p), math.Log1p(-p)} }

func logOddsSplit(t float64) split {
	return split{sigmoid(t), sigmoid(-t), -softplus(-t), -softplus(t)}
}

// incompleteBeta returns the log tails of a beta with shapes a and b.
func incompleteBeta(a, b float64, at split) (lower, upper float64) {
	if at.x*(b+1) > at.y*(a+1) {
		upper, lower = betaBelowMean(b, a, split{at.y, at.x, at.logY, at.logX})
		return lower, upper
	}
	return betaBelowMean(a, b, at)
}

// betaBelowMean is incompleteBeta where x is at most (a + 1) / (a + b + 2).
func betaBelowMean(a, b float64, at split) (lower, upper float64) {
	x, shortfall := at.x, a*at.y-b*at.x // (a + b) times the distance below the mean
	switch small := min(a, b); {
	case at.logX == negInf:
		return negInf, 0
	case small > saddleFrom && math.Abs(shortfall) < saddleWithin*small:
		p, q := 1/(1+b/a), 1/(1+a/b)
		skew := q*math.Sqrt(q/a)*devianceSkew(-shortfall/a) - p*math.Sqrt(p/b)*devianceSkew(shortfall/b)
		return saddlePoint(-shortfall*math.Sqrt(1/a+1/b), skew)
	case a < 1:
		rest := smallShapeSeries(a, func(n float64) float64 { return (n - b) * x / n })
		return fromLower(a*at.logX + logRising(b, a) - logRising(1, a) + rest)
	}
	// The even part of the usual fraction, in which nothing cancels when one shape is huge:
	// DiDonato and Morris, "Significant Digit Computation of the Incomplete Beta Function Ratios".
	first := a / (a + 1) * (shortfall + 1)
	fraction := continuedFraction(func(n float64) (float64, float64) {
		share := (b - n) * x / (a + 2*n - 1)
		numerator := (a + n - 1) / (a + 2*n - 1) * ((a+n-1)*x + b*x) / first * (n * share / first)
		return numerator, (n + n*share + (a+n)/(a+2*n+1)*(shortfall+1+n*(1+at.y))) / first
	})
	return fromLower(betaTerm(a, b, at.logX, at.logY) - math.Log(first) - math.Log(fraction))
}

// smallShapeSeries returns log(1 + a Σ c(n) / (a + n)) over n >= 1, where c(n) is the
// product of ratio(1) to ratio(n).
func smallShapeSeries(a float64, ratio func(n float64) float64) float64 {
	sum, term := 0.0, 1.0
	for n := 1.0; math.Abs(term) > converged*math.Abs(sum) && n < mostTerms; n++ {
		term *= ratio(n)
		sum += term / (a + n)
	}
	return math.Log1p(a * sum)
}

// continuedFraction returns 1 + a(1)/(b(1) + a(2)/(b(2) + ...)), by Lentz's method.
func continuedFraction(terms func(n float64) (a, b float64)) float64 {
	value, c, d := 1.0, 1.0, 0.0
	for n := 1.0; n < mostTerms; n++ {
		a, b := terms(n)
		c, d = b+a/c, 1/(b+a*d)
		value *= c * d
		if !(math.Abs(c*d-1) > 4*converged) {
			break
		}
	}
	return value
}

// saddlePoint returns the log tails by Barndorff-Nielsen's r*, for a standard score z
// at which twice the deviance is z² (1 + skew z).
func saddlePoint(z, skew float64) (lower, upper float64) {
	stretch, shift := math.Sqrt(1+skew*z), skew
	if z != 0 {
		shift = math.Log1p(skew*z) / z
	}
	return normalTails(z*stretch - shift/(2*stretch))
}

// devianceSkew returns (2 (d - log(1 + d)) / d² - 1) / d, for d within saddleWithin of 0.
func devianceSkew(d float64) (sum float64) {
	for k := 11.0; k >= 3; k-- {
		sum = -2/k - d*sum
	}
	return sum
}
