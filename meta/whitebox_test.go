package meta_test

import (
	"bytes"
	"context"
	"fmt"
	"math"
	"math/rand/v2"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/gen"
	"github.com/metappl/metappl/infer"
	"github.com/metappl/metappl/internal/method/gaussian"
	"github.com/metappl/metappl/internal/network/whitebox"
	"github.com/metappl/metappl/meta"
	"github.com/metappl/metappl/nn"
	"github.com/metappl/metappl/ppl"
)

func ExampleTrainWhiteBox() {
	cfg := meta.WhiteBoxConfig{Programs: 500, Validation: 50, Steps: 600, Batch: 16}
	network, err := meta.TrainWhiteBox(context.Background(), gen.Gauss(), cfg)
	if err != nil {
		panic(err)
	}
	// The exact posterior is normal(5, 3).
	program, _ := ppl.Parse("z ~ N(0, 18); obs(N(2 * z + 1, 72), 21)")
	q, err := network.Infer(program)
	fmt.Printf("%s: %.0f ± %.0f %v\n", q.Names[0], q.Mean[0], q.SD[0], err)
	// Output: z: 5 ± 3 <nil>
}

func TestWhiteBoxLearnsUnseenPrograms(t *testing.T) {
	scaled, err := gen.Template("data m; data s; data x; data y\na ~ normal(m, s); b ~ normal(a, 2e-4); "+
		"obs(normal(b, 1e-4), x); obs(normal(a, 3e-4), y)",
		func(r *rand.Rand) ppl.Data { return ppl.Data{"m": 1000 + r.Float64(), "s": 1e-4 + 1e-3*r.Float64()} })
	if err != nil {
		t.Fatal(err)
	}
	for name, c := range map[string]struct {
		class        gen.Class
		cfg          meta.WhiteBoxConfig
		kl, evidence float64
	}{
		"two sizes": {gen.Mixture(gen.Hierl(), gen.Gauss()),
			meta.WhiteBoxConfig{Programs: 2000, Steps: 1500, Batch: 32}, 0.1, 0.3},
		"a tiny scale": {scaled, meta.WhiteBoxConfig{Programs: 200, Steps: 300, Batch: 16}, 0.1, 0.3},
		// An answer that ignores the program has a divergence of about 1.4.
		"the paper's": {gen.Gauss(),
			meta.WhiteBoxConfig{Preset: meta.WhiteBoxPaper, Steps: 5000, Batch: 16, Rate: 0.003}, 1, 2},
	} {
		c.cfg.Validation = 40
		network, err := meta.TrainWhiteBox(t.Context(), c.class, c.cfg)
		if err != nil {
			t.Fatal(name, err)
		}
		const programs = 100
		r, kl, evidence := rand.New(rand.NewPCG(7, 7)), 0.0, 0.0
		for range programs {
			p, _ := c.class.Sample(r)
			q, err := network.Infer(p)
			if err != nil {
				t.Fatal(name, err)
			}
			exact, _ := gaussian.Solve(p)
			want := whitebox.Answer{Mean: exact.Mean}
			for i := range exact.Mean {
				want.SD = append(want.SD, exact.SD(i))
			}
			kl += want.KL(whitebox.Answer{Mean: q.Mean, SD: q.SD}) / programs
			evidence += math.Abs(q.LogEvidence-exact.LogEvidence) / programs
		}
		if !(kl < c.kl && evidence < c.evidence) {
			t.Errorf("%s: the mean divergence is %.3g, and the mean error of log Z %.3g", name, kl, evidence)
		}
	}
}

func TestWhiteBoxBeatsItsSketchOnAnUnseenGraph(t *testing.T) {
	var losses []float64
	for _, cfg := range []meta.WhiteBoxConfig{{Programs: 20, Steps: 1, Rate: 1e-30}, {Programs: 2000, Steps: 2000}} {
		cfg.Validation, cfg.Headroom, cfg.ReferenceSamples = 100, 1, 1024
		network, err := meta.TrainWhiteBox(t.Context(), gen.Ext1(1, 2, 3, 5, 6, 7, 9, 10, 11), cfg)
		if err != nil {
			t.Fatal(err)
		}
		r, loss := rand.New(rand.NewPCG(7, 7)), 0.0
		for range 60 {
			p := sure(gen.Ext1(4).Sample(r))
			want, q := sure(whitebox.Solver{Samples: 4096, Swept: true}.Solve(t.Context(), p, 1)), sure(network.Infer(p))
			loss += want.KL(whitebox.Answer{Mean: q.Mean, SD: q.SD}) / 60
		}
		losses = append(losses, loss)
	}
	if !(losses[1] < losses[0]/2) {
		t.Errorf("training took the divergence from %.3g to %.3g", losses[0], losses[1])
	}
}

