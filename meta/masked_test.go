package meta_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"path/filepath"
	"strings"
	"testing"

	"gonum.org/v1/gonum/stat"

	"github.com/metappl/metappl/gen"
	"github.com/metappl/metappl/infer"
	"github.com/metappl/metappl/internal/evidence/posteriordb"
	"github.com/metappl/metappl/internal/method/gaussian"
	"github.com/metappl/metappl/meta"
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

func onlyProgram(src string) (*ppl.Program, gen.Class) {
	p := sure(ppl.Parse(src))
	return p, gen.ClassFunc(func(*rand.Rand) (*ppl.Program, error) { return p, nil })
}

func maskedBytes(m *infer.Masked) []byte {
	var file bytes.Buffer
	sure(m.WriteTo(&file))
	return file.Bytes()
}

// marginalMoments returns the mean and sd of the network's own answer for a latent.
func marginalMoments(m *infer.Masked, p *ppl.Program, name string) (mean, sd float64) {
	marginal, r, values := sure(m.Marginal(p, name)), rand.New(rand.NewPCG(1, 2)), make([]float64, 10_000)
	for i := range values {
		values[i] = marginal.Sample(r)
	}
	return stat.MeanStdDev(values, nil)
}

func TestTrainMaskedLearnsBothHeads(t *testing.T) {
	// The frames know nothing of x, since the effect is symmetric in it, nor of c.
	p, class := onlyProgram("x ~ normal(0, 1); c ~ bernoulli(0.5); obs(normal(x * x, 0.1), 0); obs(normal(0, 1 + 9 * c), 8)")
	network := sure(meta.TrainMasked(t.Context(), class, meta.MaskedConfig{Layers: 1, Width: 16, Steps: 800}))
	// By quadrature the sd of x is 0.216, and c is 1 but for odds of 2e-13.
	if _, sd := marginalMoments(network, p, "x"); sd < 0.12 || sd > 0.4 {
		t.Errorf("x has the sd %v", sd)
	}
	if mean, _ := marginalMoments(network, p, "c"); mean < 0.9 {
		t.Errorf("c has the mean %v", mean)
	}
}

func TestTrainMaskedLearnsTokens(t *testing.T) {
	// Counts have no inference head, so the loss is all the token head's. It
	// cannot reach 0, since a few symbols are replaced at random.
	_, class := onlyProgram("a ~ poisson(1); b ~ geometric(0.5); c ~ binomial(a, 0.5)")
	for alpha, want := range map[float64]func(first, last float64) bool{
		1:           func(first, last float64) bool { return first > 0.5 && last < first/4 },
		math.Inf(1): func(first, last float64) bool { return first == 0 && last == 0 },
	} {
		var losses []float64
		sure(meta.TrainMasked(t.Context(), class, meta.MaskedConfig{Layers: 1, Width: 16, Steps: 200, Alpha: alpha,
			Progress: func(p meta.Progress) { losses = append(losses, p.Loss) }}))
		if first, last := stat.Mean(losses[:10], nil), stat.Mean(losses[190:], nil); !want(first, last) {
			t.Errorf("with Alpha %v the loss goes from %v to %v", alpha, first, last)
		}
	}
}

func TestTrainMaskedResumesAndIgnoresWorkers(t *testing.T) {
	_, plated := onlyProgram("s ~ halfnormal(1); for i in range(12) { obs(normal(0, s), 1) }")
	class := gen.Mixture(plated, gen.Augmented(gen.Hierl(), 3))
	cfg := meta.MaskedConfig{Layers: 1, Width: 8, Steps: 12, Batch: 64, Seed: 3, Workers: 1}
	want := maskedBytes(sure(meta.TrainMasked(t.Context(), class, cfg)))
	for _, cfg.Workers = range []int{2, 7} {
		ctx, cancel := context.WithCancel(t.Context())
		cfg.Checkpoint = filepath.Join(t.TempDir(), "checkpoint")
		cfg.Progress = func(p meta.Progress) {
			if p.Step == 5 {
				cancel()
			}
		}
		if partial, err := meta.TrainMasked(ctx, class, cfg); !errors.Is(err, context.Canceled) ||
			bytes.Equal(maskedBytes(partial), want) {
			t.Fatalf("the cancelled run gave %v", err)
		}
		if _, err := meta.TrainMasked(t.Context(), gen.Gauss(), cfg); err == nil {
			t.Error("another class's checkpoint was accepted")
		}
		cfg.Progress = func(p meta.Progress) {
			if p.Step < 5 {
				t.Errorf("step %d was taken again", p.Step)
			}
		}
		if !bytes.Equal(maskedBytes(sure(meta.TrainMasked(t.Context(), class, cfg))), want) {
			t.Errorf("resuming with %d workers gives other weights", cfg.Workers)
		}
	}
}

