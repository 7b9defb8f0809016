package marginal_test

import (
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/infer"
	"github.com/metappl/metappl/internal/evidence/bayesnet"
	"github.com/metappl/metappl/meta"
	"github.com/metappl/metappl/ppl"
	"github.com/metappl/metappl/sampler"
)

func TestSprinklerUnderEveryEvidence(t *testing.T) {
	flex, short := config{Flex: true, Steps: 2000, Batch: 256, Runs: 1 << 17}, config{Steps: 1200, Runs: 1 << 17}
	for name, c := range map[string]struct {
		model     ppl.Model
		cfg       config
		tolerance float64
	}{
		"defaults": {sprinkler, config{}, 0.03},
		"Flex":     {sprinkler, flex, 0.06},
		"Expr":     {sprinklerExpr, short, 0.06},
		"Func":     {sprinklerFunc, short, 0.06},
	} {
		t.Run(name, func(t *testing.T) {
			m, net, worst := train(t, c.model, c.cfg), bayesnet.Sprinkler(), 0.0
			for bits := range uint64(256) {
				e := bayesnet.Evidence{Known: bits >> 4, State: bits & 15}
				if e.State&^e.Known != 0 {
					continue
				}
				evidence := net.Named(e)
				marginals, err := m.Marginals(evidence)
				if impossible := net.Probability(e) == 0; impossible != errors.Is(err, sampler.ErrZeroWeight) ||
					!impossible && err != nil {
					t.Fatalf("%v has probability %v, and the error is %v", evidence, net.Probability(e), err)
				} else if impossible {
					continue
				}
				for site, want := range net.Posterior(e) {
					near(t, fmt.Sprint(site, " given ", evidence), marginals[site].Mean(), want, c.tolerance)
					worst = max(worst, math.Abs(marginals[site].Mean()-want))
				}
				for site, x := range evidence {
					near(t, site+", which is evidence,", marginals[site].Mean(), x, 0)
				}
			}
			t.Logf("the worst error is %.4f", worst)
		})
	}
}

func TestMarginalsMatchClosedForms(t *testing.T) {
	mean, sd, presence := infer.Marginal.Mean, infer.Marginal.SD, infer.Marginal.Presence
	prob := func(x float64) func(infer.Marginal) float64 {
		return func(m infer.Marginal) float64 { return m.Prob(x) }
	}
	quantile := func(p float64) func(infer.Marginal) float64 {
		return func(m infer.Marginal) float64 { return m.Quantile(p) }
	}
	type query struct {
		evidence        values
		name            string
		summary         func(infer.Marginal) float64
		want, tolerance float64
	}
	for name, c := range map[string]struct {
		model   ppl.Model
		queries []query
	}{
		"normals far from zero": {program("a ~ normal(1e6, 100); b ~ normal(a, 100); gap := b - a"), []query{
			{values{"b": 1e6 + 200}, "a", mean, 1e6 + 100, 10},
			{values{"b": 1e6 + 200}, "a", sd, 100 / math.Sqrt2, 8},
			{values{"a": 1e6 - 50}, "b", quantile(0.8413), 1e6 + 50, 15},
			{values{"b": 1e6 + 200}, "gap", mean, 100, 10},
		}},
		// The means of s are by quadrature, and its prior's is 1.28.
		"a noise level far below the values": {
			program("s ~ lognormal(0, 0.7); a ~ normal(0, 100); b ~ normal(a, s); c ~ normal(b, " +
				"s); d ~ normal(c, s); e ~ normal(d, s)"), []query{
				{values{"a": 70, "b": 70.5, "c": 67.5, "d": 69, "e": 71}, "s", mean, 1.949, 0.3},
				{values{"a": 70, "b": 70.1, "c": 69.5, "d": 69.8, "e": 70.2}, "s", mean, 0.587, 0.15},
			},
		},
		"counts": {program("rate ~ gamma(2, 0.1); n ~ poisson(rate)"), []query{
			{values{"n": 31}, "rate", mean, 30, 1.5},
			{values{"rate": 25}, "n", sd, 5, 0.7},
			{values{"rate": 25}, "n", prob(25), 0.0795, 0.015},
			{values{"rate": 25}, "n", quantile(0.5), 25, 1},
		}},
		"categories": {program("k ~ categorical(1, 2, 5); x ~ bernoulli(k / 2)"), []query{
			{values{"x": 1}, "k", prob(1), 1.0 / 6, 0.03},
			{values{"x": 0}, "k", sd, 0.5, 0.03},
			{nil, "k", quantile(0.25), 1, 0},
		}},
		"a mixed site": {switching, []query{
			{nil, "x", prob(0), 0.3, 0.03},
			{nil, "x", mean, 1.9, 0.1},
			{values{"x": 1}, "coin", mean, 1, 0.02},
			{values{"x": 1.5}, "coin", mean, 0, 0.02},
			{values{"coin": 0, "y": 5}, "x", mean, 4, 0.15},
		}},
		"an optional site": {optional, []query{
			{nil, "x#1", presence, 0.3, 0.03},
			{nil, "x#1", mean, 0.8, 0.03},
			{values{"x#1": 0}, "x", mean, 1, 0.02},
		}},
		"an observation that weights the runs": {program("a ~ normal(0, 1); b ~ normal(a, 1); obs(normal(b, 1), 1.5)"), []query{
			{nil, "a", mean, 0.5, 0.08},
			{values{"a": 0}, "b", mean, 0.75, 0.08},
		}},
		"an observation that would leave few runs": {program("a ~ normal(0, 1); b ~ normal(a, 1); obs(normal(b, 0.05), 2)"),
			[]query{
				{nil, "a", mean, 1, 0.12},
				{nil, "b", mean, 2, 0.08},
			}},
	} {
		t.Run(name, func(t *testing.T) {
			m := train(t, c.model, brief)
			for k, q := range c.queries {
				marginals := must(m.MarginalsOf(q.evidence, q.name))
				near(t, fmt.Sprint("query ", k, " of ", q.name), q.summary(marginals[q.name]), q.want, q.tolerance)
				near(t, "the number of marginals", float64(len(marginals)), 1, 0)
			}
		})
	}
}

