package meta_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"gonum.org/v1/gonum/stat"

	"github.com/metappl/metappl/gen"
	"github.com/metappl/metappl/infer"
	"github.com/metappl/metappl/internal/evidence/tractable"
	"github.com/metappl/metappl/internal/network/estimate"
	"github.com/metappl/metappl/meta"
	"github.com/metappl/metappl/nn"
	"github.com/metappl/metappl/ppl"
	"github.com/metappl/metappl/sampler"
)

type outputs = func(r *rand.Rand, latents map[string]float64) ppl.Data

func simulatorOf(prior string, run outputs) gen.Simulator {
	return gen.Simulator{Prior: sure(ppl.Parse(prior)),
		Run: func(_ context.Context, r *rand.Rand, latents map[string]float64) (ppl.Data, error) {
			return run(r, latents), nil
		}}
}

// noisyA has the posterior normal(y / 2, sqrt(1 / 2)).
func noisyA() gen.Simulator {
	return simulatorOf("a ~ normal(0, 1)", func(r *rand.Rand, latents map[string]float64) ppl.Data {
		return ppl.Data{"y": latents["a"] + r.NormFloat64()}
	})
}

func briefly(simulations, steps int) meta.SimulatorConfig {
	return meta.SimulatorConfig{Simulations: simulations, Steps: steps, Hidden: []int{32, 32}, Workers: 1}
}

func estimatorFile(e *infer.Estimator) []byte {
	var file bytes.Buffer
	sure(e.WriteTo(&file))
	return file.Bytes()
}

func sampled(t *testing.T, e *infer.Estimator, data ppl.Data) *sampler.Draws {
	t.Helper()
	draws, err := e.Sample(t.Context(), data, infer.SampleConfig{Samples: 4000})
	if err != nil {
		t.Fatal(err)
	}
	return draws
}

func wantMoments(t *testing.T, draws *sampler.Draws, name string, mean, sd float64) {
	t.Helper()
	if v := sure(draws.Var(name)); math.Abs(v.Mean()-mean) > 0.25*sd || math.Abs(v.SD()/sd-1) > 0.25 {
		t.Errorf("%s is %.3f ± %.3f, want %.3f ± %.3f", name, v.Mean(), v.SD(), mean, sd)
	}
}

// tractableEstimators holds a small network for each of tractable.Models.
var tractableEstimators = sync.OnceValue(func() map[string]*infer.Estimator {
	trained := map[string]*infer.Estimator{}
	for _, model := range tractable.Models {
		trained[model.Name] = sure(meta.TrainSimulator(context.Background(), sure(model.Simulator()), briefly(8000, 500)))
	}
	return trained
})

func TestEstimatorAgreesWithPosterior(t *testing.T) {
	for _, model := range tractable.Models {
		estimator := tractableEstimators()[model.Name]
		means, sds, err := model.Errors(t.Context(), estimator, 10)
		if err != nil {
			t.Fatal(err)
		}
		if mean, sd := stat.Mean(means, nil), stat.Mean(sds, nil); mean > 0.25 || sd > 0.15 {
			t.Errorf("%s: on average a mean is %.2f sds off, and an sd %.0f%%", model.Name, mean, 100*sd)
		}
		report := estimator.Report()
		if report.Simulations != 8000 || report.HeldOut != 500 || report.Gain < 0.4 || report.Atypical > 0.03 ||
			!strings.Contains(report.String(), "not corrected") || slices.ContainsFunc(report.Coverage, func(c infer.Coverage) bool {
			return math.Abs(c.Within50-0.5) > 0.13 || math.Abs(c.Within90-0.9) > 0.08
		}) {
			t.Errorf("%s: %v", model.Name, report)
		}
	}
}

