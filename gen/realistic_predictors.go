package gen

import (
	"fmt"
	"math"
	"strings"
)

// predictor returns an expression of row i that varies by about size.
func (s *study) predictor(size float64) string {
	var terms []string
	if s.chance(0.6) {
		terms = append(terms, s.curve(size))
	}
	if s.chance(0.2) {
		terms = append(terms, s.groups(size))
	}
	if s.chance(0.25) || terms == nil {
		terms = append(terms, s.linear(size))
	}
	if s.chance(0.7) {
		terms = append(terms, s.signed("a", 0, size))
	}
	return strings.Join(terms, " + ")
}

// linear returns a regression on covariates that may be correlated, uncentred or binary.
func (s *study) linear(size float64) string {
	count, correlation := int(s.logUniform(1, 13)), s.between(0, 0.98)
	common := make([]float64, s.rows)
	for i := range common {
		common[i] = s.r.NormFloat64()
	}
	terms := make([]string, count)
	for k := range terms {
		unit, offset, binary := s.unit(), s.r.NormFloat64(), s.chance(0.25)
		x := s.column("x", func(i int) float64 {
			z := correlation*common[i] + math.Sqrt(1-correlation*correlation)*s.r.NormFloat64() + offset
			if binary {
				return unit * max(math.Copysign(1, z), 0)
			}
			return unit * z
		})
		terms[k] = fmt.Sprintf("%s * %s[i]", s.signed("b", 0, size/unit/math.Sqrt(float64(count))), x)
	}
	return strings.Join(terms, " + ")
}

// times adds a positive, rising covariate, and returns its name and greatest value.
func (s *study) times() (name string, span float64) {
	span = s.unit() * s.logUniform(1, 30)
	crowding := s.between(1, 2.5)
	return s.column("t", func(i int) float64 {
		return span * math.Pow((float64(i)+s.between(0.2, 1))/float64(s.rows), crowding)
	}), span
}

// curve returns a nonlinear function of time. Its bend may lie beyond the data, which leaves a ridge.
func (s *study) curve(size float64) string {
	times, span := s.times()
	t, bend := times+"[i]", span*s.logUniform(0.1, 1.5)
	height := s.positive("h", 2*size)
	switch s.r.IntN(13) {
	case 0: // saturation
		return fmt.Sprintf("%s * %s / (%s + %[2]s)", height, t, s.positive("k", bend))
	case 1: // saturation with a free steepness
		return fmt.Sprintf("%s / (1 + (%s / %s) ^ %s)", height, s.positive("k", bend), t, s.positive("p", 2))
	case 2:
		return fmt.Sprintf("%s * exp(-%s * %s)", height, s.positive("k", 1/bend), t)
	case 3: // two decays, which can swap
		return fmt.Sprintf("%s * exp(-%s * %s) + %s * exp(-%s * %[3]s)",
			height, s.positive("k", 4/bend), t, s.positive("h", size), s.positive("k", 1/bend))
	case 4: // Gompertz's growth
		return fmt.Sprintf("%s * exp(-%s * exp(-%s / %s))", height, s.positive("c", 3), t, s.positive("k", bend/2))
	case 5:
		return fmt.Sprintf("%s * tanh((%s - %s) / %s) / 2", height, t, s.signed("m", span/2, span/4), s.positive("k", bend/3))
	case 6: // a stretched exponential
		return fmt.Sprintf("-%s * expm1(-(%s / %s) ^ %s)", height, t, s.positive("k", bend), s.positive("p", 1.2))
	case 7: // a peak
		return fmt.Sprintf("%s / (1 + square((%s - %s) / %s))", height, t, s.signed("m", span/2, span/5), s.positive("k", bend/4))
	case 8: // a wave, whose frequency has aliases
		frequency := s.logUniform(3, 12) / span
		return fmt.Sprintf("%s * sin(%s * %s + %s) / 2", height,
			s.parameter("f", frequency, "lognormal(%.3g, 0.3)", math.Log(frequency)+0.2*s.r.NormFloat64()), t,
			s.parameter("phase", s.between(-2, 2), "uniform(-pi, pi)"))
	case 9: // a hinge
		return fmt.Sprintf("%s * softplus((%s - %s) / %.3g) / 8", height, t, s.signed("m", span/2, span/6), span/16)
	case 10: // only a product is identified
		return fmt.Sprintf("%s * %s * %s", height, s.positive("k", 1/span), t)
	case 11: // the sign of a root is barely identified
		return fmt.Sprintf("%s * square(%s * %s - %s) / 4", height, s.signed("b", 0, 1/span), t, s.signed("c", 0.3, 0.5))
	}
	if s.rows > 30 || s.vagueness > 3 { // a solver would be slow
		return fmt.Sprintf("%s * log1p(%s / %s)", height, t, s.positive("k", bend))
	}
	s.both("fn change(t, v, rate, loss) { return rate * (1 - v) - loss * v * abs(v) }")
	s.both("state := ode(change, 0, 0, %s, %s, %s)", times, s.positive("k", 1/bend), s.positive("k", 0.5/bend))
	return height + " * state[i]"
}

// effects adds an effect for each of so many groups, and returns that of row i. They are independent or a random
// walk, and centred or not.
func (s *study) effects(count int, size float64, walk, centred bool) string {
	group := s.column("g", func(i int) float64 { return float64(i * count / s.rows) })
	scale, u := s.positive("tau", size*s.logUniform(0.1, 1)), s.name("u")
	previous := "0"
	if walk {
		previous = u + "[j - 1]"
	}
	if centred {
		s.both("%s[0] ~ normal(0, %s)", u, scale)
		s.both("for j in range(1, %d) { %s[j] ~ normal(%s, %s) }", count, u, previous, scale)
		return fmt.Sprintf("%s[%s[i]]", u, group)
	}
	s.both("for j in range(%d) { %s[j] ~ normal(0, 1) }", count, u)
	if walk {
		s.both("%s_sum := cumsum(%[1]s)", u)
		u += "_sum"
	}
	return fmt.Sprintf("%s * %s[%s[i]]", scale, u, group)
}

// groups returns the effects of a few groups.
func (s *study) groups(size float64) string {
	count := 3 + s.r.IntN(min(s.rows-2, 8))
	return s.effects(count, size, s.chance(0.2), s.chance(0.4))
}
