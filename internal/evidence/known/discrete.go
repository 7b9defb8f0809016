package known

import (
	"fmt"
	"math"
	"math/rand/v2"
	"strings"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/metappl/metappl/ppl"
)

// chance returns the share of the weight that is on the states for which holds is true.
func chance(logWeights []float64, holds func(state int) bool) float64 {
	all := floats.LogSumExp(logWeights)
	return total(len(logWeights), func(state int) float64 { return indicator(holds(state)) * math.Exp(logWeights[state]-all) })
}

func bitIsClear(k int) func(state int) bool { return func(state int) bool { return state>>k&1 == 0 } }

func logBernoulli(outcome, p float64) float64 { return math.Log(outcome*p + (1-outcome)*(1-p)) }

// rareCauses is a noisy-or network whose findings only rare causes explain.
func rareCauses(r *rand.Rand) (Case, error) {
	var source strings.Builder
	causes := 1 + r.IntN(6)
	logWeights := make([]float64, 1<<causes)
	for k := range causes {
		p := logUniform(r, 1e-7, 0.1)
		fmt.Fprintf(&source, "c%d ~ bernoulli(%v)\n", k, p)
		for state := range logWeights {
			logWeights[state] += logBernoulli(float64(state>>k&1), p)
		}
	}
	for range 1 + r.IntN(6) {
		leak, outcome := logUniform(r, 1e-8, 0.01), indicator(r.IntN(4) > 0)
		absent, text := fill(len(logWeights), func(int) float64 { return 1 - leak }), fmt.Sprintf("(1 - %v)", leak)
		for _, k := range r.Perm(causes)[:1+r.IntN(causes)] {
			strength := uniform(r, 0.3, 0.99)
			text += fmt.Sprintf(" * (1 - %v * c%d)", strength, k)
			for state := range absent {
				absent[state] *= 1 - strength*float64(state>>k&1)
			}
		}
		fmt.Fprintf(&source, "obs(bernoulli(1 - %s), %v)\n", text, outcome)
		for state := range logWeights {
			logWeights[state] += logBernoulli(outcome, 1-absent[state])
		}
	}
	var events []Event
	for k := range causes {
		events = append(events, Event{fmt.Sprint("c", k), 0, chance(logWeights, bitIsClear(k))})
	}
	return solved(source.String(), nil, nil, events...)
}

// overStates solves a program of a continuous x and a discrete k.
func overStates(source string, data ppl.Data, p prior, priors []float64, logLikelihood func(k int, x float64) float64,
	hints ...float64) (Case, error) {
	parts, logWeights := make([]Moments, len(priors)), make([]float64, len(priors))
	for k, share := range priors {
		q := p.integrate(fine, func(x float64) float64 { return logLikelihood(k, x) }, hints...)
		parts[k], logWeights[k] = q.asinh(), math.Log(share)+q.logTotal()
	}
	first := Event{"k", 0, chance(logWeights, func(k int) bool { return k == 0 })}
	return solved(source, data, map[string]Moments{"x": mixed(parts, logWeights)}, first)
}

// rareFault is a sensor that seldom fails, and then has an offset or more noise.
func rareFault(r *rand.Rand) (Case, error) {
	rare, noise, p := logUniform(r, 1e-7, 0.01), logUniform(r, 0.05, 1), realPrior(r, 0, 1)
	offset, stretch := oneOf(r, 0, uniform(r, 3, 10)), oneOf(r, 1, logUniform(r, 3, 30))
	faulty := indicator(r.IntN(3) > 0)
	y := fill(between(r, 1, 8), func(int) float64 { return 0.3 + faulty*offset + noise*(1+faulty*(stretch-1))*r.NormFloat64() })
	source := fmt.Sprintf("data y; k ~ bernoulli(%v); x ~ %v; obs(normal(x + %v * k, if (k > 0) %v else %v), y)", rare, p,
		offset, noise*stretch, noise)
	return overStates(source, ppl.Data{"y": y}, p, []float64{1 - rare, rare}, func(k int, x float64) float64 {
		return total(len(y), func(i int) float64 {
			return logNormal(y[i], x+offset*float64(k),
				noise*math.Pow(stretch, float64(k)))
		})
	}, 0.3, 0.3+offset, 0.3-offset)
}

// switchedLink chooses among three curves for one parameter.
func switchedLink(r *rand.Rand) (Case, error) {
	curves, p := []link{oneOf(r, links...), oneOf(r, links...), oneOf(r, links...)}, realPrior(r, 0, 2)
	weights, truth, noise := fill(3, func(int) float64 { return logUniform(r, 1e-5, 1) }), 2*r.NormFloat64(),
		logUniform(r, 0.05, 1)
	t, curve := fill(between(r, 1, 12), func(int) float64 { return uniform(r, 0.2, 2) }), oneOf(r, curves...)
	y := fill(len(t), func(i int) float64 { return curve.at(truth, t[i]) + noise*r.NormFloat64() })
	source := fmt.Sprintf("data t, y; k ~ categorical(%v, %v, %v); x ~ %v\n"+
		"for i in range(len(y)) { obs(normal(if (k == 0) (%s) else if (k == 1) (%s) else (%s), %v), y[i]) }",
		weights[0], weights[1], weights[2], p, curves[0].text, curves[1].text, curves[2].text, noise)
	return overStates(source, ppl.Data{"t": t, "y": y}, p, weights, func(k int, x float64) float64 {
		return total(len(y), func(i int) float64 { return -square((y[i]-curves[k].at(x, t[i]))/noise) / 2 })
	}, truth, -truth)
}

