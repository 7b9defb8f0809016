package main

import (
	"fmt"
	"math"
	"math/rand/v2"
	"strings"

	"github.com/metappl/metappl/gen"
	"github.com/metappl/metappl/ppl"
)

// foundationCorpus is all that the shipped network is trained on. Every program is
// generated, and no real data set is read.
func foundationCorpus() gen.Class {
	paper := gen.Mixture(gen.Gauss(), gen.Hierl(), gen.Hierd(),
		gen.Milky(), gen.Hierl(), gen.Hierd(), gen.Hierd(), gen.Cluster(), gen.RB())
	trees := gen.Mixture(gen.Ext1(), gen.Ext2(), gen.Mulmod(), gen.Milkyo())
	graphs, regressions := written(randomGraph), written(regression)
	return gen.Mixture(paper, paper, paper, gen.Augmented(paper, 5),
		gen.Mixture(trees, gen.Augmented(gen.Mixture(trees, graphs), 3)),
		graphs, written(discreteGraph), written(oneSample), regressions, regressions, written(hierarchy))
}

// writer builds a program's text and data. Its observations are placeholders,
// since training executes the program to draw them.
type writer struct {
	*rand.Rand
	text strings.Builder
	data ppl.Data
}

func written(write func(*writer)) gen.Class {
	return gen.ClassFunc(func(r *rand.Rand) (*ppl.Program, error) {
		w := writer{Rand: r, data: ppl.Data{}}
		write(&w)
		p, err := ppl.Parse(w.text.String())
		if err != nil || len(w.data) == 0 {
			return p, err
		}
		return p.Bind(w.data)
	})
}

func (w *writer) line(format string, args ...any) { fmt.Fprintf(&w.text, format+"\n", args...) }

// scale draws a number whose logarithm is uniform.
func (w *writer) scale(lo, hi float64) float64 { return lo * math.Pow(hi/lo, w.Float64()) }

func (w *writer) one(options ...string) string { return options[w.IntN(len(options))] }

func (w *writer) column(name string, rows int, value func(row int) float64) {
	values := make([]float64, rows)
	for row := range values {
		values[row] = value(row)
	}
	w.data[name] = values
	w.line("data %s", name)
}

// location returns a distribution on the real line, most often normal.
func (w *writer) location(centre, scale any) string {
	return fmt.Sprintf(w.one("normal(%v, %v)", "normal(%v, %v)", "normal(%v, %v)", "normal(%v, %v)", "normal(%v, %v)",
		"normal(%v, %v)", "studentt(4, %v, %v)", "laplace(%v, %v)"), centre, scale)
}

// positive returns a distribution of positive values of about the given size.
func (w *writer) positive(size float64) string {
	shape := w.scale(1, 8)
	switch w.IntN(8) {
	case 0, 1:
		return fmt.Sprintf("halfcauchy(%v)", size)
	case 2:
		return fmt.Sprintf("exponential(%v)", 1/size)
	case 3:
		return fmt.Sprintf("lognormal(%v, %v)", math.Log(size), w.scale(0.3, 1.5))
	case 4:
		return fmt.Sprintf(w.one("gamma(%[1]v, %[2]v)", "invgamma(%[1]v, %[3]v)"), shape, shape/size, shape*size)
	case 5:
		return fmt.Sprintf("uniform(0, %v)", 3*size)
	}
	return fmt.Sprintf("halfnormal(%v)", size)
}

// covariate adds a column that is binary, positive or normal, and often far from
// centred. It shares a part of its variation with common, and returns its size.
func (w *writer) covariate(name string, common []float64) (size float64) {
	kind, unit, share, offset := w.IntN(5), w.scale(0.1, 30), w.Float64()*float64(w.IntN(2)), 0.0
	if w.IntN(2) == 0 {
		offset = w.scale(0.3, 20)
	}
	w.column(name, len(common), func(row int) float64 {
		x := math.Sqrt(share)*common[row] + math.Sqrt(1-share)*w.NormFloat64()
		switch kind {
		case 0:
			x = (1 + math.Copysign(1, x-0.3)) / 2
		case 1:
			x = unit * math.Exp(0.6*x)
		default:
			x = unit * (x + offset)
		}
		size += x * x / float64(len(common))
		return x
	})
	return math.Sqrt(size) + 0.01
}

