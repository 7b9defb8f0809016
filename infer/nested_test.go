package infer_test

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/infer"
	"github.com/metappl/metappl/internal/evidence/posteriordb"
	"github.com/metappl/metappl/internal/evidence/repeated"
	"github.com/metappl/metappl/internal/evidence/structured"
	"github.com/metappl/metappl/ppl"
	"github.com/metappl/metappl/sampler"
)

// grouped returns so many rows in so many groups of two kinds, with outcomes of several types.
func grouped(groups, rows int, seed uint64) ppl.Data {
	r := rand.New(rand.NewPCG(seed, 0))
	effects := make([]float64, groups)
	for j := range effects {
		effects[j] = 0.8 * r.NormFloat64()
	}
	var g, h, x, y, yes, count, rating []float64
	for i := range rows {
		g, h, x = append(g, float64(i%groups)), append(h, float64(r.IntN(5))), append(x, r.NormFloat64())
		mean, u := effects[i%groups]+0.5*x[i]+0.3*h[i]-0.6, r.Float64()
		latent := mean + math.Log(u/(1-u))
		y, yes = append(y, mean+0.7*r.NormFloat64()), append(yes, min(max(math.Ceil(latent), 0), 1))
		rating, count = append(rating, min(max(math.Ceil(latent/2+0.5), 0), 2)), append(count, 0)
		for t := r.ExpFloat64(); t < math.Exp(mean); t += r.ExpFloat64() {
			count[i]++
		}
	}
	return ppl.Data{"J": groups, "N": rows, "g": g, "h": h, "x": x, "y": y, "yes": yes, "count": count, "rating": rating}
}

const (
	groupedHead = "data J, N, g, h, x, y, yes, count, rating\nmu ~ normal(0, 2); b ~ normal(0, 2); tau ~ lognormal(-0.5, 0.5)\n"
	centred     = groupedHead + "for j in range(J) { e[j] ~ normal(mu, tau) }\n"
	noncentred  = groupedHead + "for j in range(J) { z[j] ~ normal(0, 1); e[j] := mu + tau * z[j] }\n"
	eachRow     = "for i in range(N) { "
)

// Each structure is written with the same names as one that plain NUTS samples well, if it is not that itself.
var structures = []struct{ name, text, reference string }{
	{"logistic", centred + eachRow + "obs(bernoulli_logit(e[g[i]] + b * x[i]), yes[i]) }",
		noncentred + eachRow + "obs(bernoulli_logit(e[g[i]] + b * x[i]), yes[i]) }"},
	{"crossed counts", noncentred + "s ~ lognormal(-1, 0.5); for k in range(5) { c[k] ~ normal(0, 1) }\n" +
		eachRow + "obs(poisson_log(e[g[i]] + s * c[h[i]] + b * x[i]), count[i]) }", ""},
	{"correlated slopes", noncentred + "s ~ lognormal(-1, 0.5); rho ~ uniform(-1, 1)\n" +
		"for j in range(J) { w[j] ~ normal(0, 1); slope[j] := b + s * (rho * z[j] + sqrt(1 - rho^2) * w[j]) }\n" +
		eachRow + "obs(poisson_log(e[g[i]] + slope[g[i]] * x[i]), count[i]) }", ""},
	{"ratings", noncentred + "gap ~ lognormal(0.5, 0.5)\n" +
		eachRow + "obs(ordered_logistic(e[g[i]] + b * x[i], [-gap / 2, gap / 2]), rating[i]) }", ""},
	{"dispersed counts", noncentred + "phi ~ lognormal(2, 0.5)\n" + eachRow + "obs(negbinomial(exp(e[g[i]] + b * x[i]), phi), count[i]) }", ""},
	{"frailties", groupedHead + "for j in range(J) { e[j] ~ gamma(2 / tau, 2 / tau) }\n" +
		eachRow + "obs(poisson(e[g[i]] * exp(mu + b * x[i])), count[i]) }", ""},
	{"a scale for each group", noncentred + "for j in range(J) { s[j] ~ lognormal(-0.3, 0.2) }\n" +
		eachRow + "obs(normal(e[g[i]] + b * x[i], s[g[i]]), y[i]) }", ""},
	{"summed walk", groupedHead + "for j in range(J) { z[j] ~ normal(0, 1) }\ne[0] := mu + z[0]\n" +
		"for j in range(1, J) { e[j] := 0.7 * e[j - 1] + tau * z[j] }\n" + eachRow + "obs(poisson_log(e[g[i]] + b * x[i]), count[i]) }", ""},
	{"bounded", groupedHead + "for j in range(J) { e[j] ~ uniform(-1.9, 1.9) }\nfor j in range(1, J) { obs(normal(e[j] - e[j - 1], 2 * tau), 0) }\n" +
		eachRow + "obs(normal(e[g[i]] + b * x[i], exp(mu / 4)), y[i]) }", ""},
}

