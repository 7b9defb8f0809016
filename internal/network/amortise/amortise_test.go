package amortise

import (
	"math"
	"slices"
	"testing"

	"github.com/metappl/metappl/internal/base/par"
	"github.com/metappl/metappl/internal/lang/program"
	"github.com/metappl/metappl/internal/method/simulate"
	"github.com/metappl/metappl/ppl"
)

// Training reads a simulation from its columns, and an answer reads a program bound to the data.
func TestASimulationReadsLikeItsProgram(t *testing.T) {
	for _, source := range []string{
		"for i in range(len(y)) { obs(studentt(4, a * sqrt(x[i]), s), y[i]) }",
		"for i in range(len(y)) { obs(poisson(s * x[i]), y[i]); obs(normal(a, 1), 0) }",
		"for t in range(1, len(y)) { obs(normal(a * tanh(y[t - 1]), s), y[t]) }",
		"v[0] := 1; for t in range(1, len(y)) { v[t] := s + 0.2 * y[t - 1]^2 + 0.5 * v[t - 1] }; for t in range(len(y)) { obs(normal(a, sqrt(v[t])), y[t]) }",
	} {
		model, err := ppl.Parse("data x, y; s ~ gamma(3, 2); a ~ uniform(-s, s)\n" + source)
		if err != nil {
			t.Fatal(err)
		}
		x := make([]float64, 40)
		for i := range x {
			x[i] = float64(1 + i)
		}
		bound, _ := model.Bind(ppl.Data{"x": x, "y": x})
		forward, err := simulate.New(t.Context(), (*program.Program)(bound))
		if err != nil {
			t.Fatal(err)
		}
		a := &Architecture{Probes: [][]float64{{0, 0}, {1, -1}, {-0.5, 2}}, RowProbes: 2, Observations: []string{"normal", "poisson", "studentt"}}
		a.Latents, _ = latentsOf(forward.Graph)
		m, err := newColumnMember(forward, a.Latents)
		if err != nil {
			t.Fatal(err)
		}
		m.prepare(t.Context(), a, nil)
		const runs = 3
		batch, _ := forward.Draw(t.Context(), runs, par.Rand(5, 0).Uint64())
		run := 0
		err = simulateFrom(t.Context(), m, a, runs, par.Rand(5, 0), new(Desk), func(got *reading) {
			p, err := forward.Program(batch, run)
			if run++; err != nil {
				t.Fatal(err)
			}
			var want reading
			g, _ := p.Graph()
			near := func(a, b float64) bool { return math.Abs(a-b) <= 1e-9*(1+math.Abs(b)) }
			if _, err := a.read(t.Context(), g, &want, new(scratch)); err != nil ||
				!slices.EqualFunc(got.whole, want.whole, near) || !slices.EqualFunc(got.rows, want.rows, near) {
				t.Errorf("%s: the simulation reads %.4g, and its program %.4g (%v)", source, got.whole, want.whole, err)
			}
		})
		if err != nil || run != runs {
			t.Errorf("%s: %d runs were read (%v)", source, run, err)
		}
	}
}