// predictor adds coefficients whose terms have about the given size, and returns
// the sum of the terms in row i.
func (w *writer) predictor(terms, rows int, size float64) string {
	common, sum := make([]float64, rows), ""
	for row := range common {
		common[row] = w.NormFloat64()
	}
	for k := range terms {
		x := fmt.Sprint("x", k)
		w.line("b%d ~ %s", k, w.location(0, size*w.scale(0.3, 3)/w.covariate(x, common)))
		sum += fmt.Sprintf(" + b%d * %s[i]", k, x)
	}
	return sum
}

// response picks a likelihood. It returns the size that suits its predictor, and
// the likelihood with %s in the predictor's place.
func (w *writer) response() (size float64, likelihood string) {
	switch size = w.scale(0.1, 300); w.IntN(10) {
	case 0, 1:
		return w.scale(0.5, 2), "bernoulli_logit(%s)"
	case 2:
		return w.scale(0.3, 1), w.one("poisson_log(%s)", "poisson_log(%s)", "binomial_logit(10, %s)")
	case 3:
		return size, w.location("%s", size*w.scale(0.1, 2))
	}
	w.line("sigma ~ %s", w.positive(size*w.scale(0.1, 3)))
	return size, w.location("%s", "sigma")
}

func (w *writer) observeRows(rows int, likelihood string) {
	w.line("for i in range(%d) { obs(%s, 1) }", rows, likelihood)
}

// regression is a generalised linear model with one to seven covariates.
func regression(w *writer) {
	rows, terms := int(w.scale(8, 150)), int(w.scale(1, 8))
	if w.IntN(6) == 0 && terms < 3 {
		rows *= 6
	}
	size, likelihood := w.response()
	intercept := "0"
	if w.IntN(8) > 0 {
		intercept = "a"
		w.line("a ~ %s", w.location(0, size*w.scale(0.5, 3)))
	}
	w.observeRows(rows, fmt.Sprintf(likelihood, intercept+w.predictor(terms, rows, size)))
}

// hierarchy gives each group an effect, centred or not, and sometimes crosses the
// groups with a second set of effects.
func hierarchy(w *writer) {
	groups := int(w.scale(3, 20))
	rows := groups * int(w.scale(1, 9))
	size, likelihood := w.response()
	w.line("mu ~ %s", w.location(0, size*w.scale(0.5, 3)))
	if spread := size * w.scale(0.2, 1.5); w.IntN(4) == 0 {
		w.line("tau := %v", spread)
	} else {
		w.line("tau ~ %s", w.positive(spread))
	}
	w.line("for j in range(%d) { %s }", groups, w.one("a[j] ~ normal(mu, tau)", "z[j] ~ normal(0, 1); a[j] := mu + tau * z[j]"))
	mean := fmt.Sprintf("a[i %% %d]", groups)
	switch w.IntN(4) {
	case 0:
		mean += w.predictor(1, rows, size)
	case 1:
		w.line("for k in range(%d) { c[k] ~ normal(0, %v) }", rows/groups, size)
		mean += fmt.Sprintf(" %s c[floor(i / %d)]", w.one("+", "-"), groups)
	}
	w.observeRows(rows, fmt.Sprintf(likelihood, mean))
}

// oneSample is a sample from one distribution whose parameters are unknown.
func oneSample(w *writer) {
	size := w.scale(0.1, 50)
	var likelihood string
	switch w.IntN(6) {
	case 0:
		w.line("p ~ %s", w.one("uniform(0, 1)", fmt.Sprintf("beta(%v, %v)", w.scale(0.7, 10), w.scale(0.7, 10))))
		likelihood = w.one("bernoulli(p)", "binomial(12, p)")
	case 1:
		w.line("rate ~ %s", w.positive(size))
		likelihood = w.one("poisson(rate)", "poisson(rate)", "exponential(rate)", "gamma(3, rate)", "normal(0, rate)")
	case 2:
		w.line("mu ~ %s", w.location(size*w.NormFloat64(), size))
		likelihood = w.location("mu", size*w.scale(0.05, 3))
	default:
		likelihood = w.one(w.location("mu", "s"), w.location("mu", "s"), "N(mu, s)", "lognormal(mu, s)")
		if likelihood == "lognormal(mu, s)" {
			size = w.scale(0.2, 1)
		}
		w.line("mu ~ %s", w.location(size*w.NormFloat64(), size*w.scale(0.5, 5)))
		w.line("s ~ %s", w.positive(size*w.scale(0.2, 2)))
	}
	if w.IntN(3) == 0 {
		w.line("obs(%s, [1%s])", likelihood, strings.Repeat(", 1", w.IntN(8)))
	} else {
		w.observeRows(int(w.scale(2, 200)), likelihood)
	}
}

