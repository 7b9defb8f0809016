package engine_test

import (
	"math"
	"slices"
	"testing"

	"github.com/metappl/metappl/internal/lang/program"
	"github.com/metappl/metappl/internal/running/engine"
	"github.com/metappl/metappl/ppl"
)

func TestBlanketsChangeAsTheWholeDensityDoes(t *testing.T) {
	p, err := ppl.Parse(`s ~ gamma(3, 1); x[0] ~ normal(0, 1)
		for t in range(1, 30) {
			k[t] ~ bernoulli(0.3); x[t] ~ normal(tanh(x[t - 1]) + k[t], s)
			obs(laplace(x[t] * x[t - 1], 1), sin(t)); factor(-k[t] * x[t]^2)
		}`)
	if err != nil {
		t.Fatal(err)
	}
	g, _ := (*program.Program)(p).Graph()
	whole, _ := engine.Prior(g)
	run := func(plan *engine.Plan, seed uint64, given [][]float64) *engine.Batch {
		b, err := plan.Run(t.Context(), engine.Job{Runs: 9, Seed: seed, Given: given, Densities: true})
		if err != nil {
			t.Fatal(err)
		}
		return b
	}
	before, others := run(whole, 1, nil), run(whole, 2, nil)
	blankets := engine.BlanketsOf(whole.Graph())
	if blankets.Work > 8*len(whole.Steps()) {
		t.Errorf("a sweep runs %d commands in a program of %d", blankets.Work, len(whole.Steps()))
	}
	for slot := range g.Latents {
		moved := slices.Clone(before.Latents)
		moved[slot] = others.Latents[slot]
		after, from, to := run(whole, 0, moved), run(blankets.Plans[slot], 0, before.Latents), run(blankets.Plans[slot], 0, moved)
		for i := range 9 {
			prior := after.LogPrior[i] - before.LogPrior[i] - to.LogPrior[i] + from.LogPrior[i]
			likelihood := after.LogWeights[i] - before.LogWeights[i] - to.LogWeights[i] + from.LogWeights[i]
			if !(math.Abs(prior)+math.Abs(likelihood) < 1e-9) {
				t.Fatalf("%s: the changes are off by %v and %v", g.LatentNames()[slot], prior, likelihood)
			}
		}
	}
}
