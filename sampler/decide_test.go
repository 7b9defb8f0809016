package sampler

import (
	"encoding/json"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/pkg/errors"
	"gonum.org/v1/gonum/stat"
	"gonum.org/v1/gonum/stat/distuv"

	"github.com/metappl/metappl/ppl"
)

// Each group's effect has a prior sd of 1, and one observation y with sd 1: its posterior is y/2 ± sqrt(1/2).
const groupsText = `data city: category, y
for j in range(levels(city)) { effect[j] ~ normal(0, 1) }
for i in range(len(city)) { obs(normal(effect[city[i]], 1), y[i]) }`

var groupsData = ppl.Data{"city": []string{"Oslo", `=A"1,&`}, "y": []float64{2, -1}}

func groupsFit(t testing.TB, seed uint64) (*ppl.Program, *Draws) {
	p := bindText(t, groupsText, groupsData)
	return p, succeed(t)(Importance(t.Context(), p, ImportanceConfig{Samples: 8000, Seed: seed}))
}

func TestLabelsFollowTheCategories(t *testing.T) {
	p := bindText(t, `data a: category, b: category
		A := levels(a)
		for j in range(A) {
			z[j] ~ normal(0, 1); local ~ normal(0, 1)
			for k in range(levels(b)) { both[j][k] ~ normal(0, 1) }
			for k in range(2) { pair[k][j] ~ normal(0, 1) }
		}
		scaled := 2 * exp(z); each := [z[0] + k for k in range(levels(b))]; later := [z[j] for j in range(1, A)]
		for i in range(len(a)) { row[i] := z[a[i]] }`, ppl.Data{"a": []string{"x", "y"}, "b": []int{7, 30}})
	d := succeed(t)(Importance(t.Context(), p, ImportanceConfig{Samples: 10}))
	for _, d := range []*Draws{d, wantRoundTrip(t, d)} {
		for name, alias := range map[string]string{
			"z[1]": `z["y"]`, "local[0]": `local["x"]`, "both[1][0]": `both["y"]["7"]`, "pair[1][0]": `pair[1]["x"]`,
			"scaled[1]": `scaled["y"]`, "each[1]": `each["30"]`, "later[0]": "later[0]", "row[1]": "row[1]",
		} {
			if v := variableOf(t, d, alias); v.Name() != name || v.Label() != alias {
				t.Errorf("%s is %s, labelled %s", alias, v.Name(), v.Label())
			}
		}
		row, err := d.Array(`both["y"]`)
		if err != nil || len(row) != 2 || row[1].Name() != variableOf(t, d, `both["y", "30"]`).Name() {
			t.Errorf("the row is %v, %v", row, err)
		}
		if _, err := d.Var(`z["w"]`); !errors.Is(err, ErrNoVariable) || !strings.Contains(err.Error(), `z["x"]`) {
			t.Errorf("an unknown label: %v", err)
		}
		if text, _ := json.Marshal(d); !strings.Contains(string(text), `"name":"z[1]","label":"z[\"y\"]"`) {
			t.Errorf("JSON: %.200s", text)
		}
	}
}

