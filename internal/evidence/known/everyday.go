package known

import (
	"fmt"
	"math"
	"math/rand/v2"

	"gonum.org/v1/gonum/stat"
	"gonum.org/v1/gonum/stat/distuv"

	"github.com/metappl/metappl/ppl"
)

// Everyday returns families of common models, and of shapes that mislead samplers.
func Everyday() []Family {
	return []Family{
		{"proportion", proportion}, {"rates", rates}, {"regression", regression}, {"logistic", logistic}, {"schools", schools},
		{"change point", changePoint}, {"two modes", twoModes}, {"periodic", periodic}, {"conflict", conflict},
		{"upper bound", upperBound},
	}
}

// proportion is a beta prior with up to 100,000 trials.
func proportion(r *rand.Rand) (Case, error) {
	a, b, n := logUniform(r, 0.3, 10), logUniform(r, 0.3, 10), math.Floor(logUniform(r, 1, 1e5))
	k := math.Round(n * math.Pow(r.Float64(), 3))
	exact := distuv.Beta{Alpha: a + k, Beta: b + n - k}
	return bound("data a, b, n, k; p ~ beta(a, b); obs(binomial(n, p), k)", ppl.Data{"a": a, "b": b, "n": n, "k": k},
		map[string]Moments{"p": {exact.Mean(), exact.StdDev()}})
}

// rates is up to 300 Poisson rates with gamma priors.
func rates(r *rand.Rand) (Case, error) {
	shape, counts, answer := logUniform(r, 1, 5), make([]float64, int(logUniform(r, 1, 300))), map[string]Moments{}
	for j := range counts {
		counts[j] = math.Floor(logUniform(r, 1, 200)) - 1
		answer[fmt.Sprintf("rate[%d]", j)] = Moments{(shape + counts[j]) / 1.1, math.Sqrt(shape+counts[j]) / 1.1}
	}
	return bound("data shape, y; for j in range(len(y)) { rate[j] ~ gamma(shape, 0.1); obs(poisson(rate[j]), y[j]) }",
		ppl.Data{"shape": shape, "y": counts}, answer)
}

// regression has flat priors, an uncentred predictor and any scale.
func regression(r *rand.Rand) (Case, error) {
	n, scale, offset := int(logUniform(r, 12, 2000)), logUniform(r, 1e-3, 1e4), logUniform(r, 0.1, 100)
	x, y := make([]float64, n), make([]float64, n)
	for i := range x {
		x[i] = offset + r.NormFloat64()
		y[i] = scale * (3 - 2*x[i] + r.NormFloat64())
	}
	a, b := stat.LinearRegression(x, y, nil, false)
	var residuals float64
	for i := range x {
		residuals += math.Pow(y[i]-a-b*x[i], 2)
	}
	// The variance is inverse gamma with shape (n - 3)/2.
	rows := float64(n)
	variance := residuals / (rows - 5)
	centre, spread := stat.PopMeanVariance(x, nil)
	return bound("data x, y; a ~ flat(); b ~ flat(); s ~ halfflat(); for i in range(len(y)) { obs(normal(a + b * x[i], "+
		"s), y[i]) }",
		ppl.Data{"x": x, "y": y}, map[string]Moments{
			"a": {a, math.Sqrt(variance / rows * (1 + centre*centre/spread))}, "b": {b, math.Sqrt(variance / rows / spread)}})
}

// logistic is a slope with few enough rows that they may be separable.
func logistic(r *rand.Rand) (Case, error) {
	n, slope := int(logUniform(r, 3, 100)), uniform(r, -4, 4)
	x, y := make([]float64, n), make([]float64, n)
	for i := range x {
		x[i] = r.NormFloat64()
		if r.Float64() < 1/(1+math.Exp(-slope*x[i])) {
			y[i] = 1
		}
	}
	answer := Integrate(-60, 60, func(b float64) float64 {
		logDensity := -b * b / 200
		for i := range x {
			logDensity -= math.Log1p(math.Exp((1 - 2*y[i]) * b * x[i]))
		}
		return logDensity
	})
	return bound("data x, y; b ~ normal(0, 10); for i in range(len(y)) { obs(bernoulli_logit(b * x[i]), y[i]) }",
		ppl.Data{"x": x, "y": y}, map[string]Moments{"b": answer})
}

// schools is a hierarchical model in centred form, whose posterior is a funnel.
func schools(r *rand.Rand) (Case, error) {
	y, tau, noise := make([]float64, 3+r.IntN(8)), logUniform(r, 0.3, 5), logUniform(r, 0.5, 5)
	for j := range y {
		y[j] = 2 + math.Hypot(tau, noise)*r.NormFloat64()
	}
	centre, spread := stat.PopMeanVariance(y, nil)
	answer := Integrate(0, 40, func(tau float64) float64 {
		n, v := float64(len(y)), tau*tau+noise*noise
		return -tau*tau/50 - (n-1)/2*math.Log(v) - n*spread/(2*v) + distuv.Normal{Sigma: math.Sqrt(25 + v/n)}.LogProb(centre)
	})
	return bound("data y, s; mu ~ normal(0, 5); tau ~ halfnormal(5); for j in range(len(y)) { t[j] ~ normal(mu, tau); "+
		"obs(normal(t[j], s), y[j]) }",
		ppl.Data{"y": y, "s": noise}, map[string]Moments{"tau": answer})
}

