package main

import (
	"fmt"
	"math/rand/v2"
	"strings"

	"github.com/metappl/metappl/gen"
	"github.com/metappl/metappl/ppl"
)

// sweepClass is a class on which the sweep network is measured.
type sweepClass struct {
	name  string
	class gen.Class
}

func sweepClasses() []sweepClass {
	return []sweepClass{
		{"gauss", gen.Gauss()}, {"hierl", gen.Hierl()}, {"hierd", gen.Hierd()}, {"milky", gen.Milky()}, {"milkyo", gen.Milkyo()},
		{"ext1", gen.Ext1()}, {"ext2", gen.Ext2()}, {"mulmod", gen.Mulmod()}, {"rb", gen.RB()}, {"cluster", gen.Cluster()},
		{"pgm19", gen.ClassFunc(func(*rand.Rand) (*ppl.Program, error) { return ppl.Parse(sweepPgm19) })},
		{"trees30", randomTrees(30)}, {"structures6", gen.Structures(6)}, {"structures30", gen.Structures(30)},
		{"curve", simulatedText(sweepCurve)}, {"factors", simulatedText(sweepFactors)}, {"phases", simulatedText(sweepPhases)},
		{"unseen", unseenProcedures()},
	}
}

// unseenProcedures is the class of chains of four latents, each observed through a
// procedure that the shipped weights never met.
func unseenProcedures() gen.Class {
	names := []string{"atan", "cbrt", "erf", "cos", "sin", "softplus", "sinh", "floor"}
	return simulated(func(r *rand.Rand) string {
		text := "data y; z0 := 0"
		for i := 1; i <= 4; i++ {
			text += fmt.Sprintf("\nz%d ~ normal(z%d / 2, 2); obs(normal(%s(z%[1]d), 0.1), y[%[2]d])",
				i, i-1, names[r.IntN(len(names))])
		}
		return text
	})
}

const sweepPgm19 = `z1 ~ N(3.93, 348.16); z2 ~ N(z1, 57.5); obs(N(z2, 14.04), 53.97); obs(N(mm(z1), 40.34), 0.12)`

// sweepCurve is a nonlinear regression with three coefficients and 50 rows.
const sweepCurve = `data y
a ~ normal(2, 1); b ~ normal(0, 1); c ~ normal(0, 1)
for i in range(0, 50) { obs(normal(a * sigmoid(b + (i - 25) / 8) + c, 0.2), y[i]) }`

// sweepFactors has products of latents: five rows by four columns.
const sweepFactors = `data y
for i in range(0, 5) { u[i] ~ normal(1, 0.5) }
for j in range(0, 4) { v[j] ~ normal(1, 0.5) }
for k in range(0, 20) { obs(normal(u[k % 5] * v[k % 4], 0.3), y[k]) }`

// sweepPhases observes the squares of sums of three latents, whose signs it loses.
const sweepPhases = `data y
a ~ normal(0.3, 1); b ~ normal(0.3, 1); c ~ normal(0.3, 1)
for i in range(0, 30) { obs(normal(square(a + b * sin(i) + c * cos(2 * i)), 0.3), y[i]) }`

// stateSpace returns the class of chains of so many steps, given the distributions
// of x[t] and of its observation.
func stateSpace(steps int, transition, observation string) gen.Class {
	return simulatedText(fmt.Sprintf(`data y; x[0] ~ normal(0, 2)
for t in range(1, %d) { x[t] ~ %s; obs(%s, y[t]) }`, steps+1, transition, observation))
}

func simulatedText(text string) gen.Class { return simulated(func(*rand.Rand) string { return text }) }

// simulated returns the class of the texts that write makes, with the data y
// simulated from the prior.
func simulated(write func(*rand.Rand) string) gen.Class {
	return gen.ClassFunc(func(r *rand.Rand) (*ppl.Program, error) {
		class, err := gen.Template(write(r), nil)
		if err != nil {
			return nil, err
		}
		return class.Sample(r)
	})
}

// randomTrees is the class of trees of so many latents. Each hangs from one of the
// four before it, and 15% of the edges pass through nl or mm. Every leaf is
// observed, and so is a fifth of the rest.
func randomTrees(latents int) gen.Class {
	return simulated(func(r *rand.Rand) string {
		var text strings.Builder
		between := func(lo, hi float64) float64 { return lo + (hi-lo)*r.Float64() }
		edge := func(parent int) string {
			if r.Float64() < 0.15 {
				return fmt.Sprintf("%s(z%d)", []string{"nl", "mm"}[r.IntN(2)], parent)
			}
			return fmt.Sprint("z", parent)
		}
		fmt.Fprintf(&text, "data y\nz0 ~ normal(%g, %g)\n", between(-5, 5), between(0.05, 10))
		inner := make([]bool, latents)
		for i := 1; i < latents; i++ {
			parent := i - 1 - r.IntN(min(i, 4))
			inner[parent] = true
			fmt.Fprintf(&text, "z%d ~ normal(%s, %g)\n", i, edge(parent), between(0.05, 10))
		}
		for i := range latents {
			if !inner[i] || r.Float64() < 0.2 {
				fmt.Fprintf(&text, "obs(normal(%s, %g), y[%d])\n", edge(i), between(0.5, 10), i)
			}
		}
		return text.String()
	})
}