func TestTrainMaskedRefusesBadInput(t *testing.T) {
	for _, cfg := range []meta.MaskedConfig{
		{Steps: -1}, {Width: 10}, {Layers: 1 << 30}, {Width: 1 << 30}, {Layers: 64, Width: 1024, Batch: 4096}, {Batch: 1 << 30},
		{Rate: math.NaN()}, {Rate: math.Inf(1)}, {Alpha: -1},
	} {
		if network, err := meta.TrainMasked(t.Context(), gen.Gauss(), cfg); network != nil ||
			err == nil || errors.Is(err, ppl.ErrPanic) {
			t.Errorf("%+v gives %v", cfg, err)
		}
	}
	for src, want := range map[string]error{
		"x ~ flat()": ppl.ErrModel, "x ~ normal(0, 1); factor(x)": ppl.ErrModel, "a := 1": ppl.ErrModel,
		"x ~ halfnormal(1); y ~ normal(0, -x)": ppl.ErrModel, "for i in range(513) { x[i] ~ normal(0, 1) }": ppl.ErrLimit,
	} {
		_, class := onlyProgram(src)
		if _, err := meta.TrainMasked(t.Context(), class, meta.MaskedConfig{}); !errors.Is(err, want) {
			t.Errorf("%s gives %v", src, err)
		}
	}
	panics := gen.ClassFunc(func(*rand.Rand) (*ppl.Program, error) { panic("no") })
	if _, err := meta.TrainMasked(t.Context(), panics, meta.MaskedConfig{}); !errors.Is(err, ppl.ErrPanic) {
		t.Errorf("a class that panics gives %v", err)
	}
	if _, err := meta.TrainMasked(t.Context(), nil, meta.MaskedConfig{}); err == nil {
		t.Error("a nil class is accepted")
	}
}

func TestFineTuneFindsThePosterior(t *testing.T) {
	p := sure(ppl.Parse("a ~ flat(); b ~ flat(); for i in range(60) { obs(normal(a + b * (100 + " +
		"i), 50), 1000 + 7 * i + 70 * sin(i)) }"))
	exact, original := sure(gaussian.Solve(p)), maskedBytes(infer.Foundation())
	for rows, slack := range map[int]float64{0: 0.1, 20: 0.4} {
		tuned := sure(meta.FineTune(t.Context(), infer.Foundation(), p, meta.FineTuneConfig{Minibatch: rows, Steps: 600}))
		tuned = sure(infer.LoadMasked(bytes.NewReader(maskedBytes(tuned))))
		for i, name := range exact.Names {
			if mean, sd := marginalMoments(tuned, p, name); math.Abs(mean-exact.Mean[i]) > slack*exact.SD(i) ||
				math.Abs(sd/exact.SD(i)-1) > slack {
				t.Errorf("with Minibatch %d, %s is %v ± %v, want %v ± %v", rows, name, mean, sd, exact.Mean[i], exact.SD(i))
			}
		}
	}
	if !bytes.Equal(maskedBytes(infer.Foundation()), original) {
		t.Error("the original network changed")
	}
}

func TestFineTuneKeepsEveryMode(t *testing.T) {
	// x is ±2 within 0.025, in the odds e^2 to 1 of its prior, and y follows it.
	p := sure(ppl.Parse("x ~ normal(0.5, 1); y ~ normal(3 * x, 0.5); obs(normal(x * x, 0.1), 4)"))
	want := math.Tanh(1)
	for components, check := range map[int]func(sign float64) bool{
		0: func(sign float64) bool { return math.Abs(sign-want) < 0.05 },
		1: func(sign float64) bool { return math.Abs(sign) > 0.99 },
	} {
		tuned := sure(meta.FineTune(t.Context(), infer.Foundation(),
			p, meta.FineTuneConfig{Components: components, Steps: 400}))
		tuned = sure(infer.LoadMasked(bytes.NewReader(maskedBytes(tuned))))
		if mean, _ := marginalMoments(tuned, p, "x"); !check(mean / 2) {
			t.Errorf("with Components %d, x has the mean %v, and its posterior %v", components, mean, 2*want)
		}
		if components == 1 {
			continue
		}
		draws := sure(sampler.Importance(t.Context(),
			p, sampler.ImportanceConfig{Samples: 4000, Proposal: sure(tuned.Propose(p))}))
		if y := sure(draws.Var("y")); draws.ESS() < 3000 || math.Abs(y.Mean()-6*want) > 0.3 {
			t.Errorf("the ESS is %.0f, and y has the mean %v, want %v", draws.ESS(), y.Mean(), 6*want)
		}
		sure(meta.FineTune(t.Context(), tuned, p, meta.FineTuneConfig{Steps: 2}))
	}
}

