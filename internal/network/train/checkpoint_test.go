package train

import (
	"bytes"
	"flag"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/internal/running/vec"
	"github.com/metappl/metappl/nn"
)

var update = flag.Bool("update", false, "rewrite the golden checkpoint")

func TestResumeIsExact(t *testing.T) {
	start := func(path string) (*nn.Params, Config) {
		p, c := regression(100)
		c.Checkpoint, c.Optimisers = path, [][]Span{{{0, len(p.Values())}}, {{0, 300}}}
		return p, c
	}
	want, c := start("")
	wantStatus := mustRun(t, want, c)

	path := filepath.Join(t.TempDir(), "checkpoint")
	for i, step := range []int{0, 9, 23} { // step 9 is followed by a validation
		p, c := start(path)
		c.Workers = 1 + i/2
		runUntil(t, step, p, c)
	}
	// A run that fails leaves only what it saved on the way, as if it were killed.
	p, c := start(path)
	loss, crash := c.Loss, errors.New("crash")
	c.CheckpointEvery, c.Loss = 1, func(s *Shard) (float64, error) {
		if s.Step == 31 {
			return 0, crash
		}
		return loss(s)
	}
	if _, err := Run(t.Context(), p, c); !errors.Is(err, crash) {
		t.Fatal(err)
	}
	for _, from := range []int{31, 60} {
		p, c := start(path)
		loss := c.Loss
		c.Loss = func(s *Shard) (float64, error) {
			if s.Step < from {
				t.Errorf("step %d was taken again", s.Step)
			}
			return loss(s)
		}
		if status := mustRun(t, p, c); status != wantStatus || !slices.Equal(p.Values(), want.Values()) {
			t.Errorf("from step %d: %+v, want %+v and the same weights", from, status, wantStatus)
		}
	}
}

func TestGoldenCheckpoint(t *testing.T) {
	const name = "testdata/step11.checkpoint"
	if *update {
		os.Remove(name)
		p, c := descent(3)
		c.Checkpoint, c.Workers = name, 1
		runUntil(t, 10, p, c)
	}
	golden, err := os.ReadFile(name)
	if err != nil {
		t.Fatal(err)
	}
	resume := func(file []byte, change func(*nn.Params, *Config)) (*nn.Params, error) {
		p, c := descent(3)
		c.Checkpoint = filepath.Join(t.TempDir(), "checkpoint")
		if err := os.WriteFile(c.Checkpoint, file, 0o600); err != nil {
			t.Fatal(err)
		}
		change(p, &c)
		_, err := Run(t.Context(), p, c)
		if after, _ := os.ReadFile(c.Checkpoint); err != nil && !bytes.Equal(after, file) {
			t.Error("a refused checkpoint was overwritten")
		}
		return p, err
	}
	p, err := resume(golden, func(p *nn.Params, c *Config) {
		c.Progress = func(s Status) {
			if s.Step < 11 {
				t.Errorf("went back to step %d", s.Step)
			}
			wantWeights(t, p, -float64(s.Step)/8)
		}
	})
	if err != nil {
		t.Fatal(err)
	}
	wantWeights(t, p, -1, -1, -1)

	for name, change := range map[string]func(*nn.Params, *Config){
		"architecture": func(p *nn.Params, _ *Config) { p.New(1, 1, 0, 0) },
		"weights":      func(p *nn.Params, _ *Config) { p.Values()[0] = 1 },
		"identity":     func(_ *nn.Params, c *Config) { c.Identity = "other" },
		"seed":         func(_ *nn.Params, c *Config) { c.Seed++ },
		"steps":        func(_ *nn.Params, c *Config) { c.Steps++ },
		"shards":       func(_ *nn.Params, c *Config) { c.Shards = 1 },
		"rate":         func(_ *nn.Params, c *Config) { c.Rate = nn.CosineSchedule(0.125, 0) },
	} {
		if _, err := resume(golden, change); !errors.Is(err, nn.ErrFormat) {
			t.Errorf("other %s: error %v", name, err)
		}
	}
	altered := slices.Clone(golden)
	altered[200] ^= 1
	for _, file := range [][]byte{nil, golden[:len(golden)-1], altered} {
		if _, err := resume(file, func(*nn.Params, *Config) {}); !errors.Is(err, nn.ErrFormat) {
			t.Errorf("a damaged file: error %v", err)
		}
	}
}

// Each step pulls a weight toward fresh noise, so at a constant rate only the mean of its values settles.
func TestAveragingSettlesAndResumes(t *testing.T) {
	start := func(path string, averaging int) (*nn.Params, Config) {
		p := nn.NewParams(0)
		w := p.New(1, 64, 1, 0)
		loss := func(noise float32) func(s *Shard) (float64, error) {
			return func(s *Shard) (float64, error) {
				target, cells := s.Tape.Input(1, 64)
				for i := range cells {
					cells[i] = noise * float32(s.Rand.NormFloat64())
				}
				miss := s.Tape.Sub(s.Tape.Param(w), target)
				return s.Tape.AddLoss(s.Tape.Mul(miss, miss), 1), nil
			}
		}
		return p, Config{Steps: 300, Batch: 1, Rate: nn.ExponentialSchedule(0.3, 0.3), Loss: loss(1), Validate: loss(0),
			ValidationSize: 1, Averaging: averaging, Checkpoint: path}
	}
	noisy, c := start("", 0)
	without := mustRun(t, noisy, c)
	want, c := start("", 50)
	with := mustRun(t, want, c)
	kept := vec.Dot32(want.Values(), want.Values())
	if with.ValidationLoss > without.ValidationLoss/4 || kept > 1.01*float32(with.ValidationLoss) {
		t.Errorf("the loss is %v with averaging and %v without, and that of the kept weights is %v",
			with.ValidationLoss, without.ValidationLoss, kept)
	}
	path := filepath.Join(t.TempDir(), "checkpoint")
	p, c := start(path, 50)
	runUntil(t, 170, p, c)
	p, c = start(path, 50)
	if status := mustRun(t, p, c); status != with || !slices.Equal(p.Values(), want.Values()) {
		t.Errorf("resumed: %+v, want %+v and the same weights", status, with)
	}
}
