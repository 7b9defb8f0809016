// Package structured simulates large hierarchies and series, by code that owes nothing to the library.
package structured

import (
	"fmt"
	"math"
	"math/rand/v2"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat/distuv"

	"github.com/metappl/metappl/ppl"
)

// Case is a model, its data, and the values that made them.
type Case struct {
	Text  string
	Data  ppl.Data
	Truth map[string]float64
}

func random() *rand.Rand { return rand.New(rand.NewPCG(2026, 0)) }

func flip(r *rand.Rand, logit float64) float64 {
	return distuv.Bernoulli{P: 1 / (1 + math.Exp(-logit)), Src: r}.Rand()
}

// effects draws an array of normals, and adds it to the truth.
func (c Case) effects(r *rand.Rand, name string, n int, mean, sd float64) []float64 {
	values := make([]float64, n)
	for j := range values {
		values[j] = mean + sd*r.NormFloat64()
		c.Truth[fmt.Sprintf("%s[%d]", name, j)] = values[j]
	}
	return values
}

// Skill is a rating of players from matches between random pairs.
func Skill(players, matches int) Case {
	r, c := random(), Case{Truth: map[string]float64{"spread": 1}, Text: `data players, first, second, won
spread ~ halfnormal(2)
for j in range(players) { skill[j] ~ normal(0, spread) }
for i in range(len(won)) { obs(bernoulli_logit(skill[first[i]] - skill[second[i]]), won[i]) }`}
	skills, first, second, won := c.effects(r, "skill", players, 0, 1), make([]int, matches), make([]int, matches), make([]float64, matches)
	for i := range won {
		first[i] = r.IntN(players)
		second[i] = (first[i] + 1 + r.IntN(players-1)) % players
		won[i] = flip(r, skills[first[i]]-skills[second[i]])
	}
	c.Data = ppl.Data{"players": players, "first": first, "second": second, "won": won}
	return c
}

// Volatility is a series of returns whose log variance is an autoregression.
func Volatility(steps int, centred bool) Case {
	const level, persistence, shock = -1, 0.95, 0.25
	path := `h[0] ~ normal(level, shock / sqrt(1 - persistence^2))
for t in range(1, len(y)) { h[t] ~ normal(level + persistence * (h[t - 1] - level), shock) }`
	if !centred {
		path = `for t in range(len(y)) { z[t] ~ normal(0, 1) }
h[0] := level + z[0] * shock / sqrt(1 - persistence^2)
for t in range(1, len(y)) { h[t] := level + persistence * (h[t - 1] - level) + shock * z[t] }`
	}
	c := Case{Truth: map[string]float64{"level": level, "persistence": persistence, "shock": shock}, Text: `data y
level ~ normal(0, 5); persistence ~ uniform(-1, 1); shock ~ halfcauchy(1)
` + path + "\nfor t in range(len(y)) { obs(normal(0, exp(h[t] / 2)), y[t]) }"}
	r, y, h := random(), make([]float64, steps), float64(level)
	for t := range y {
		h = level + persistence*(h-level) + shock*r.NormFloat64()
		c.Truth[fmt.Sprintf("h[%d]", t)], y[t] = h, math.Exp(h/2)*r.NormFloat64()
	}
	c.Data = ppl.Data{"y": y}
	return c
}

// Regression has two covariates, and an intercept for each group. Its outcomes are normal, or else yes or no.
func Regression(rows, groups int, logistic, centred bool) Case {
	const mean, spread, b, d = 0.3, 0.7, 0.5, -0.2
	intercepts, outcome := "e[j] ~ normal(mean, spread)", "bernoulli_logit(%s)"
	if !centred {
		intercepts = "z[j] ~ normal(0, 1); e[j] := mean + spread * z[j]"
	}
	c := Case{Truth: map[string]float64{"mean": mean, "spread": spread, "b": b, "d": d}, Text: `data groups, group, x, w, y
mean ~ normal(0, 5); spread ~ halfnormal(1); b ~ normal(0, 2); d ~ normal(0, 2)
for j in range(groups) { ` + intercepts + " }\n"}
	if !logistic {
		c.Text, c.Truth["noise"], outcome = c.Text+"noise ~ halfnormal(2)\n", 1, "normal(%s, noise)"
	}
	c.Text += "for i in range(len(y)) { obs(" + fmt.Sprintf(outcome, "e[group[i]] + b * x[i] + d * w[i]") + ", y[i]) }"
	r := random()
	e, group := c.effects(r, "e", groups, mean, spread), make([]int, rows)
	x, w, y := make([]float64, rows), make([]float64, rows), make([]float64, rows)
	for i := range y {
		group[i], x[i], w[i] = r.IntN(groups), r.NormFloat64(), r.NormFloat64()
		y[i] = e[group[i]] + b*x[i] + d*w[i]
		if logistic {
			y[i] = flip(r, y[i])
		} else {
			y[i] += r.NormFloat64()
		}
	}
	c.Data = ppl.Data{"groups": groups, "group": group, "x": x, "w": w, "y": y}
	return c
}

