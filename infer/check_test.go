package infer

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/metappl/metappl/diag"
	"github.com/metappl/metappl/internal/method/table"
	"github.com/metappl/metappl/ppl"
	"github.com/metappl/metappl/sampler"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// planted is a wrong sampler.
type planted func(r *run, random *rand.Rand) *answer

// weighedFrom is importance sampling from q for x, or from the prior if there is no q.
func weighedFrom(samples int, q ...ppl.Dist) planted {
	return func(r *run, random *rand.Rand) *answer {
		cfg := sampler.ImportanceConfig{Samples: samples, Seed: random.Uint64()}
		if q != nil {
			cfg.Proposal = sampler.ProposalMap(func(label string, prior ppl.Dist) ppl.Dist {
				if label == "x" {
					return q[0]
				}
				return prior
			})
		}
		a := newAnswer(must(sampler.Importance(r.ctx, r.model, cfg)))
		a.weighed, a.proposal = true, cfg.Proposal
		return a
	}
}

// tableOf has one latent, x, whose value in each part is independent of the last.
func tableOf(parts, length int, random *rand.Rand, draw func(part int) ppl.Dist) table.Table {
	t := table.Table{Names: []string{"x"}, Rows: parts * length, Columns: [][]float64{make([]float64, parts*length)}}
	for i := range t.Columns[0] {
		t.Columns[0][i] = draw(i / length).Sample(random)
	}
	return t
}

func chainsOf(stats table.Stats, draw func(chain int) ppl.Dist) planted {
	return func(r *run, random *rand.Rand) *answer {
		t := tableOf(4, 1000, random, draw)
		t.Chains, t.Stats = 4, stats
		return newAnswer(r.draws(t))
	}
}

func particlesOf(logEvidence func(run int) float64, draw func(run int) ppl.Dist) planted {
	return func(r *run, random *rand.Rand) *answer {
		var runs []*sampler.Draws
		for k := range limits.replicates {
			t := tableOf(1, 2000, random, func(int) ppl.Dist { return draw(k) })
			t.LogEvidence = logEvidence(k)
			runs = append(runs, r.draws(t))
		}
		a := newAnswer(must(sampler.Merge(runs...)))
		a.runs = runs
		return a
	}
}

func always[T any](value T) func(int) T { return func(int) T { return value } }