func TestTheOrderOfASetDoesNotCount(t *testing.T) {
	x, y := []float64{0.1, -1, 2, 0.5, -0.3, 1}, []float64{0.4, -1.5, 1.2, 1.6, 0.3, 0.1}
	estimator := tractableEstimators()["regression"]
	before := sure(sampled(t, estimator, ppl.Data{"x": x, "y": y}).Var("slope")).Values()
	slices.Reverse(x)
	slices.Reverse(y)
	after := sure(sampled(t, estimator, ppl.Data{"x": x, "y": y, "note": "ignored"}).Var("slope")).Values()
	if !slices.Equal(before, after) {
		t.Error("reversed rows give other draws")
	}
}

func TestSampleNamesBadAndAtypicalData(t *testing.T) {
	six := []float64{0.1, -1, 2, 0.5, -0.3, 1}
	for _, c := range []struct {
		model    string
		data     ppl.Data
		atypical bool
		message  string
	}{
		{"counts", ppl.Data{"y": []int{20, 12, 7, 4, 3, 900}}, true, "y[5] is 900"},
		{"counts", ppl.Data{"y": []int{20, 12, 7, 4, 3, -1}}, true, "y[5] is -1"},
		{"counts", ppl.Data{"y": []int{2, 30, 1, 25, 0, 20}}, true, "together"},
		{"counts", ppl.Data{"y": []float64{1e308, -1e308, 0, 0, 0, 0}}, true, "y[0]"},
		{"regression", ppl.Data{"x": slices.Repeat(six, 200), "y": slices.Repeat(six, 200)}, true, "the length of x is 1200"},
		{"regression", ppl.Data{"x": []float64{}, "y": []int(nil)}, true, "the length of x is 0"},
		{"echo", ppl.Data{"y": slices.Repeat([]float64{100, -100}, 6)}, true, "the sd of y"},
		{"counts", nil, false, "y is missing"},
		{"counts", ppl.Data{"y": []int{1, 2}}, false, "y is an array of shape [2], and in the simulations it was an array of shape [6]"},
		{"counts", ppl.Data{"y": []float64{1, 2, math.NaN(), 4, 5, 6}}, false, "y[2] is NaN"},
		{"counts", ppl.Data{"y": "many"}, false, "many"},
		{"regression", ppl.Data{"x": six, "y": six[1:]}, false, "x has 6 rows and y has 5"},
		{"echo", ppl.Data{"y": [][]float64{six}}, false, "rows of shape [6]"},
		{"echo", ppl.Data{"y": 3}, false, "y is one number"},
	} {
		draws, err := tractableEstimators()[c.model].Sample(t.Context(), c.data, infer.SampleConfig{Samples: 10})
		_, atypical := errors.AsType[*infer.AtypicalError](err)
		if atypical != c.atypical || errors.Is(err, infer.ErrUnreliable) != c.atypical || errors.Is(err, ppl.ErrData) == c.atypical ||
			(draws.Len() == 10) != c.atypical || !strings.Contains(fmt.Sprint(err), c.message) {
			t.Errorf("want %q, and got %d draws and %v", c.message, draws.Len(), err)
		}
	}
}

