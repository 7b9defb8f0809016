package diag_test

import (
	"encoding/json"
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/diag"
	"github.com/metappl/metappl/ppl"
	"github.com/metappl/metappl/sampler"
)

// sure unwraps a result that cannot fail unless the code under test is wrong.
func sure[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func series(n int, value func(i int) float64) []float64 {
	x := make([]float64, n)
	for i := range x {
		x[i] = value(i)
	}
	return x
}

// drawsOfX returns draws of one variable, x.
func drawsOfX(x, logWeights []float64, chains int) *sampler.Draws {
	return sure(sampler.NewDraws(sampler.Table{Names: []string{"x"}, Columns: [][]float64{x}, LogWeights: logWeights, Chains: chains}))
}

func wantNear(t *testing.T, what string, got, want, tolerance float64) {
	t.Helper()
	if !(math.Abs(got-want) <= tolerance) {
		t.Errorf("%s is %v, want %v within %.2g", what, got, want, tolerance)
	}
}

// The figures are from the R packages posterior and loo.
func TestCheckMatchesOracle(t *testing.T) {
	var oracle struct {
		Chains, PSIS []struct {
			Name       string
			RHat       float64
			Bulk       float64 `json:"ess_bulk"`
			Tail       float64 `json:"ess_tail"`
			MCSE       float64 `json:"mcse_mean"`
			Draws      [][]float64
			K          float64   `json:"pareto_k"`
			Largest    []float64 `json:"smoothed_largest5"`
			LogWeights []float64 `json:"log_weights"`
		}
	}
	if err := json.Unmarshal(sure(os.ReadFile("../internal/method/stats/testdata/diagnostics.json")), &oracle); err != nil || len(oracle.Chains)+len(oracle.PSIS) != 15 {
		t.Fatal(err)
	}
	for _, c := range oracle.Chains {
		r := diag.Check(drawsOfX(slices.Concat(c.Draws...), nil, len(c.Draws)))
		wantNear(t, c.Name+" R-hat", r.RHat, c.RHat, 1e-9)
		wantNear(t, c.Name+" bulk ESS", r.ESS, c.Bulk, 1e-6)
		wantNear(t, c.Name+" tail ESS", r.Variables[0].TailESS, c.Tail, 1e-6)
		wantNear(t, c.Name+" MCSE", r.Variables[0].MCSE, c.MCSE, 1e-8)
		if r.Has(diag.HighRHat) != (c.RHat > 1.01) || r.Has(diag.LowESS) != (min(c.Bulk, c.Tail) < float64(100*len(c.Draws))) {
			t.Errorf("%s: %v", c.Name, r)
		}
	}
	for _, c := range oracle.PSIS {
		r := diag.Check(drawsOfX(c.LogWeights, c.LogWeights, 0))
		if wantNear(t, c.Name+" k", r.ParetoK, c.K, 1e-8); r.Has(diag.HeavyWeights) != (c.K > 0.7) {
			t.Errorf("%s: %v", c.Name, r)
		}
		// The tail is smoothed even where k is small.
		smoothed, k, err := diag.PSIS(c.LogWeights)
		if slices.Sort(smoothed); err != nil || k != r.ParetoK {
			t.Fatal(k, err)
		}
		wantNear(t, c.Name+" second largest weight", smoothed[len(smoothed)-2], c.Largest[1], 1e-8)
	}
}

func TestCheckOfDegenerateDraws(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 1))
	normal, ones := series(2000, func(int) float64 { return r.NormFloat64() }), slices.Repeat([]float64{1}, 400)
	spoiled := func(x float64) []float64 { return append([]float64{x}, normal[1:]...) }
	for name, c := range map[string]struct {
		draws    *sampler.Draws
		problems []diag.Problem
		says     string
	}{
		"nil":             {nil, []diag.Problem{diag.NoDraws}, "no draws"},
		"zero":            {new(sampler.Draws), []diag.Problem{diag.NoDraws}, "no draws"},
		"constant chains": {drawsOfX(ones, nil, 4), []diag.Problem{diag.Unmoved}, "constant, so R-hat and ESS are undefined"},
		"stuck apart":     {drawsOfX(series(400, func(i int) float64 { return float64(1 + i/100) }), nil, 4), []diag.Problem{diag.HighRHat, diag.LowESS}, "not mixed"},
		"short chains":    {drawsOfX(normal[:16], nil, 4), []diag.Problem{diag.LowESS}, "too few draws"},
		"one draw":        {drawsOfX(normal[:1], normal[:1], 0), []diag.Problem{diag.HeavyWeights, diag.LowESS}, "size is 1"},
		"one heavy draw":  {drawsOfX(normal, spoiled(50), 0), []diag.Problem{diag.HeavyWeights, diag.LowESS}, "a few draws carry"},
		"no weights":      {drawsOfX(normal, nil, 0), nil, "No problems"},
		"equal weights":   {drawsOfX(normal[:400], ones, 0), nil, "ESS 400"},
		"rippled weights": {drawsOfX(normal, series(2000, func(int) float64 { return 1e-9 / r.Float64() }), 0), []diag.Problem{diag.HeavyWeights}, "longer run"},
		"few weights":     {drawsOfX(normal, series(2000, func(int) float64 { return min(0.01/r.Float64(), 1) }), 0), nil, "k -Inf"},
		"an overflow":     {drawsOfX(spoiled(math.Inf(1)), nil, 4), nil, "infinite"},
		"an absence":      {drawsOfX(spoiled(math.NaN()), nil, 4), nil, "present"},
	} {
		report := diag.Check(c.draws)
		var problems []diag.Problem
		for _, w := range report.Warnings {
			problems = append(problems, w.Problem)
		}
		if !slices.Equal(problems, c.problems) || report.OK() != (problems == nil) || !strings.Contains(report.String(), c.says) || !json.Valid(sure(json.Marshal(report))) {
			t.Errorf("%s: %v\n%v", name, problems, report)
		}
	}
	if report := diag.Check(drawsOfX(ones, nil, 4)); !math.IsNaN(report.RHat) || !math.IsNaN(report.ESS) {
		t.Errorf("constant chains have R-hat %v and ESS %v", report.RHat, report.ESS)
	}
	for _, logWeights := range [][]float64{nil, {math.Inf(-1)}, {0, math.NaN()}, {math.Inf(1)}} {
		if _, _, err := diag.PSIS(logWeights); err == nil || errors.Is(err, sampler.ErrZeroWeight) != (logWeights == nil || logWeights[0] < 0) {
			t.Errorf("PSIS of %v: %v", logWeights, err)
		}
	}
}

