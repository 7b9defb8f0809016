package diag_test

import (
	"context"
	"math"
	"math/rand/v2"
	"reflect"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/pkg/errors"
	"gonum.org/v1/gonum/stat"

	"github.com/metappl/metappl/diag"
	"github.com/metappl/metappl/ppl"
	"github.com/metappl/metappl/sampler"
)

// conjugateText has the prior N(0, 1) and the posterior N(0.5, 0.5).
const conjugateText = "z ~ N(0, 1); obs(N(z, 1), 1)"

// solved returns a program with its exact reference.
func solved(t *testing.T, src string) (*ppl.Program, diag.Reference) {
	t.Helper()
	p, err := ppl.Parse(src)
	if err != nil {
		t.Fatal(err)
	}
	reference, err := diag.Exact(p)
	if err != nil {
		t.Fatal(err)
	}
	return p, reference
}

func divergenceOf(t *testing.T, inference diag.Inference, reference diag.Reference, runs int) diag.Divergence {
	t.Helper()
	d, err := diag.Subjective(t.Context(), inference, reference, diag.SubjectiveConfig{Runs: runs})
	if err != nil {
		t.Fatal(err)
	}
	return d
}

// wantDivergence allows about five standard errors.
func wantDivergence(t *testing.T, name string, d diag.Divergence, want float64) {
	t.Helper()
	if margin := 1.5*(d.Hi-d.Lo) + 1e-9; !(math.Abs(d.Estimate-want) <= margin) || margin > 0.3*want+1e-8 {
		t.Errorf("%s: got %v, want %.4g", name, d, want)
	}
}

// symmetrisedKL is that of two normal distributions, given means and variances.
func symmetrisedKL(m1, v1, m2, v2 float64) float64 {
	gap := (m1 - m2) * (m1 - m2)
	return (v1+gap)/(2*v2) + (v2+gap)/(2*v1) - 1
}

func proposing(d ppl.Dist) sampler.Proposal {
	return sampler.ProposalMap(func(string, ppl.Dist) ppl.Dist { return d })
}

func TestSubjectiveIsSymmetrisedKL(t *testing.T) {
	p, exact := solved(t, conjugateText)
	prior := symmetrisedKL(0, 1, 0.5, 0.5)
	for name, c := range map[string]struct {
		inference diag.Inference
		want      float64
	}{
		"Gaussian proposal":     {diag.Assessable(p, proposing(ppl.NormalVar(1.5, 0.3))), symmetrisedKL(1.5, 0.3, 0.5, 0.5)},
		"exact proposal":        {diag.Assessable(p, proposing(ppl.NormalVar(0.5, 0.5))), 0},
		"exact proposal in SIR": {diag.SIR(p, proposing(ppl.NormalVar(0.5, 0.5)), 3), 0},
		"one-particle SIR":      {diag.SIR(p, nil, 1), prior},
		"one-particle filter":   {diag.ParticleFilter(p, nil, 1), prior},
		"plain MCMC":            {diag.Annealed([]ppl.Model{p}, nil, 5, diag.RandomWalk(1)), prior},
	} {
		wantDivergence(t, name, divergenceOf(t, c.inference, exact, 3000), c.want)
	}
}

// scripted is a user's own inference and reference, with given log weights.
type scripted struct{ infer, meta func(*rand.Rand) float64 }

func (s scripted) Infer(_ context.Context, r *rand.Rand) (map[string]float64, float64, error) {
	return nil, s.infer(r), nil
}

func (s scripted) MetaInfer(_ context.Context, r *rand.Rand, _ map[string]float64) (float64, error) {
	return s.meta(r), nil
}

func (scripted) Draw(context.Context, *rand.Rand) (map[string]float64, error) { return nil, nil }

func fixedWeights(infer, meta float64) scripted {
	return scripted{func(*rand.Rand) float64 { return infer }, func(*rand.Rand) float64 { return meta }}
}

func TestSubjectiveInterval(t *testing.T) {
	s := scripted{(*rand.Rand).NormFloat64, func(r *rand.Rand) float64 { return 3 + 2*r.NormFloat64() }}
	for _, c := range []struct {
		runs, referenceRuns int
		level, quantile     float64
	}{{900, 1600, 0, 1.645}, {1600, 900, 0.5, 0.6745}, {9000, 16000, 0.99, 2.576}} {
		d, err := diag.Subjective(t.Context(), s, s, diag.SubjectiveConfig{Runs: c.runs, ReferenceRuns: c.referenceRuns, Level: c.level})
		if err != nil {
			t.Fatal(err)
		}
		want := 2 * c.quantile * math.Sqrt(1/float64(c.runs)+4/float64(c.referenceRuns))
		if math.Abs((d.Hi-d.Lo)/want-1) > 0.2 {
			t.Errorf("%+v: got %v, want the width %.3g", c, d, want)
		}
		if raw := stat.Mean(d.ReferenceLogWeights, nil) - stat.Mean(d.InferenceLogWeights, nil); math.Abs(raw-d.Estimate) > 1e-9 {
			t.Errorf("the raw weights give %v, and the estimate is %v", raw, d.Estimate)
		}
		if len(d.InferenceTimes) != c.runs || len(d.ReferenceTimes) != c.referenceRuns || len(d.MetaInferenceTimes) != c.referenceRuns {
			t.Errorf("%+v: the timings have other lengths", c)
		}
	}
}