// The output tells only of the discrete latent, so the rest keep their priors.
func TestDrawsKeepToThePriorAndHaveItsDerivedVariables(t *testing.T) {
	const prior = `k ~ categorical([1, 2, 1]); w ~ dirichlet([1, 1, 1]); top ~ exponential(1); u ~ uniform(0, top)
		s ~ normal(0, 1); z ~ normal(0, s); centre := 2 * k`
	estimator := sure(meta.TrainSimulator(t.Context(), simulatorOf(prior, func(r *rand.Rand, latents map[string]float64) ppl.Data {
		return ppl.Data{"y": latents["centre"] + r.NormFloat64()}
	}), briefly(4000, 500)))
	draws := sampled(t, estimator, ppl.Data{"y": 3})
	column := func(name string) []float64 { return sure(draws.Var(name)).Values() }
	k, centre, top, u, s := column("k"), column("centre"), column("top"), column("u"), column("s")
	w0, w1, w2 := column("w[0]"), column("w[1]"), column("w[2]")
	for i := range k {
		if k[i] != 0 && k[i] != 1 && k[i] != 2 || centre[i] != 2*k[i] || !(0 < u[i] && u[i] < top[i]) || !(s[i] > 0) ||
			!(min(w0[i], w1[i], w2[i]) >= 0) || math.Abs(w0[i]+w1[i]+w2[i]-1) > 1e-12 {
			t.Fatalf("draw %d is outside the prior", i)
		}
	}
	// The odds of 0, 1 and 2 are exp(-4) to 2 to 1.
	wantMoments(t, draws, "k", 1.325, 0.481)
	wantMoments(t, draws, "s", math.Sqrt(2/math.Pi), math.Sqrt(1-2/math.Pi))
	wantMoments(t, draws, "w[2]", 1.0/3, math.Sqrt(1.0/18))
	if _, err := sampler.Merge(draws, sampled(t, estimator, ppl.Data{"y": 1})); err == nil {
		t.Error("the draws for two data sets were merged")
	}
}

func TestThePosteriorIsGivenThatARunSucceeds(t *testing.T) {
	sim, failures := noisyA(), 0
	sim.Run = func(_ context.Context, r *rand.Rand, latents map[string]float64) (ppl.Data, error) {
		if latents["a"] > 0 {
			return ppl.Data{"y": []any{latents["a"] + r.NormFloat64()}}, nil
		}
		failures++
		return []ppl.Data{nil, {"y": []any{math.NaN()}}, {"y": float32(math.Inf(1))}}[failures%3],
			[]error{errors.New("stuck"), nil, nil}[failures%3]
	}
	estimator := sure(meta.TrainSimulator(t.Context(), sim, briefly(4000, 200)))
	if r := estimator.Report(); r.Simulations != 4000 || r.Failed != failures || !strings.Contains(r.String(), "with a = -") ||
		!strings.Contains(r.FirstFailure, "y[0] is NaN") {
		t.Errorf("%d runs failed, and the report is: %v", failures, r)
	}
	// That is half of a normal with variance 1/2.
	wantMoments(t, sampled(t, estimator, ppl.Data{"y": []int{0}}), "a", math.Sqrt(1/math.Pi), math.Sqrt(0.5-1/math.Pi))
}

func TestEstimatorKeepsItsPriorAndReport(t *testing.T) {
	sim := noisyA()
	sim.Prior = sure(sure(ppl.Parse("data scale, limits; a ~ normal(0, scale[1][0]); b := min(even(a), limits)", even)).
		Bind(ppl.Data{"scale": [][]int{{5}, {1}}, "limits": math.Inf(1)}))
	estimator, path := sure(meta.TrainSimulator(t.Context(), sim, briefly(1000, 20))), filepath.Join(t.TempDir(), "file")
	if err := estimator.Save(path); err != nil {
		t.Fatal(err)
	}
	file := sure(os.ReadFile(path))
	if _, err := infer.LoadEstimator(bytes.NewReader(file)); !errors.Is(err, nn.ErrFormat) || !strings.Contains(err.Error(), "even") {
		t.Errorf("without its procedure: %v", err)
	}
	loaded := sure(infer.LoadEstimator(bytes.NewReader(file), even))
	before, after := sampled(t, estimator, ppl.Data{"y": 1}), sampled(t, loaded, ppl.Data{"y": 1})
	wantMoments(t, after, "a", 0.5, math.Sqrt(0.5))
	if !slices.Equal(sure(before.Var("b")).Values(), sure(after.Var("b")).Values()) ||
		loaded.Report().String() != estimator.Report().String() ||
		!bytes.Equal(estimatorFile(loaded), file) {
		t.Error("the loaded estimator differs")
	}
}

