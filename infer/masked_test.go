package infer_test

import (
	"bytes"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"gonum.org/v1/gonum/floats"

	"github.com/metappl/metappl/diag"
	"github.com/metappl/metappl/infer"
	"github.com/metappl/metappl/nn"
	"github.com/metappl/metappl/ppl"
	"github.com/metappl/metappl/sampler"
)

// sure returns x, and panics on an error.
func sure[T any](x T, err error) T {
	if err != nil {
		panic(err)
	}
	return x
}

// Each case has a posterior mean of x, and an evidence, in closed form.
var maskedOracles = []struct {
	name, src         string
	mean, logEvidence float64
}{
	{"normal", "g ~ normal(0, 3); x ~ normal(g, 4); obs(normal(x, 5), 10)", 5, -1 - math.Log(100*math.Pi)/2},
	{"beta", "x ~ beta(1, 1); obs(bernoulli(x), [1, 1, 1, 0])", 4. / 6, math.Log(1. / 20)},
	{"gamma", "x ~ exponential(1); for i in range(9) { obs(poisson(x), 1) }", 1, math.Log(362880 / 1e10)},
	{"flat", "x ~ flat(); obs(normal(x, 2), 1000)", 1000, 0},
	{"halfflat", "x ~ halfflat(); obs(poisson(x), 4)", 5, 0},
	{"bounds", "a ~ uniform(0, 1); x ~ uniform(0, a); obs(bernoulli(a), 1)", 1. / 3, math.Log(0.5)},
	{"classes", "x ~ categorical(1, 0, 3); p := [0.9, 0.5, 0.1]; obs(bernoulli(p[x]), 1)", 0.5, math.Log(0.3)},
	{"counts", "x ~ poisson(4); obs(binomial(x, 0.5), 0)", 2, -2},
}

func TestMaskedProposalsConverge(t *testing.T) {
	for _, c := range maskedOracles {
		t.Run(c.name, func(t *testing.T) {
			p := sure(ppl.Parse(c.src))
			oneShot, stepwise := sure(infer.Foundation().Propose(p)), sure(infer.Foundation().Autoregressive().Propose(p))
			for name, draws := range map[string]*sampler.Draws{
				"columns": sure(sampler.Importance(t.Context(),
					p, sampler.ImportanceConfig{Samples: 20_000, Proposal: oneShot})),
				"runs": sure(sampler.Importance(t.Context(), sure(ppl.Parse(c.src)),
					sampler.ImportanceConfig{Samples: 4000, Proposal: oneShot})),
				"autoregressive": sure(sampler.Importance(t.Context(),
					p, sampler.ImportanceConfig{Samples: 300, Proposal: stepwise})),
				"SMC": sure(sampler.SMC(t.Context(), p, sampler.SMCConfig{Particles: 5000, Proposal: oneShot})),
				"MH":  sure(sampler.MH(t.Context(), p, sampler.MHConfig{Samples: 1500, Proposal: oneShot})),
			} {
				ess := diag.Check(draws).ESS
				x, slack := sure(draws.Var("x")), 4/math.Sqrt(ess)
				// With fewer effective draws the comparisons would say little.
				if !(ess > 50) {
					t.Errorf("%s: %.0f of %d draws are effective", name, ess, draws.Len())
				}
				if math.Abs(x.Mean()-c.mean) > slack*x.SD() {
					t.Errorf("%s: the mean is %v, want %v", name, x.Mean(), c.mean)
				}
				if got, ok := draws.LogEvidence(); ok && math.Abs(got-c.logEvidence) > slack {
					t.Errorf("%s: the log evidence is %v, want %v", name, got, c.logEvidence)
				}
			}
		})
	}
}