// briefWhiteBox is a run with several shards and validations.
var briefWhiteBox = meta.WhiteBoxConfig{
	Programs: 80, Validation: 10, Steps: 20, Batch: 96, Width: 8, ReferenceSamples: 256, Seed: 3,
}

func whiteBoxFile(ctx context.Context, class gen.Class, cfg meta.WhiteBoxConfig) (string, error) {
	var file bytes.Buffer
	network, err := meta.TrainWhiteBox(ctx, class, cfg)
	if network != nil {
		if _, err := network.WriteTo(&file); err != nil {
			return "", err
		}
	}
	return file.String(), err
}

func TestWhiteBoxDependsOnlyOnItsSeed(t *testing.T) {
	var files []string
	for _, c := range []struct{ workers, seed int }{{1, 1}, {2, 1}, {7, 1}, {1, 2}} {
		cfg := briefWhiteBox
		cfg.Workers, cfg.Seed = c.workers, uint64(c.seed)
		file, err := whiteBoxFile(t.Context(), gen.Mulmod(), cfg)
		files = append(files, file)
		if err != nil {
			t.Fatal(err)
		}
	}
	if files[0] != files[1] || files[0] != files[2] || files[0] == files[3] {
		t.Error("the weights must depend on the seed, and not on the workers")
	}
}

func TestWhiteBoxResumesWhereItWouldHaveEnded(t *testing.T) {
	for _, preset := range []meta.WhiteBoxPreset{meta.WhiteBoxTuned, meta.WhiteBoxPaper} {
		cfg := briefWhiteBox
		cfg.Preset = preset
		whole, err := whiteBoxFile(t.Context(), gen.Mulmod(), cfg)
		if err != nil {
			t.Fatal(err)
		}
		ctx, cancel := context.WithCancel(t.Context())
		cfg.Checkpoint, cfg.Progress = filepath.Join(t.TempDir(), "checkpoint"), func(p meta.Progress) {
			if p.Stage == "training" && p.Step == 7 {
				cancel()
			}
		}
		if part, err := whiteBoxFile(ctx, gen.Mulmod(), cfg); !errors.Is(err, context.Canceled) || part == "" || part == whole {
			t.Fatalf("a cancelled run must return the network so far: %d bytes, %v", len(part), err)
		}
		cfg.Progress = func(p meta.Progress) {
			if p.Stage == "training" && p.Step < 7 {
				t.Errorf("step %d was taken again", p.Step)
			}
		}
		if _, err := whiteBoxFile(t.Context(), gen.Mulmod(3, 1, 2), cfg); !errors.Is(err, nn.ErrFormat) {
			t.Errorf("resuming on other programs: %v", err)
		}
		if resumed, err := whiteBoxFile(t.Context(), gen.Mulmod(), cfg); err != nil || resumed != whole {
			t.Errorf("preset %d: the resumed run ends elsewhere (%v)", preset, err)
		}
	}
}

func TestWhiteBoxStopsEarly(t *testing.T) {
	// One training program is soon overfitted.
	var last meta.Progress
	cfg := meta.WhiteBoxConfig{
		Programs: 1, Validation: 20, Steps: 2000, Batch: 1, Patience: 1, Progress: func(p meta.Progress) { last = p },
	}
	if _, err := meta.TrainWhiteBox(t.Context(), gen.Hierl(), cfg); err != nil || !last.Validated || last.Step >= last.Steps {
		t.Errorf("the last report is %v (%v)", last, err)
	}
}

func TestWhiteBoxStopsWhilePreparing(t *testing.T) {
	ctx, cancel := context.WithTimeout(t.Context(), 5*time.Millisecond)
	defer cancel()
	if network, err := meta.TrainWhiteBox(ctx, gen.Cluster(), meta.WhiteBoxConfig{}); network != nil ||
		!errors.Is(err, context.DeadlineExceeded) {
		t.Errorf("got %v, %v", network, err)
	}
}

func fixedClass(text string) gen.Class {
	return gen.ClassFunc(func(*rand.Rand) (*ppl.Program, error) { return ppl.Parse(text) })
}

