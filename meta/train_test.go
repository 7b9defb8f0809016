package meta_test

import (
	"bytes"
	"context"
	"errors"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/metappl/metappl/gen"
	"github.com/metappl/metappl/infer"
	"github.com/metappl/metappl/internal/evidence/repeated"
	"github.com/metappl/metappl/meta"
	"github.com/metappl/metappl/nn"
	"github.com/metappl/metappl/ppl"
	"github.com/metappl/metappl/sampler"
)

// A response that is even in x, at a scale that the data give, so that the posterior has two modes.
const evenModel = `data scale, y
x ~ normal(0.3 * scale, scale)
for i in range(len(y)) { obs(studentt(5, even(x / scale), 0.2), y[i]) }`

var even = ppl.WithUnary("even", func(x float64) float64 { return x * x }, nil)

func bindEven(t *testing.T, scale float64, y ...float64) *ppl.Program {
	t.Helper()
	model, err := ppl.Parse(evenModel, even)
	if err == nil {
		model, err = model.Bind(ppl.Data{"scale": scale, "y": y})
	}
	if err != nil {
		t.Fatal(err)
	}
	return model
}

// evenMoments returns the posterior of x/scale by quadrature.
func evenMoments(y ...float64) (mean, sd float64) {
	var total, squares float64
	for z := -6.0; z < 6; z += 1e-3 {
		w := math.Exp(-(z - 0.3) * (z - 0.3) / 2)
		for _, y := range y {
			w /= math.Pow(1+(y-z*z)*(y-z*z)/0.2, 3)
		}
		total, mean, squares = total+w, mean+w*z, squares+w*z*z
	}
	return mean / total, math.Sqrt(squares/total - mean*mean/total/total)
}

// evenClass is made of Bind and Simulate, with scales from 1 to 1,000.
var evenClass = gen.ClassFunc(func(r *rand.Rand) (*ppl.Program, error) {
	model, err := ppl.Parse(evenModel, even)
	if err == nil {
		model, err = model.Bind(ppl.Data{"scale": math.Pow(1000, r.Float64()), "y": make([]float64, 1+r.IntN(4))})
	}
	if err == nil {
		model, _, err = model.Simulate(r)
	}
	return model, err
})

var evenNetwork = sync.OnceValues(func() (*infer.Amortiser, error) {
	return meta.Train(context.Background(), evenClass, meta.Config{Steps: 300, Hidden: []int{32, 32}, HeldOut: 500})
})

func wantEven(t *testing.T, network infer.Network, scale float64, y ...float64) infer.Method {
	t.Helper()
	result, err := infer.Posterior(t.Context(), bindEven(t, scale, y...), infer.Config{Network: network})
	if err != nil {
		t.Fatal(err)
	}
	x, _ := result.Draws.Var("x")
	if mean, sd := evenMoments(y...); math.Abs(x.Mean()/scale-mean) > 0.16*sd || math.Abs(x.SD()/scale/sd-1) > 0.2 {
		t.Errorf("y = %v: x is %.3g ± %.3g, want %.3g ± %.3g, after %v", y, x.Mean(), x.SD(), scale*mean, scale*sd, result.Attempts)
	}
	return result.Method
}

func essFraction(t *testing.T, network infer.Network, p *ppl.Program) float64 {
	t.Helper()
	proposal, err := network.Propose(p)
	if err != nil {
		t.Fatal(err)
	}
	draws, err := sampler.Importance(t.Context(), p, sampler.ImportanceConfig{Samples: 4000, Proposal: proposal})
	if err != nil {
		t.Fatal(err)
	}
	return draws.ESS() / 4000
}