func bind(t *testing.T, text string, data ppl.Data) *ppl.Program {
	t.Helper()
	p, err := parse(t, text).Bind(data)
	if err != nil {
		t.Fatal(err)
	}
	return p
}

func wantAgreement(t *testing.T, got, want *sampler.Draws, names ...string) {
	t.Helper()
	for _, name := range names {
		ours, err := repeated.MomentsOf(got, []string{name})
		theirs, _ := repeated.MomentsOf(want, []string{name})
		if err != nil || !(ours.Error(theirs) < 0.2) {
			t.Errorf("the asinh of %s has moments %.3g, want %.3g (%v)", name, ours[name], theirs[name], err)
		}
	}
}

func TestNestingAgreesWithPlainNUTS(t *testing.T) {
	for _, c := range structures {
		t.Run(c.name, func(t *testing.T) {
			t.Parallel()
			data := grouped(14, 70, 1)
			if c.reference == "" {
				c.reference = c.text
			}
			want, err := sampler.NUTS(t.Context(), bind(t, c.reference, data), sampler.NUTSConfig{Chains: 1, Samples: 5000})
			if err != nil {
				t.Fatal(err)
			}
			for _, whitened := range []bool{false, true} {
				if whitened && c.name == "bounded" {
					continue // a chain cannot follow a wall
				}
				result, err := infer.Nested(t.Context(), bind(t, c.text, data), whitened)
				if err != nil || (result.Method == infer.ByNUTS) != (whitened || c.name == "a scale for each group") {
					t.Fatal(whitened, err, result)
				}
				wantAgreement(t, result.Draws, want, "mu", "b", "tau", "e[0]", "e[6]", "e[13]")
			}
		})
	}
}

// The evidence shows any term or Jacobian that is lost, even a constant one.
func TestBothFormsOfAHierarchyHaveTheEvidenceOfAlgebra(t *testing.T) {
	const rows = "s ~ exponential(1)\n" + eachRow + "obs(normal(e[g[i]] + b * x[i], s), y[i]) }"
	data := grouped(20, 60, 2)
	exact, err := infer.ByAlgebra(t.Context(), bind(t, centred+rows, data), infer.Config{MinESS: 5000})
	if err != nil || exact.Method != infer.ByFit {
		t.Fatal(exact, err)
	}
	want, _ := exact.LogEvidence()
	for _, form := range []string{centred, noncentred} {
		result, err := infer.Posterior(t.Context(), bind(t, form+rows, data), infer.Config{})
		if got, _ := result.LogEvidence(); err != nil || result.Method != infer.ByNested || !(math.Abs(got-want) < 0.08) {
			t.Fatalf("the log evidence is %v, want %v (%v)", got, want, err)
		}
		wantAgreement(t, result.Draws, exact.Draws, "mu", "tau", "s", "e[3]")
	}
}

// These have so many crossed effects that their factor is dense.
func TestNestingUnderOneFactor(t *testing.T) {
	c := structured.Skill(150, 1500)
	want, err := sampler.NUTS(t.Context(), bind(t, c.Text, c.Data), sampler.NUTSConfig{Chains: 1, Samples: 3000})
	if err != nil {
		t.Fatal(err)
	}
	for _, whitened := range []bool{false, true} {
		result, err := infer.Nested(t.Context(), bind(t, c.Text, c.Data), whitened)
		if err != nil || (result.Method == infer.ByNUTS) != whitened {
			t.Fatal(whitened, err, result)
		}
		wantAgreement(t, result.Draws, want, "spread", "skill[0]", "skill[149]")
	}
}

func TestNestingRefusesWhatItCannotSee(t *testing.T) {
	data := grouped(14, 70, 3)
	for name, text := range map[string]string{
		"each group has two modes": centred + eachRow + "obs(normal((e[g[i]] - 0.01)^2, 0.3), abs(y[i])) }",
		"each likelihood becomes a step": "data yes\nmu ~ normal(0, 3); tau ~ halfcauchy(2)\n" +
			"for j in range(5) { e[j] ~ normal(mu, tau); obs(bernoulli_logit(e[j]), yes[j]) }",
		"a frequency has many": centred + "f ~ uniform(0, 60)\n" + eachRow + "obs(poisson_log(e[g[i]] + b * sin(f * x[i])), count[i]) }",
		"a scale is improper": "data J, N, g, yes\ntau ~ halfflat(); factor(-log(tau))\nfor j in range(J) { e[j] ~ normal(0, tau) }\n" +
			eachRow + "obs(bernoulli_logit(e[g[i]]), yes[i]) }",
		"flat intercepts are confounded": "data J, N, g, h, count\nmu ~ flat(); tau ~ lognormal(0, 1)\nfor k in range(5) { c[k] ~ flat() }\n" +
			"for j in range(J) { e[j] ~ normal(mu, tau) }\n" + eachRow + "obs(poisson_log(e[g[i]] + c[h[i]]), count[i]) }",
		"a flat slope separates": centred + "c ~ flat()\n" + eachRow + "obs(bernoulli_logit(e[g[i]] + b + c * yes[i]), yes[i]) }",
	} {
		if result, err := infer.Nested(t.Context(), bind(t, text, data), false); err == nil {
			t.Errorf("%s, and yet: %v", name, result.Attempts)
		}
	}
}

