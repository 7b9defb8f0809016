package simulator

import (
	"bytes"
	"context"
	"errors"
	"flag"
	"math"
	"math/rand/v2"
	"os"
	"reflect"
	"slices"
	"testing"

	"gonum.org/v1/gonum/stat"

	"github.com/metappl/metappl/internal/base/envelope"
	"github.com/metappl/metappl/internal/fault"
	"github.com/metappl/metappl/internal/lang/program"
	"github.com/metappl/metappl/ppl"
	"github.com/metappl/metappl/sampler"
)

var update = flag.Bool("update", false, "rewrite the golden file")

const golden = "testdata/v1.simulations"

// echo returns its latents, and fails where n is 0. Its prior calls f.
func echo(tb testing.TB, f func(float64) float64) *Simulator {
	prior, err := ppl.Parse("n ~ poisson(2); a ~ gamma(3, 2); b ~ uniform(0, f(a))", ppl.WithUnary("f", f, nil))
	if err != nil {
		tb.Fatal(err)
	}
	s, err := New(tb.Context(), prior, func(_ context.Context, _ *rand.Rand, latents map[string]float64) (ppl.Data, error) {
		if latents["n"] == 0 {
			return nil, errors.New("nobody came")
		}
		return ppl.Data{"a": latents["a"], "rows": slices.Repeat([][]float64{{latents["a"], latents["b"]}}, int(latents["n"])-1)}, nil
	}, nil, []string{"rows"})
	if err != nil {
		tb.Fatal(err)
	}
	return s
}

func TestScoresGiveThePrior(t *testing.T) {
	const runs = 5000
	b, err := echo(t, math.Abs).Simulate(t.Context(), Job{Runs: runs})
	if err != nil {
		t.Fatal(err)
	}
	if want := runs * math.Exp(-2); math.Abs(float64(b.Failed)-want) > 5*math.Sqrt(want) || b.Failed+len(b.Runs) != runs {
		t.Errorf("%d runs failed and %d did not, want about %.0f failures", b.Failed, len(b.Runs), want)
	}
	for name, want := range map[string]float64{"n": 2 / (1 - math.Exp(-2)), "a": 1.5, "b": 0.75} {
		var column []float64
		for _, run := range b.Runs {
			column = append(column, run.Latents[slices.Index(b.Latents, name)])
		}
		if mean, sd := stat.MeanStdDev(column, nil); math.Abs(mean-want) > 5*sd/math.Sqrt(runs) {
			t.Errorf("the mean of %s is %v, want %v", name, mean, want)
		}
	}
}

func TestExtremeScoresStayInTheSupport(t *testing.T) {
	parsed, _ := ppl.Parse("a ~ gamma(0.001, 1); b ~ beta(0.01, 0.01); c ~ uniform(1, 2); d ~ cauchy(0, 1)")
	s, err := New(t.Context(), parsed, nil, nil, nil)
	if err != nil {
		t.Fatal(err)
	}
	for _, score := range []float64{-1e300, -7, 7, 1e300} {
		x := make([]float64, 4)
		ok := s.Prior.Latents(x, slices.Repeat([]float64{score}, 4), s.Prior.NewWork())
		if !ok || !(x[0] > 0 && x[1] > 0 && x[1] < 1 && x[2] > 1 && x[2] < 2) {
			t.Errorf("the score %v gives %v", score, x)
		}
	}
}

func TestGoldenFile(t *testing.T) {
	s := echo(t, math.Abs)
	if *update {
		var file bytes.Buffer
		b, err := s.Simulate(t.Context(), Job{Runs: 20, Seed: math.MaxUint64})
		if err != nil || b.Write(&file) != nil || os.WriteFile(golden, file.Bytes(), 0o644) != nil {
			t.Fatal("cannot write the file", err)
		}
	}
	b, err := s.Gather(t.Context(), []string{golden}, Job{})
	if err != nil {
		t.Fatal(err)
	}
	want := Layout{{"a", Fixed, []int{}}, {"rows", Series, []int{1, 2}}}
	if b.Seed != math.MaxUint64 || b.Failed == 0 || b.Failed+len(b.Runs) != 20 || !reflect.DeepEqual(b.Outputs, want) {
		t.Errorf("%d runs, and the header %+v", len(b.Runs), b.Header)
	}
	for _, run := range b.Runs {
		n, a := run.Latents[0], run.Latents[1]
		if !slices.Equal(run.Outputs[0], []float64{a}) || !slices.Equal(run.Outputs[1], slices.Repeat(run.Latents[1:], int(n)-1)) {
			t.Errorf("the outputs of %v are not its latents", run)
		}
	}
	if _, err := echo(t, math.Sqrt).Gather(t.Context(), []string{golden}, Job{}); !errors.Is(err, fault.ErrData) {
		t.Errorf("with another procedure of the same name: %v", err)
	}
}

