package meta_test

import (
	"context"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"runtime"
	"testing"

	"github.com/metappl/metappl/gen"
	"github.com/metappl/metappl/infer"
	"github.com/metappl/metappl/meta"
	"github.com/metappl/metappl/ppl"
)

// The checkpoints in testdata/v1 were written by the first release, whose runs
// were cancelled after releasedStop of their releasedSteps. A checkpoint holds a
// hash of the run's programs and first weights, so a change to lowering, to a sampler's
// use of its random stream or to a network's layers can make a user's checkpoint useless.
// The files must never be written again.
const releasedStop, releasedSteps = 10, 20

// releasedTrainer runs one trainer with fixed settings.
type releasedTrainer func(ctx context.Context, checkpoint string, progress func(meta.Progress)) error

type releasedRun struct {
	name  string
	train releasedTrainer
	loss  float64 // at the last step, when the release ran without a stop
}

func releasedRuns(t *testing.T) []releasedRun {
	// The first release hashes some numbers to their last bit, in which processors
	// differ. These classes and models give it none of those.
	simulated := func(src string) gen.Class {
		parsed, err := ppl.Parse(src)
		if err != nil {
			t.Fatal(err)
		}
		return gen.ClassFunc(func(r *rand.Rand) (*ppl.Program, error) {
			p, err := parsed.Bind(ppl.Data{"x": []int{1 + r.IntN(5), 1 + r.IntN(5), 1 + r.IntN(5)}, "y": []int{0, 0, 0}})
			if err == nil {
				p, _, err = p.Simulate(r)
			}
			return p, err
		})
	}
	plate := simulated(`data x, y
		a ~ normal(0.5, 1)
		for i in range(len(x)) { obs(normal(tanh(a) * x[i], 1), y[i]) }`)
	walk := simulated(`data x, y
		z[0] ~ normal(0.5, 1)
		for i in range(1, len(x)) {
			z[i] ~ normal(tanh(z[i - 1]) + x[i], 1)
			obs(normal(z[i], 1), y[i])
		}
		obs(normal(z[0], 1), y[0])`)
	levels := simulated(`data x, y
		group ~ normal(x[0], 2)
		for i in range(len(y)) {
			member[i] ~ normal(group, 1)
			obs(normal(member[i], x[i]), y[i])
		}`)
	own := gen.Mixture(plate, walk)
	template, err := gen.Template(`data n, y
		chance ~ beta(2, 2)
		for i in range(3) { obs(binomial(n, chance), y[i]) }`,
		func(r *rand.Rand) ppl.Data { return ppl.Data{"n": 1 + r.IntN(9)} })
	if err != nil {
		t.Fatal(err)
	}
	model, err := ppl.Parse(`rain ~ bernoulli(0.3)
		rate ~ gamma(2, 1)
		count ~ poisson(rate + rain)
		level ~ normal(count, 1)`)
	if err != nil {
		t.Fatal(err)
	}
	file, err := os.Open("../infer/testdata/sweep1.weights")
	if err != nil {
		t.Fatal(err)
	}
	defer file.Close()
	trained, err := infer.LoadSweep(file)
	if err != nil {
		t.Fatal(err)
	}

	whiteBox := func(class gen.Class, cfg meta.WhiteBoxConfig) releasedTrainer {
		return func(ctx context.Context, checkpoint string, progress func(meta.Progress)) error {
			cfg.Programs, cfg.Validation, cfg.Batch, cfg.Width, cfg.ReferenceSamples = 6, 2, 2, 2, 512
			cfg.Steps, cfg.Patience, cfg.Seed, cfg.Checkpoint, cfg.Progress = releasedSteps, releasedSteps, 1, checkpoint, progress
			_, err := meta.TrainWhiteBox(ctx, class, cfg)
			return err
		}
	}
	sweep := func(class gen.Class, cfg meta.SweepConfig) releasedTrainer {
		return func(ctx context.Context, checkpoint string, progress func(meta.Progress)) error {
			cfg.Steps, cfg.Batch, cfg.Seed, cfg.Checkpoint, cfg.Progress = releasedSteps, 4, 1, checkpoint, progress
			_, err := meta.TrainSweep(ctx, class, cfg)
			return err
		}
	}
	masked := func(class gen.Class, cfg meta.MaskedConfig) releasedTrainer {
		return func(ctx context.Context, checkpoint string, progress func(meta.Progress)) error {
			cfg.Layers, cfg.Width, cfg.Heads = 1, 4, 1
			cfg.Steps, cfg.Batch, cfg.Seed, cfg.Checkpoint, cfg.Progress = releasedSteps, 4, 1, checkpoint, progress
			_, err := meta.TrainMasked(ctx, class, cfg)
			return err
		}
	}
	marginaliser := func(cfg meta.MarginaliserConfig) releasedTrainer {
		return func(ctx context.Context, checkpoint string, progress func(meta.Progress)) error {
			cfg.Runs, cfg.Components = 256, 1
			cfg.Steps, cfg.Batch, cfg.Seed, cfg.Checkpoint, cfg.Progress = releasedSteps, 16, 1, checkpoint, progress
			_, err := meta.TrainMarginaliser(ctx, model, cfg)
			return err
		}
	}
	return []releasedRun{
		{"whitebox-tuned", whiteBox(levels, meta.WhiteBoxConfig{}), 1.24596},
		{"whitebox-paper", whiteBox(own, meta.WhiteBoxConfig{Preset: meta.WhiteBoxPaper}), 15.771},
		{"sweep", sweep(own, meta.SweepConfig{Hidden: []int{2}}), 0.0100514},
		{"sweep-continued", sweep(walk, meta.SweepConfig{From: trained}), 0.00384041},
		{"masked", masked(own, meta.MaskedConfig{}), 3.92545},
		{"masked-paper", masked(template, meta.MaskedConfig{RandomMasksOnly: true}), 1.96038},
		{"marginaliser", marginaliser(meta.MarginaliserConfig{Width: 4}), 2.96678},
		{"marginaliser-um1", marginaliser(meta.MarginaliserConfig{Preset: meta.UM1}), 3.08576},
		{"marginaliser-um2-flex", marginaliser(meta.MarginaliserConfig{Preset: meta.UM2, Width: 4, Flex: true}), 0.929928},
		{"marginaliser-um3", marginaliser(meta.MarginaliserConfig{Preset: meta.UM3, Width: 4, Decay: 0.01}), 3.00853},
	}
}

