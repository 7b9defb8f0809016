package train

import (
	"context"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"testing"
	"time"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/internal/fault"
	"github.com/metappl/metappl/nn"
)

// regression fits y = sin(2x) with a network of the given width.
func regression(width int) (*nn.Params, Config) {
	p := nn.NewParams(1)
	net := nn.NewMLP(p, nn.Tanh, 1, width, width, 1)
	loss := func(s *Shard) (float64, error) {
		t := s.Tape
		x, xs := t.Input(s.To-s.From, 1)
		y, ys := t.Input(s.To-s.From, 1)
		for i := range xs {
			xs[i] = 2*s.Rand.Float32() - 1
			ys[i] = float32(math.Sin(2 * float64(xs[i])))
		}
		d := t.Sub(net.Apply(t, x), y)
		return t.AddLoss(t.Mul(d, d), 1), nil
	}
	return p, Config{Steps: 60, Batch: 30, Shards: 7, Loss: loss, Rate: nn.CosineSchedule(0.01, 5), Clip: 1,
		Validate: loss, ValidationSize: 101, ValidateEvery: 10, Seed: 3}
}

// descent lowers each of n weights, from 0, by 1/8 a step: its gradient is
// constant, so Adam moves it by the rate. Validation is best where w[0] = -1.
func descent(n int) (*nn.Params, Config) {
	p := nn.NewParams(0)
	w := p.New(1, n, 0, 0)
	return p, Config{Steps: 20, Batch: 2, Rate: func(int, int) float64 { return 0.125 },
		Loss: func(s *Shard) (float64, error) { return s.Tape.AddLoss(s.Tape.Param(w), 1), nil },
		Validate: func(s *Shard) (float64, error) {
			return math.Abs(float64(p.Values()[0]) + 1), nil
		}, ValidationSize: 1, ValidateEvery: 2}
}

func mustRun(tb testing.TB, p *nn.Params, c Config) Status {
	tb.Helper()
	status, err := Run(tb.Context(), p, c)
	if err != nil {
		tb.Fatal(err)
	}
	status.Elapsed = 0
	return status
}

func wantWeights(t *testing.T, p *nn.Params, want ...float64) {
	t.Helper()
	for i, w := range want {
		if got := p.Values()[i]; !(math.Abs(float64(got)-w) < 1e-3) {
			t.Errorf("weight %d is %g, want %g", i, got, w)
		}
	}
}

// runUntil cancels a run in its last shard of the given step.
func runUntil(t *testing.T, step int, p *nn.Params, c Config) {
	t.Helper()
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	loss := c.Loss
	c.Loss = func(s *Shard) (float64, error) {
		if s.Step == step && s.To == c.Batch {
			cancel()
		}
		return loss(s)
	}
	if status, err := Run(ctx, p, c); !errors.Is(err, context.Canceled) || status.Step < step || status.Step > step+1 {
		t.Fatalf("cancelled in step %d: %+v, error %v", step, status, err)
	}
}

func TestLearnsAndReports(t *testing.T) {
	p, c := regression(16)
	c.Steps, c.ValidateEvery = 1000, 0
	var reports []Status
	c.Progress = func(s Status) { reports = append(reports, s) }
	status := mustRun(t, p, c)
	if !status.Validated || status.ValidationLoss > 1e-3 || status.Loss > 1e-3 {
		t.Errorf("ended with %+v", status)
	}
	if n := len(reports); n != 200 || reports[n-1].Step != 1000 || reports[0].Loss < 10*reports[n-1].Loss {
		t.Errorf("%d reports, from %+v to %+v", n, reports[0], reports[n-1])
	}
}

func TestSameForAnyWorkers(t *testing.T) {
	goroutines := runtime.NumGoroutine()
	want, c := regression(100) // several pieces
	c.Workers = 1
	wantStatus := mustRun(t, want, c)
	for _, workers := range []int{2, 7} {
		p, c := regression(100)
		c.Workers = workers
		if status := mustRun(t, p, c); status != wantStatus || !slices.Equal(p.Values(), want.Values()) {
			t.Errorf("%d workers differ from one", workers)
		}
	}
	for wait := 0; runtime.NumGoroutine() > goroutines; wait++ {
		time.Sleep(time.Millisecond)
		if wait > 5000 {
			t.Fatal("goroutines were left running")
		}
	}
}

func TestShardsCoverTheBatchWithTheirOwnStreams(t *testing.T) {
	p, c := descent(1)
	c.Batch, c.Shards, c.ValidationSize, c.Workers = 10, 3, 23, 1
	draws, examples := map[uint64]bool{}, [2]map[int]int{{}, {}}
	count := func(kind int) func(*Shard) (float64, error) {
		return func(s *Shard) (float64, error) {
			draws[s.Rand.Uint64()] = true
			for i := s.From; i < s.To; i++ {
				examples[kind][i]++
			}
			return 3 * float64(s.To-s.From), nil
		}
	}
	c.Loss, c.Validate = count(0), count(1)
	if status := mustRun(t, p, c); status.Loss != 3 || status.ValidationLoss != 3 || len(draws) != 20*3+6 {
		t.Errorf("%+v from %d streams", status, len(draws))
	}
	for kind, want := range [][2]int{{10, 20}, {23, 11}} {
		for i := range want[0] {
			if examples[kind][i] != want[1] || len(examples[kind]) != want[0] {
				t.Fatalf("examples were used %v times", examples[kind])
			}
		}
	}
}