func TestFineTuneOnRealModels(t *testing.T) {
	for _, name := range []string{"kidiq", "earnings", "mesquite"} {
		model, err := posteriordb.Load(name)
		if errors.Is(err, posteriordb.ErrUnset) {
			t.Skip(err)
		}
		tuned := sure(meta.FineTune(t.Context(), infer.Foundation(), sure(model, err).Program, meta.FineTuneConfig{}))
		for latent, want := range model.Reference {
			if mean, _ := marginalMoments(tuned, model.Program, latent); math.Abs(mean-want.Mean) > 0.25*want.SD {
				t.Errorf("%s: %s has the mean %v, want %v ± %v", name, latent, mean, want.Mean, want.SD)
			}
		}
	}
}

func TestFineTuneStopsAndRepeats(t *testing.T) {
	p := sure(ppl.Parse("x ~ gamma(2, 1); obs(poisson(x), 7)"))
	var first []byte
	for _, workers := range []int{1, 2, 7} {
		ctx, cancel := context.WithCancel(t.Context())
		tuned, err := meta.FineTune(ctx, infer.Foundation(), p,
			meta.FineTuneConfig{Workers: workers, Progress: func(meta.Progress) { cancel() }})
		if first == nil {
			first = maskedBytes(tuned)
		}
		if !errors.Is(err, context.Canceled) || !bytes.Equal(maskedBytes(tuned), first) {
			t.Errorf("%d workers give %v, or other weights", workers, err)
		}
	}
}

func TestFineTuneRefusesBadInput(t *testing.T) {
	const fine = "x ~ normal(0, 1)"
	for _, c := range []struct {
		network *infer.Masked
		src     string
		cfg     meta.FineTuneConfig
		want    string
	}{
		{nil, fine, meta.FineTuneConfig{}, "nil"},
		{infer.Foundation(), fine, meta.FineTuneConfig{Minibatch: -1}, "negative"},
		{infer.Foundation(), fine, meta.FineTuneConfig{Components: 33}, "Components"},
		{infer.Foundation(), fine, meta.FineTuneConfig{Rate: math.NaN()}, "Rate"},
		{infer.Foundation(), "c ~ bernoulli(0.5)", meta.FineTuneConfig{}, "discrete"},
		{infer.Foundation(), "obs(normal(0, 1), 0)", meta.FineTuneConfig{}, "no latents"},
		{infer.Foundation(), "x ~ halfnormal(1); obs(normal(0, -x), 1)", meta.FineTuneConfig{}, "obs.1"},
		{infer.Foundation(), "for i in range(513) { x[i] ~ normal(0, 1) }", meta.FineTuneConfig{}, "512 tokens"},
	} {
		if tuned, err := meta.FineTune(t.Context(), c.network, sure(ppl.Parse(c.src)), c.cfg); tuned != nil || err == nil ||
			!strings.Contains(err.Error(), c.want) {
			t.Errorf("%s gives %v, want %q", c.src, err, c.want)
		}
	}
}

func ExampleFineTune() {
	p, _ := ppl.Parse("rate ~ gamma(2, 1); obs(poisson(rate), [7, 9, 4, 8])")
	tuned, err := meta.FineTune(context.Background(), infer.Foundation(), p, meta.FineTuneConfig{Steps: 200})
	if err != nil {
		panic(err)
	}
	proposal, _ := tuned.Propose(p)
	draws, _ := sampler.Importance(context.Background(), p, sampler.ImportanceConfig{Proposal: proposal})
	rate, _ := draws.Var("rate")
	fmt.Printf("%.1f\n", rate.Mean())
	// Output: 6.0
}
