package adapt_test

import (
	"math"
	"slices"
	"testing"

	"gonum.org/v1/gonum/stat"

	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/lang/program"
	"github.com/metappl/metappl/internal/method/adapt"
	"github.com/metappl/metappl/internal/running/engine"
	"github.com/metappl/metappl/internal/running/vec"
	"github.com/metappl/metappl/ppl"
)

func graphOf(t *testing.T, source string) *ir.Graph {
	p, err := ppl.Parse(source)
	if err != nil {
		t.Fatal(err)
	}
	g, _ := (*program.Program)(p).Graph()
	return g
}

// round returns a component with one sd in every direction.
func round(sd float64, centre ...float64) adapt.Component {
	precision := make([]float64, len(centre)*len(centre))
	for i := range centre {
		precision[i*len(centre)+i] = 1 / (sd * sd)
	}
	c, _ := adapt.FromPrecision(centre, precision)
	return c
}

func moments(s *adapt.Sample, slot int) (mean, sd float64) {
	weights := make([]float64, s.Len())
	vec.ExpShift(weights, s.LogWeights, s.LogTotal())
	return stat.PopMeanStdDev(s.Latents[slot], weights)
}

// With no observation the evidence is 1, which it is estimated to be only if draws and density agree.
func TestWeightsAverageToTheEvidence(t *testing.T) {
	tilted, _ := adapt.FromPrecision([]float64{1, 0, -1}, []float64{2, 0.7, 0.3, 0.7, 1, 0, 0.3, 0, 3})
	for _, source := range []string{
		"a ~ normal(0, 1); b ~ gamma(2, 1); c ~ beta(2, 3)",
		"a ~ flat(); b ~ flat(); c ~ flat(); factor(logpdf(logistic(0, 1), a) + logpdf(normal(0, 1), b) + logpdf(normal(0, 1), c))",
	} {
		m := adapt.New(graphOf(t, source), []adapt.Component{tilted, round(0.8, -1, 0, 0)}, []float64{1, 3})
		s, err := m.Run(t.Context(), engine.Job{Runs: 100_003})
		if err != nil {
			t.Fatal(err)
		}
		if off := s.LogTotal() - math.Log(float64(s.Len())); math.Abs(off) > 5/math.Sqrt(s.ESS()) {
			t.Errorf("%s: the log evidence is %.4f, want 0", source, off)
		}
		again, err := m.WeightsAt(t.Context(), s.Latents)
		if err != nil || math.Abs(again[77]-s.LogWeights[77]) > 1e-9 {
			t.Errorf("%s: WeightsAt gives %v for %v (%v)", source, again[77], s.LogWeights[77], err)
		}
	}
}

// In both, x keeps its prior. The start covers only a short stretch of the ridge, or of the funnel.
func TestSamplerFollowsRidgesAndFunnels(t *testing.T) {
	for _, source := range []string{
		"x ~ normal(0, 1); y ~ flat(); factor(logpdf(normal(x * x, 0.05), y))",
		"x ~ normal(0, 1); y ~ normal(0, exp(x))",
	} {
		for seed := range uint64(10) {
			a := adapt.Sampler{Mixture: adapt.Modes(graphOf(t, source), []adapt.Component{round(0.1, 0, 0)}, []float64{1}), Seed: seed}
			s, err := a.Sample(t.Context(), 1000)
			if err != nil || s.ESS() < 1000 {
				t.Fatalf("%s, seed %d: an ESS of %.0f (%v)", source, seed, s.ESS(), err)
			}
			mean, sd := moments(s, 0)
			if logEvidence := s.LogTotal() - math.Log(float64(s.Len())); math.Abs(mean) > 0.16 || math.Abs(sd-1) > 0.12 || math.Abs(logEvidence) > 0.15 {
				t.Errorf("%s, seed %d: x is %.2f ± %.2f, with log evidence %.2f", source, seed, mean, sd, logEvidence)
			}
		}
	}
}

// The mode at -5 has 1 in 2,981 of the mass, and 93% of the variance.
func TestRefitsKeepAFarModeOfLittleMass(t *testing.T) {
	g := graphOf(t, "x ~ normal(0.8, 1); obs(normal(abs(x), 0.05), 5)")
	for seed := range uint64(10) {
		modes := adapt.Modes(g, []adapt.Component{round(0.05, 4.99), round(0.05, -4.99)}, []float64{1, 3e-4})
		start, outside := adapt.New(g, []adapt.Component{round(0.15, 5.3)}, []float64{1}).Anchored(modes)
		a := adapt.Sampler{Mixture: start, Seed: seed}
		s, err := a.Sample(t.Context(), 1000)
		for i := 0; i < 3 && err == nil && a.Refit(s); i++ {
			s, err = a.Sample(t.Context(), 1000)
		}
		if _, sd := moments(s, 0); err != nil || a.Rounds < 3 || math.Abs(outside-3e-4) > 1e-6 || math.Abs(sd/0.1912-1) > 0.15 {
			t.Errorf("seed %d: the sd is %.4f after %d refits, with %g outside (%v)", seed, sd, a.Rounds, outside, err)
		}
	}
}

func TestSamplerIgnoresWorkers(t *testing.T) {
	g := graphOf(t, "x ~ normal(0, 1); for i in range(2000) { obs(cauchy(sin(x * i / 2000), 10), 1) }")
	var first []float64
	for _, workers := range []int{1, 3} {
		a := adapt.Sampler{Mixture: adapt.New(g, []adapt.Component{round(3, 0)}, []float64{1}), Workers: workers}
		s, err := a.Sample(t.Context(), 1000)
		if err != nil || first != nil && !slices.Equal(first, s.LogWeights) {
			t.Errorf("%d workers change the weights (%v)", workers, err)
		}
		first = s.LogWeights
	}
}
