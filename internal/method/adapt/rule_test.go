package adapt

import (
	"context"
	"math"
	"slices"
	"testing"

	"github.com/metappl/metappl/internal/base/par"
	"github.com/metappl/metappl/internal/lang/program"
	"github.com/metappl/metappl/ppl"
)

// misplaced returns a sampler of three normals with means 1, -1 and 0 and sds 1, 0.8 and 1, whose mixture is centred on 0.
func misplaced(t *testing.T, rule Rule) *Sampler {
	t.Helper()
	p, err := ppl.Parse("a ~ normal(1, 1); b ~ normal(-1, 0.8); c ~ normal(0, 1)")
	if err != nil {
		t.Fatal(err)
	}
	g, _ := (*program.Program)(p).Graph()
	c, _ := FromScale(make([]float64, 3), []float64{1, 0.3, 0, 0.3, 1, 0, 0, 0, 1})
	return &Sampler{Mixture: New(g, []Component{c}, []float64{1}), Rule: rule, Seed: 1}
}

func constantRule(x float32) Rule {
	return func(m *Moments) []float32 {
		coefficients := make([]float32, len(m.Masses)*CoefficientCount)
		for i := range coefficients {
			coefficients[i] = x
		}
		return coefficients
	}
}

// firstMoments returns the moments of a first round of misplaced.
func firstMoments(t *testing.T) (moments *Moments) {
	a := misplaced(t, func(m *Moments) []float32 { moments = m; return constantRule(0)(m) })
	s, err := a.round(context.Background())
	if err != nil || !a.Refit(s) || len(moments.Features) != len(moments.Masses)*FeatureCount {
		t.Fatalf("there was no refit, or it has the wrong number of features: %v", err)
	}
	return moments
}

func TestLossHasItsGradient(t *testing.T) {
	moments, a := firstMoments(t), misplaced(t, nil)
	s, err := a.Sample(context.Background(), 500)
	if err != nil {
		t.Fatal(err)
	}
	reference, r := a.Mixture.Reference(s), par.Rand(1, 0)
	coefficients, gradient := constantRule(0)(moments), constantRule(0)(moments)
	for i := range coefficients {
		coefficients[i] = float32(0.4 * r.NormFloat64())
	}
	moments.Loss(reference, coefficients, gradient)
	for i, x := range coefficients {
		const step = 0.003
		coefficients[i] = x + step
		above := moments.Loss(reference, coefficients, nil)
		coefficients[i] = x - step
		want := (above - moments.Loss(reference, coefficients, nil)) / (2 * step)
		coefficients[i] = x
		if !(math.Abs(float64(gradient[i])-want) < 5e-5+0.01*math.Abs(want)) {
			t.Errorf("coefficient %d has the derivative %g, want %g", i, gradient[i], want)
		}
	}
}

func TestDrawsAndGradientsBothPointToThePosterior(t *testing.T) {
	moments := firstMoments(t)
	for _, kind := range []int{cappedWeights, byGradients} {
		e := moments.estimates[kind]
		if !(e[0] > 0.2 && e[1] < -0.2) {
			t.Errorf("estimate %d has the shift %v, and the posterior is at 1, -1, 0", kind, e[:3])
		}
	}
}

func TestNoRuleCanBiasASample(t *testing.T) {
	for _, x := range []float32{0, 0.5, -3, 1e30, float32(math.NaN())} {
		a := misplaced(t, constantRule(x))
		s, err := a.Sample(context.Background(), 1000)
		if err != nil || x == 0 && (a.Ruled == 0 || s.ESS() < 1000) {
			t.Fatalf("coefficients of %v give %d refits and the error %v", x, a.Ruled, err)
		}
		means := spreadOf(s).means
		for k, want := range []float64{1, -1, 0} {
			if !(math.Abs(means[k]-want) < 5/math.Sqrt(s.ESS())) {
				t.Errorf("coefficients of %v give the means %v at an ESS of %.0f", x, means, s.ESS())
			}
		}
	}
}

func TestRuleTakesDegenerateRounds(t *testing.T) {
	for name, logWeight := range map[string]func(row int) float64{
		"beyond precision": func(row int) float64 { return -1e20 * float64(1+row) },
		"all but one zero": func(row int) float64 { return math.Log(float64(max(1-row, 0))) },
	} {
		a := misplaced(t, constantRule(0))
		s, err := a.round(context.Background())
		if err != nil {
			t.Fatal(err)
		}
		for row := range s.LogWeights {
			s.LogWeights[row] = logWeight(row)
		}
		a.Refit(s)
		if s, err = a.round(context.Background()); err != nil || !(s.ESS() >= 1) {
			t.Errorf("after weights %s, the next round has the ESS %v: %v", name, s.ESS(), err)
		}
	}
}

func TestTwinComponentsHaveTheSameMoments(t *testing.T) {
	var moments *Moments
	a := misplaced(t, func(m *Moments) []float32 { moments = m; return constantRule(0)(m) })
	a.Mixture = a.Mixture.With(a.Mixture, 0.5)
	s, err := a.round(context.Background())
	if err != nil || !a.Refit(s) {
		t.Fatalf("there was no refit: %v", err)
	}
	for kind := range estimateKinds {
		if first, second := moments.estimates[kind], moments.estimates[estimateKinds+kind]; !slices.Equal(first, second) {
			t.Errorf("estimate %d is %v for one twin, and %v for the other", kind, first, second)
		}
	}
}