func TestTrainLearnsAndReports(t *testing.T) {
	network, err := evenNetwork()
	if err != nil {
		t.Fatal(err)
	}
	if r := network.Report(); r.Simulations < 100*256 || r.Simulations > 300*256 || r.HeldOut != 500 || r.ESSFraction < 0.5 || r.MissedMass >= 0.004 ||
		r.BreakEven <= 0 || r.Advice != "" || !strings.Contains(r.String(), "missed mass") {
		t.Errorf("the report is %+v", r)
	}
	untrained, _ := repeated.Untrained(network)
	p := bindEven(t, 40, 2.1, 1.9, 2.3)
	if learned, not := essFraction(t, network, p), essFraction(t, untrained, p); learned < 0.4 || learned < 3*not {
		t.Errorf("the ESS fraction is %.2f, and %.2f untrained", learned, not)
	}
	for _, y := range [][]float64{{0.1}, {2.1, 1.9, 2.3}, {4, 0.5}} {
		if method := wantEven(t, network, 40, y...); method != infer.ByNetwork {
			t.Errorf("y = %v was answered by %s", y, method)
		}
	}
	// These are unlike any training data.
	wantEven(t, network, 1e6, 25, 25.1, 24.9, 25, 25.3, 24.8, 25, 25, 25.1, 25)
	wantEven(t, network, 0.01)
}

func TestFaultyNetworksGiveRightAnswers(t *testing.T) {
	network, err := evenNetwork()
	if err != nil {
		t.Fatal(err)
	}
	programs := []*ppl.Program{bindEven(t, 5, 1, 1.1), bindEven(t, 50, 3), bindEven(t, 500, 2, 2, 2)}
	oneMode, err := repeated.WithoutMode(t.Context(), network, programs, func(u []float64) bool { return u[0] < 0 })
	if err != nil {
		t.Fatal(err)
	}
	untrained, _ := repeated.Untrained(network)
	for i := range 20 {
		y := 1 + float64(i)/6
		wantEven(t, untrained, 10, y, y+0.1, y-0.2)
		wantEven(t, oneMode, 10, y, y+0.1, y-0.2)
	}
	if fraction := essFraction(t, oneMode, programs[2]); fraction > essFraction(t, network, programs[2])/2 {
		t.Errorf("the network has kept its other mode, with an ESS fraction of %.2f", fraction)
	}
}

func TestAProgramOfAnotherClassIsUnsupported(t *testing.T) {
	network, err := evenNetwork()
	if err != nil {
		t.Fatal(err)
	}
	for _, source := range []string{
		"z ~ normal(0, 1); obs(studentt(5, z, 1), 1)",
		"x ~ gamma(2, 1); obs(studentt(5, x, 1), 1)",
		"x ~ normal(0, 1); z ~ normal(0, 1); obs(studentt(5, x * z, 1), 1)",
		"x ~ normal(0, 1); obs(cauchy(x, 1), 1)",
		"x ~ normal(0, 1); k ~ bernoulli(0.5); obs(studentt(5, x + k, 1), 1)",
	} {
		p, _ := ppl.Parse(source)
		if _, err := network.Propose(p); !errors.Is(err, infer.ErrUnsupported) {
			t.Errorf("%s: got %v", source, err)
		}
		if result, err := infer.Posterior(t.Context(), p, infer.Config{Network: network}); err != nil || result.Method == infer.ByNetwork {
			t.Errorf("%s: got %v, %v", source, result, err)
		}
	}
}

func fileOf(t *testing.T, network *infer.Amortiser) []byte {
	t.Helper()
	var file bytes.Buffer
	if _, err := network.WriteTo(&file); err != nil {
		t.Fatal(err)
	}
	return file.Bytes()
}

func TestAmortiserSavesAndLoads(t *testing.T) {
	network, err := evenNetwork()
	if err != nil {
		t.Fatal(err)
	}
	path := filepath.Join(t.TempDir(), "even.weights")
	if err := network.Save(path); err != nil {
		t.Fatal(err)
	}
	file, _ := os.ReadFile(path)
	loaded, err := infer.LoadAmortiser(bytes.NewReader(file))
	p := bindEven(t, 3, 1.5)
	if err != nil || essFraction(t, loaded, p) != essFraction(t, network, p) || loaded.Report().MissedMass != network.Report().MissedMass {
		t.Errorf("the loaded network differs (%v)", err)
	}
	var sweep bytes.Buffer
	infer.Pretrained().WriteTo(&sweep)
	for _, bad := range [][]byte{file[:len(file)/2], sweep.Bytes()} {
		if _, err := infer.LoadAmortiser(bytes.NewReader(bad)); !errors.Is(err, nn.ErrFormat) {
			t.Errorf("got %v, want ErrFormat", err)
		}
	}
}