func TestPredictionKeepsTheLevelsOfTheFit(t *testing.T) {
	ok := succeed(t)
	fitted, d := groupsFit(t, 1)
	// Sorted afresh, the unseen level would come before Oslo and take another's code.
	rows := ppl.Data{"city": []string{"Oslo", "Bergen"}, "y": []float64{0, 0}}
	unbound, _ := ppl.Parse(groupsText)
	for _, c := range []struct {
		p     *ppl.Program
		draws *Draws
		data  ppl.Data
	}{{fitted, d, rows}, {unbound, wantRoundTrip(t, d), rows}, {bindText(t, groupsText, ppl.Data{"city": []string{"Oslo", "Paris"}, "y": rows["y"]}), d, nil}} {
		cfg := PredictiveConfig{Data: c.data}
		predicted := ok(Predictive(t.Context(), c.p, c.draws, cfg))
		wantMoments(t, predicted, d.ESS(), "y[0]", 1, math.Sqrt(1.5))
		wantMoments(t, predicted, d.ESS(), "y[1]", 0, math.Sqrt2)
		if levels := predicted.Levels("city"); len(levels) != 3 || levels[1] != "Oslo" || len(predicted.Warnings()) > 0 {
			t.Errorf("the levels are %q, with warnings %q", levels, predicted.Warnings())
		}
		wantMoments(t, ok(LogLikelihood(t.Context(), c.p, c.draws, cfg)), d.ESS()/4, "y[1]", -0.5-math.Log(2*math.Pi)/2, math.Sqrt(0.5))
	}
	flat := bindText(t, `data city: category, y; J := levels(city); for k in range(2 * J) { a[k] ~ normal(0, 1) }
		for i in range(len(city)) { obs(normal(a[J + city[i]], 1), y[i]) }`, groupsData)
	_, err := Predictive(t.Context(), flat, ok(Importance(t.Context(), flat, ImportanceConfig{Samples: 10})), PredictiveConfig{Data: rows})
	if !errors.Is(err, ppl.ErrData) || !strings.Contains(err.Error(), "would move") {
		t.Errorf("a new level under a computed index: %v", err)
	}
	_, err = Predictive(t.Context(), fitted, d, PredictiveConfig{Data: ppl.Data{"city": []string{"oslo"}}})
	if !errors.Is(err, ppl.ErrData) || !strings.Contains(err.Error(), "only in case") {
		t.Errorf("a misspelt level: %v", err)
	}
}

func TestArray(t *testing.T) {
	p := bindText(t, "x ~ normal(0, 1); v := [1, x, 3]; for i in range(2) { m[i] := [x, x + i] }; h[0] := x; h[2] := x", nil)
	d := succeed(t)(Importance(t.Context(), p, ImportanceConfig{Samples: 10}))
	for name, want := range map[string]string{
		"v": "v[0] v[1] v[2] ", "m[1]": "m[1][0] m[1][1] ", "m": "ask for a row", "h": "hole at h[1]", "x": "not an array", "w": "not an array",
	} {
		elements, err := d.Array(name)
		got := ""
		for _, v := range elements {
			got += v.Name() + " "
		}
		if err == nil && got != want || err != nil && !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %s, %v", name, got, err)
		}
	}
}

func TestDeriveKeepsTheWeights(t *testing.T) {
	ok := succeed(t)
	best := func(d Draw) float64 {
		effects := d.Array("effect")
		return float64(slices.Index(effects, slices.Max(effects)))
	}
	// The difference of the effects is 1.5 ± 1. The error that each run claims must be the one that it makes.
	want, errs := distuv.UnitNormal.CDF(1.5), []float64{}
	for seed := range uint64(40) {
		_, d := groupsFit(t, seed)
		v := variableOf(t, ok(d.Derive("best", best)), "best")
		errs = append(errs, (v.Prob(1)-want)/v.MCSE())
	}
	if mean, sd := stat.MeanStdDev(errs, nil); math.Abs(mean) > 0.7 || sd < 0.6 || sd > 1.5 {
		t.Errorf("the errors are %.2f ± %.2f MCSE", mean, sd)
	}
	_, a := groupsFit(t, 1)
	_, b := groupsFit(t, 2)
	loss := func(d Draw) float64 { return -d.Value(`effect["Oslo"]`) }
	withLoss := ok(a.Derive("loss", loss))
	for _, d := range []*Draws{
		withLoss, wantRoundTrip(t, withLoss), ok(withLoss.Resample(5000, 1)), ok(Merge(withLoss, ok(b.Derive("loss", loss)))),
	} {
		wantMoments(t, d, d.ESS(), "loss", -1, math.Sqrt(0.5))
		if lo, hi := variableOf(t, d, "loss").Interval(0.8); math.Abs(lo+1.906) > 0.15 || math.Abs(hi+0.094) > 0.15 {
			t.Errorf("the 80%% interval is %v to %v", lo, hi)
		}
	}
	if _, err := Merge(withLoss, b); !errors.Is(err, ErrNoVariable) || slices.Contains(a.Names(), "loss") {
		t.Errorf("merged with a run that lacks the variable: %v", err)
	}
	if _, err := a.Derive("x", func(d Draw) float64 { return d.Value("nothing") }); !errors.Is(err, ErrNoVariable) {
		t.Errorf("an unknown name: %v", err)
	}
	if _, err := a.Derive("x", func(Draw) float64 { panic("no") }); !errors.Is(err, ppl.ErrPanic) {
		t.Errorf("a panic: %v", err)
	}
	if _, err := withLoss.Derive("loss", loss); err == nil {
		t.Error("a name was taken twice")
	}
}