// Each wrong answer fails with all the checks, and passes without the one that is named.
func TestEachCheckAloneRejectsAWrongSampler(t *testing.T) {
	const (
		normal   = "x ~ normal(0, 1)"
		twoModes = "x ~ normal(1, 3); obs(normal(square(x), 1), 25)"
	)
	// Its likelihood is level but for a step, of weight e^30, that the prior all but rules out.
	farStep := ppl.Func(func(r *ppl.Run) {
		if r.Sample("x", ppl.Normal(0, 1)) > 5.5 {
			r.Factor("step", 30)
		}
	})
	none, standard := table.Stats{}, always(ppl.Normal(0, 1))
	covered := map[string]bool{}
	for _, c := range []struct {
		check, fault string
		model        any
		sampler      planted
		problem      diag.Problem
	}{
		{"proper", "a plateau behind a valley", "x ~ flat(); obs(normal(tanh(x), 0.05), 0.2)",
			weighedFrom(2000, ppl.StudentT(30, 0.2, 0.06)), Improper},
		{"solver", "an equation that runs out of steps", "fn f(t, s, x) { return [s[1], -x^2 * s[0]] }; x ~ normal(0, 2)\n" +
			"obs(normal(ode_tol(f, [1, 0], 0, [1], 1e-6, 1e-6, 12, x)[0][0], 5), 0)", weighedFrom(2000), Wall},
		{"walls", "a probability that rounds to 1", "x ~ normal(38, 1); obs(bernoulli(1 / (1 + exp(-x))), 0)",
			weighedFrom(20_000, ppl.Normal(36.5, 1.5)), Wall},
		{"sample size", "too few draws", normal, weighedFrom(300), diag.LowESS},
		{"reach", "no draw below the least float64", "x ~ gamma(0.0055, 1e-100)", func(r *run, random *rand.Rand) *answer {
			t := tableOf(4, 1000, random, standard)
			for i := range t.Columns[0] {
				for t.Columns[0][i] = 0; t.Columns[0][i] < 1e-300; {
					t.Columns[0][i] = math.Exp(230 - random.ExpFloat64()/0.0055)
				}
			}
			t.Chains = 4
			return newAnswer(r.draws(t))
		}, MissedMass},
		{"weights at modes", "one of two modes", twoModes, weighedFrom(2000, ppl.Normal(5, 0.11)), MissedMass},
		{"weights at modes", "a peak without its plateau", "x ~ normal(0, 1000); obs(normal(tanh(x), 0.2), 0.2)",
			weighedFrom(4000, ppl.StudentT(30, 0.25, 0.3)), MissedMass},
		{"diagnostics", "a proposal with light tails", normal, func(r *run, random *rand.Rand) *answer {
			a := weighedFrom(4000)(r, random)
			t := tableOf(1, 4000, random, standard)
			for range t.Rows {
				t.LogWeights = append(t.LogWeights, 1e-4/random.Float64())
			}
			a.draws = r.draws(t)
			return a
		}, diag.HeavyWeights},
		{"diagnostics", "a chain that is astray", normal,
			chainsOf(none, func(k int) ppl.Dist { return ppl.Normal(float64(k/3), 1) }), diag.HighRHat},
		{"diagnostics", "divergences", normal, chainsOf(table.Stats{Divergences: 3}, always(ppl.Normal(0, 0.7))), diag.Divergent},
		{"agreement", "runs with other means", normal,
			particlesOf(always(0.0), func(k int) ppl.Dist { return ppl.Normal(float64(k%2)*0.6, 1) }), RunsDisagree},
		{"agreement", "runs with other evidence", normal,
			particlesOf(func(k int) float64 { return float64(k%2)*1.2 - 0.77 }, standard), RunsDisagree},
		{"shares of modes", "chains in one of two modes", "x ~ normal(0.1, 0.3); obs(normal(abs(x), 0.1), 0.5)",
			chainsOf(none, always(ppl.Normal(0.46, 0.095))), MissedMass},
		{"far parts", "chains without a far mode of little mass", "x ~ normal(2.7, 2); obs(normal(square(x), 1), 25)",
			chainsOf(none, always(ppl.Normal(4.99, 0.1))), MissedMass},
		{"unlisted modes", "one of two modes, among too many latents to search",
			twoModes + "; for i in range(200) { z[i] ~ normal(0, 1) }",
			weighedFrom(2000, ppl.Normal(5, 0.11)), MissedMass},
		{"unlisted modes", "chains among more modes than can be listed", "x ~ normal(0, 100); obs(normal(sin(3 * x), 0.05), 0.5)",
			chainsOf(none, always(ppl.Normal(0, 100))), MissedMass},
		{"rare values", "weights without a far region", farStep, weighedFrom(2000), MissedMass},
		{"rare values", "particles without it", farStep, particlesOf(always(0.0), standard), MissedMass},
		{"rare values", "particles without a rare state", "x ~ bernoulli(1e-6); obs(normal(x, 0.2), 1)",
			particlesOf(always(-11.81), always(ppl.Bernoulli(0))), MissedMass},
	} {
		covered[c.check] = true
		model, ok := c.model.(ppl.Model)
		if !ok {
			model = must(ppl.Parse(c.model.(string)))
		}
		verdict := func(checks []check) diag.Report {
			r := must(newRun(t.Context(), model, Config{MinESS: 1000, Seed: 1}))
			a := c.sampler(r, rand.New(rand.NewPCG(1, 1)))
			if err := r.judgeBy(checks, a); err != nil {
				t.Fatal(err)
			}
			return a.report
		}
		if report := verdict(checks()); !report.Has(c.problem) {
			t.Errorf("%s: got %v, want %s", c.fault, report.Warnings, c.problem)
		}
		if report := verdict(slices.DeleteFunc(checks(), func(own check) bool { return own.name == c.check })); !report.OK() {
			t.Errorf("%s: without the check %q, still %v", c.fault, c.check, report.Warnings)
		}
	}
	for _, c := range checks() {
		if !covered[c.name] {
			t.Errorf("no wrong sampler is planted for the check %q", c.name)
		}
	}
}

func TestPlans(t *testing.T) {
	smooth := facts{program: true, latents: 3, work: 5000, continuous: true, smooth: true, proper: true}
	with := func(change func(*facts)) facts {
		f := smooth
		change(&f)
		return f
	}
	found := func(f *facts) { f.searched, f.regular = true, true }
	for name, c := range map[string]struct {
		facts facts
		want  []step
	}{
		"a Func":   {facts{}, []step{weighPrior, weighWidened, runSMC, runMH}},
		"one mode": {with(found), []step{searchModes, weighMixture, runNUTS, runTempering}},
		"two modes": {with(func(f *facts) { found(f); f.severalModes, f.network = true, true }),
			[]step{weighNetwork, searchModes, weighMixture, runTempering, runNUTS}},
		"a neck": {with(func(f *facts) { found(f); f.funnel, f.unreached = true, true }), []step{searchModes, runNoncentred}},
		"large": {with(func(f *facts) { f.latents, f.funnel = 5000, true }),
			[]step{fitMeanField, weighPretrained, chooseForm, runNUTS, runNoncentred}},
		"groups": {with(func(f *facts) { f.latents, f.indexed, f.funnel, f.nested, f.weak = 5000, 4998, true, true, true }),
			[]step{fitMeanField, weighNested, runWhitened, weighPretrained, chooseForm, runNoncentred, runNUTS}},
		"a count": {with(func(f *facts) { f.continuous, f.smooth, f.work = false, false, 10 }),
			[]step{weighPrior, weighWidened, runTempering, runSMC, runMH}},
	} {
		if got := plan(c.facts); !slices.Equal(got, c.want) {
			t.Errorf("%s: the plan is %v, want %v", name, got, c.want)
		}
	}
}