// The file is evenNetwork's. It fixes the format, and what the inputs and outputs of its weights mean.
func TestGoldenAmortiser(t *testing.T) {
	file, err := os.Open("testdata/amortiser-v1.weights")
	if err != nil {
		t.Fatal(err)
	}
	defer file.Close()
	network, err := infer.LoadAmortiser(file)
	if err != nil {
		t.Fatal(err)
	}
	if fraction := essFraction(t, network, bindEven(t, 40, 2.1, 1.9, 2.3)); fraction < 0.4 || network.Report().HeldOut != 500 {
		t.Errorf("the ESS fraction is %.2f, with the report %+v", fraction, network.Report())
	}
}

// Template's programs have their constants in their text, and no plates.
func TestTrainResumesToTheSameFileForAnyWorkers(t *testing.T) {
	class, err := gen.Template("data c, y; x ~ lognormal(c, 1); obs(gamma(3, x), y)", func(r *rand.Rand) ppl.Data { return ppl.Data{"c": r.Float64()} })
	if err != nil {
		t.Fatal(err)
	}
	cfg := meta.Config{Steps: 20, Hidden: []int{8}, HeldOut: 4, Workers: 1, Seed: 3}
	whole, err := meta.Train(t.Context(), class, cfg)
	if err != nil {
		t.Fatal(err)
	}
	ctx, cancel := context.WithCancel(t.Context())
	var steps []int
	cfg.Workers, cfg.Checkpoint = 3, filepath.Join(t.TempDir(), "checkpoint")
	cfg.Progress = func(p meta.Progress) {
		if p.Stage == "training" {
			steps = append(steps, p.Step)
		}
		if len(steps) == 10 {
			cancel()
		}
	}
	if half, err := meta.Train(ctx, class, cfg); !errors.Is(err, context.Canceled) || half == nil || half.Report().HeldOut != 0 {
		t.Fatalf("got %v, %v", half, err)
	}
	resumed, err := meta.Train(t.Context(), class, cfg)
	if err != nil || !slices.IsSorted(steps) || !bytes.Equal(fileOf(t, whole), fileOf(t, resumed)) {
		t.Errorf("the resumed run differs, after the steps %v (%v)", steps, err)
	}
}

func classOf(t *testing.T, source string) gen.Class {
	t.Helper()
	p, err := ppl.Parse(source)
	if err != nil {
		t.Fatal(err)
	}
	return gen.ClassFunc(func(*rand.Rand) (*ppl.Program, error) { return p, nil })
}

func TestTrainRefusesWhatItCannotLearn(t *testing.T) {
	for _, c := range []struct {
		source, text string
		want         error
	}{
		{"x ~ normal(0, 1)\nz ~ flat()\nobs(normal(x + z, 1), 0)", "line 2", ppl.ErrModel},
		{"x ~ normal(0, 1)\n\nfactor(-x * x)", "line 3", ppl.ErrModel},
		{"for i in range(51) { x[i] ~ cauchy(0, 1); obs(cauchy(x[i], 1), 0) }", "at most 50", infer.ErrUnsupported},
		{"a ~ normal(0, 1)\nx ~ normal(2000, 1000)\nobs(cauchy(exp(x) + a, 1), 0)", "too wide", ppl.ErrModel},
		{"x ~ normal(0, 1e7)\nobs(logistic(x, 1), [0, 0, 0])", "too wide", ppl.ErrModel},
	} {
		_, err := meta.Train(t.Context(), classOf(t, c.source), meta.Config{Steps: 2, Hidden: []int{8}, HeldOut: 8})
		if !errors.Is(err, c.want) || !strings.Contains(err.Error(), c.text) {
			t.Errorf("%q: got %v, want %q", c.source, err, c.text)
		}
	}
	if _, err := meta.Train(t.Context(), gen.Structures(3), meta.Config{}); err == nil || errors.Is(err, ppl.ErrPanic) {
		t.Errorf("a class that does not share its latents gives %v", err)
	}
}