func TestDamagedFilesAreRefused(t *testing.T) {
	whole, err := os.ReadFile(golden)
	if err != nil {
		t.Fatal(err)
	}
	for at := range whole {
		altered := slices.Clone(whole)
		altered[at] ^= 1 << (at % 8)
		for _, damaged := range [][]byte{altered, whole[:at]} {
			if _, err := Read(bytes.NewReader(damaged), 0); !errors.Is(err, envelope.ErrFormat) {
				t.Fatalf("damage at byte %d gives %v", at, err)
			}
		}
	}
}

// FuzzRead gives each body the right checksum. What is read must be written and read again unchanged.
func FuzzRead(f *testing.F) {
	whole, err := os.ReadFile(golden)
	if err != nil {
		f.Fatal(err)
	}
	body, s := whole[20:len(whole)-4], echo(f, math.Abs)
	f.Add(body)
	f.Add(body[:len(body)-3])
	f.Add(bytes.Replace(body, []byte("[1,2]"), []byte("[1,0]"), 1))
	f.Fuzz(func(t *testing.T, body []byte) {
		var framed, written bytes.Buffer
		if err := file.Write(&framed, body); err != nil {
			t.Fatal(err)
		}
		b, err := Read(&framed, 0)
		if errors.Is(err, envelope.ErrFormat) {
			return
		}
		if err != nil || b.Write(&written) != nil {
			t.Fatal(err)
		}
		if again, err := Read(&written, 0); err != nil || !reflect.DeepEqual(again, b) {
			t.Errorf("read again as %+v (%v), want %+v", again, err, b)
		}
		s.Prior.adopt(b)
	})
}

// The column engine draws these priors by its own samplers, and not by quantiles.
func TestEveryKindOfPriorIsDrawnAndSaved(t *testing.T) {
	const runs = 400
	for _, text := range []string{
		"s ~ truncated(studentt(3, 0, 2.5), 0, 4); c ~ censored(normal(0, 1), 0, 1)",
		"cut ~ ordered(normal(0, 5), 3); m ~ mixture([0.3, 0.7], [normal(-3, 1), normal(cut[0], 1)])",
		"L ~ lkj_cholesky(3, 2); b ~ mvnormal_cholesky([1, 2, 3], L)",
		"fn twice(x) { return 2 * x }\nx[0] ~ beta(2, 3); for t in range(1, 12) { x[t] ~ normal(twice(x[t - 1]) / 3, 1) }",
		"data city: category, day: date, y?; for c in range(levels(city)) { effect[c] ~ normal(y[0] + day[0] / 1e4, 1) }",
	} {
		parsed, err := ppl.Parse(text)
		if err == nil {
			parsed, err = parsed.Bind(ppl.Data{"city": []string{"b", "a", "b"}, "day": []string{"2001-02-03"},
				"y": []float64{1, math.NaN()}})
		}
		if err != nil {
			t.Fatal(err)
		}
		p, err := NewPrior(t.Context(), (*program.Program)(parsed))
		if err != nil {
			t.Fatal(err)
		}
		if _, err := p.Source(); err != nil {
			t.Errorf("%s: %v", text, err)
		}
		want, err := sampler.PriorPredictive(t.Context(), parsed, sampler.PredictiveConfig{Samples: 10 * runs})
		if err != nil {
			t.Fatal(err)
		}
		r, means := rand.New(rand.NewPCG(1, 2)), map[string]float64{}
		for range runs {
			_, variables, err := p.draw(r)
			if err != nil {
				t.Fatal(err)
			}
			for name, x := range variables {
				means[name] += x / runs
			}
		}
		for _, name := range want.Names() {
			v, _ := want.Var(name)
			if mean, ok := means[name]; !ok || math.Abs(mean-v.Mean()) > 5*v.SD()/math.Sqrt(runs)+1e-9 {
				t.Errorf("%s: the mean of %s is %v, want %v", text, name, mean, v.Mean())
			}
		}
	}
}
