package simplify

import (
	"fmt"
	"math/rand/v2"
	"strings"
)

// author writes a random program, a statement at a time, from the values defined so far.
type author struct {
	*rand.Rand
	lines []string
	// The names of the real, positive, unit and discrete values. A discrete one is 0, 1 or 2.
	real, positive, unit, discrete []string
	onlyDiscrete                   bool
}

func randomProgram(seed uint64, onlyDiscrete bool) string {
	a := &author{Rand: rand.New(rand.NewPCG(seed, 16)), onlyDiscrete: onlyDiscrete}
	a.say("w := [0.4, 1.7, 0.9, 2.2, 0.6]; c := [0, 2, 1, 1, 0]; r := [0.3, -1.2, 0.8, 2.1, -0.4]")
	for range 2 + a.IntN(5) {
		switch name := fmt.Sprint("v", len(a.lines)); a.IntN(8) {
		case 0:
			a.plate(name)
		case 1:
			a.chain(name)
		default:
			a.latent(name)
		}
		if a.IntN(2) == 0 {
			a.observe("")
		}
	}
	a.observe("")
	return strings.Join(a.lines, "\n")
}

func (a *author) say(format string, args ...any) {
	a.lines = append(a.lines, fmt.Sprintf(format, args...))
}

func (a *author) oneOf(options ...string) string { return options[a.IntN(len(options))] }

func (a *author) number(lo, hi float64) string { return fmt.Sprintf("%.2f", lo+(hi-lo)*a.Float64()) }

// value returns a name, a number, or a choice among such by a discrete latent.
func (a *author) value(names []string, lo, hi float64) string {
	switch roll := a.IntN(10); {
	case roll < 3 && len(a.discrete) > 0:
		test := a.oneOf(a.discrete...) + a.oneOf(" == 1", " > 0", " + "+a.oneOf(a.discrete...)+" < 2")
		return fmt.Sprintf("(if (%s) %s else %s)", test, a.value(names, lo, hi), a.value(names, lo, hi))
	case roll < 8 && len(names) > 0:
		return names[max(a.IntN(len(names)), a.IntN(len(names)))]
	}
	return "(" + a.number(lo, hi) + ")"
}

func (a *author) location() string {
	x := a.value(a.real, -2, 2)
	switch a.IntN(12) {
	case 0, 1:
		return x + " + " + a.number(0, 2) + " * " + a.value(a.real, -2, 2)
	case 2:
		return x + " - " + a.value(a.real, -2, 2) + " / " + a.scale()
	case 3:
		return x + " * " + a.value(a.discrete, 0, 2)
	case 4:
		return a.value(a.real, -2, 2) + " + " + x + " * " + a.scale()
	case 5:
		return a.oneOf("tanh("+x+")", x+" * "+a.value(a.real, -2, 2))
	}
	return x
}

// scale is now and then invalid for some draws.
func (a *author) scale() string {
	x := a.value(a.positive, 0.3, 2)
	switch a.IntN(14) {
	case 0:
		return "sqrt(" + x + ")"
	case 1:
		return "(2 / sqrt(" + x + "))"
	case 2, 3:
		return "(" + x + " * " + a.value(a.positive, 0.3, 2) + ")"
	case 4:
		return "(2.1 + " + a.value(a.real, -2, 2) + ")"
	case 5:
		return "(w[" + a.oneOf(append(a.discrete, "1")...) + "] * " + x + ")"
	}
	return x
}

func (a *author) probability() string {
	x := a.value(a.unit, 0.05, 0.95)
	return a.oneOf(x, x, x, x, "1 - "+x, "sigmoid("+a.location()+")", "1 - exp(-"+a.value(a.positive, 0.3, 2)+")", "0.55 * "+a.value(a.discrete, 0, 1))
}