func savedRuns(t *testing.T, sim gen.Simulator, runs int, seed uint64) string {
	path := filepath.Join(t.TempDir(), fmt.Sprint("job", seed))
	if err := sure(sim.Simulate(t.Context(), gen.SimulateConfig{Runs: runs, Seed: seed})).Save(path); err != nil {
		t.Fatal(err)
	}
	return path
}

func TestFilesTrainLikeFreshRuns(t *testing.T) {
	sim, cfg := noisyA(), briefly(80, 5)
	jobs := []string{savedRuns(t, sim, 80, 0), savedRuns(t, sim, 70, 1), savedRuns(t, sim, 60, 2)}
	cfg.Files = jobs[1:]
	partlyFresh := sure(meta.TrainSimulator(t.Context(), sim, cfg))
	sim.Run, cfg.Simulations, cfg.Files = nil, 0, []string{jobs[2], jobs[0], jobs[1]}
	if filed := sure(meta.TrainSimulator(t.Context(), sim, cfg)); filed.Report().Simulations != 210 ||
		!bytes.Equal(estimatorFile(filed), estimatorFile(partlyFresh)) {
		t.Errorf("the networks differ: %v\n%v", filed.Report(), partlyFresh.Report())
	}
}

func TestBadFilesAreRefusedBeforeAnyRun(t *testing.T) {
	sim := noisyA()
	good, wider, paired, listed := savedRuns(t, sim, 100, 1), noisyA(), noisyA(), noisyA()
	wider.Prior = sure(ppl.Parse("a ~ normal(0, 2)"))
	paired.Run = func(context.Context, *rand.Rand, map[string]float64) (ppl.Data, error) {
		return ppl.Data{"y": []int{1, 2}}, nil
	}
	listed.Run, listed.Sets = paired.Run, []string{"y"}
	content, damaged := sure(os.ReadFile(good)), filepath.Join(t.TempDir(), "damaged")
	content[len(content)/2] ^= 1
	if err := os.WriteFile(damaged, content, 0o600); err != nil {
		t.Fatal(err)
	}
	sim.Run = func(context.Context, *rand.Rand, map[string]float64) (ppl.Data, error) { panic("a run was spent") }
	for _, c := range []struct {
		file    string
		kind    error
		message string
	}{
		{good, ppl.ErrData, "repeats the runs"},
		{savedRuns(t, noisyA(), 7, 1), ppl.ErrData, "both have the seed 1"},
		{savedRuns(t, noisyA(), 7, 0), ppl.ErrData, "choose another Seed"},
		{damaged, nn.ErrFormat, "checksum"},
		{damaged + "?", os.ErrNotExist, ""},
		{savedRuns(t, wider, 7, 2), ppl.ErrData, "another prior"},
		{savedRuns(t, paired, 7, 2), ppl.ErrData, "y is an array of shape [2]"},
		{savedRuns(t, listed, 7, 2), ppl.ErrData, `"set"`},
	} {
		_, err := meta.TrainSimulator(t.Context(), sim, meta.SimulatorConfig{Simulations: 100, Files: []string{good, c.file}})
		if !errors.Is(err, c.kind) || !strings.Contains(err.Error(), c.message) || !strings.Contains(err.Error(), c.file) {
			t.Errorf("got %v, want %q and the path", err, c.message)
		}
	}
}

