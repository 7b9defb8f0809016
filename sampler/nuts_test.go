package sampler

import (
	"context"
	"math"
	"slices"
	"strings"
	"testing"

	"github.com/pkg/errors"
	"gonum.org/v1/gonum/stat"

	"github.com/metappl/metappl/ppl"
)

// exactCase is a program with a variable whose posterior is known.
type exactCase struct {
	src, name             string
	mean, sd, logEvidence float64
}

var smoothCases = []exactCase{
	{"a ~ normal(0, 1); b ~ normal(a, 1); obs(normal(b, 1), 3)", "a", 1, 0.816497, -2.968245},
	{"tau ~ gamma(8, 2); mu ~ N(0, 1 / tau); obs(N(mu, 1 / tau), [1, 2])", "tau", 3, 1, -4.650075},
	{"y ~ uniform(10, 12)", "y", 11, 0.577350, 0},
	{"x ~ uniform(0, 1); y ~ uniform(0, x)", "y", 0.25, 0.220479, 0},
	{"x ~ uniform(0, 1); y ~ uniform(0, x)", "x", 0.5, 0.288675, 0},
	{"x ~ uniform(0, 1); obs(normal(x, 1), 1)", "x", 0.540138, 0.282227, -1.074862},
	{"p ~ beta(2, 3); obs(binomial(10, p), 7)", "p", 0.6, math.Sqrt(0.015), math.Log(120 * 12 * 40320.0 * 120 / 87178291200)},
	{"a ~ normal(0, 1e4); b ~ normal(a, 10); c ~ normal(0, 1e-3); d := b - a", "d", 0, 10, 0},
}

func TestNUTSMatchesExactAnswers(t *testing.T) {
	for _, c := range smoothCases {
		for _, metric := range []Metric{AutoMetric, DiagonalMetric} {
			if metric == DiagonalMetric && c.name == "d" {
				continue
			}
			d, err := NUTS(t.Context(), bindText(t, c.src, nil), NUTSConfig{Samples: 4000, Metric: metric})
			if err != nil {
				t.Fatal(err)
			}
			wantMoments(t, d, float64(d.Len())/3, c.name, c.mean, c.sd)
		}
	}
}

func TestNUTSStartsWhereTheSupportIsFarFromTheOrigin(t *testing.T) {
	d, err := NUTS(t.Context(), bindText(t, "t ~ uniform(0, 100); obs(uniform(0, t), 95)", nil), NUTSConfig{Samples: 4000})
	if err != nil {
		t.Fatal(err)
	}
	wantMoments(t, d, 500, "t", 97.478629, 1.44334)
	_, err = NUTS(t.Context(), bindText(t, "x ~ uniform(0, 1)\nobs(uniform(0, x), 2)", nil), NUTSConfig{})
	if !errors.Is(err, ErrZeroWeight) || !strings.Contains(err.Error(), "line 2") {
		t.Errorf("an impossible observation gave %v", err)
	}
}

func TestNUTSChainsDifferAndIgnoreWorkerCount(t *testing.T) {
	var first []float64
	for _, workers := range []int{1, 2, 7} {
		d, err := NUTS(t.Context(), bindText(t, "x ~ normal(0, 1)", nil), NUTSConfig{Seed: 1, Workers: workers})
		if err != nil {
			t.Fatal(err)
		}
		if x := variableOf(t, d, "x").Values(); first == nil {
			first = x
		} else if !slices.Equal(first, x) {
			t.Errorf("the draws differ with %d workers", workers)
		}
	}
	chains := slices.Collect(slices.Chunk(first, 1000))
	for i := range chains {
		for j := range i {
			if r := stat.Correlation(chains[i], chains[j], nil); math.Abs(r) > 0.2 {
				t.Errorf("chains %d and %d have correlation %v", i, j, r)
			}
		}
	}
}

func TestNUTSCountsTrouble(t *testing.T) {
	d, err := NUTS(t.Context(), bindText(t, "x ~ normal(0, 1); factor(if (x > 0) 0 else -inf)", nil), NUTSConfig{})
	if err != nil || d.Stats().Divergences == 0 {
		t.Errorf("a cliff gave %+v, %v", d.Stats(), err)
	}
	d, err = NUTS(t.Context(), bindText(t, "a ~ normal(0, 100); b ~ normal(a, 0.1)", nil), NUTSConfig{Samples: 50, MaxDepth: 3, Metric: DiagonalMetric})
	if err != nil || d.Stats().MaxDepthHits == 0 {
		t.Errorf("a ridge gave %+v, %v", d.Stats(), err)
	}
}