func TestCheckAgreesWithVariable(t *testing.T) {
	r := rand.New(rand.NewPCG(2, 2))
	for name, value := range map[string]func(int) float64{
		"normal":   func(int) float64 { return 1e6 + r.NormFloat64() },
		"skewed":   func(int) float64 { return math.Exp(20 * r.NormFloat64()) },
		"discrete": func(int) float64 { return float64(r.IntN(3)) },
		"constant": func(int) float64 { return 0.1 },
		"infinite": func(int) float64 { return r.Float64() / float64(r.IntN(30)) },
		"partial":  func(i int) float64 { return math.Sqrt(r.NormFloat64() + float64(1/(1+i))*9) },
	} {
		for _, n := range []int{1, 7, 100, 3000} {
			for _, logWeights := range [][]float64{nil, series(n, func(i int) float64 { return r.NormFloat64() + math.Log(float64((i+1)%5)) })} {
				d := drawsOfX(series(n, value), logWeights, 0)
				s, v := diag.Check(d).Variables[0], sure(d.Var("x"))
				got, want := []float64{s.Mean, s.SD, s.Q5, s.Median, s.Q95}, []float64{v.Mean(), v.SD(), v.Quantile(0.05), v.Quantile(0.5), v.Quantile(0.95)}
				if !slices.Equal(got, want) || s.Constant != (v.Quantile(0) == v.Quantile(1)) {
					t.Errorf("%s, %d draws: %+v, want %v", name, n, s, want)
				}
			}
		}
	}
}

