package infer_test

import (
	"context"
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"testing"

	"gonum.org/v1/gonum/stat"

	"github.com/metappl/metappl/gen"
	"github.com/metappl/metappl/infer"
	"github.com/metappl/metappl/internal/lang/program"
	"github.com/metappl/metappl/internal/method/gaussian"
	"github.com/metappl/metappl/internal/network/masked"
	"github.com/metappl/metappl/ppl"
	"github.com/metappl/metappl/sampler"
)

func TestFoundationIsSmallAndDecodedOnce(t *testing.T) {
	first := infer.Foundation()
	if size := sure(os.Stat("foundation.weights")).Size(); size >= 2e6 || first == nil || first != infer.Foundation() {
		t.Errorf("the weights take %d bytes, and decode to %p", size, first)
	}
}

func TestFoundationIsNearTheExactConditionals(t *testing.T) {
	for name, class := range map[string]gen.Class{
		"gauss": gen.Gauss(), "hierl": gen.Hierl(), "hierd": gen.Hierd(), "milky": gen.Milky(),
	} {
		r := rand.New(rand.NewPCG(1, 2))
		var gaps []float64
		for range 300 {
			c := sure(masked.NewCase(sure((*program.Program)(sure(class.Sample(r))).Graph()), 0.5, r))
			exact := sure(gaussian.SolveGraph(c.Graph))
			gap := -sure((*masked.Network)(infer.Foundation()).Score(t.Context(), c, 2)).Marginal
			for i, x := range c.Truth {
				gap += ppl.Normal(exact.Mean[i], exact.SD(i)).LogProb(x) / float64(len(c.Truth))
			}
			gaps = append(gaps, gap)
		}
		if gap := stat.Mean(gaps, nil); !(math.Abs(gap) < 0.3) {
			t.Errorf("%s: %.3f nats per value below the exact conditionals", name, gap)
		}
	}
}

func TestFoundationExplainsAway(t *testing.T) {
	p := sure(ppl.Parse("x ~ bernoulli(0.3); y ~ bernoulli(0.3); z ~ bernoulli(if (x || y) 0.99 else 0.01) -> 1"))
	cause := func(given map[string]float64) float64 {
		return math.Exp(sure(infer.Foundation().Marginal(sure(p.Condition(given)), "x")).LogProb(1))
	}
	// By enumeration the three are 0.3, 0.583 and 0.977.
	with, unknown, without := cause(map[string]float64{"y": 1}), cause(nil), cause(map[string]float64{"y": 0})
	if !(with+0.1 < unknown && unknown+0.1 < without) {
		t.Errorf("P(x) is %.3f with the other cause, %.3f not knowing it, and %.3f without it", with, unknown, without)
	}
}

func TestFoundationDecodesInAnyOrder(t *testing.T) {
	p := sure(ppl.Parse("a ~ normal(0, 3); b ~ normal(a, 1); obs(normal(b, 3), 4)"))
	exact, r := sure(gaussian.Solve(p)), rand.New(rand.NewPCG(1, 2))
	for _, order := range [][]string{{"a", "b"}, {"b", "a"}, nil} {
		var divergences []float64
		for range 200 {
			z, logProb, err := infer.Foundation().Decode(p, order, r)
			if err != nil {
				t.Fatal(err)
			}
			divergences = append(divergences, logProb-exact.LogProb([]float64{z["a"], z["b"]}))
		}
		// Independent draws from the exact marginals would be 3.5 nats away.
		if divergence := stat.Mean(divergences, nil); !(math.Abs(divergence) < 0.2) {
			t.Errorf("in the order %v the draws are %.3f nats from the posterior", order, divergence)
		}
	}
}

func ExampleFoundation() {
	p, _ := ppl.Parse("mu ~ normal(0, 10); obs(normal(mu, 2), [4.1, 5.2, 5.9])")
	proposal, err := infer.Foundation().Propose(p)
	if err != nil {
		panic(err)
	}
	draws, _ := sampler.Importance(context.Background(), p, sampler.ImportanceConfig{Proposal: proposal})
	mu, _ := draws.Var("mu")
	fmt.Printf("%.1f, from over 9,000 effective draws: %v\n", mu.Mean(), draws.ESS() > 9000)
	// Output: 5.0, from over 9,000 effective draws: true
}

func ExampleMasked_Attention() {
	p, _ := ppl.Parse("x ~ normal(0, 1); for i in range(2) { y[i] ~ normal(x, 1) -> i }")
	attention, _ := infer.Foundation().Attention(p, nil)
	for _, line := range attention.Lines {
		fmt.Println(line)
	}
	// Output:
	// x ~ normal(0, 1) -> <mask>
	// plate(2)
	// y[0] ~ normal(x, 1) -> 0
	// y[1] ~ normal(x, 1) -> 1
}