func TestReleasedCheckpointsResume(t *testing.T) {
	for _, run := range releasedRuns(t) {
		t.Run(run.name, func(t *testing.T) {
			saved, err := os.ReadFile(filepath.Join("testdata", "v1", run.name+".checkpoint"))
			if err != nil {
				t.Fatal(err)
			}
			path := filepath.Join(t.TempDir(), "checkpoint")
			if err := os.WriteFile(path, saved, 0o600); err != nil {
				t.Fatal(err)
			}
			var reports []meta.Progress
			err = run.train(t.Context(), path, func(p meta.Progress) {
				if p.Stage == "training" {
					reports = append(reports, p)
				}
			})
			if err != nil || len(reports) == 0 {
				t.Fatalf("%d reports, error %v", len(reports), err)
			}
			first, last := reports[0], reports[len(reports)-1]
			if first.Step != releasedStop || last.Step != releasedSteps {
				t.Errorf("went from step %d to %d, want %d to %d", first.Step, last.Step, releasedStop, releasedSteps)
			}
			// Kernels differ in the last digits. Another architecture's rounding can also
			// change a random choice, after which the runs part.
			if runtime.GOARCH == "amd64" && !(math.Abs(last.Loss-run.loss) <= 1e-3*math.Abs(run.loss)) {
				t.Errorf("the last loss is %.6g, and the release's was %.6g", last.Loss, run.loss)
			}
		})
	}
}
