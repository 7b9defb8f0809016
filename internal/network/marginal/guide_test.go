package marginal_test

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/infer"
	"github.com/metappl/metappl/internal/evidence/bayesnet"
	"github.com/metappl/metappl/internal/evidence/experiment"
	"github.com/metappl/metappl/internal/network/marginal"
	"github.com/metappl/metappl/internal/running/trace"
	"github.com/metappl/metappl/ppl"
	"github.com/metappl/metappl/sampler"
)

func guided(
	t testing.TB, m *infer.Marginaliser, model ppl.Model, evidence values, cfg sampler.ImportanceConfig,
) (*sampler.Draws, error) {
	model, guide, err := m.Guide(model, evidence)
	if err != nil {
		return nil, err
	}
	cfg.Proposal = guide
	return sampler.Importance(t.Context(), model, cfg)
}

// scramble makes a network wrong in ways that its first weights are not.
func scramble(m *infer.Marginaliser) {
	r, weights := rand.New(rand.NewPCG(5, 5)), (*marginal.Net)(m).Params().Values()
	for i := range weights {
		weights[i] += float32(0.08 * r.NormFloat64())
	}
}

func TestGuideIsExactWithAnUntrainedNetwork(t *testing.T) {
	for name, c := range map[string]struct {
		model             ppl.Model
		evidence          values
		variable          string
		mean, logEvidence float64
	}{
		"Program": {sprinkler, values{"wet": 1}, "cloudy", 0.575800, -0.435254},
		"Expr":    {sprinklerExpr, values{"wet": 1, "sprinkler": 1}, "rain", 0.320388, -1.279775},
		"Func":    {sprinklerFunc, values{"wet": 1}, "rain", 0.707928, -0.435254},
		"normals": {program("a ~ normal(0, 1); b ~ normal(a, 1); y ~ normal(b, 1); c ~ normal(b, 1)"),
			values{"y": 3}, "c", 2, -2.968245},
		"a positive site": {
			program("tau ~ gamma(8, 2); mu ~ N(0, 1 / tau); obs(N(mu, 1 / tau), 1); y ~ N(mu, 1 / tau)"),
			values{"y": 2}, "tau", 3, -4.650075,
		},
		"a moving bound": {program("b ~ uniform(0, 1); x ~ uniform(0, b); y ~ bernoulli(x)"),
			values{"y": 1}, "x", 4.0 / 9, math.Log(0.25)},
		"large counts": {program("n ~ poisson(100); k ~ binomial(n, 0.5)"),
			values{"k": 60}, "n", 110, ppl.Poisson(50).LogProb(60)},
		"a moving number of categories": {ppl.Func(func(r *ppl.Run) {
			n := r.Sample("n", ppl.Categorical(0, 1, 1, 1, 1))
			r.Sample("y", ppl.Normal(r.Sample("k", ppl.Categorical(slices.Repeat([]float64{1}, int(n))...)), 1))
		}), values{"y": 2}, "k", 0.392520 + 2*0.348469 + 3*0.090582, -1.790023},
		"a changing family": {
			expr("(let [heads (sample (flip 0.5)) x (sample (if heads (uniform 0 1) (normal " +
				"0 1)))] (observe (normal x 0.5) 0.8) x)"),
			nil, "x", 0.602850, -0.824560,
		},
		// The terms of the evidence are 0.3·N(2; 0, 1), 0.1·N(2; 1, 1) and 0.6·N(2; 3, √2).
		"a mixed site":                 {switching, values{"y": 2}, "coin", 0.234561, math.Log(0.172212)},
		"evidence on an atom":          {switching, values{"x": 1}, "coin", 1, math.Log(0.1)},
		"evidence on an optional site": {optional, values{"x#1": 1}, "x", 1, math.Log(0.24)},
	} {
		t.Run(name, func(t *testing.T) {
			m, samples := train(t, c.model, untrained), 10_000
			if _, fast := c.model.(*ppl.Program); fast {
				samples = 100_000
			}
			check := func(d *sampler.Draws, err error) {
				t.Helper()
				if err != nil || d.ESS() < 300 {
					t.Fatalf("error %v, or too few effective draws", err)
				}
				v := must(d.Var(c.variable))
				logEvidence, _ := d.LogEvidence()
				near(t, "the mean", v.Mean(), c.mean, 5*v.SD()/math.Sqrt(d.ESS())+1e-9)
				near(t, "the log evidence", logEvidence, c.logEvidence, 5/math.Sqrt(d.ESS()))
			}
			check(guided(t, m, c.model, c.evidence, sampler.ImportanceConfig{Samples: samples}))
			scramble(m)
			check(guided(t, m, c.model, c.evidence, sampler.ImportanceConfig{Samples: samples}))
			model, guide, _ := m.Guide(c.model, c.evidence)
			// Resampling would make the ESS overstate the precision.
			check(sampler.SMC(t.Context(), model, sampler.SMCConfig{Particles: samples, Proposal: guide, Threshold: 1e-9}))
		})
	}
}

// oneByOne hides that a proposal can answer for many particles at once.
type oneByOne struct{ sampler.Proposal }