// autoregression returns chains with variance 1, whose mean is worth a share (1 - rho) / (1 + rho) of them.
func autoregression(t testing.TB, chains, length int, rho float64, seed uint64) *Draws {
	r, x := rand.New(rand.NewPCG(seed, 1)), make([]float64, chains*length)
	for i := range x {
		x[i] = r.NormFloat64()
		if i%length > 0 {
			x[i] = rho*x[i-1] + math.Sqrt(1-rho*rho)*x[i]
		}
	}
	return succeed(t)(NewDraws(Table{Names: []string{"x"}, Columns: [][]float64{x}, Chains: chains}))
}

func TestResampledDrawsClaimNoMoreThanTheyKnow(t *testing.T) {
	ok := succeed(t)
	for _, n := range []int{100, 1000, 20_000} {
		var errs []float64
		for seed := range uint64(60) {
			d := ok(Importance(t.Context(), bindText(t, conjugateText, ppl.Data{"y": 2}), ImportanceConfig{Samples: 1000, Seed: seed}))
			equal := ok(d.Resample(n, seed))
			if equal.Len() != n || equal.LogWeights() != nil || equal.ESS() > min(d.ESS(), float64(n)) {
				t.Fatalf("%d draws with an ESS of %v, from %v", equal.Len(), equal.ESS(), d.ESS())
			}
			v := variableOf(t, equal, "twice")
			errs = append(errs, (v.Mean()-2)/v.MCSE())
		}
		if mean, sd := stat.MeanStdDev(errs, nil); math.Abs(mean) > 0.6 || sd < 0.6 || sd > 1.6 {
			t.Errorf("at %d draws the errors are %.2f ± %.2f MCSE", n, mean, sd)
		}
	}
	chains := autoregression(t, 4, 5000, 0.8, 1)
	equal, want := wantRoundTrip(t, ok(chains.Resample(20_000, 1))), math.Sqrt(9.0/20_000)
	for _, d := range []*Draws{chains, equal} {
		if got := variableOf(t, d, "x").MCSE(); math.Abs(got/want-1) > 0.2 {
			t.Errorf("with %d chains the MCSE is %v, want %v", d.Chains(), got, want)
		}
	}
	for _, n := range []int{0, math.MaxInt32} {
		if _, err := chains.Resample(n, 1); err == nil {
			t.Errorf("resampled to %d draws", n)
		}
	}
}

