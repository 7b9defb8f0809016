package sampler

import (
	"math"
	"slices"
	"testing"

	"github.com/pkg/errors"
	"gonum.org/v1/gonum/stat/distuv"

	"github.com/metappl/metappl/ppl"
)

func TestPredictiveDraws(t *testing.T) {
	// The posterior of b is normal with mean 1.4 and variance 1/10.
	p := bindText(t, "data x, y; b ~ N(0, 0.2); for i in range(len(x)) { obs(N(b * x[i], 1), y[i]) }", ppl.Data{"x": []int{1, 2}, "y": []int{4, 5}})
	must := func(d *Draws, err error) *Draws {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
		return d
	}
	prior := must(PriorPredictive(t.Context(), p, PredictiveConfig{Samples: 20_000}))
	wantMoments(t, prior, prior.ESS(), "y[1]", 0, math.Sqrt(1.8))

	weighted := must(Importance(t.Context(), p, ImportanceConfig{Samples: 400_000}))
	chains := must(NUTS(t.Context(), p, NUTSConfig{}))
	for _, posterior := range []*Draws{weighted, chains} {
		ess := posterior.ESS() / 3
		wantMoments(t, must(Predictive(t.Context(), p, posterior, PredictiveConfig{})), ess, "y[1]", 2.8, math.Sqrt(1.4))
		fresh := must(Predictive(t.Context(), p, posterior, PredictiveConfig{Data: ppl.Data{"x": []int{0, 0, 10}}}))
		wantMoments(t, fresh, ess, "y[2]", 14, math.Sqrt(11))

		pointwise := must(LogLikelihood(t.Context(), p, posterior, PredictiveConfig{}))
		b := variableOf(t, posterior, "b").Values()[9]
		got, want := variableOf(t, pointwise, "y[1]").Values()[9], distuv.Normal{Mu: 2 * b, Sigma: 1}.LogProb(5)
		if math.Abs(got-want) > 1e-12 || !slices.Equal(pointwise.Names(), []string{"y[0]", "y[1]"}) || pointwise.Chains() != posterior.Chains() {
			t.Errorf("log likelihood %v, want %v; names %v", got, want, pointwise.Names())
		}
	}
	if _, err := Predictive(t.Context(), bindText(t, "c ~ N(0, 1)", nil), chains, PredictiveConfig{}); !errors.Is(err, ErrNoVariable) {
		t.Errorf("draws of another program gave %v", err)
	}
}

func TestPredictiveKeepsAConditionedValueAndDrawsNewGroups(t *testing.T) {
	p, err := bindText(t, "data n; s ~ gamma(1, 1); mu ~ N(0, 1); for j in range(n) { a[j] ~ normal(mu, s); obs(N(a[j], 1), 0) }", ppl.Data{"n": 0}).Condition(map[string]float64{"s": 3})
	if err != nil {
		t.Fatal(err)
	}
	posterior, err := Importance(t.Context(), p, ImportanceConfig{})
	if err != nil {
		t.Fatal(err)
	}
	d, err := Predictive(t.Context(), p, posterior, PredictiveConfig{Data: ppl.Data{"n": 2}})
	if err != nil {
		t.Fatal(err)
	}
	wantMoments(t, d, d.ESS(), "obs.1[1]", 0, math.Sqrt(11))
}
