package sampler

import (
	"context"
	"math"
	"slices"
	"strings"
	"testing"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/ppl"
)

const pgm19Text = `a := 3.93; b := 348.16; c := 57.5; d := 14.04; e := 40.34;
z1 ~ N(a, b); z2 ~ N(z1, c); z3 := mm(z1);
obs(N(z2, d), 53.97); obs(N(z3, e), 0.12)`

func bindText(t testing.TB, src string, data ppl.Data) *ppl.Program {
	t.Helper()
	p, err := ppl.Parse(src)
	if err == nil {
		p, err = p.Bind(data)
	}
	if err != nil {
		t.Fatal(err)
	}
	return p
}

func variableOf(t testing.TB, d *Draws, name string) Variable {
	t.Helper()
	v, err := d.Var(name)
	if err != nil {
		t.Fatal(err)
	}
	return v
}

// wantMoments allows five standard errors at the given effective sample size,
// and twice that for the sd, whose error grows with the tails.
func wantMoments(t *testing.T, d *Draws, ess float64, name string, mean, sd float64) {
	t.Helper()
	v, tolerance := variableOf(t, d, name), 5*sd/math.Sqrt(ess)
	if !(math.Abs(v.Mean()-mean) <= tolerance && math.Abs(v.SD()-sd) <= 2*tolerance) {
		t.Errorf("%s has mean %.5g and sd %.5g, want %.5g and %.5g within %.2g", name, v.Mean(), v.SD(), mean, sd, tolerance)
	}
}

func wantEvidence(t *testing.T, d *Draws, want, tolerance float64) {
	t.Helper()
	if got, ok := d.LogEvidence(); !ok || !(math.Abs(got-want) <= tolerance) {
		t.Errorf("log evidence %v, want %v within %v", got, want, tolerance)
	}
}

func TestImportanceOnPgm19(t *testing.T) {
	d, err := Importance(t.Context(), bindText(t, pgm19Text, nil), ImportanceConfig{Samples: 1_000_000})
	if err != nil {
		t.Fatal(err)
	}
	wantMoments(t, d, d.ESS(), "z1", 45.619664, 7.651038)
	wantMoments(t, d, d.ESS(), "z2", 52.331215, 3.679570)
	wantEvidence(t, d, -9.748643, 5/math.Sqrt(d.ESS()))
	if fraction := d.ESS() / float64(d.Len()); math.Abs(fraction/0.0135867-1) > 0.05 {
		t.Errorf("ESS fraction %v, want 0.0135867", fraction)
	}
	z1, z3 := variableOf(t, d, "z1").Values()[7], variableOf(t, d, "z3").Values()[7]
	if want := 100 * z1 * z1 * z1 / (10 + z1*z1*z1*z1); math.Abs(z3-want) > 1e-12 {
		t.Errorf("z3 is %v, want %v", z3, want)
	}
	if a := variableOf(t, d, "a"); a.Mean() != 3.93 || a.SD() != 0 || !slices.Equal(d.Names(), []string{"z1", "z2", "z3"}) {
		t.Errorf("a has mean %v and sd %v; names %v", a.Mean(), a.SD(), d.Names())
	}
	if _, err := d.Var("z4"); !errors.Is(err, ErrNoVariable) {
		t.Errorf("unknown variable: %v", err)
	}
}

// columnSamplers runs each weighted sampler of the column engine.
var columnSamplers = map[string]func(context.Context, *ppl.Program, int) (*Draws, error){
	"importance": func(ctx context.Context, p *ppl.Program, workers int) (*Draws, error) {
		return Importance(ctx, p, ImportanceConfig{Samples: 60_000, Workers: workers})
	},
	"smc": func(ctx context.Context, p *ppl.Program, workers int) (*Draws, error) {
		return SMC(ctx, p, SMCConfig{Particles: 60_000, Workers: workers})
	},
}