// randomGraph is a small network of real latents, with a few bends and switches.
func randomGraph(w *writer) {
	size, latents := w.scale(0.3, 10), 1+w.IntN(6)
	mean := func(earlier int) string {
		if earlier == 0 || w.IntN(6) == 0 {
			return fmt.Sprint(size * w.NormFloat64())
		}
		a, b := fmt.Sprint("z", earlier-1-w.IntN(min(earlier, 3))), fmt.Sprint("z", w.IntN(earlier))
		return fmt.Sprintf(w.one("%[1]s", "%[1]s", "%[1]s", "%[3]v * %[1]s", "%[1]s + %[3]v", "%[1]s + %[2]s", "%[1]s - %[2]s",
			"%[1]s + %[3]v * %[2]s", "%[3]v * tanh(%[1]s)", "if (%[1]s > 0) %[2]s else %[3]v"), a, b, w.NormFloat64())
	}
	for k := range latents {
		w.line("z%d ~ %s", k, w.location(mean(k), size*w.scale(0.2, 2)))
	}
	for range 1 + w.IntN(latents+1) {
		w.line("obs(%s, 1)", w.location(mean(latents), size*w.scale(0.1, 2)))
	}
}

// discreteGraph is a small network of Bernoulli latents, or a categorical one,
// with noisy observations.
func discreteGraph(w *writer) {
	if classes := 2 + w.IntN(5); w.IntN(5) == 0 {
		var weights, means []string
		for range classes {
			weights, means = append(weights, fmt.Sprint(w.scale(0.1, 1))), append(means, fmt.Sprint(2*w.NormFloat64()))
		}
		w.line("k ~ categorical(%s); m := [%s]", strings.Join(weights, ", "), strings.Join(means, ", "))
		w.line("obs(%s, [1%s])", w.location("m[k]", w.scale(0.3, 3)), strings.Repeat(", 1", w.IntN(3)))
		return
	}
	latents := 2 + w.IntN(4)
	test := func(earlier int) string {
		a, b := w.IntN(earlier), w.IntN(earlier)
		if a == b {
			return fmt.Sprint("c", a)
		}
		return fmt.Sprintf("c%d %s c%d", a, w.one("||", "||", "&&"), b)
	}
	coin := func(earlier int) string {
		p, q := 1-w.scale(0.01, 0.7), w.scale(0.01, 0.7)
		if w.IntN(4) == 0 {
			p, q = q, p
		}
		return fmt.Sprintf("bernoulli(if (%s) %v else %v)", test(earlier), p, q)
	}
	for k := range latents {
		if k == 0 || w.IntN(2) == 0 {
			w.line("c%d ~ bernoulli(%v)", k, 0.05+0.9*w.Float64())
		} else {
			w.line("c%d ~ %s", k, coin(k))
		}
	}
	for k := range 1 + w.IntN(3) {
		switch switched := fmt.Sprintf("if (%s) %v else %v", test(latents), 2*w.NormFloat64(), 2*w.NormFloat64()); w.IntN(4) {
		case 0:
			w.line("obs(normal(%s, %v), 1)", switched, w.scale(0.3, 3))
		case 1:
			w.line("z%d ~ normal(%s, %v); obs(normal(z%[1]d, %[4]v), 1)", k, switched, w.scale(0.3, 2), w.scale(0.3, 2))
		default:
			w.line("obs(%s, 1)", coin(latents))
		}
	}
}