func TestMaskedKeepsThePriorsSupport(t *testing.T) {
	values := []float64{-1e100, -1, 0, 1e-300, 0.5, 1, 2, 2.5, 3, 1e100}
	for _, prior := range []ppl.Dist{
		ppl.Cauchy(0, 1), ppl.Exponential(1), ppl.Uniform(2, 3),
		ppl.Bernoulli(1), ppl.Categorical(1, 0, 1), ppl.Flat(), ppl.HalfFlat(),
	} {
		p := sure(ppl.Parse(fmt.Sprintf("x ~ %v; obs(normal(x, 0.001), 2.2)", prior)))
		for _, network := range []infer.Network{infer.Foundation(), infer.Foundation().Autoregressive()} {
			q := sure(network.Propose(p)).Propose(ppl.Site{Label: "x"}, prior, sampler.History{})
			for _, x := range values {
				if got := q.LogProb(x); math.IsNaN(got) || math.IsInf(got, 0) != math.IsInf(prior.LogProb(x), 0) {
					t.Errorf("%v: log q(%v) is %v", prior, x, got)
				}
			}
		}
	}
}

func TestMaskedDrawsIgnoreWorkers(t *testing.T) {
	p := sure(ppl.Parse("c ~ bernoulli(0.5); x ~ normal(c, 1); obs(normal(x, 1), 2)"))
	for samples, network := range map[int]infer.Network{50_000: infer.Foundation(), 300: infer.Foundation().Autoregressive()} {
		var first []float64
		for _, workers := range []int{1, 2, 7} {
			draws := sure(sampler.Importance(t.Context(), p,
				sampler.ImportanceConfig{Samples: samples, Proposal: sure(network.Propose(p)), Workers: workers}))
			if first == nil {
				first = draws.LogWeights()
			} else if !slices.Equal(first, draws.LogWeights()) {
				t.Errorf("%d workers give other weights", workers)
			}
		}
	}
}

func TestMaskedRefusesALongProgram(t *testing.T) {
	chain := func(n int) string {
		return fmt.Sprintf("x[0] ~ normal(0, 1); for i in range(1, %d) { x[i] ~ normal(x[i - 1], 1) }", n)
	}
	if a := sure(infer.Foundation().Attention(sure(ppl.Parse(chain(512))), nil)); len(a.Latents) != 512 {
		t.Errorf("%d of 512 latents were read", len(a.Latents))
	}
	for src, want := range map[string]string{
		chain(513): "512 tokens at x[512]",
		"x ~ normal(0, 1); obs(normal(sum(x * i for i in range(50000)), 1), 0)": "512 tokens",
		"x ~ normal(0, 1); for i in range(600000) { obs(normal(x, 1), 0) }":     "commands",
	} {
		p, network := sure(ppl.Parse(src)), infer.Foundation()
		_, err1 := network.Propose(p)
		_, err2 := network.Autoregressive().Propose(p)
		_, err3 := network.Attention(p, nil)
		for _, err := range []error{err1, err2, err3} {
			if !errors.Is(err, infer.ErrUnsupported) || !errors.Is(err, ppl.ErrLimit) || !strings.Contains(err.Error(), want) {
				t.Errorf("got %v, want an error about %s", err, want)
			}
		}
	}
}

func TestMaskedOnOddPrograms(t *testing.T) {
	for _, src := range []string{
		"a := 1", "obs(normal(0, 1), 2)", "x ~ flat()", "x ~ normal(1e300, 1e300); obs(normal(x, 1e-300), 0)",
		"x ~ normal(0, 1e-300); y ~ normal(x / x, 1)", "x ~ normal(-5, 1); y ~ normal(log(x), x)",
		"x ~ normal(0, 1); factor(-exp(exp(9 * x)))",
		"x ~ categorical(" + strings.Repeat("1, ", 20) + "1); obs(normal(x, 1), 3)",
		"s ~ halfflat(); for i in range(20) { obs(normal(0, s), 0) }",
		"x ~ normal(0, 1); k ~ categorical(x, 1); u ~ uniform(x, 0); for i in range(9) { obs(poisson_log(1e3 * u), 0) }",
	} {
		p := sure(ppl.Parse(src))
		proposal, err := infer.Foundation().Propose(p)
		if err == nil {
			_, err = sampler.Importance(t.Context(), p, sampler.ImportanceConfig{Samples: 100, Proposal: proposal})
		}
		if err != nil && !errors.Is(err, infer.ErrUnsupported) && !errors.Is(err, sampler.ErrZeroWeight) {
			t.Errorf("%s: %v", src, err)
		}
		if _, logProb, err := infer.Foundation().Decode(p, nil, rand.New(rand.NewPCG(1, 2))); math.IsNaN(logProb) ||
			err != nil && !errors.Is(err, infer.ErrUnsupported) {
			t.Errorf("%s: Decode gave %v, %v", src, logProb, err)
		}
	}
}

