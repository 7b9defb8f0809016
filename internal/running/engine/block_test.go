package engine_test

import (
	"fmt"
	"math"
	"testing"

	"github.com/metappl/metappl/internal/lang/program"
	"github.com/metappl/metappl/internal/running/engine"
	"github.com/metappl/metappl/ppl"
)

// A short plate is scored a column of points at a time, and a long one a point at a time.
func TestScorerAgreesWithTheDensity(t *testing.T) {
	for _, rows := range []int{5, 400} {
		p, err := ppl.Parse(fmt.Sprintf(`a ~ uniform(-1, 2); b ~ uniform(a, 4); s ~ gamma(2, 1); c ~ pareto(s, 3); v ~ vonmises(0, 1)
			w ~ dirichlet([2, 2, 2]); m ~ normal(v, 1)
			for i in range(%d) { obs(normal(m + tanh(a * i) + w[1], s), i %% 3); obs(normal(b, c), 1); obs(normal(m * i, s), 2) }`, rows))
		if err != nil {
			t.Fatal(err)
		}
		g, _ := (*program.Program)(p).Graph()
		scorer, err := engine.ScorerOf(t.Context(), g)
		if err != nil {
			t.Fatal(err)
		}
		density, _ := engine.NewDensity(g)
		const placed, n = 9, 30
		points := engine.NewPoints(g.Latents, n)
		for k, column := range points.Coordinates {
			for i := range placed {
				column[i] = 3 * math.Sin(float64(7*i+k))
			}
		}
		// The second pass is given the latents that the first has drawn.
		for _, given := range []bool{false, true} {
			if err := scorer.Score(t.Context(), &points, engine.Block{From: 1, Placed: placed, To: n, Given: given}); err != nil {
				t.Fatal(err)
			}
			for i := 1; i < n; i++ {
				want := density.At(engine.Row(make([]float64, g.Latents), points.Coordinates, i))
				if got := points.LogPrior[i] + points.LogLikelihood[i]; !(math.Abs(got-want) <= 1e-9*(1+math.Abs(want))) {
					t.Errorf("%d rows, point %d: the log density is %v, want %v", rows, i, got, want)
				}
				for slot, x := range density.Latents() {
					if got := points.Latents[slot][i]; !(math.Abs(got-x) < 1e-9*(1+math.Abs(x))) {
						t.Errorf("%d rows, point %d: latent %d is %v, want %v", rows, i, slot, got, x)
					}
				}
			}
		}
	}
}
