package recipes

import (
	"context"
	"math"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/diag"
	"github.com/metappl/metappl/gen"
	"github.com/metappl/metappl/infer"
	"github.com/metappl/metappl/internal/lang/program"
	"github.com/metappl/metappl/internal/method/simplify"
	"github.com/metappl/metappl/meta"
	"github.com/metappl/metappl/ppl"
	"github.com/metappl/metappl/sampler"
)

func compile(t *testing.T, r Recipe) *ppl.Program {
	t.Helper()
	p, err := r.Compile()
	if err != nil {
		t.Fatal(err)
	}
	return p
}

func TestRecipesRecoverWhatMadeTheirData(t *testing.T) {
	page, err := os.ReadFile("../../../docs/recipes.md")
	if err != nil {
		t.Fatal(err)
	}
	for _, r := range All(1) {
		t.Run(r.Name, func(t *testing.T) {
			if !strings.Contains(string(page), "```text\n"+r.Source+"```\n") {
				t.Error("docs/recipes.md has another text")
			}
			result, err := infer.Posterior(t.Context(), compile(t, r), infer.Config{MinESS: 400})
			if err != nil {
				t.Fatal(err)
			}
			for name, want := range r.Truth {
				if v, err := result.Draws.Var(name); err != nil || !(math.Abs(v.Mean()-want) < 4*v.SD()) {
					t.Errorf("%s is %v ± %v, %v; want %v", name, v.Mean(), v.SD(), err, want)
				}
			}
		})
	}
}

// Likelihood weighting needs no transform, no gradient and no simplification, so it is the reference.
func TestEveryMethodServesEveryAddition(t *testing.T) {
	for _, r := range Additions() {
		t.Run(r.Name, func(t *testing.T) {
			ctx, p := t.Context(), compile(t, r)
			reference, err := sampler.Importance(ctx, p, sampler.ImportanceConfig{Samples: 8000})
			if err != nil {
				t.Fatal(err)
			}
			want, _ := reference.Var("v")
			agrees := func(method string, draws *sampler.Draws, ess float64, err error) {
				t.Helper()
				if err != nil {
					t.Fatalf("%s: %v", method, err)
				}
				slack := 4.5 * math.Sqrt(1/ess+1/reference.ESS())
				if v, _ := draws.Var("v"); !(math.Abs(v.Mean()-want.Mean()) < slack*want.SD() && math.Abs(v.SD()/want.SD()-1) < slack) {
					t.Errorf("%s: v is %v ± %v, want %v ± %v", method, v.Mean(), v.SD(), want.Mean(), want.SD())
				}
			}
			draws, err := sampler.NUTS(ctx, p, sampler.NUTSConfig{Chains: 1, Warmup: 150, Samples: 700})
			agrees("NUTS", draws, 200, err)
			draws, err = sampler.SMC(ctx, p, sampler.SMCConfig{Particles: 2000})
			agrees("SMC", draws, 400, err)
			result, err := infer.Posterior(ctx, p, infer.Config{MinESS: 400})
			if err != nil {
				t.Fatal(err)
			}
			agrees("Posterior", result.Draws, 400, nil)

			if _, _, err := p.Simulate(rand.New(rand.NewPCG(1, 1))); err != nil {
				t.Errorf("Simulate: %v", err)
			}
			if _, err := sampler.PriorPredictive(ctx, p, sampler.PredictiveConfig{Samples: 20}); err != nil {
				t.Errorf("PriorPredictive: %v", err)
			}
			predicted, err := sampler.Predictive(ctx, p, result.Draws, sampler.PredictiveConfig{})
			agrees("Predictive", predicted, 400, err)
			if _, err := sampler.LogLikelihood(ctx, p, result.Draws, sampler.PredictiveConfig{}); err != nil {
				t.Errorf("LogLikelihood: %v", err)
			}
			for name, network := range map[string]infer.Network{"sweep": infer.Pretrained(), "masked": infer.Foundation()} {
				if _, err := network.Propose(p); err != nil && !errors.Is(err, ppl.ErrUnsupported) {
					t.Errorf("the %s network: %v", name, err)
				}
			}
		})
	}
}

