package sbibm

import (
	"context"
	"math"
	"math/rand/v2"
	"testing"

	"gonum.org/v1/gonum/stat"

	"github.com/metappl/metappl/internal/method/simulator"
	"github.com/metappl/metappl/ppl"
)

func TestSolveKeepsThePredatorPreyInvariant(t *testing.T) {
	const a, b, c, d = 2, 0.1, 1.5, 0.02
	invariant := func(s pair) float64 { return d*s.prey - c*math.Log(s.prey) + b*s.predators - a*math.Log(s.predators) }
	states := solve(pair{30, 1}, a, b, c, d, 2.1, 120)
	for i, s := range states[1:] {
		if s == states[0] || math.Abs(invariant(s)-invariant(states[0])) > 1e-4 {
			t.Errorf("state %d is %v, with the invariant %v, want %v", i+1, s, invariant(s), invariant(states[0]))
		}
	}
}

func TestRejectionFindsANormalPosterior(t *testing.T) {
	prior, _ := ppl.Parse("a ~ normal(0, 1)")
	s, err := simulator.New(t.Context(), prior, func(_ context.Context, r *rand.Rand, latents map[string]float64) (ppl.Data, error) {
		return ppl.Data{"x": noisy(r, []float64{latents["a"]}, 1)}, nil
	}, nil, nil)
	if err != nil {
		t.Fatal(err)
	}
	batch, err := s.Simulate(t.Context(), simulator.Job{Runs: 500})
	if err != nil {
		t.Fatal(err)
	}
	columns, err := Rejection(s.Prior, batch.Runs, []float64{2}, 2000, rand.New(rand.NewPCG(1, 2)))
	if err != nil {
		t.Fatal(err)
	}
	if mean, sd := stat.MeanStdDev(columns[0], nil); math.Abs(mean-1) > 0.3 || math.Abs(sd-math.Sqrt(0.5)) > 0.18 {
		t.Errorf("a is %v ± %v, want 1 ± 0.71", mean, sd)
	}
}