func TestMCSEOfWeightedDrawsMatchesTheirScatter(t *testing.T) {
	p := sure(ppl.Parse("x ~ normal(0, 1); obs(normal(x, 1), 2)"))
	const runs = 400
	var squares float64
	for seed := range uint64(runs) {
		s := diag.Check(sure(sampler.Importance(t.Context(), p, sampler.ImportanceConfig{Samples: 2000, Seed: seed}))).Variables[0]
		squares += math.Pow((s.Mean-1)/s.MCSE, 2) / runs
	}
	wantNear(t, "the mean squared error in MCSEs", squares, 1, 0.3)
}

func TestCheckFindsSamplersTroubles(t *testing.T) {
	funnel := sure(ppl.Parse("v ~ normal(0, 3); for i in range(9) { x[i] ~ normal(0, exp(v)) }"))
	if r := diag.Check(sure(sampler.NUTS(t.Context(), funnel, sampler.NUTSConfig{Samples: 300, MaxDepth: 6}))); !r.Has(diag.Divergent) && !r.Has(diag.HighRHat) {
		t.Errorf("a funnel passed:\n%v", r)
	}
	walk := sure(ppl.Parse("x[0] ~ normal(0, 1); for t in range(1, 100) { x[t] ~ normal(x[t-1], 1); obs(normal(x[t], 0.5), 0) }"))
	if r := diag.Check(sure(sampler.SMC(t.Context(), walk, sampler.SMCConfig{Particles: 1000}))); !strings.Contains(r.String(), "distinct values of x[") {
		t.Errorf("SMC's collapsed paths passed:\n%v", r)
	}
}

func ExampleCheck() {
	// Four chains, of which the last has settled somewhere else.
	r, x := rand.New(rand.NewPCG(1, 2)), make([]float64, 4000)
	for i := range x {
		x[i] = r.NormFloat64() + float64(i/3000)
	}
	draws, _ := sampler.NewDraws(sampler.Table{Names: []string{"x"}, Columns: [][]float64{x}, Chains: 4})
	report := diag.Check(draws)
	fmt.Println(report.OK(), report.Has(diag.HighRHat))
	fmt.Println(report)
	// Output:
	// false true
	// 4 chains of 1000 draws
	// variable  mean  mcse    sd     5%   50%   95%  bulk ESS  tail ESS  R-hat
	// x         0.27  0.22  1.09  -1.49  0.25  2.09        25       117  1.107
	// Warning: R-hat is above 1.01 for x (1.107): the chains have not mixed. Run them for longer. If that does not help, look for several modes, or for parameters that the data cannot tell apart.
	// Warning: The bulk or tail ESS is below 400 for x (25). Take more draws, or rescale and centre the model's variables.
}

func BenchmarkCheck(b *testing.B) {
	p := sure(ppl.Parse("a ~ normal(0, 1); b ~ normal(a, 1); s ~ halfnormal(1); obs(normal(b, 2 + s), 1)"))
	chains := func() *sampler.Draws { return sure(sampler.NUTS(b.Context(), p, sampler.NUTSConfig{Workers: 1})) }
	weighted, mixed := sure(sampler.Importance(b.Context(), p, sampler.ImportanceConfig{Samples: 1500})), chains()
	for name, f := range map[string]func(){"weighted": func() { diag.Check(weighted) }, "chains": func() { diag.Check(mixed) }, "NUTS": func() { chains() }} {
		b.Run(name, func(b *testing.B) {
			b.ReportAllocs()
			for b.Loop() {
				f()
			}
		})
	}
}