// Trial is a pooled test of four arms in five segments, with so many visitors to a cell.
func Trial(visitors int) Case {
	r, c := random(), Case{Truth: map[string]float64{"spread": 0.1}, Text: `data visitors, orders
base ~ normal(-3, 1); spread ~ halfnormal(0.2)
for a in range(4) { arm[a] ~ normal(0, 0.3) }
for s in range(5) { segment[s] ~ normal(0, 0.5) }
for i in range(20) {
  cell[i] ~ normal(0, spread)
  obs(binomial_logit(visitors, base + arm[i % 4] + segment[i % 5] + cell[i]), orders[i])
}`}
	arms, segments, orders := c.effects(r, "arm", 4, 0, 0.3), c.effects(r, "segment", 5, 0, 0.5), make([]float64, 20)
	for i, cell := range c.effects(r, "cell", 20, 0, 0.1) {
		orders[i] = distuv.Binomial{N: float64(visitors), P: 1 / (1 + math.Exp(3-arms[i%4]-segments[i%5]-cell)), Src: r}.Rand()
	}
	c.Data = ppl.Data{"visitors": visitors, "orders": orders}
	return c
}

// Seasonal returns the numbered draw from the prior of a model like posteriordb's uk_drivers, whose own priors are flat: a level
// that walks within bounds, monthly effects that drift, and two covariates.
func Seasonal(months int, seed uint64) Case {
	const bound = 0.3
	c := Case{Truth: map[string]float64{}, Text: `data x, w, y
beta ~ normal(0, 0.3); lambda ~ normal(0, 0.3)
for k in range(3) { gap[k] ~ halfnormal(0.02); sigma[k] := sum(gap[j] for j in range(k + 1)) }
for t in range(11) { seasonal[t] ~ normal(0, 0.1) }
for t in range(11, len(y)) { seasonal[t] ~ normal(-sum(seasonal[s] for s in range(t - 11, t)), sigma[0]) }
for t in range(len(y)) { mu[t] ~ uniform(-0.3, 0.3) }
for t in range(1, len(y)) { factor(logpdf(normal(mu[t - 1], sigma[1]), mu[t])) }
for t in range(len(y)) { obs(normal(mu[t] + beta * x[t] + lambda * w[t] + seasonal[t], sigma[2]), y[t]) }`}
	r, gap, mu := rand.New(rand.NewPCG(seed, 1)), make([]float64, 3), []float64{math.Inf(1)}
	// The bounds weigh on the scales too, so those are drawn again with each walk that leaves them.
	for floats.Norm(mu, math.Inf(1)) > bound {
		for k := range gap {
			gap[k] = 0.02 * math.Abs(r.NormFloat64())
		}
		mu = append(mu[:0], bound*(2*r.Float64()-1))
		for t := range months - 1 {
			mu = append(mu, mu[t]+(gap[0]+gap[1])*r.NormFloat64())
		}
	}
	beta, lambda := 0.3*r.NormFloat64(), 0.3*r.NormFloat64()
	seasonal, x, w, y := make([]float64, months), make([]float64, months), make([]float64, months), make([]float64, months)
	for t := range y {
		seasonal[t] = 0.1 * r.NormFloat64()
		if t >= 11 {
			seasonal[t] = gap[0]*r.NormFloat64() - floats.Sum(seasonal[t-11:t])
		}
		x[t], w[t] = -2.3+0.15*math.Sin(float64(t)/15), float64(8*t/(7*months))
		y[t] = mu[t] + beta*x[t] + lambda*w[t] + seasonal[t] + floats.Sum(gap)*r.NormFloat64()
	}
	c.Data = ppl.Data{"x": x, "w": w, "y": y}
	c.Truth = map[string]float64{
		"beta": beta, "lambda": lambda, "gap[0]": gap[0], "gap[1]": gap[1], "gap[2]": gap[2], "mu[0]": mu[0], "seasonal[11]": seasonal[11],
	}
	return c
}