func TestSubjectiveExplains(t *testing.T) {
	p, exact := solved(t, conjugateText)
	narrow := proposing(ppl.Uniform(0, 1))
	positive, _ := ppl.Parse("z ~ exponential(1)")
	draws, err := sampler.Importance(t.Context(), p, sampler.ImportanceConfig{Samples: 20})
	if err != nil {
		t.Fatal(err)
	}
	for _, c := range []struct {
		inference diag.Inference
		reference diag.Reference
		infinite  bool
		want      string
	}{
		{diag.Assessable(p, narrow), exact, true, "the proposal has no density at z = "},
		{diag.SIR(p, narrow, 10), exact, true, "the proposal has no density at z = "},
		{diag.ParticleFilter(p, narrow, 10), exact, true, "the proposal has no density at z = "},
		{diag.Annealed([]ppl.Model{p}, narrow, 0), exact, true, "misses part of the posterior's support"},
		{diag.Assessable(positive, proposing(ppl.Normal(0, 1))), diag.FromInference(diag.SIR(positive, nil, 1)), true, "runs have weight zero"},
		{fixedWeights(math.Inf(-1), math.Inf(1)), exact, true, "runs have weight zero"},
		{fixedWeights(1, 0), exact, false, "the estimate is negative"},
		{diag.SIR(p, nil, 1), diag.FromDraws(draws), false, "the interval is too narrow"},
	} {
		d := divergenceOf(t, c.inference, c.reference, 100)
		if !strings.Contains(d.Explanation, c.want) || math.IsNaN(d.Estimate+d.Lo+d.Hi) || math.IsInf(d.Lo, 1) != c.infinite || math.IsInf(d.Estimate, 1) != c.infinite {
			t.Errorf("got %v, want %q", d, c.want)
		}
	}
}

func TestSubjectiveReferences(t *testing.T) {
	p, _ := solved(t, conjugateText)
	weighted, err := sampler.Importance(t.Context(), p, sampler.ImportanceConfig{Samples: 100_000})
	if err != nil {
		t.Fatal(err)
	}
	chains, err := sampler.NUTS(t.Context(), p, sampler.NUTSConfig{Samples: 10_000})
	if err != nil {
		t.Fatal(err)
	}
	for name, reference := range map[string]diag.Reference{
		"weighted draws": diag.FromDraws(weighted), "chains": diag.FromDraws(chains), "inference": diag.FromInference(diag.SIR(p, nil, 300)),
	} {
		wantDivergence(t, name, divergenceOf(t, diag.Assessable(p, nil), reference, 3000), symmetrisedKL(0, 1, 0.5, 0.5))
	}
	for src, want := range map[string]string{
		"z ~ gamma(1, 1)":         "neither linear-Gaussian (line 1",
		"z ~ flat()":              "improper",
		"data y; obs(N(0, 1), y)": "call Bind",
	} {
		p, _ := ppl.Parse(src)
		if _, err := diag.Exact(p); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", src, err, want)
		}
	}
}

func TestSubjectiveIgnoresWorkers(t *testing.T) {
	p, exact := solved(t, conjugateText)
	for _, inference := range []diag.Inference{diag.SIR(p, nil, 5), diag.ParticleFilter(p, nil, 5), diag.Annealed(diag.Tempered(p, 0.5), nil, 2, diag.Resimulation())} {
		var first diag.Divergence
		for _, workers := range []int{1, 2, 7} {
			reported := 0
			d, err := diag.Subjective(t.Context(), inference, exact, diag.SubjectiveConfig{Runs: 50, Seed: 3, Workers: workers, Progress: func(done, _ int) { reported = done }})
			if d.InferenceTimes, d.ReferenceTimes, d.MetaInferenceTimes = nil, nil, nil; workers == 1 {
				first = d
			}
			if err != nil || !reflect.DeepEqual(d, first) || reported != 100 {
				t.Errorf("%d workers: got %v, %v after %d runs, want %v", workers, d, err, reported, first)
			}
		}
	}
}

