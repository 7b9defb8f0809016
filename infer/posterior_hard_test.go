package infer_test

import (
	"errors"
	"flag"
	"math"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/metappl/metappl/gen"
	"github.com/metappl/metappl/infer"
	"github.com/metappl/metappl/internal/evidence/known"
	"github.com/metappl/metappl/internal/network/sweep"
	"github.com/metappl/metappl/meta"
	"github.com/metappl/metappl/ppl"
	"github.com/metappl/metappl/sampler"
)

func logNormal(x, mean, sd float64) float64 { return -math.Pow((x-mean)/sd, 2)/2 - math.Log(sd) }

func logSum(a, b float64) float64 { return max(a, b) + math.Log1p(math.Exp(-math.Abs(a-b))) }

// Each case has a variable x. Only those that may be flagged are beyond every step.
func TestHardPosteriorsAreRightOrFlagged(t *testing.T) {
	for _, c := range []struct {
		name, source string
		want         known.Moments
		mayFlag      bool
	}{
		{name: "separated modes of unequal mass", source: "x ~ normal(1, 3); obs(normal(square(x), 0.1), 25)",
			want: known.Integrate(-6, 6, func(x float64) float64 { return logNormal(x, 1, 3) + logNormal(25, x*x, 0.1) })},
		{name: "separated modes under a flat prior", mayFlag: true,
			source: "x ~ flat(); factor(logaddexp(logpdf(normal(-40, 0.5), x), log(0.25) + logpdf(normal(15, 2), x)))",
			want:   known.Moments{Mean: -29, SD: math.Sqrt(0.8*0.25 + 0.2*4 + 0.16*55*55)}},
		{name: "a narrow mode beside a wide one",
			source: "x ~ normal(0, 3); factor(logaddexp(logpdf(normal(-1, 2), x), logpdf(normal(4, 0.02), x)))",
			want: known.Integrate(-20, 20, func(x float64) float64 {
				return logNormal(x, 0, 3) + logSum(logNormal(x, -1, 2), logNormal(x, 4, 0.02))
			})},
		{name: "sixteen modes", source: "for i in range(3) { z[i] ~ normal(0.2, 2); obs(normal(abs(z[i]), 0.05), 3) }\n" +
			"x ~ normal(0.5, 2); obs(normal(abs(x), 0.05), 3)",
			want: known.Integrate(-4, 4, func(x float64) float64 { return logNormal(x, 0.5, 2) + logNormal(3, math.Abs(x), 0.05) })},
		{name: "far modes among 200 other latents", mayFlag: true,
			source: "for i in range(200) { z[i] ~ flat(); obs(normal(z[i], 1), 0) }; x ~ normal(10, 5); obs(normal(square(x - 10), 0.5), 25)",
			want:   known.Moments{Mean: 10, SD: 5}},
		{name: "a rare event", source: "x ~ normal(0, 1); obs(bernoulli(x > 5), 1)", want: known.Moments{Mean: 5.1865, SD: 0.1808}, mayFlag: true},
		{name: "a rare event on both sides", source: "x ~ normal(0, 1); obs(bernoulli(abs(x + 0.05) > 8), 1)", mayFlag: true,
			want: known.Integrate(-10, 10, func(x float64) float64 { return -x*x/2 + math.Log(math.Floor(math.Abs(x+0.05)/8)) })},
		{name: "periodic likelihood", source: "x ~ normal(1, 10); obs(normal(sin(3 * x), 0.05), 0.5)",
			want: known.Integrate(-60, 60, func(x float64) float64 { return logNormal(x, 1, 10) + logNormal(0.5, math.Sin(3*x), 0.05) })},
		{name: "centred funnel", source: "x ~ normal(0, 3); for i in range(9) { z[i] ~ normal(0, exp(x / 2)) }", want: known.Moments{SD: 3}},
		{name: "centred funnel with data", mayFlag: true,
			source: "x ~ normal(0, 3); for i in range(20) { z[i] ~ normal(0, exp(x / 2)); obs(normal(z[i], 1), 1.2 * (-1)^i) }",
			want: known.Integrate(-20, 10, func(x float64) float64 {
				return logNormal(x, 0, 3) + 20*logNormal(1.2, 0, math.Sqrt(1+math.Exp(x)))
			})},
		{name: "heavy tails", source: "z ~ flat(); obs(cauchy(z, 1), 0); x := log(abs(z))", want: known.Moments{SD: math.Pi / 2}, mayFlag: true},
		{name: "a heavy tail in one of five directions", mayFlag: true, want: known.Moments{SD: math.Pi / 2},
			source: "for i in range(4) { w[i] ~ normal(0, 5); obs(normal(w[i], 1), i) }; z ~ cauchy(0, 1); x := log(abs(z))"},
		{name: "heavy tails in the prior", source: "z ~ cauchy(0, 1); x := log(abs(z))", want: known.Moments{SD: math.Pi / 2}},
		{name: "prior and data in conflict", source: "x ~ studentt(3, 0, 1); obs(studentt(3, x, 0.8), 30)",
			want: known.Integrate(-100, 130, func(x float64) float64 { return -2*math.Log1p(x*x/3) - 2*math.Log1p(math.Pow((x-30)/0.8, 2)/3) })},
		{name: "a mode beyond the prior's reach", source: "x ~ normal(0, 1); obs(studentt(3, x, 0.1), [8, 8])",
			want: known.Integrate(-8, 12, func(x float64) float64 { return -x*x/2 - 4*math.Log1p(math.Pow((x-8)/0.1, 2)/3) })},
		{name: "a needle beyond the prior's reach", source: "x ~ normal(0, 1); obs(studentt(3, x, 0.02), [11, 11, 11, 11])",
			want: known.Integrate(-8, 12, func(x float64) float64 { return -x*x/2 - 8*math.Log1p(math.Pow((x-11)/0.02, 2)/3) })},
		{name: "the data win one conflict and lose another",
			source: "x ~ normal(0, 1); obs(studentt(3, x, 0.02), [9, 9, 9]); z ~ normal(0, 1); obs(studentt(3, z, 0.1), 14)",
			want:   known.Integrate(-8, 12, func(x float64) float64 { return -x*x/2 - 6*math.Log1p(math.Pow((x-9)/0.02, 2)/3) })},
		{name: "data 500 sds from the prior", source: "x ~ normal(0, 1); obs(normal(x, 1), 700)", want: known.Moments{Mean: 350, SD: math.Sqrt(0.5)}},
		{name: "far data through a procedure", source: "x ~ normal(0, 1); obs(normal(x + tanh(x), 1), 701)", want: known.Moments{Mean: 350, SD: math.Sqrt(0.5)}},
		{name: "far data and a bounded prior", source: "x ~ uniform(-1, 1); obs(normal(x, 0.1), 50)", want: known.Moments{Mean: 0.999796, SD: 0.000204}},
		{name: "unidentified sum", source: "x ~ normal(0, 1000); z ~ laplace(0, 1e7); obs(normal(x + z, 0.01), 3)", want: known.Moments{SD: 1000}, mayFlag: true},
		{name: "unidentified product", source: "x ~ normal(0, 2); z ~ normal(0, 2); obs(normal(x * z, 0.1), 3)", mayFlag: true,
			want: known.Integrate(-12, 12, func(x float64) float64 { return logNormal(x, 0, 2) + logNormal(3, 0, math.Hypot(2*x, 0.1)) })},
		{name: "a rare branch that explains the data", mayFlag: true,
			source: "x ~ bernoulli(0.0001); m := if (x > 0.5) 4 else 0; obs(normal(m, 1), 4.3)",
			want:   known.Moments{Mean: 0.49936, SD: 0.5}},
	} {
		t.Run(c.name, func(t *testing.T) {
			for seed := range *hardSeeds {
				result, err := infer.Posterior(t.Context(), parse(t, c.source), infer.Config{Seed: seed})
				if c.mayFlag && errors.Is(err, infer.ErrUnreliable) && !result.Report.OK() {
					t.Log("flagged:", result.Attempts)
					continue
				} else if err != nil {
					t.Fatal(err)
				}
				wantMoments(t, result, "x", c.want)
			}
		})
	}
}