func TestNestingFindsBothSignsOfAScale(t *testing.T) {
	text := "data J, N, g, count\ntau ~ normal(0.2, 1)\nfor j in range(J) { z[j] ~ normal(0, 1) }\n" +
		eachRow + "obs(poisson_log(tau * z[g[i]]), count[i]) }"
	result, err := infer.Nested(t.Context(), bind(t, text, grouped(40, 200, 4)), false)
	if err != nil {
		t.Fatal(err)
	}
	// The likelihood is even, so each draw's mirror image has a share that the prior alone decides.
	tau, _ := result.Draws.Var("tau")
	want := 1 / (1 + math.Exp(-0.4*math.Hypot(tau.Mean(), tau.SD())))
	if got, _ := repeated.Share(result.Draws, func(x ...float64) bool { return x[0] > 0 }, "tau"); math.Abs(got-want) > 0.06 {
		t.Errorf("the scale is positive with probability %.3f, want %.3f", got, want)
	}
}

func TestNestingFindsBothSignsOfAFactor(t *testing.T) {
	text := noncentred + "for k in range(5) { w[k] ~ normal(0, 1) }\n" +
		eachRow + "obs(normal(3 * z[g[i]] * w[h[i]] + b * x[i], tau), y[i] + g[i] * (h[i] - 2) / 2) }"
	result, err := infer.Nested(t.Context(), bind(t, text, grouped(14, 70, 3)), false)
	if err != nil {
		t.Fatal(err)
	}
	if got, _ := repeated.Share(result.Draws, func(x ...float64) bool { return x[0] > 0 }, "w[0]"); math.Abs(got-0.5) > 0.07 {
		t.Errorf("a loading is positive with probability %.3f, want 0.5", got)
	}
}

func TestPosteriorOnHarderModels(t *testing.T) {
	for _, name := range posteriordb.Harder() {
		t.Run(name, func(t *testing.T) {
			m, err := posteriordb.Load(name)
			if errors.Is(err, posteriordb.ErrUnset) {
				t.Skip(err)
			} else if err != nil {
				t.Fatal(err)
			}
			t.Parallel()
			result, err := infer.Posterior(t.Context(), m.Program, infer.Config{})
			if err != nil {
				t.Fatal(err)
			}
			for _, v := range result.Report.Variables {
				// Where a few far draws decide an sd, the report says so, and a reference's is no better.
				if want, ok := m.Reference[v.Name]; ok && v.Moments < 2 {
					delete(m.Reference, v.Name)
					if v.Moments == 1 && !(math.Abs(v.Mean-want.Mean) < 0.15*want.SD) {
						t.Errorf("%s has mean %v, want %v", v.Name, v.Mean, want)
					}
				}
			}
			if err := m.Agrees(result.Draws); err != nil {
				t.Error(err, result.Attempts)
			}
		})
	}
}

// With this seed a stride of a profile, hundreds of nats down, lands on a higher ridge.
func TestOneRiseIsNotImproper(t *testing.T) {
	m, err := posteriordb.Load("lynx_hare")
	if errors.Is(err, posteriordb.ErrUnset) {
		t.Skip(err)
	}
	t.Parallel()
	result, err := infer.Posterior(t.Context(), m.Program, infer.Config{Seed: 5})
	if err != nil || m.Agrees(result.Draws) != nil {
		t.Error(result, err)
	}
}

func TestNestingIgnoresWorkers(t *testing.T) {
	var means [2][]float64
	for k := range means {
		result, err := infer.Posterior(t.Context(), bind(t, structures[0].text, grouped(60, 400, 5)), infer.Config{Workers: 1 + 2*k})
		if err != nil || result.Method != infer.ByNested {
			t.Fatal(result, err)
		}
		for _, v := range result.Report.Variables {
			means[k] = append(means[k], v.Mean)
		}
	}
	if !slices.Equal(means[0], means[1]) {
		t.Error("the number of workers changed the answer")
	}
}