func TestSubjectiveStops(t *testing.T) {
	p, exact := solved(t, conjugateText)
	ctx, cancel := context.WithCancel(t.Context())
	cfg := diag.SubjectiveConfig{Runs: 100, Workers: 1, Progress: func(done, _ int) {
		if done == 240 {
			cancel()
		}
	}}
	profile, err := diag.SubjectiveProfile(ctx, []int{1, 2, 3}, func(n int) diag.Inference { return diag.SIR(p, nil, n) }, exact, cfg)
	if !errors.Is(err, context.Canceled) || len(profile) != 2 || len(profile[1].Divergence.ReferenceLogWeights) != 20 {
		t.Errorf("got %v, %v", profile, err)
	}

	ctx, cancel = context.WithCancel(t.Context())
	var runs atomic.Int64
	endless := ppl.Func(func(r *ppl.Run) {
		if r.Sample("z", ppl.Normal(0, 1)); runs.Add(1) == 100 {
			cancel()
		}
	})
	_, err = diag.Subjective(ctx, diag.Annealed([]ppl.Model{endless}, nil, math.MaxInt, diag.Resimulation()), exact, diag.SubjectiveConfig{})
	if !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
}

func TestSubjectiveBadInput(t *testing.T) {
	p, exact := solved(t, conjugateText)
	_, other := solved(t, "w ~ N(0, 1)")
	bounded, _ := ppl.Parse("z ~ uniform(0, 1)")
	one, good := []ppl.Model{p}, diag.SIR(p, nil, 2)
	panics := sampler.ProposalMap(func(string, ppl.Dist) ppl.Dist { panic("broken") })
	type badCase struct {
		inference diag.Inference
		reference diag.Reference
		cfg       diag.SubjectiveConfig
		want      string
	}
	cases := []badCase{
		{good, nil, diag.SubjectiveConfig{}, "reference is nil"},
		{good, diag.FromDraws(nil), diag.SubjectiveConfig{}, "no draws"},
		{good, diag.FromDraws(new(sampler.Draws)), diag.SubjectiveConfig{}, "no draws"},
		{good, diag.FromInference(nil), diag.SubjectiveConfig{}, "program is nil"},
		{good, diag.FromInference(fixedWeights(math.Inf(-1), 0)), diag.SubjectiveConfig{}, "weight zero"},
		{good, other, diag.SubjectiveConfig{}, "z has no value"},
		{good, exact, diag.SubjectiveConfig{Runs: 1}, "at least 2"},
		{good, exact, diag.SubjectiveConfig{ReferenceRuns: -1}, "at least 2"},
		{good, exact, diag.SubjectiveConfig{Runs: math.MaxInt}, "memory"},
		{good, exact, diag.SubjectiveConfig{Level: math.NaN()}, "Level"},
	}
	for want, programs := range map[string][]diag.Inference{
		"nil": {
			nil, diag.SIR(nil, nil, 1), diag.ParticleFilter((*ppl.Program)(nil), nil, 1), diag.Annealed(nil, nil, 1), diag.Annealed(one, nil, 1, nil),
			diag.Annealed(diag.Tempered(nil, 0.5), nil, 1), diag.Annealed(diag.Incremental(nil, 2)[:1], nil, 1),
		},
		"at least one":     {diag.SIR(p, nil, 0), diag.ParticleFilter(p, nil, -1)},
		"over the limit":   {diag.SIR(p, nil, math.MaxInt), diag.ParticleFilter(p, nil, math.MaxInt)},
		"broken":           {diag.SIR(p, panics, 1), diag.ParticleFilter(p, panics, 2), diag.Annealed(one, panics, 1)},
		"probability zero": {diag.SIR(bounded, nil, 2), diag.ParticleFilter(bounded, nil, 2), diag.Annealed([]ppl.Model{bounded}, nil, 1)},
		"NaN":              {fixedWeights(math.NaN(), 0), fixedWeights(0, math.NaN()), diag.Annealed(diag.Tempered(p, math.NaN()), nil, 1), diag.Annealed(one, nil, 1, diag.RandomWalk(math.NaN()))},
		"negative":         {diag.Annealed(one, nil, -1)},
		"observations":     {diag.Annealed(diag.Incremental(p, 0), nil, 1), diag.Annealed(diag.Incremental(p, math.MaxInt), nil, 1)},
		"no such latent":   {diag.Annealed(one, nil, 1, diag.Gibbs("zz"))},
	} {
		for _, inference := range programs {
			cases = append(cases, badCase{inference, exact, diag.SubjectiveConfig{}, want})
		}
	}
	for _, c := range cases {
		if d, err := diag.Subjective(t.Context(), c.inference, c.reference, c.cfg); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%+v: got %v, %v", c, d, err)
		}
	}
	if _, err := diag.SubjectiveProfile(t.Context(), []int{1}, nil, exact, diag.SubjectiveConfig{}); err == nil {
		t.Error("a profile of nothing gave no error")
	}
}
