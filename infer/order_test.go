package infer_test

import (
	"fmt"
	"slices"
	"testing"

	"github.com/metappl/metappl/infer"
	"github.com/metappl/metappl/ppl"
	"github.com/metappl/metappl/sampler"
)

// The release lists them so, and users may read draws and their files by position.
func TestARecurrenceListsItsLatentsPassByPass(t *testing.T) {
	p, err := ppl.Parse(`a[0] ~ normal(0, 1); b[0] ~ gamma(2, 1)
		for t in range(1, 12) { a[t] ~ normal(a[t - 1], 1); b[t] ~ gamma(20, 20 / b[t - 1]); obs(bernoulli(sigmoid(a[t] * b[t])), 0) }`)
	if err != nil {
		t.Fatal(err)
	}
	var want []string
	for i := range 12 {
		want = append(want, fmt.Sprintf("a[%d]", i), fmt.Sprintf("b[%d]", i))
	}
	draws, _ := sampler.Importance(t.Context(), p, sampler.ImportanceConfig{Samples: 10})
	result, _ := infer.Posterior(t.Context(), p, infer.Config{MinESS: 100})
	for _, got := range [][]string{p.Latents(), draws.Latents(), draws.Names(), result.Draws.Names()} {
		if !slices.Equal(got, want) {
			t.Errorf("the latents are %v", got)
		}
	}
	density, _ := sampler.NewDensity(p)
	latents := slices.Repeat([]float64{-1, 1}, 12)
	u, err := density.Unconstrain(latents)
	if back, _ := density.Constrain(u); err != nil || !slices.Equal(back, latents) {
		t.Errorf("the latents come back as %v (%v)", back, err)
	}
}