// Preparing to train takes seconds, so one program has the forms that simulate in a way of their own.
func TestAnAmortiserTrainsOnTheAdditions(t *testing.T) {
	p := compile(t, Recipe{Data: Additions()[0].Data, Source: `data y, z?
		a ~ truncated(normal(0, 0.3), -inf, 0.5); obs(censored(normal(a, 1), 0.5, 2), y)
		obs(normal(0, 1), z[0]); for t in range(1, 3) { obs(normal(a * z[t - 1], 1), z[t]) }`})
	class, err := gen.Like(p)
	if err != nil {
		t.Fatal(err)
	}
	network, err := meta.Train(t.Context(), class, meta.Config{Steps: 2, HeldOut: 8, Hidden: []int{8}})
	if err == nil {
		_, err = network.Propose(p)
	}
	if err != nil {
		t.Error(err)
	}
}

func TestASolverThatCutsThePosteriorShortIsReported(t *testing.T) {
	const src = "data steps; fn spring(t, s, k) { return [s[1], -k^2 * s[0]] }; k ~ lognormal(0, 1)\n" +
		"obs(normal(ode_tol(spring, [1, 0], 0, [1], 1e-6, 1e-6, steps, k)[0][0], 5), 0)"
	for steps, cut := range map[int]bool{12: true, 10_000: false} {
		result, err := infer.Posterior(t.Context(), compile(t, Recipe{Source: src, Data: ppl.Data{"steps": steps}}), infer.Config{})
		if result == nil || cut != (err != nil) || cut != result.Report.Has(infer.Wall) || cut != (result.Draws.Stats().Invalid > 20) {
			t.Errorf("with %d steps: %v\n%v", steps, err, result)
		}
	}
}

func TestAForecastCostsNoInference(t *testing.T) {
	y := append(slices.Repeat([]float64{1, 3, 0, 2}, 7), math.NaN(), math.NaN(), math.NaN())
	for _, src := range []string{
		"obs(poisson(2), y[0]); for t in range(1, 31) { obs(negbinomial(1 + a * y[t - 1], 3), y[t]) }",
		"obs(normal(0, 1), y[0]); for t in range(1, 31) { obs(studentt(4, sin(a * y[t - 1]), sqrt(1 + a)), y[t]) }",
		"obs(mvnormal(0, gp_matern32([t for t in range(31)], 2, a)), y)",
		"fn f(t, s, a) { return a - s }; obs(poisson(ode(f, 1, 0, [t for t in range(31)], a)), y)",
	} {
		g, _ := (*program.Program)(compile(t, Recipe{Source: "data y?; a ~ gamma(2, 2); " + src, Data: ppl.Data{"y": y}})).Graph()
		form, err := simplify.Of(t.Context(), g)
		if err != nil {
			t.Fatal(err)
		}
		if left := form.Left().LatentNames(); !slices.Equal(left, []string{"a"}) {
			t.Errorf("%s leaves %v to the samplers", src, left)
		}
	}
}

// "repro language" does this at length, and for infer.Posterior too.
func TestConstrainedTypesAreCalibrated(t *testing.T) {
	const constrained = 7 // the first of the Additions
	nuts := func(ctx context.Context, p *ppl.Program, seed uint64) (*sampler.Draws, error) {
		return sampler.NUTS(ctx, p, sampler.NUTSConfig{Chains: 1, Warmup: 50, Samples: 80, Seed: seed})
	}
	for _, r := range Additions()[:constrained] {
		p := compile(t, r)
		class := gen.ClassFunc(func(*rand.Rand) (*ppl.Program, error) { return p, nil })
		c, err := diag.Calibrate(t.Context(), class, nuts, diag.CalibrationConfig{Runs: 100})
		if t.Logf("%s: p = %.2g", r.Name, c.P); err != nil || c.P < 0.01/constrained {
			t.Errorf("%s: %v, %v", r.Name, c, err)
		}
	}
}