func TestBadEvidenceIsNamed(t *testing.T) {
	model := program("k ~ categorical(1, 1, 1); s ~ gamma(2, 1); n ~ poisson(3); d := s + n; y ~ normal(s, 0.01) -> 1")
	m := train(t, model, untrained)
	if sites := m.Sites(); !slices.Equal(sites, []string{"k", "s", "n"}) {
		t.Errorf("the sites are %v", sites)
	}
	for _, c := range []struct {
		evidence values
		kind     error
		words    string
	}{
		{values{"z": 1}, ppl.ErrData, `"z" names none`},
		{values{"k": 3}, ppl.ErrData, "k = 3 is outside"},
		{values{"n": 0.5}, ppl.ErrData, "whole numbers"},
		{values{"s": -1}, ppl.ErrData, "from 0 to +Inf"},
		{values{"s": math.NaN()}, ppl.ErrData, "s is NaN"},
		{values{"s": math.Inf(1)}, ppl.ErrData, "s is +Inf"},
		{values{"d": 1}, ppl.ErrData, "d is derived"},
		{values{"y": 1}, ppl.ErrData, "y is already observed"},
		{values{"s": 1e3}, infer.ErrUnsupported, "s = 1000"},
		{values{"n": 500}, infer.ErrUnsupported, "n = 500"},
	} {
		if _, err := m.Marginals(c.evidence); !errors.Is(err, c.kind) || !strings.Contains(err.Error(), c.words) {
			t.Errorf("Marginals(%v): got %v, want %v with %q", c.evidence, err, c.kind, c.words)
		}
		// The guide serves evidence that training never met.
		if _, _, err := m.Guide(model, c.evidence); (err == nil) != (c.kind == infer.ErrUnsupported) {
			t.Errorf("Guide(%v): %v", c.evidence, err)
		}
	}
	if _, err := m.MarginalsOf(nil, "k", "z"); !errors.Is(err, ppl.ErrData) {
		t.Errorf("an unknown name: %v", err)
	}
	for _, model := range []ppl.Model{nil, (*ppl.Program)(nil)} {
		if _, _, err := m.Guide(model, nil); !errors.Is(err, ppl.ErrModel) {
			t.Errorf("a nil model: %v", err)
		}
	}
}

func TestZeroValuesGiveErrors(t *testing.T) {
	for _, m := range []*infer.Marginaliser{nil, {}} {
		_, query := m.Marginals(nil)
		_, _, guide := m.Guide(sprinkler, nil)
		_, write := m.WriteTo(new(strings.Builder))
		if query == nil || guide == nil || write == nil || m.Save(t.TempDir()+"/m") == nil || m.Sites() != nil {
			t.Errorf("errors %v, %v and %v", query, guide, write)
		}
	}
	var zero infer.Marginal
	if !math.IsNaN(zero.Mean()) || !math.IsNaN(zero.SD()) || !math.IsNaN(zero.Quantile(0.5)) ||
		zero.Prob(0) != 0 || zero.Presence() != 0 {
		t.Error("the zero Marginal passes for a distribution")
	}
}

func BenchmarkQuery(b *testing.B) {
	chain := bayesnet.Paper()[2]
	m := train(b, must(chain.Program()), config{Preset: meta.UM3, Steps: 1})
	evidence := chain.Named(bayesnet.Evidence{Known: 0x55555555, State: 0x12345678})
	for b.Loop() {
		must(m.Marginals(evidence))
	}
}