func (a *author) latent(name string) {
	kind := a.IntN(10)
	if a.onlyDiscrete {
		kind = 9
	}
	switch {
	case kind < 3:
		a.say("%s ~ %s(%s, %s)", name, a.oneOf("normal", "normal", "normal", "N", "laplace"), a.location(), a.scale())
		a.real = append(a.real, name)
	case kind < 5:
		a.say("%s ~ %s", name, a.oneOf("gamma(2.5, "+a.scale()+")", "exponential("+a.scale()+")", "invgamma(3, 2)", "halfnormal(1)"))
		a.positive = append(a.positive, name)
	case kind < 6:
		a.say("%s ~ %s", name, a.oneOf("beta(2, "+a.scale()+")", "uniform(0, 1)"))
		a.unit = append(a.unit, name)
	default:
		a.say("%s ~ %s", name, a.oneOf("bernoulli("+a.probability()+")", "binomial(2, "+a.probability()+")",
			"categorical(1, "+a.scale()+", "+a.oneOf("0", "0.5")+")", "discrete_uniform(1, 2)"))
		a.discrete = append(a.discrete, name)
	}
}

// observe reads the data at an index, if it is given one.
func (a *author) observe(index string) {
	at := func(list string) string { return list + "[" + a.oneOf("0", "1", "3") + "]" }
	if index != "" {
		at = func(list string) string { return list + "[" + index + "]" }
	}
	switch a.IntN(12) {
	case 0, 1, 2, 3:
		a.say("obs(%s(%s, %s), %s)", a.oneOf("normal", "normal", "N"), a.location(), a.scale(), at("r"))
	case 4, 5:
		a.say("obs(poisson(%s), %s)", a.scale(), at("c"))
	case 6:
		a.say("obs(%s, %s)", a.oneOf("exponential("+a.scale()+")", "gamma(2, "+a.scale()+")", "lognormal(0.2, "+a.scale()+")",
			"halfnormal("+a.scale()+")", "laplace(0, "+a.scale()+")", "invgamma(2, "+a.scale()+")"), at("w"))
	case 7, 8, 9:
		a.say("obs(%s, %s)", a.oneOf("binomial(3, "+a.probability()+")", "geometric(0.999 * "+a.probability()+" + 0.001)"), at("c"))
	case 10:
		a.say("factor(%s * logpdf(normal(%s, %s), %s) + 0.1)", a.number(0.1, 3), a.location(), a.scale(), at("r"))
	default:
		a.say("obs(studentt(4, %s, 1), %s)", a.location(), at("r"))
	}
}

// scoped forgets the names that body defines.
func (a *author) scoped(body func()) {
	real, positive, unit, discrete := a.real, a.positive, a.unit, a.discrete
	body()
	a.real, a.positive, a.unit, a.discrete = real, positive, unit, discrete
}

func (a *author) plate(name string) {
	rows := 5
	if a.onlyDiscrete {
		rows = 2
	}
	a.scoped(func() {
		a.say("for i in range(%d) {", rows)
		a.latent(name + "[i]")
		a.observe("i")
		a.say("}")
	})
}

func (a *author) chain(name string) {
	if a.onlyDiscrete || a.IntN(2) == 0 {
		steps := map[bool]int{true: 2, false: 12}[a.onlyDiscrete]
		a.say("%s[0] ~ bernoulli(0.3)\nfor t in range(1, %d) {", name, steps)
		a.say("%s[t] ~ bernoulli(if (%[1]s[t - 1] == 1) %s else 0.2)", name, a.probability())
		a.scoped(func() {
			a.discrete = append(a.discrete, name+"[t]")
			a.observe("t % 5")
		})
		a.say("}")
		a.discrete = append(a.discrete, name+"[1]")
		return
	}
	a.say("%s[0] ~ normal(0, 1)\nfor t in range(1, 12) {", name)
	a.say("%s[t] ~ normal(0.8 * %[1]s[t - 1], %s)", name, a.scale())
	a.say("}\nfor t in range(9) { obs(normal(%s[t], %s), r[t %% 5]) }", name, a.scale())
	a.real = append(a.real, name+"[10]")
}