// thinnedCount sees part of a count, which may be far above its prior.
func thinnedCount(r *rand.Rand) (Case, error) {
	rate, p := logUniform(r, 2, 300), uniform(r, 0.1, 0.9)
	seen := fill(between(r, 1, 3), func(int) float64 { return 0 })
	truth := math.Ceil(rate * logUniform(r, 0.5, 4))
	for i := range seen {
		seen[i] = drawBinomial(r, int(truth), p)
	}
	logFactorial := func(n float64) float64 { v, _ := math.Lgamma(n + 1); return v }
	logWeights := fill(int(3*(truth+rate))+50, func(state int) float64 {
		n := float64(state)
		if n < floats.Max(seen) {
			return math.Inf(-1)
		}
		return n*math.Log(rate) - logFactorial(n) +
			total(len(seen), func(i int) float64 { return logFactorial(n) - logFactorial(n-seen[i]) + n*math.Log1p(-p) })
	})
	mode := floats.MaxIdx(logWeights)
	return solved(fmt.Sprintf("data y; n ~ poisson(%v); obs(binomial(n, %v), y)", rate, p), ppl.Data{"y": seen}, nil,
		Event{"n", float64(mode), chance(logWeights, func(n int) bool { return n <= mode })})
}

// indicators is a mixture with one unknown mean, written with a latent for each row.
func indicators(r *rand.Rand) (Case, error) {
	share, truth, p := logUniform(r, 0.01, 0.6), uniform(r, -6, 6), normalPrior(0, 4)
	y := fill(between(r, 3, 40), func(int) float64 { return indicator(r.Float64() < max(share, 0.2))*truth + r.NormFloat64() })
	row := func(i int, x float64) (both, first float64) {
		first = math.Log1p(-share) - square(y[i])/2
		return logSum(first, math.Log(share)-square(y[i]-x)/2), first
	}
	q := p.integrate(fine, func(x float64) float64 {
		return total(len(y), func(i int) float64 { both, _ := row(i, x); return both })
	}, truth)
	all := q.logTotal()
	first := total(len(q.xs), func(k int) float64 {
		both, first := row(0, q.xs[k])
		return math.Exp(q.logMasses[k] - all + first - both)
	})
	source := fmt.Sprintf("data y; x ~ %v; for i in range(len(y)) { z[i] ~ bernoulli(%v); obs(normal(z[i] * x, 1), y[i]) }",
		p, share)
	return solved(source, ppl.Data{"y": y}, ofX(q), Event{"z[0]", 0, first})
}

// selection includes each of a few correlated predictors with a small probability.
func selection(r *rand.Rand) (Case, error) {
	const slab = 2
	count, rows, rare := 1+r.IntN(5), between(r, 6, 30), logUniform(r, 1e-5, 0.3)
	x, y := make([][]float64, rows), make([]float64, rows)
	truth := fill(count, func(int) float64 { return oneOf(r, 0, slab*r.NormFloat64()) })
	for i := range x {
		common := r.NormFloat64()
		x[i] = fill(count, func(int) float64 { return common + r.NormFloat64() })
		y[i] = floats.Dot(x[i], truth) + r.NormFloat64()
	}
	logWeights := fill(1<<count, func(state int) float64 {
		in := func(k int) float64 { return float64(state >> k & 1) }
		precision, pull := mat.NewSymDense(count, nil), mat.NewVecDense(count, nil)
		for j := range count {
			pull.SetVec(j, in(j)*total(rows, func(i int) float64 { return x[i][j] * y[i] }))
			for k := range j + 1 {
				precision.SetSym(j, k, indicator(j == k)/(slab*slab)+in(j)*in(k)*total(rows,
					func(i int) float64 { return x[i][j] * x[i][k] }))
			}
		}
		var factor mat.Cholesky
		var mean mat.VecDense
		if !factor.Factorize(precision) || factor.SolveVecTo(&mean, pull) != nil {
			return math.NaN()
		}
		return (mat.Dot(&mean, pull)-factor.LogDet())/2 + total(count, func(k int) float64 { return logBernoulli(in(k), rare) })
	})
	var events []Event
	for k := range count {
		events = append(events, Event{fmt.Sprintf("z[%d]", k), 0, chance(logWeights, bitIsClear(k))})
	}
	return solved(fmt.Sprintf("data x, y; for k in range(%d) { z[k] ~ bernoulli(%v); b[k] ~ normal(0, %v) }\n"+
		"for i in range(len(y)) { obs(normal(sum(z[k] * b[k] * x[i][k] for k in range(%[1]d)), 1), y[i]) }", count, rare, slab),
		ppl.Data{"x": x, "y": y}, nil, events...)
}