func TestWhiteBoxLearnsFromLAIS(t *testing.T) {
	// The prior's draws all miss this posterior. It is so narrow that the
	// evidence is the lognormal density of 3000.
	class := fixedClass("z ~ N(0, 1); obs(N(exp(z), 1), 3000)")
	cfg := meta.WhiteBoxConfig{Reference: meta.ReferenceLAIS, Programs: 1, Validation: 1, Steps: 1500, Batch: 1}
	network, err := meta.TrainWhiteBox(t.Context(), class, cfg)
	if err != nil {
		t.Fatal(err)
	}
	p, _ := class.Sample(rand.New(rand.NewPCG(0, 0)))
	if q, err := network.Infer(p); err != nil || math.Abs(q.Mean[0]-math.Log(3000)) > 0.1 ||
		math.Abs(q.LogEvidence-ppl.LogNormal(0, 1).LogProb(3000)) > 0.1 {
		t.Errorf("got %+v, %v", q, err)
	}
}

func TestWhiteBoxHeadroomAdmitsLargerPrograms(t *testing.T) {
	larger, _ := gen.Ext1(4).Sample(rand.New(rand.NewPCG(1, 1)))
	for headroom, want := range []error{infer.ErrUnsupported, nil} {
		cfg := briefWhiteBox
		cfg.Headroom, cfg.Steps = headroom, 1
		network, err := meta.TrainWhiteBox(t.Context(), gen.Ext1(2), cfg)
		if err != nil {
			t.Fatal(err)
		}
		if _, err := network.Infer(larger); !errors.Is(err, want) {
			t.Errorf("with headroom %d: %v", headroom, err)
		}
	}
}

func TestWhiteBoxRefusesWhatItCannotTrain(t *testing.T) {
	for want, c := range map[string]struct {
		class gen.Class
		cfg   meta.WhiteBoxConfig
	}{
		"class is nil":      {},
		"Steps is -1":       {gen.Gauss(), meta.WhiteBoxConfig{Steps: -1}},
		"Programs is":       {gen.Gauss(), meta.WhiteBoxConfig{Programs: math.MaxInt}},
		"Rate is NaN":       {gen.Gauss(), meta.WhiteBoxConfig{Rate: math.NaN()}},
		"unknown preset":    {gen.Gauss(), meta.WhiteBoxConfig{Preset: 2}},
		"unknown reference": {gen.Gauss(), meta.WhiteBoxConfig{Reference: -1}},
		"panic: report":     {gen.Gauss(), meta.WhiteBoxConfig{Progress: func(meta.Progress) { panic("report") }}},
		"panic: class":      {class: gen.ClassFunc(func(*rand.Rand) (*ppl.Program, error) { panic("class") })},
		"program is nil":    {class: gen.ClassFunc(func(*rand.Rand) (*ppl.Program, error) { return nil, nil })},
		"call Bind":         {class: fixedClass("data m; z ~ N(m, 1)")},
		"read p ~ beta":     {class: fixedClass("p ~ beta(1, 1)")},
		"weight zero":       {class: fixedClass("z ~ N(0, 1); obs(N(z, -exp(z)), 1)")},
		"200 latents":       {class: fixedClass("for i in range(0, 200) { z[i] ~ N(0, 1) }")},
		"lower Programs": {fixedClass("z ~ N(0, 1); for i in range(0, 200) { obs(N(z, 1), i) }"),
			meta.WhiteBoxConfig{Programs: 1 << 20}},
		"at least one latent": {fixedClass("obs(N(0, 1), 1)"), meta.WhiteBoxConfig{Programs: 1, Validation: 1}},
	} {
		if network, err := meta.TrainWhiteBox(t.Context(), c.class, c.cfg); network != nil || err == nil ||
			!strings.Contains(err.Error(), want) {
			t.Errorf("want an error with %q, got %v", want, err)
		}
	}
}

func TestWhiteBoxIsContinuousAtAZeroConstant(t *testing.T) {
	program, _ := ppl.Parse("z ~ N(0, 18); obs(N(2 * z + 1, 72), 21)")
	for seed := range uint64(6) {
		network, err := meta.TrainWhiteBox(t.Context(), gen.Gauss(),
			meta.WhiteBoxConfig{Programs: 500, Validation: 50, Steps: 600, Batch: 16, Seed: seed})
		if err != nil {
			t.Fatal(err)
		}
		if q, err := network.Infer(program); err != nil || math.Abs(q.Mean[0]-5) > 0.2 || math.Abs(q.SD[0]-3) > 0.2 {
			t.Errorf("seed %d: got %v, %v, want 5 ± 3", seed, q, err)
		}
	}
}