var hardSeeds = flag.Uint64("hard-seeds", 1, "number of seeds to try each hard posterior with")

func TestImproperPosteriorsAreFlagged(t *testing.T) {
	for _, source := range []string{
		"x ~ flat()",
		"x ~ flat(); obs(bernoulli_logit(x), [1, 1, 1])",
		"x ~ flat(); z ~ flat(); obs(normal(x + z, 1), [1, 2])",
		"x ~ flat(); obs(normal(tanh(x), 0.05), 0.5)",
		"m ~ flat(); x ~ halfflat(); obs(normal(m, x), [1, 2])",
		"x ~ flat(); z ~ normal(0, 1); obs(normal(z, 1), 1)",
		"x ~ normal(0, 1); factor(x * x)",
	} {
		result, err := infer.Posterior(t.Context(), parse(t, source), infer.Config{})
		if !errors.Is(err, infer.ErrUnreliable) || result == nil || result.Report.OK() {
			t.Errorf("%s: got %v, want ErrUnreliable with draws", source, err)
		}
	}
	_, err := infer.Posterior(t.Context(), parse(t, "a ~ normal(0, 1); x ~ flat(); obs(normal(tanh(x) + a, 0.05), 0.5)"), infer.Config{})
	if err == nil || !strings.Contains(err.Error(), "along x. Give that variable a proper prior") {
		t.Errorf("got %v, want advice about x", err)
	}
}

