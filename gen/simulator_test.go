package gen

import (
	"context"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/metappl/metappl/ppl"
)

func simulatorWith(t *testing.T, prior string, run func(a float64) (ppl.Data, error)) Simulator {
	p, err := ppl.Parse(prior)
	if err != nil {
		t.Fatal(err)
	}
	return Simulator{Prior: p, Run: func(_ context.Context, _ *rand.Rand, latents map[string]float64) (ppl.Data, error) {
		a := latents["a"]
		clear(latents) // which must not reach an error
		return run(a)
	}}
}

func TestAFaultyRunIsNamedWithItsLatents(t *testing.T) {
	usual := ppl.Data{"y": []int{1, 2}, "rows": [][]int{{1, 2}}}
	with := func(name string, value any) func() ppl.Data {
		return func() ppl.Data {
			data := ppl.Data{"y": usual["y"], "rows": usual["rows"], name: value}
			if value == nil {
				delete(data, name)
			}
			return data
		}
	}
	for _, c := range []struct {
		rarely  func() ppl.Data
		kind    error
		message string
	}{
		{func() ppl.Data { panic("too high") }, ppl.ErrPanic, "too high"},
		{with("y", []int{1, 2, 3}), ppl.ErrData,
			"y is an array of shape [3], and in another run it was an array of shape [2]: an output whose"},
		{with("y", 1), ppl.ErrData, "y is one number"},
		{with("y", nil), ppl.ErrData, "y is missing"},
		{with("extra", 1), ppl.ErrData, "an output extra"},
		{with("y", []string{"a", "b"}), ppl.ErrData, "y[0] is the text"},
		{with("rows", [][]int{{1}, {2}}), ppl.ErrData, "rows is a set with rows of shape [1]"},
		{with("rows", [][]int{{1, 2}, {3}}), ppl.ErrData, "rectangular"},
	} {
		var culprit float64
		calls := 0
		sim := simulatorWith(t, "a ~ normal(0, 1)", func(a float64) (ppl.Data, error) {
			if calls++; calls == 10 {
				culprit = a
				return c.rarely(), nil
			}
			return usual, nil
		})
		sim.Sets = []string{"rows"}
		runs, err := sim.Simulate(t.Context(), SimulateConfig{Workers: 1})
		named, _ := errors.AsType[*RunError](err)
		if !errors.Is(err, c.kind) || named == nil || named.Run != 9 || named.Latents["a"] != culprit || runs.Len() != 9 ||
			!strings.Contains(err.Error(), c.message) || !strings.Contains(err.Error(), fmt.Sprint("a = ", culprit)) {
			t.Errorf("got %d runs and %v, want %q", runs.Len(), err, c.message)
		}
	}
}

func TestUnfitSimulatorsAreRefused(t *testing.T) {
	broken := errors.New("broken")
	for _, c := range []struct {
		prior   string
		change  func(*Simulator)
		kind    error
		message string
	}{
		{"a ~ normal(0, 1)\nobs(normal(a, 1), 0)", nil, ppl.ErrModel, "line 2"},
		{"a ~ normal(0, 1); factor(a)", nil, ppl.ErrModel, "factor"},
		{"a ~ flat()", nil, ppl.ErrModel, "improper"},
		{"s ~ uniform(-2, -1); a ~ normal(0, s)", nil, ppl.ErrModel, "invalid parameter"},
		{"a := 1", nil, ppl.ErrUnsupported, "not 0"},
		{"for i in range(51) { a[i] ~ normal(0, 1) }", nil, ppl.ErrUnsupported, "not 51"},
		{"data s; a ~ normal(0, s)", nil, ppl.ErrData, "Bind"},
		{"a ~ normal(0, 1)", nil, broken, "all 20 runs"},
		{"a ~ normal(0, 1)", func(s *Simulator) { s.Prior = nil }, ppl.ErrModel, "nil"},
		{"a ~ normal(0, 1)", func(s *Simulator) { s.Run = nil }, nil, "Run is nil"},
		{"a ~ normal(0, 1)", func(s *Simulator) { s.Sets, s.Series = []string{"y"}, []string{"y"} }, nil, "both"},
		{"a ~ normal(9, 1)", func(s *Simulator) { s.Series = []string{"typo"} }, ppl.ErrData, "no output typo"},
	} {
		sim := simulatorWith(t, c.prior, func(a float64) (ppl.Data, error) {
			if a < 5 {
				return nil, broken
			}
			return ppl.Data{"y": a}, nil
		})
		if c.change != nil {
			c.change(&sim)
		}
		runs, err := sim.Simulate(t.Context(), SimulateConfig{Runs: 20})
		if runs != nil || c.kind != nil && !errors.Is(err, c.kind) || !strings.Contains(fmt.Sprint(err), c.message) {
			t.Errorf("%s: got %v, want %q", c.prior, err, c.message)
		}
	}
}

func TestACancelledJobKeepsItsWholeRuns(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	calls := 0
	runs, err := simulatorWith(t, "a ~ normal(0, 1)", func(a float64) (ppl.Data, error) {
		switch calls++; calls {
		case 3:
			a = math.NaN()
		case 8:
			cancel()
		}
		return ppl.Data{"y": a}, nil
	}).Simulate(ctx, SimulateConfig{Workers: 1})
	failed, first := runs.Failed()
	if !errors.Is(err, context.Canceled) || runs.Len() != 6 || failed != 1 || !strings.HasPrefix(first, "run 2,") {
		t.Errorf("%d runs, %d failures (%s), and %v", runs.Len(), failed, first, err)
	}
}
