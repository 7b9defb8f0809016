package gen

import (
	"fmt"
	"strings"
)

// Each of the likelihoods writes a whole study. One that is listed twice has twice the share.
var likelihoods = []func(*study){
	(*study).measurements, (*study).measurements, (*study).measurements, (*study).amounts, (*study).counts,
	(*study).choices, (*study).clusters, (*study).series, (*study).hierarchy,
}

// noise adds a scale that is from a fiftieth of a signal's size to all of it.
func (s *study) noise(size float64) string { return s.positive("sigma", size*s.logUniform(0.02, 1)) }

// measurements are real numbers, whose noise may be heavy-tailed, skewed, uneven or censored.
func (s *study) measurements() {
	size := s.unit()
	mean, sd := "m := "+s.predictor(size), s.noise(size)
	switch s.r.IntN(9) {
	case 0:
		s.observe(fmt.Sprintf("studentt(1 + %s, m, %s)", s.positive("nu", 5), sd), mean)
	case 1:
		s.observe(fmt.Sprintf("skewnormal(m, %s, %s)", sd, s.signed("skew", 0, 2)), mean)
	case 2:
		s.observe(fmt.Sprintf("normal(m, hypot(%s, %s * m))", sd, s.positive("cv", 0.15)), mean)
	case 3: // outliers
		s.observe(fmt.Sprintf("mixture([1 - %s, %[1]s], [normal(m, %s), normal(m, 6 * %[2]s)])", s.share("w", 0.03, 0.25), sd), mean)
	case 4:
		s.observe(fmt.Sprintf("%s(m, %s)", []string{"logistic", "gumbel", "cauchy"}[s.r.IntN(3)], sd), mean)
	default:
		s.observe(fmt.Sprintf("normal(m, %s)", sd), mean)
	}
}

// amounts are positive, as costs and lifetimes are.
func (s *study) amounts() {
	unit := s.unit()
	mean := fmt.Sprintf("m := %.3g * exp(%s)", unit, s.predictor(0.7))
	switch s.r.IntN(4) {
	case 0:
		s.observe(fmt.Sprintf("lognormal(log(m), %s)", s.noise(1)), mean)
	case 1:
		s.observe(fmt.Sprintf("gamma(%s, %[1]s / m)", s.positive("shape", s.logUniform(1, 30))), mean)
	case 2:
		s.observe(fmt.Sprintf("censored(weibull(%s, m), 0, %.3g)", s.positive("shape", 2), unit*s.logUniform(2, 10)), mean)
	default:
		s.observe(fmt.Sprintf("truncated(normal(m, %s), 0, inf)", s.noise(unit)), mean)
	}
}

func (s *study) counts() {
	rate := fmt.Sprintf("m := %.3g + %s", s.between(-1, 4), s.predictor(0.7))
	switch s.r.IntN(4) {
	case 0:
		s.observe(fmt.Sprintf("negbinomial(exp(m), %s)", s.positive("phi", s.logUniform(1, 20))), rate)
	case 1:
		s.observe(fmt.Sprintf("mixture([%s, 1 - %[1]s], [0, poisson(exp(m))])", s.share("w", 0.05, 0.5)), rate)
	default:
		s.observe("poisson_log(m)", rate)
	}
}

// choices are successes, proportions and ratings.
func (s *study) choices() {
	odds, trials := "m := "+s.predictor(1.2), int(s.logUniform(2, 200))
	switch s.r.IntN(6) {
	case 0:
		s.observe(fmt.Sprintf("binomial_logit(%d, m)", trials), odds)
	case 1:
		s.observe(fmt.Sprintf("betabinomial(%d, %s * sigmoid(m), %[2]s * sigmoid(-m))", trials, s.positive("phi", 10)), odds)
	case 2: // some answers are guesses
		s.observe(fmt.Sprintf("binomial(%d, %s / 2 + (1 - %[2]s) * sigmoid(m))", trials, s.share("w", 0.02, 0.3)), odds)
	case 3:
		cuts := 2 + s.r.IntN(3)
		s.both("cuts ~ ordered(normal(0, 2), %d)", cuts)
		s.observe("ordered_logistic(m, cuts)", odds)
	default:
		s.observe("bernoulli_logit(m)", odds)
	}
}

// clusters are a mixture of two or three parts, which may overlap, and whose labels may swap.
func (s *study) clusters() {
	count, size, kind := 2+s.r.IntN(4)/3, s.unit(), s.r.IntN(4)
	spread, step := size*s.logUniform(0.15, 1), size*float64(s.r.IntN(3))
	sd, parts := "", make([]string, count)
	for k := range parts {
		if kind == 0 {
			parts[k] = fmt.Sprintf("poisson(%s)", s.positive("rate", float64(2+8*k)))
			continue
		}
		if k == 0 || kind == 1 {
			sd = s.positive("sigma", spread)
		}
		parts[k] = fmt.Sprintf("normal(%s, %s)", s.signed("mu", step*float64(k), size), sd)
	}
	s.both("w ~ dirichlet([3 for k in range(%d)])", count)
	s.observe(fmt.Sprintf("mixture(w, [%s])", strings.Join(parts, ", ")))
}

// series are rows that depend on the one before, in their mean or their spread.
func (s *study) series() {
	size := s.unit()
	level, memory, sd := s.signed("a", 0, size), s.share("rho", 0.2, 0.97), s.noise(size)
	mean := fmt.Sprintf("%s + %s * (y[i - 1] - %[1]s)", level, memory)
	switch s.r.IntN(3) {
	case 0:
		sd = fmt.Sprintf("hypot(%s, %s * (y[i - 1] - %s))", sd, s.share("c", 0.2, 0.8), level)
	case 1:
		mean += fmt.Sprintf(" + %s * tanh(y[i - 1] / %s)", s.signed("b", 0, size/2), s.positive("k", size))
	default:
		mean += " + " + s.curve(size/2)
	}
	fmt.Fprintf(&s.process, "y[0] ~ normal(%s, %.3g)\nfor i in range(1, n) { y[i] ~ normal(%s, %s) }\n", level, size, mean, sd)
	fmt.Fprintf(&s.model, "for i in range(1, n) { obs(normal(%s, %s), y[i]) }\n", mean, sd)
}

// hierarchy has many normal effects under normal noise, of which simplification leaves the shared latents.
func (s *study) hierarchy() {
	size := s.unit()
	count := max(3, min(int(float64(s.rows)/s.logUniform(1, 10)), 40))
	mean := s.signed("a", 0, size) + " + " + s.effects(count, size, s.chance(0.3), true)
	if s.chance(0.5) {
		mean += " + " + s.linear(size)
	}
	s.observe(fmt.Sprintf("normal(%s, %s)", mean, s.noise(2*size)))
}
