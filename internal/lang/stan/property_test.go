package stan_test

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/metappl/metappl/ppl"
)

var programs = flag.Int("programs", 100, "the number of random programs")

// writer makes random statements over the parameter z, the variables x, y, k and w, and the loops' counters.
type writer struct {
	*rand.Rand
	counters []string
	// inFunction allows a return, and bars the target.
	inFunction bool
}

func (w *writer) oneOf(choices ...func() string) string { return choices[w.IntN(len(choices))]() }

func text(format string, parts ...func() string) func() string {
	return func() string {
		var args []any
		for _, part := range parts {
			args = append(args, part())
		}
		return fmt.Sprintf(format, args...)
	}
}

func (w *writer) index() string {
	if len(w.counters) == 0 || w.IntN(5) == 0 {
		return w.oneOf(text("1"), text("7"), text("k"))
	}
	counter := func() string { return w.counters[w.IntN(len(w.counters))] }
	return w.oneOf(counter, counter, text("%s + 1", counter), text("14 - %s", counter), text("1 + %s %%/%% 3", counter))
}

func (w *writer) real(depth int) func() string {
	return func() string {
		leaves := []func() string{text("x"), text("y"), text("z[%s]", w.index), text("w[%s]", w.index), text("cos(%s)", w.index)}
		if depth == 0 {
			return w.oneOf(leaves...)
		}
		a := w.real(depth - 1)
		choices := append(leaves, text("sin(%s + %s)", a, a), text("tanh(%s * %s)", a, a), text("(%s - %s) / 2", a, a),
			text("(%s ? %s : %s)", w.condition, a, a), text("sin(dot_product(w[2:12], z[:11]))"), text("sin(log_sum_exp(w[4:8]))"))
		if !w.inFunction {
			choices = append(choices, text("sin(f(z, w, %s))", a))
		}
		return w.oneOf(choices...)
	}
}

func (w *writer) condition() string {
	drawn := text("%s > 0.123", w.real(0))
	return w.oneOf(drawn, text("(%s) %% 3 == 1", w.index), text("(%s) %% 2 == 0", w.index),
		text("(%s && !(%s))", drawn, drawn), text("(%s || %s > 5)", drawn, w.index))
}

func (w *writer) loop(head string, depth int) func() string {
	return func() string {
		counter := fmt.Sprint("i", len(w.counters))
		w.counters = append(w.counters, counter)
		body := w.block(depth - 1)()
		w.counters = w.counters[:len(w.counters)-1]
		return strings.ReplaceAll(head, "#", counter) + body + "} }"
	}
}

func (w *writer) block(depth int) func() string {
	return func() (all string) {
		value := w.real(2)
		choices := []func() string{
			text("x = %s;", value), text("y += %s / 9;", value), text("w[%s] = %s;", w.index, value), text("w[%s] += %s / 9;", w.index, value),
			text("w[2:] = sin(w[:12] + %s);", value), text("if (%s) k = 1 + (%s) %% 13;", w.condition, w.index),
		}
		if w.inFunction {
			choices = append(choices, text("if (%s) return %s;", w.condition, value))
		} else {
			choices = append(choices, text("target += %s;", value), text("target += normal_lpdf(z[%s] | %s, 2);", w.index, value))
		}
		if len(w.counters) > 0 {
			choices = append(choices, text("if (%s) break;", w.condition), text("if (%s) continue;", w.condition))
		}
		if depth > 0 {
			inner := w.block(depth - 1)
			choices = append(choices, text("if (%s) { %s } else { %s }", w.condition, inner, inner),
				w.loop("{ for (# in 1:12) { ", depth), w.loop("{ for (# in 2:4) { ", depth),
				w.loop("{ int # = 0; while (# < 10 && x < 0.9) { # += 1; ", depth))
		}
		for range 1 + w.IntN(3) {
			all += w.oneOf(choices...) + "\n"
		}
		return all
	}
}

// With z as data a program is only interpreted. With z as a parameter its branches become selections,
// and its commands plates and recurrences. The two must agree.
func TestRandomProgramsMeanTheSameWithParametersAsWithData(t *testing.T) {
	for seed := range uint64(*programs) {
		w := writer{Rand: rand.New(rand.NewPCG(seed, 0)), inFunction: true}
		function := "functions { real f(vector z, vector given, real a) { real x = a, y = 0; int k = 2; vector[13] w = given;\n" +
			w.block(1)() + "return x + y + w[k]; } }\n"
		w.inFunction = false
		body := " { vector[13] z; } model { real x = 0.5, y = z[1]; int k = 3; vector[13] w = rep_vector(0.25, 13);\n" +
			w.block(2)() + w.loop("{ for (# in 1:12) { ", 2)() + "target += x + y + sin(w) * k; }"
		m := newModel(t, bind(t, function+"parameters"+body, nil))
		u := m.point(int(seed))
		interpreted := func(z map[string]float64) float64 {
			return newModel(t, bind(t, function+"data"+body, ppl.Data(nested(z)))).at(nil).LogDensity
		}
		m.parameters = []string{"z"}
		z, flat := m.values(u)
		got, want := m.at(u), interpreted(z)
		if !near(got.LogDensity, want, 1e-9) || !near(flat, want, 1e-9) {
			t.Fatalf("seed %d: the log density is %v, and %v in the flat graph, want %v\n%s%s", seed, got.LogDensity, flat, want, function, body)
		}
		const h = 1e-7
		i := int(seed % 13)
		moved := slices.Clone(u)
		moved[i] += h
		z, _ = m.values(moved)
		if slope := (interpreted(z) - want) / h; !near(got.Gradient[i], slope, 1e-3) {
			t.Fatalf("seed %d: a slope is %v, want %v\n%s%s", seed, got.Gradient[i], slope, function, body)
		}
	}
}