// fixedNetwork proposes the same distribution for every latent.
type fixedNetwork struct{ q ppl.Dist }

func (n fixedNetwork) Propose(*ppl.Program) (sampler.Proposal, error) {
	return sampler.ProposalMap(func(string, ppl.Dist) ppl.Dist { return n.q }), nil
}

type brokenNetwork struct{}

func (brokenNetwork) Propose(*ppl.Program) (sampler.Proposal, error) { panic("no weights") }

func TestBadNetworksAreRejected(t *testing.T) {
	twoModes := "x ~ normal(1, 3); obs(normal(square(x), 1), 25)"
	want := known.Integrate(-7, 7, func(x float64) float64 { return logNormal(x, 1, 3) + logNormal(25, x*x, 1) })
	for _, c := range []struct {
		name, source string
		network      infer.Network
		want         known.Moments
		reason       string
	}{
		{"perfect on one of two modes", twoModes, fixedNetwork{ppl.Normal(5, 0.11)}, want, "independent search"},
		{"missing a tail", "x ~ normal(0, 1)", fixedNetwork{ppl.Uniform(-1.3, 3)}, known.Moments{SD: 1}, "independent search"},
		{"in the wrong place", twoModes, fixedNetwork{ppl.Normal(0, 1)}, want, "effective sample size"},
		{"panicking", twoModes, brokenNetwork{}, want, "no weights"},
	} {
		result, err := infer.Posterior(t.Context(), parse(t, c.source), infer.Config{Network: c.network})
		if err != nil {
			t.Fatal(c.name, err)
		}
		if first := result.Attempts[0]; !strings.Contains(first.Rejected, c.reason) {
			t.Errorf("%s: the first attempt is %q, want %q", c.name, first, c.reason)
		}
		wantMoments(t, result, "x", c.want)
	}
}

func TestNetworksWithRandomWeights(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 2))
	sweeper, err := sweep.New((*sweep.Network)(infer.Pretrained()).Architecture(), 1)
	if err != nil {
		t.Fatal(err)
	}
	folder, err := meta.TrainWhiteBox(t.Context(), gen.Mulmod(), meta.WhiteBoxConfig{Programs: 20, Validation: 4, Steps: 1, ReferenceSamples: 256})
	if err != nil {
		t.Fatal(err)
	}
	mulmod := known.Classes()[9]
	for range 8 {
		c, err := mulmod.Sample(r)
		if err != nil {
			t.Fatal(err)
		}
		for _, network := range []infer.Network{(*infer.Sweep)(sweeper), folder} {
			if _, err := network.Propose(c.Program); err != nil {
				t.Fatal(err)
			}
			result, err := infer.Posterior(t.Context(), c.Program, infer.Config{Network: network})
			if err != nil {
				t.Fatal(err)
			}
			if off, name := c.Error(result.Draws); off > 0.2 {
				t.Errorf("%s is %.2f sd off after %v", name, off, result.Attempts)
			}
		}
	}
}