func TestMaskedRefusesBadInput(t *testing.T) {
	p, network, r := sure(ppl.Parse("x ~ normal(0, 1); y ~ normal(x, 1)")), infer.Foundation(), rand.New(rand.NewPCG(1, 2))
	failure := func(_ any, err error) error { return err }
	decode := func(order []string, r *rand.Rand) error { _, _, err := network.Decode(p, order, r); return err }
	for i, err := range []error{
		failure((*infer.Masked)(nil).Propose(p)),
		failure(new(infer.Masked).Autoregressive().Propose(p)), failure(network.Propose(nil)),
		failure(network.Propose(sure(ppl.Parse("data y; obs(normal(0, 1), y)")))), failure(network.Marginal(p, "z")),
		failure(network.Marginal(sure(ppl.Parse("n ~ poisson(3); obs(normal(n, 1), 9)")), "n")),
		failure(network.Attention(p, map[string]float64{"z": 1})),
		failure(network.Attention(p, map[string]float64{"x": math.NaN()})),
		decode(nil, nil), decode([]string{"x"}, r), decode([]string{"x", "x"}, r), decode([]string{"x", "z"}, r),
		failure(network.WriteTo(nil)), new(infer.Masked).Save(filepath.Join(t.TempDir(), "w")), failure(infer.LoadMasked(nil)),
	} {
		if err == nil || errors.Is(err, ppl.ErrPanic) {
			t.Errorf("case %d: %v", i, err)
		}
	}
}

func TestMaskedAttention(t *testing.T) {
	a := sure(infer.Foundation().Attention(sure(ppl.Parse("x ~ normal(0, 1); y ~ normal(2 * x, 1); z ~ normal(y, 1)")),
		map[string]float64{"y": 3}))
	if !slices.Equal(a.Latents, []string{"x", "z"}) || !slices.Equal(a.Names, []string{"x", "_1", "y", "z"}) ||
		a.Lines[2] != "y ~ normal(_1, 1) -> 3" {
		t.Fatalf("got %+v", a)
	}
	for _, row := range a.Weights {
		if len(row) != 4 || math.Abs(floats.Sum(row)-1) > 1e-5 {
			t.Errorf("a row of weights is %v", row)
		}
	}
}

func TestMaskedFiles(t *testing.T) {
	p := sure(ppl.Parse("s ~ halfnormal(1); x ~ normal(0, 2); for i in range(9) { obs(normal(x, s), i / 3) }"))
	answer := func(m *infer.Masked) float64 { return sure(m.Marginal(p, "x")).LogProb(1) }
	path := filepath.Join(t.TempDir(), "weights")
	if err := infer.Foundation().Save(path); err != nil {
		t.Fatal(err)
	}
	file := sure(os.ReadFile(path))
	var written bytes.Buffer
	if n := sure(infer.Foundation().WriteTo(&written)); n != int64(len(file)) || !bytes.Equal(written.Bytes(), file) {
		t.Error("WriteTo and Save differ")
	}
	if got, want := answer(sure(infer.LoadMasked(&written))), answer(infer.Foundation()); got != want {
		t.Errorf("the loaded network gives %v, want %v", got, want)
	}
	file[len(file)/2]++
	if _, err := infer.LoadMasked(bytes.NewReader(file)); !errors.Is(err, nn.ErrFormat) {
		t.Errorf("a damaged file gives %v", err)
	}
	// The golden answer also pins the tokens and features that weights rely on.
	golden := sure(infer.LoadMasked(bytes.NewReader(sure(os.ReadFile("testdata/masked.weights")))))
	if got, want := answer(golden), -0.54916; math.Abs(got-want) > 1e-3 {
		t.Errorf("the golden file gives %v, want %v", got, want)
	}
}