func TestGuideBeatsLikelihoodWeightingOnUnlikelyEvidence(t *testing.T) {
	burglary, evidence := must(bayesnet.Burglary().Program()), values{"john": 1, "mary": 1}
	model, guide, err := train(t, burglary, brief).Guide(burglary, evidence)
	if err != nil {
		t.Fatal(err)
	}
	// The ESS fraction of likelihood weighting is E[w]²/E[w²], by enumeration.
	const alarm = 0.002516442
	plain := math.Pow(0.63*alarm+0.0005*(1-alarm), 2) / (0.63*0.63*alarm + 0.0005*0.0005*(1-alarm))
	for _, proposal := range []sampler.Proposal{guide, oneByOne{guide}} {
		d := must(sampler.Importance(t.Context(), model, sampler.ImportanceConfig{Proposal: proposal}))
		if fraction := d.ESS() / float64(d.Len()); fraction < 100*plain {
			t.Errorf("%T: the ESS fraction is %v, and that of likelihood weighting %v", proposal, fraction, plain)
		}
		near(t, "P(burglary)", must(d.Var("burglary")).Mean(), 0.284172, 0.025)
	}
}

// Each run's weight follows from its values, so it shows whether the run got the
// answer to its own question.
func TestLockstepWeighsAsOneRunAtATimeDoes(t *testing.T) {
	branching := ppl.Func(func(r *ppl.Run) {
		x := r.Sample("x", ppl.Categorical(1, 2, 3))
		if r.Sample("coin", ppl.Bernoulli(0.5)) == 1 {
			x = r.Sample("detour", ppl.Normal(x, 1))
		}
		r.Sample("z", ppl.Normal(r.Sample("y", ppl.Normal(x, 1)), 1))
	})
	m := train(t, branching, untrained)
	scramble(m)
	model, guide, _ := m.Guide(branching, values{"z": 2})
	d := must(sampler.Importance(t.Context(), model, sampler.ImportanceConfig{Samples: 300, Proposal: guide}))
	runner, one := trace.NewRunner(t.Context(), model, nil), trace.Guided(guide.Propose)
	var run trace.Trace
	for i, got := range d.LogWeights() {
		if err := runner.Replay(&run, func(s ppl.Site) (float64, bool) {
			return must(d.Var(s.Label)).Values()[i], true
		}, one); err != nil {
			t.Fatal(err)
		}
		near(t, "a log weight", got, run.LogWeight(), 1e-3)
	}
}

func TestGuidedSMCResamplesExactly(t *testing.T) {
	chain, e := bayesnet.Paper()[1], bayesnet.Evidence{Known: 0x9248, State: 0x1208}
	p := must(chain.Program())
	model, guide, _ := train(t, p, untrained).Guide(p, chain.Named(e))
	d := must(sampler.SMC(t.Context(), model, sampler.SMCConfig{Particles: 50_000, Proposal: guide, Threshold: 1}))
	for name, want := range chain.Posterior(e) {
		near(t, name, must(d.Var(name)).Mean(), want, 0.05)
	}
}

func TestGuideIgnoresWorkersAndReportsImpossibleEvidence(t *testing.T) {
	for _, model := range []ppl.Model{sprinkler, sprinklerFunc} {
		m := train(t, model, untrained)
		var first []float64
		for _, workers := range []int{1, 2, 7} {
			weights := must(guided(t, m, model, values{"wet": 1},
				sampler.ImportanceConfig{Samples: 12_000, Workers: workers})).LogWeights()
			if first == nil {
				first = weights
			} else if !slices.Equal(weights, first) {
				t.Errorf("%T: %d workers give other weights", model, workers)
			}
		}
		if _, err := guided(t, m, model, values{"wet": 1, "rain": 0, "sprinkler": 0},
			sampler.ImportanceConfig{Samples: 100}); !errors.Is(err, sampler.ErrZeroWeight) {
			t.Errorf("%T: impossible evidence gives %v", model, err)
		}
	}
}

func BenchmarkGuide(b *testing.B) {
	chain := bayesnet.Paper()[2]
	p := must(chain.Program())
	m := train(b, p, config{Steps: 20})
	for b.Loop() {
		must(guided(b, m, p, chain.Named(bayesnet.Evidence{Known: 0xaaaaaaaa, State: 0x12345678}),
			sampler.ImportanceConfig{Samples: 1000, Workers: 1}))
	}
}

// BenchmarkLockstep takes 1,024 guided draws of a Func that is a chain of 32 sites,
// with evidence on every other one.
func BenchmarkLockstep(b *testing.B) {
	for _, step := range []func(x float64) ppl.Dist{
		func(x float64) ppl.Dist { return ppl.Bernoulli(0.2 + 0.6*x) },
		func(x float64) ppl.Dist { return ppl.Normal(0.8*x, 1) },
	} {
		chain, evidence := ppl.Func(func(r *ppl.Run) {
			for i, x := 0, 0.0; i < 32; i++ {
				x = r.Sample("x", step(x))
			}
		}), values{}
		for i := 1; i < 32; i += 2 {
			evidence[ppl.Site{Label: "x", Visit: i}.String()] = float64(i / 2 % 2)
		}
		model, guide, _ := train(b, chain, config{Steps: 20, Runs: 4096}).Guide(chain, evidence)
		for k, proposal := range []sampler.Proposal{guide, oneByOne{guide}} {
			b.Run(step(0).Name()+[]string{"/lockstep", "/singly"}[k], func(b *testing.B) {
				start := experiment.CPUTime()
				for b.Loop() {
					must(sampler.Importance(b.Context(), model,
						sampler.ImportanceConfig{Samples: 1024, Proposal: proposal, Workers: 1}))
				}
				b.ReportMetric((experiment.CPUTime()-start).Seconds()*1e6/1024/float64(b.N), "CPU-µs/draw")
			})
		}
	}
}