func TestColumnSamplersIgnoreWorkerCount(t *testing.T) {
	p := bindText(t, pgm19Text+"\nz4 ~ gamma(2, z2 * z2); obs(normal(z4, 1), 1)", nil)
	for name, run := range columnSamplers {
		var first []float64
		for _, workers := range []int{1, 2, 7} {
			d, err := run(t.Context(), p, workers)
			if err != nil {
				t.Fatal(err)
			}
			got := append(variableOf(t, d, "z4").Values(), d.LogWeights()...)
			if first == nil {
				first = got
			} else if !slices.Equal(first, got) {
				t.Errorf("%s differs with %d workers", name, workers)
			}
		}
	}
}

func TestColumnSamplersNameTheCommandThatLeavesNoWeight(t *testing.T) {
	for _, c := range []struct{ src, want string }{
		{"x ~ uniform(0, 1)\nobs(uniform(0, x), 2)\nobs(normal(x, 1), 2)", "line 2, column 1: every run has weight zero: the observation obs.1"},
		{"x ~ uniform(1, 2)\ny ~ N(0, -x)", "line 2, column 1: every run has weight zero: y ~ N has an invalid"},
	} {
		for name, run := range columnSamplers {
			d, err := run(t.Context(), bindText(t, c.src, nil), 0)
			if d != nil || !errors.Is(err, ErrZeroWeight) || !strings.Contains(err.Error(), c.want) {
				t.Errorf("%s on %q: %v", name, c.src, err)
			}
		}
	}
}

func TestInvalidRunsAreCountedAndWeightless(t *testing.T) {
	for name, run := range columnSamplers {
		d, err := run(t.Context(), bindText(t, "v ~ N(0, 1); z ~ N(0, v); r := log(v); bad := log(z)", nil), 0)
		if err != nil {
			t.Fatal(err)
		}
		wantMoments(t, d, d.ESS(), "v", math.Sqrt(2/math.Pi), math.Sqrt(1-2/math.Pi))
		wantMoments(t, d, d.ESS(), "r", -0.635181, math.Pi/math.Sqrt(8))
		if share := float64(d.Stats().Invalid) / float64(d.Len()); math.Abs(share-0.5) > 0.02 {
			t.Errorf("%s: %v of the runs are invalid, want half", name, share)
		}
		if _, err := d.Var("bad"); !errors.Is(err, ppl.ErrModel) {
			t.Errorf("%s: a NaN variable gave %v", name, err)
		}
	}
}

func TestImportanceStopsWithItsContext(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	d, err := Importance(ctx, bindText(t, pgm19Text, nil), ImportanceConfig{Samples: 1_000_000, Workers: 1, Progress: func(done, _ int) {
		if done > 5000 {
			cancel()
		}
	}})
	if !errors.Is(err, context.Canceled) || d.Len() < 5000 || d.Len() > 6000 {
		t.Errorf("got %d draws and %v", d.Len(), err)
	}
}

func TestImportanceRefusesWhatItCannotDo(t *testing.T) {
	p := bindText(t, pgm19Text, nil)
	unbound, _ := ppl.Parse("data y; obs(N(0, 1), y)")
	panicky, _ := ppl.Parse("z ~ N(0, 1); factor(f(z))", ppl.WithUnary("f", func(float64) float64 { panic("no") }, nil))
	for _, c := range []struct {
		model ppl.Model
		cfg   ImportanceConfig
		want  error
	}{
		{p, ImportanceConfig{Samples: 1 << 40}, ppl.ErrLimit},
		{unbound, ImportanceConfig{}, ppl.ErrData},
		{bindText(t, "z ~ flat()", nil), ImportanceConfig{}, ppl.ErrModel},
		{(*ppl.Program)(nil), ImportanceConfig{}, ppl.ErrModel},
		{nil, ImportanceConfig{}, ppl.ErrModel},
		{panicky, ImportanceConfig{}, ppl.ErrPanic},
	} {
		if _, err := Importance(t.Context(), c.model, c.cfg); !errors.Is(err, c.want) {
			t.Errorf("got %v, want %v", err, c.want)
		}
	}
}

func BenchmarkLikelihoodWeighting(b *testing.B) {
	p := bindText(b, pgm19Text, nil)
	for b.Loop() {
		if _, err := Importance(b.Context(), p, ImportanceConfig{Samples: 100_000, Workers: 1}); err != nil {
			b.Fatal(err)
		}
	}
}