// changePoint has a discrete time at which a Poisson rate changes.
func changePoint(r *rand.Rand) (Case, error) {
	y := make([]float64, 8+r.IntN(30))
	at, levels := r.IntN(len(y)), [2]float64{logUniform(r, 1, 20), logUniform(r, 1, 20)}
	for i := range y {
		y[i] = distuv.Poisson{Lambda: levels[min(i/(at+1), 1)], Src: r}.Rand()
	}
	var before, after []Moments
	var logWeights []float64
	prior := distuv.Binomial{N: float64(len(y)), P: 0.5}
	for k := range len(y) + 1 {
		side := func(counts []float64) (Moments, float64) {
			shape, rate := 2.0, 0.2+float64(len(counts))
			for _, count := range counts {
				shape += count
			}
			logGamma, _ := math.Lgamma(shape)
			return Moments{shape / rate, math.Sqrt(shape) / rate}, logGamma - shape*math.Log(rate)
		}
		early, first := side(y[:k])
		late, second := side(y[k:])
		before, after, logWeights = append(before, early), append(after, late),
			append(logWeights, first+second+prior.LogProb(float64(k)))
	}
	return bound(`data y; k ~ binomial(len(y), 0.5); early ~ gamma(2, 0.2); late ~ gamma(2, 0.2)
		for i in range(len(y)) { rate := if (k > i) early else late; obs(poisson(rate), y[i]) }`,
		ppl.Data{"y": y}, map[string]Moments{"early": mixed(before, logWeights), "late": mixed(after, logWeights)})
}

// twoModes observes a square, so that narrow modes of unequal mass lie far apart.
func twoModes(r *rand.Rand) (Case, error) {
	mean, root, noise := uniform(r, -1, 1), uniform(r, 1, 6), logUniform(r, 0.03, 1)
	answer := Integrate(-8, 8, func(x float64) float64 { return -math.Pow(x-mean, 2)/8 - math.Pow((x*x-root*root)/noise, 2)/2 })
	return bound("data m, s, y; x ~ normal(m, 2); obs(normal(square(x), s), y)", ppl.Data{"m": mean, "s": noise, "y": root * root},
		map[string]Moments{"x": answer})
}

// periodic estimates a frequency from a few points of a wave.
func periodic(r *rand.Rand) (Case, error) {
	n, frequency, noise := 1+r.IntN(12), uniform(r, 0, 10), logUniform(r, 0.1, 0.5)
	t, y := make([]float64, n), make([]float64, n)
	for i := range t {
		t[i] = uniform(r, 0, 10)
		y[i] = math.Sin(frequency*t[i]) + noise*r.NormFloat64()
	}
	answer := Integrate(0, 10, func(f float64) (logDensity float64) {
		for i := range t {
			logDensity -= math.Pow((y[i]-math.Sin(f*t[i]))/noise, 2) / 2
		}
		return logDensity
	})
	return bound("data t, y, s; f ~ uniform(0, 10); for i in range(len(y)) { obs(normal(sin(f * t[i]), s), y[i]) }",
		ppl.Data{"t": t, "y": y, "s": noise}, map[string]Moments{"f": answer})
}

// conflict has heavy-tailed data far out in a normal prior. Either may win, or each
// may keep a mode.
func conflict(r *rand.Rand) (Case, error) {
	y, n, noise := uniform(r, 3, 12), float64(1+r.IntN(4)), logUniform(r, 0.02, 0.5)
	answer := Integrate(-8, 16, func(x float64) float64 { return -x*x/2 - 2*n*math.Log1p(math.Pow((x-y)/noise, 2)/3) })
	return bound("data n, s, y; x ~ normal(0, 1); for i in range(n) { obs(studentt(3, x, s), y) }",
		ppl.Data{"n": n, "s": noise, "y": y},
		map[string]Moments{"x": answer})
}

// upperBound has a density that jumps at the greatest datum.
func upperBound(r *rand.Rand) (Case, error) {
	y, limit, greatest := make([]float64, int(logUniform(r, 1, 200))), uniform(r, 1, 99), 0.0
	for i := range y {
		y[i] = uniform(r, 0, limit)
		greatest = max(greatest, y[i])
	}
	answer := Integrate(greatest, 100, func(b float64) float64 { return -float64(len(y)) * math.Log(b) })
	return bound("data y; b ~ uniform(0, 100); for i in range(len(y)) { obs(uniform(0, b), y[i]) }", ppl.Data{"y": y},
		map[string]Moments{"b": answer})
}