// exp(x) is past 1e150 where x is above 345, which is 1 sd up.
func TestTrainCountsOverflows(t *testing.T) {
	network, err := meta.Train(t.Context(), classOf(t, "x ~ normal(0, 345); obs(exponential(exp(-x)), 1)"), meta.Config{Steps: 4, Hidden: []int{8}, HeldOut: 4})
	if err != nil {
		t.Fatal(err)
	}
	if r := network.Report(); math.Abs(float64(r.Dropped)/float64(r.Simulations)-0.18) > 0.04 || !strings.Contains(r.Advice, "too wide") {
		t.Errorf("the report is %+v", r)
	}
}

// The readings are normal in the first, so one graph reads all simulations. Counts are built into the graph.
func TestTrainProposesWhatSimplificationLeaves(t *testing.T) {
	for _, observation := range []string{"normal(3 * z[i], 1)", "poisson(1 + 6 * z[i])"} {
		source := "w ~ normal(0, 2); for i in range(3) { z[i] ~ bernoulli_logit(w); obs(" + observation + ", 3 * i) }"
		network, err := meta.Train(t.Context(), classOf(t, source), meta.Config{Steps: 8, Hidden: []int{8}, HeldOut: 4})
		if err != nil {
			t.Fatal(err)
		}
		p, _ := ppl.Parse(source)
		result, err := infer.Posterior(t.Context(), p, infer.Config{Network: network})
		if err != nil || result.Method != infer.ByNetwork || len(result.Draws.Latents()) != 4 {
			t.Errorf("%s: got %v, %v", source, result, err)
		}
	}
}

func TestTrainProposesTheSharedLatentsOfAnyNumberOfGroups(t *testing.T) {
	model, _ := ppl.Parse(`data k
		mean ~ normal(0, 1); spread ~ lognormal(-0.5, 0.5)
		for j in range(len(k)) { e[j] ~ normal(mean, spread); obs(binomial_logit(30, e[j]), k[j]) }`)
	bound := func(groups int) *ppl.Program {
		p, err := model.Bind(ppl.Data{"k": slices.Repeat([]float64{6, 15, 11, 24, 18}, groups/5)})
		if err != nil {
			t.Fatal(err)
		}
		return p
	}
	class, err := gen.Like(bound(5), bound(15), bound(20))
	if err != nil {
		t.Fatal(err)
	}
	network, err := meta.Train(t.Context(), class, meta.Config{Steps: 60, HeldOut: 40, Hidden: []int{32}})
	if err != nil {
		t.Fatal(err)
	}
	if r := network.Report(); r.ESSFraction < 0.5 {
		t.Errorf("the report is %+v", r)
	}
	for _, groups := range []int{5, 60} {
		got, err := infer.Posterior(t.Context(), bound(groups), infer.Config{Network: network})
		if err != nil || got.Method != infer.ByNetwork {
			t.Fatal(got, err)
		}
		want, err := sampler.NUTS(t.Context(), bound(groups), sampler.NUTSConfig{})
		if err != nil {
			t.Fatal(err)
		}
		names := []string{"mean", "spread", "e[3]"}
		ours, _ := repeated.MomentsOf(got.Draws, names)
		if theirs, _ := repeated.MomentsOf(want, names); !(ours.Error(theirs) < 0.2) {
			t.Errorf("with %d groups the moments are %v, want %v", groups, ours, theirs)
		}
	}
}