func TestCancelledEstimatorIsItsBestAndResumes(t *testing.T) {
	// No regression can see a in this output, so the first network is only the prior.
	sim := simulatorOf("a ~ normal(0, 1)", func(r *rand.Rand, latents map[string]float64) ppl.Data {
		sign := float64(2*r.IntN(2) - 1)
		return ppl.Data{"y": []float64{sign, sign * (latents["a"] + 0.2*r.NormFloat64())}}
	})
	cfg := briefly(1500, 200)
	want := estimatorFile(sure(meta.TrainSimulator(t.Context(), sim, cfg)))
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	cfg.Checkpoint, cfg.Progress = filepath.Join(t.TempDir(), "checkpoint"), func(p meta.Progress) {
		if p.Stage == "training" && p.Step > 150 {
			cancel()
		}
	}
	estimator, err := meta.TrainSimulator(ctx, sim, cfg)
	if !errors.Is(err, context.Canceled) || !strings.Contains(estimator.Report().Advice, "cancelled") {
		t.Fatal(err, estimator.Report())
	}
	estimator = sure(infer.LoadEstimator(bytes.NewReader(estimatorFile(estimator))))
	if a := sure(sampled(t, estimator, ppl.Data{"y": []float64{-1, -1}}).Var("a")); math.Abs(a.Mean()-0.96) > 0.2 || a.SD() > 0.3 {
		t.Errorf("a is %v ± %v, want 0.96 ± 0.2", a.Mean(), a.SD())
	}
	estimator = sure(meta.TrainSimulator(t.Context(), sim, cfg))
	if !bytes.Equal(estimatorFile(estimator), want) {
		t.Error("the resumed run ends with another network")
	}
	_, err = estimator.Sample(t.Context(), ppl.Data{"y": []float64{0, 0}}, infer.SampleConfig{})
	if !errors.Is(err, infer.ErrUnreliable) {
		t.Errorf("data between the two signs give %v", err)
	}
}

func TestTrainSimulatorRefusesWhatItCannotLearn(t *testing.T) {
	var calls atomic.Int64
	for message, run := range map[string]outputs{
		"same in every run": func(*rand.Rand, map[string]float64) ppl.Data { return ppl.Data{"y": 0.1} },
		"at most 10000":     func(*rand.Rand, map[string]float64) ppl.Data { return ppl.Data{"y": make([]float64, 10_001)} },
		"has 50; 50 failed": func(*rand.Rand, map[string]float64) ppl.Data { return ppl.Data{"y": 1 / float64(calls.Add(1)%2)} },
	} {
		estimator, err := meta.TrainSimulator(t.Context(), simulatorOf("a ~ normal(0, 1)", run), briefly(100, 1))
		if estimator != nil || !strings.Contains(fmt.Sprint(err), message) {
			t.Errorf("got %v, want %q", err, message)
		}
	}
}

func TestUselessOutputsGetAdvice(t *testing.T) {
	sim := simulatorOf("a ~ normal(0, 1)", func(r *rand.Rand, _ map[string]float64) ppl.Data {
		return ppl.Data{"rare": make([][2]int, r.IntN(2)), "never": []int{}}
	})
	sim.Series = []string{"rare", "never"}
	estimator := sure(meta.TrainSimulator(t.Context(), sim, briefly(2000, 10)))
	if advice := estimator.Report().Advice; !strings.Contains(advice, "next to nothing") {
		t.Errorf("the advice is %q", advice)
	}
	wantMoments(t, sampled(t, estimator, ppl.Data{"rare": []int{}, "never": []int{}}), "a", 0, 1)
	_, err := estimator.Sample(t.Context(), ppl.Data{"rare": []int{}, "never": []int{1}}, infer.SampleConfig{})
	if !errors.Is(err, ppl.ErrData) {
		t.Errorf("rows where there were never any give %v", err)
	}
}

func TestAnOverconfidentEstimatorFlagsItsDraws(t *testing.T) {
	estimator := sure(infer.LoadEstimator(bytes.NewReader(estimatorFile(tractableEstimators()["counts"]))))
	(*estimate.Network)(estimator).Record.Coverage[1].Within90 = 0.7
	draws, err := estimator.Sample(t.Context(), ppl.Data{"y": []int{20, 12, 7, 4, 3, 1}}, infer.SampleConfig{})
	if draws.Len() != 1000 || !errors.Is(err, infer.ErrUnreliable) || !strings.Contains(err.Error(), "decay held 70%") ||
		!strings.Contains(estimator.Report().Advice, "overconfident") {
		t.Errorf("%d draws, and %v", draws.Len(), err)
	}
}
