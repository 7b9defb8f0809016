package sampler

import (
	"math"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/metappl/metappl/ppl"
)

// Given y = 2, x is normal with mean 1 and variance 1/2.
const conjugateText = "data y; x ~ normal(0, 1); twice := 2 * x; obs(normal(x, 1), y)"

var conjugateEvidence = -1 - math.Log(4*math.Pi)/2

func succeed(t testing.TB) func(*Draws, error) *Draws {
	return func(d *Draws, err error) *Draws {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
		return d
	}
}

func TestMergeAgreesWithTheExactPosterior(t *testing.T) {
	ok, ctx := succeed(t), t.Context()
	for name, run := range map[string]func(p *ppl.Program, n int, seed uint64) (*Draws, error){
		"importance": func(p *ppl.Program, n int, seed uint64) (*Draws, error) {
			return Importance(ctx, p, ImportanceConfig{Samples: n, Seed: seed})
		},
		"tempered": func(p *ppl.Program, n int, seed uint64) (*Draws, error) {
			return Tempered(ctx, p, TemperedConfig{Particles: n, Seed: seed})
		},
		"NUTS": func(p *ppl.Program, n int, seed uint64) (*Draws, error) {
			return NUTS(ctx, p, NUTSConfig{Samples: 1000, Chains: n / 1000, Seed: seed})
		},
	} {
		t.Run(name, func(t *testing.T) {
			var runs []*Draws
			for seed, n := range []int{1000, 5000, 2000} {
				runs = append(runs, ok(run(bindText(t, conjugateText, ppl.Data{"y": 2}), n, uint64(seed))))
			}
			d := ok(Merge(runs...))
			wantMoments(t, d, 2000, "twice", 2, math.Sqrt2)
			if name != "NUTS" {
				wantEvidence(t, d, conjugateEvidence, 0.07)
			} else if d.Chains() != 8 || d.LogWeights() != nil {
				t.Errorf("%d chains, weighted %v", d.Chains(), d.LogWeights() != nil)
			}
			if name == "importance" && !slices.Equal(d.logWeights, slices.Concat(runs[0].logWeights, runs[1].logWeights, runs[2].logWeights)) {
				t.Error("the weights are not those of one longer run")
			}
			stepwise := ok(Merge(runs[0], ok(Merge(runs[1:]...))))
			if a, b := variableOf(t, d, "x").Mean(), variableOf(t, stepwise, "x").Mean(); math.Abs(a-b) > 1e-12 {
				t.Errorf("merging in two steps gives the mean %v, not %v", b, a)
			}
		})
	}
}

func TestMergeWeighsRunsByLengthAndEvidence(t *testing.T) {
	ok := succeed(t)
	a := ok(NewDraws(Table{Names: []string{"x"}, Columns: [][]float64{{0}}}))
	b := ok(NewDraws(Table{Names: []string{"x", "rare"}, Columns: [][]float64{{1, 1, 1}, {math.NaN(), 5, 5}}, LogWeights: []float64{-900, -900, -900}}))
	d := ok(Merge(a, b))
	if x, rare := variableOf(t, d, "x"), variableOf(t, d, "rare"); math.Abs(x.Mean()-0.75) > 1e-12 || math.Abs(rare.Presence()-0.5) > 1e-12 {
		t.Errorf("x has mean %v and rare has presence %v", x.Mean(), rare.Presence())
	}
	a.hasEvidence, a.logEvidence, a.stats = true, -1000+math.Log(9), Stats{Invalid: 1, Acceptance: 1}
	b.hasEvidence, b.logEvidence, b.stats = true, -1000, Stats{Invalid: 2, Resamples: 4}
	d = ok(Merge(a, b))
	wantEvidence(t, d, -1000+math.Log(3), 1e-12)
	if mean := variableOf(t, d, "x").Mean(); math.Abs(mean-0.25) > 1e-12 || d.Stats() != (Stats{Invalid: 3, Resamples: 4, Acceptance: 0.25}) {
		t.Errorf("mean %v, stats %+v", mean, d.Stats())
	}
	if got, want := len(d.stats.counters())+1, reflect.TypeFor[Stats]().NumField(); got != want {
		t.Errorf("%d of the %d fields of Stats are merged and saved", got, want)
	}
}

func TestMergeRefusesMismatches(t *testing.T) {
	ok := succeed(t)
	weighted := func(y float64, seed uint64) *Draws {
		return ok(Importance(t.Context(), bindText(t, conjugateText, ppl.Data{"y": y}), ImportanceConfig{Samples: 100, Seed: seed}))
	}
	table := func(name string, chains int) *Draws {
		return ok(NewDraws(Table{Names: []string{name}, Columns: [][]float64{{1, 2}}, Chains: chains}))
	}
	for want, runs := range map[string][]*Draws{
		"no runs":                {},
		"run 1 has no draws":     {table("x", 0), nil},
		"Markov chains":          {table("x", 0), table("x", 1)},
		"want one length":        {table("x", 1), table("x", 2)},
		"estimates the evidence": {table("x", 0), weighted(2, 0)},
		"run 1 lacks x":          {table("x", 0), table("z", 0)},
		"other data":             {weighted(2, 0), weighted(3, 1)},
		"runs 0 and 2 begin":     {weighted(2, 0), weighted(2, 1), weighted(2, 0)},
	} {
		if _, err := Merge(runs...); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestMergeKeepsACompiledExprUsable(t *testing.T) {
	ok := succeed(t)
	e, err := ppl.ParseExpr("(let [x (sample (normal 0 1))] (observe (normal x 1) 2) (* 2 x))")
	if err != nil {
		t.Fatal(err)
	}
	p, err := e.Program()
	if err != nil {
		t.Fatal(err)
	}
	run := func(seed uint64) *Draws { return ok(Importance(t.Context(), p, ImportanceConfig{Seed: seed})) }
	a := run(1)
	d := ok(Merge(a, run(2)))
	wantMoments(t, d, d.ESS(), "result", 2, math.Sqrt2)
	wantEvidence(t, d, conjugateEvidence, 0.05)
	if ok(LogLikelihood(t.Context(), p, d, PredictiveConfig{})).Len() != 2*a.Len() || !slices.Equal(d.Names(), a.Names()) {
		t.Errorf("the merged draws have %v, want %v", d.Names(), a.Names())
	}
	wantMoments(t, ok(Merge(wantRoundTrip(t, a), run(2))), d.ESS(), "result", 2, math.Sqrt2)
}