func TestNUTSNamesASamplerForADiscreteLatent(t *testing.T) {
	_, err := NUTS(t.Context(), bindText(t, "k ~ poisson(3)", nil), NUTSConfig{})
	if !errors.Is(err, ErrDiscrete) || !strings.Contains(err.Error(), "k ~ poisson") || !strings.Contains(err.Error(), "sampler.MH") {
		t.Error(err)
	}
}

func TestNUTSReturnsWhatItHasWhenCancelled(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	d, err := NUTS(ctx, bindText(t, "x ~ normal(0, 1)", nil), NUTSConfig{Warmup: 100, Workers: 1, Progress: func(done, _ int) {
		if done == 1100+100+600 {
			cancel()
		}
	}})
	if !errors.Is(err, context.Canceled) || d.Chains() != 2 || d.Len() != 1200 {
		t.Fatalf("got %v", err)
	}
	wantMoments(t, d, 300, "x", 0, 1)
}

// twoModes has a narrow mode that holds 70% of the mass, far from a wide one.
var twoModes = exactCase{
	"x ~ normal(0, 10); factor(logaddexp(log(0.3) + logpdf(normal(-10, 1), x), log(0.7) + logpdf(normal(10, 0.05), x)) - logpdf(normal(0, 10), x))",
	"x", 4, math.Sqrt(84 + 0.3 + 0.7*0.0025), 0,
}

func TestEvidenceSamplersMatchExactAnswers(t *testing.T) {
	fitted := func(scalar bool) func(*ppl.Program) (*Draws, error) {
		return func(p *ppl.Program) (*Draws, error) {
			f, err := Fit(t.Context(), p, FitConfig{})
			if err != nil {
				return nil, err
			}
			if scalar {
				return Importance(t.Context(), p, ImportanceConfig{Samples: 3000, Proposal: struct{ Proposal }{f}})
			}
			return Importance(t.Context(), p, ImportanceConfig{Proposal: f})
		}
	}
	for name, run := range map[string]func(*ppl.Program) (*Draws, error){
		"fitted":               fitted(false),
		"fitted, site by site": fitted(true),
		"lais":                 func(p *ppl.Program) (*Draws, error) { return LAIS(t.Context(), p, LAISConfig{Centres: 4}) },
		"tempered":             func(p *ppl.Program) (*Draws, error) { return Tempered(t.Context(), p, TemperedConfig{}) },
	} {
		cases := smoothCases
		if name != "lais" {
			cases = append(slices.Clip(cases), twoModes, exactCase{pgm19Text, "z1", 45.619664, 7.651038, -9.748643})
		}
		for _, c := range cases {
			t.Run(name+"/"+c.src, func(t *testing.T) {
				d, err := run(bindText(t, c.src, nil))
				if err != nil {
					t.Fatal(err)
				}
				ess := d.ESS()
				if ess < 0.3*float64(d.Len()) {
					t.Errorf("ESS %.0f of %d", ess, d.Len())
				} else if name == "tempered" {
					ess /= 4
				}
				wantMoments(t, d, ess, c.name, c.mean, c.sd)
				wantEvidence(t, d, c.logEvidence, 5/math.Sqrt(ess))
			})
		}
	}
}

func TestTemperedMovesDiscreteLatents(t *testing.T) {
	// The count is Poisson(40) thinned by a half, of which 30 were seen.
	d, err := Tempered(t.Context(), bindText(t, "n ~ poisson(40); obs(binomial(n, 0.5), 30); k ~ bernoulli(0.5); obs(normal(k, 1), 1)", nil), TemperedConfig{})
	if err != nil {
		t.Fatal(err)
	}
	p := 1 / (1 + math.Exp(-0.5))
	wantMoments(t, d, 1000, "n", 50, math.Sqrt(20))
	wantMoments(t, d, 1000, "k", p, math.Sqrt(p*(1-p)))
}