func TestClipsTheMeanGradient(t *testing.T) {
	// With an Epsilon that dwarfs the gradient, a step is rate·gradient/Epsilon.
	for clip, want := range map[float64]float64{0: -1, 3: -1, 1: -0.5} {
		p, c := descent(4)
		c.Steps, c.Clip, c.Validate, c.Adam.Epsilon, c.Rate = 1, clip, nil, 1e6, nn.ExponentialSchedule(1e6, 1e6)
		mustRun(t, p, c)
		wantWeights(t, p, want)
	}
}

func TestEarlyStoppingRestoresTheBest(t *testing.T) {
	for patience, steps := range map[int]int{0: 20, 3: 14} {
		p, c := descent(1)
		c.Patience = patience
		if status := mustRun(t, p, c); status.Step != steps || status.ValidationLoss > 1e-3 {
			t.Errorf("patience %d: %+v", patience, status)
		}
		wantWeights(t, p, -1)
	}
}

func TestOptimisersTakeTurns(t *testing.T) {
	p, c := descent(4)
	c.Steps, c.Validate, c.Optimisers = 5, nil, [][]Span{{{0, 2}}, {{0, 1}, {2, 3}}}
	mustRun(t, p, c)
	wantWeights(t, p, -5./8, -3./8, -2./8, 0)
}

func TestCancellationKeepsTheWork(t *testing.T) {
	p, c := descent(1)
	c.Workers = 1
	runUntil(t, 4, p, c)
	wantWeights(t, p, -5./8)
}

func TestNonFiniteSteps(t *testing.T) {
	for _, every := range []int{4, 1} {
		p, c := descent(1)
		loss := c.Loss
		c.Steps, c.Validate, c.Loss = 200, nil, func(s *Shard) (float64, error) {
			if s.Step%every == 0 {
				s.Tape.Gradients()[0] = float32(math.NaN())
			}
			return loss(s)
		}
		status, err := Run(t.Context(), p, c)
		if errors.Is(err, ErrDiverged) != (every == 1) || status.Skipped != min(200/every, maxSkipped) {
			t.Errorf("NaN every %d steps: %+v, error %v", every, status, err)
		}
		wantWeights(t, p, -float64(200-200/every)/8)
	}
}

func TestErrors(t *testing.T) {
	own := errors.New("no more examples")
	for name, test := range map[string]struct {
		change func(*Config)
		kind   error
	}{
		"steps":    {func(c *Config) { c.Steps = -1 }, nil},
		"batch":    {func(c *Config) { c.Batch = 0 }, nil},
		"span":     {func(c *Config) { c.Optimisers = [][]Span{{{0, 99}}} }, nil},
		"rate":     {func(c *Config) { c.Rate = nn.CosineSchedule(-1, 0) }, nil},
		"path":     {func(c *Config) { c.Checkpoint = filepath.Join(t.TempDir(), "missing", "f") }, os.ErrNotExist},
		"loss":     {func(c *Config) { c.Loss = func(*Shard) (float64, error) { return 0, own } }, own},
		"panic":    {func(c *Config) { c.Loss = func(*Shard) (float64, error) { panic("x") } }, fault.ErrPanic},
		"progress": {func(c *Config) { c.Progress = func(Status) { panic("x") } }, fault.ErrPanic},
		"NaN":      {func(c *Config) { c.Validate = func(*Shard) (float64, error) { return math.NaN(), nil } }, ErrDiverged},
		"tape": {func(c *Config) {
			c.Loss = func(s *Shard) (float64, error) { return float64(s.Tape.Data(nn.Value{})[0]), nil }
		}, nn.ErrShape},
	} {
		p, c := descent(1)
		test.change(&c)
		if _, err := Run(t.Context(), p, c); err == nil || test.kind != nil && !errors.Is(err, test.kind) {
			t.Errorf("%s: error %v", name, err)
		}
	}
}

func BenchmarkWorkers(b *testing.B) {
	for _, size := range [][2]int{{64, 512}, {64, 1024}, {256, 256}} {
		for _, workers := range []int{1, 2} {
			b.Run(fmt.Sprintf("width%d/batch%d/workers%d", size[0], size[1], workers), func(b *testing.B) {
				p, c := regression(size[0])
				c.Steps, c.Batch, c.Shards, c.Workers, c.Validate = b.N, size[1], 2, workers, nil
				b.ReportAllocs()
				mustRun(b, p, c)
			})
		}
	}
}