func TestScoreHasTheExactTails(t *testing.T) {
	score := func(p *ppl.Program, d *Draws, data ppl.Data) []RowScore {
		scores, err := Score(t.Context(), p, d, PredictiveConfig{Data: data})
		if _, jsonErr := json.Marshal(scores); err != nil || jsonErr != nil {
			t.Fatal(err, jsonErr)
		}
		return scores.Rows
	}
	check := func(s RowScore, logDensity, below, above float64) {
		t.Helper()
		tail, slack := min(2*min(below, above), 1), 4/math.Sqrt(s.TailESS)
		if math.Abs(s.LogDensity-logDensity) > slack || math.Abs(s.Tail/tail-1) > slack || math.Abs(s.Below-below) > 0.05 || s.TailESS < 20 {
			t.Errorf("got %+v, want a log density of %.3f and a tail of %.3g", s, logDensity, tail)
		}
	}
	p, d := groupsFit(t, 1)
	known, unseen := distuv.Normal{Mu: 1, Sigma: math.Sqrt(1.5)}, distuv.Normal{Sigma: math.Sqrt2}
	for i, s := range score(p, d, ppl.Data{"city": []string{"Oslo", "Oslo", "Rome", "Rome"}, "y": []float64{0.5, -4, 1, 6}}) {
		law := []distuv.Normal{known, unseen}[i/2]
		check(s, law.LogProb(s.Value), law.CDF(s.Value), law.Survival(s.Value))
	}

	// The rate's posterior is gamma(1, 1), so a new count is geometric: P(k or more) is 2^-k.
	p = bindText(t, "data y; r ~ gamma(1, 0.5); obs(poisson(r * len(y) / 2), y)", ppl.Data{"y": []int{0}})
	d = succeed(t)(Importance(t.Context(), p, ImportanceConfig{Samples: 4000}))
	for _, s := range score(p, d, ppl.Data{"y": []int{0, 13}}) {
		above := math.Pow(2, -s.Value)
		check(s, math.Log(above/2), 1-above/2, above)
	}

	p = bindText(t, "data y; x ~ normal(0, 1); obs(categorical(0.7, 0.1, 0.2), y)", ppl.Data{"y": []int{0, 1, 2}})
	d = succeed(t)(Importance(t.Context(), p, ImportanceConfig{Samples: 10}))
	rows := score(p, d, nil)
	if got := fmt.Sprintf("%.3f %.3f %.3f %v", rows[0].Tail, rows[1].Tail, rows[2].Tail, rows[2].Below); got != "1.000 0.100 0.300 NaN" {
		t.Errorf("the tails of a categorical are %s", got)
	}
}

func TestScoreOfCompoundDistributions(t *testing.T) {
	tail := distuv.UnitNormal.Survival
	for observation, above := range map[string]float64{
		"truncated(normal(0, 1), 0, inf), 4":                   2 * tail(4),
		"censored(normal(0, 1), -inf, 4), 4":                   tail(4),
		"mixture([0.5, 0.5], [normal(0, 1), normal(1, 1)]), 5": (tail(5) + tail(4)) / 2,
	} {
		p := bindText(t, "x ~ normal(0, 1); obs("+observation+")", nil)
		scores, err := Score(t.Context(), p, succeed(t)(Importance(t.Context(), p, ImportanceConfig{Samples: 10})), PredictiveConfig{})
		if err != nil || math.Abs(scores.Rows[0].Above/above-1) > 1e-9 {
			t.Errorf("%s: got %+v, %v; want %v above", observation, scores.Rows, err, above)
		}
	}
}

func TestStanDrawsKeepTheirNamesAndGeneratedQuantities(t *testing.T) {
	ok := succeed(t)
	p, err := ppl.ParseStan(`parameters { vector[2] b; } model { b ~ normal([3, 6], 1); }
		generated quantities { real next = normal_rng(b[2], 1); }`)
	if err != nil {
		t.Fatal(err)
	}
	d := ok(NUTS(t.Context(), p, NUTSConfig{Samples: 100}))
	d = ok(d.Derive("twice", func(d Draw) float64 { return 2 * d.Value("next") }))
	for _, d := range []*Draws{d, ok(d.Resample(300, 1)), throughChains(t, d), wantRoundTrip(t, d)} {
		b, err := d.Array("b")
		if err != nil || b[0].Name() != "b[1]" || math.Abs(b[0].Mean()-3) > 0.5 || !strings.Contains(chainsOf(t, d)[0], "lp__,b.1,b.2,next,") {
			t.Fatalf("b is %v, %v", b, err)
		}
		if next, twice := variableOf(t, d, "next").Mean(), variableOf(t, d, "twice").Mean(); math.Abs(twice-2*next) > 1e-9 {
			t.Errorf("next has the mean %v, and twice that is %v", next, twice)
		}
	}
}
