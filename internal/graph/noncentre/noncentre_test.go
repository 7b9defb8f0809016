package noncentre_test

import (
	"math"
	"testing"

	"github.com/metappl/metappl/internal/graph/noncentre"
	"github.com/metappl/metappl/internal/lang/program"
	"github.com/metappl/metappl/ppl"
	"github.com/metappl/metappl/sampler"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func TestTheFormsHaveOnePosterior(t *testing.T) {
	for source, rewritten := range map[string]bool{
		"s ~ halfnormal(1); for j in range(3) { t[j] ~ normal(1, s); obs(normal(t[j], 2), j) }": true,
		"s ~ normal(0, 1); for j in range(3) { t[j] ~ N(s, exp(s)); obs(normal(t[j], 2), j) }":  true,
		"s ~ gamma(2, 2); t[0] := 0; for j in range(1, 12) { t[j] ~ studentt(5, t[j - 1], s / 3) }; obs(normal(t[11], " +
			"2), 1)": true,
		"s ~ normal(0, 1); for j in range(3) { t[j] ~ normal(1, s); obs(normal(t[j], 2), j) }": false,
	} {
		p := must(ppl.Parse(source))
		g := must((*program.Program)(p).Graph())
		if effect, _ := noncentre.Funnel(g); effect != nil != rewritten {
			t.Errorf("%s: the funnel is %v", source, effect)
		}
		other := noncentre.Of(g)
		if effect, _ := noncentre.Funnel(other); effect != nil || other.Verify() != nil {
			t.Errorf("%s: the result has the funnel %v, and %v", source, effect, other.Verify())
		}
		want := must(sampler.Importance(t.Context(), p, sampler.ImportanceConfig{Samples: 50_000}))
		got := must(sampler.Importance(t.Context(), (*ppl.Program)(program.FromGraph(other)),
			sampler.ImportanceConfig{Samples: 50_000, Seed: 1}))
		for _, name := range []string{"s", "t[2]"} {
			a, b := must(got.Var(name)), must(want.Var(name))
			if math.Abs(a.Mean()-b.Mean()) > 0.05*b.SD() || math.Abs(a.SD()/b.SD()-1) > 0.05 {
				t.Errorf("%s: %s is %v ± %v, want %v ± %v", source, name, a.Mean(), a.SD(), b.Mean(), b.SD())
			}
		}
	}
}
