package infer_test

import (
	"context"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"gonum.org/v1/gonum/mat"
	"gonum.org/v1/gonum/stat/distmv"

	"github.com/metappl/metappl/infer"
	"github.com/metappl/metappl/ppl"
	"github.com/metappl/metappl/sampler"
)

// simplifiedCase is a model of testdata/cases. Its "# want NAME MEAN SD" lines give the true posterior.
type simplifiedCase struct {
	name, text string
	data       ppl.Data
}

func simplifiedCases(t testing.TB) (cases []simplifiedCase) {
	for _, kind := range []string{"discrete", "rounding", "structure"} {
		for _, path := range sure(filepath.Glob("testdata/cases/" + kind + "-*.ppl")) {
			stem := strings.TrimSuffix(path, ".ppl")
			c := simplifiedCase{name: filepath.Base(stem), text: string(sure(os.ReadFile(path)))}
			if json, err := os.ReadFile(stem + ".json"); err == nil {
				c.data = sure(ppl.ReadJSON(strings.NewReader(string(json))))
			}
			cases = append(cases, c)
		}
	}
	if len(cases) != 18 {
		t.Fatalf("found %d cases", len(cases))
	}
	return cases
}

func (c simplifiedCase) bound() *ppl.Program {
	p := sure(ppl.Parse(c.text))
	if c.data != nil {
		return sure(p.Bind(c.data))
	}
	return p
}

func answered(t testing.TB, p ppl.Model, seed int) *infer.Result {
	t.Helper()
	result, err := infer.Posterior(t.Context(), p, infer.Config{Seed: uint64(seed), Workers: 1})
	if err != nil {
		t.Fatal(err)
	}
	if result.Report.ESS < 1000 || !result.Report.OK() {
		t.Errorf("passed with %v", result)
	}
	return result
}

// drawn returns a variable with nothing but its draws, so that exact moments cannot hide a fault in them.
func drawn(d *sampler.Draws, name string) sampler.Variable {
	values := sure(d.Var(name)).Values()
	return sure(sure(sampler.NewDraws(sampler.Table{Names: []string{name}, Columns: [][]float64{values}, LogWeights: d.LogWeights()})).Var(name))
}

func TestSimplifiedCases(t *testing.T) {
	cases := append(simplifiedCases(t), []simplifiedCase{
		{name: "forecasts", text: "# want r 397.3 9.8\n# want f[29] 397.3 22.2\n" +
			"r ~ gamma(2, 0.1); obs(poisson(r), [410, 395, 402, 420]); for t in range(30) { f[t] ~ poisson(r) }"},
		{name: "unused", text: "# want x 4.757 0.035\n# want z 0.5 0.5\nx ~ normal(0, 1); z ~ bernoulli(0.5); obs(normal(exp(3 * x - 12), 1), 10)"},
		{name: "far count", text: "# want n 200 7.07\nn ~ poisson(100); obs(binomial(n, 0.5), 150)"},
		{name: "validity", text: "# want s 0.564 0.426\ns ~ normal(0, 1); obs(normal(s, 1), 0); z ~ normal(0, s)"},
		{name: "underflow", text: "# want tiny 0.7948 0.4039\nr ~ gamma(0.001, 0.001); factor(-r); tiny := r < 1e-100"},
		{name: "log of an underflow", text: "# want l -1000.6 1000\nr ~ gamma(0.001, 0.001); obs(poisson(r), 0); l := log(r)"},
		{name: "log of a sampled underflow", text: "# want l -1000.6 1000\nr ~ gamma(0.001, 0.001); factor(-r); l := log(r)"},
		{name: "narrow fault", text: "# want fault 1 0.001\n# want bias 8 0.28\n" +
			"fault ~ bernoulli(0.001); bias ~ normal(0, 1000); obs(logistic(fault * bias, 0.3), [8, 8.2, 7.8])"},
	}...)
	for _, c := range cases {
		t.Run(c.name, func(t *testing.T) {
			p := c.bound()
			seeds := 20
			if strings.HasPrefix(c.name, "structure") {
				seeds = 2 // each takes a hundred times as long
			}
			for seed := range seeds {
				d := answered(t, p, seed).Draws
				for line := range strings.Lines(c.text) {
					var name string
					var mean, sd float64
					if _, err := fmt.Sscanf(line, "# want %s %g %g", &name, &mean, &sd); err != nil {
						continue
					}
					for _, v := range []sampler.Variable{sure(d.Var(name)), drawn(d, name)} {
						if !(math.Abs(v.Mean()-mean) < 0.2*sd) {
							t.Errorf("seed %d: %s has the mean %v, want %v with sd %v", seed, name, v.Mean(), mean, sd)
						}
					}
				}
			}
		})
	}
}

func TestExactAnswersHaveNoMonteCarloError(t *testing.T) {
	const prior, evidence = 0.0001 * 0.99 * 0.99 * 0.99, 0.0001*0.99*0.99*0.99 + 0.9999*1e-6
	for name, model := range map[string]ppl.Model{
		"sick":   parse(t, "sick ~ bernoulli(0.0001); obs(bernoulli(if (sick == 1) 0.99 else 0.01), [1, 1, 1])"),
		"result": parseExpr(t, "(let [s (sample (bernoulli 0.0001))] (observe (bernoulli (pow (+ 0.01 (* 0.98 s)) 3)) 1) s)"),
	} {
		result := answered(t, model, 0)
		v := sure(result.Draws.Var(name))
		logEvidence, _ := result.LogEvidence()
		if result.Method != infer.ByExact || math.Abs(logEvidence-math.Log(evidence)) > 1e-12 {
			t.Errorf("got %v with the log evidence %v", result, logEvidence)
		}
		if name == "sick" && (!v.Exact() || math.Abs(v.Prob(1)-prior/evidence) > 1e-12 || v.Prob(2) != 0 || result.Report.Variables[0].MCSE != 0) {
			t.Errorf("P(sick) is %v in %v", v.Prob(1), result)
		}
		if math.Abs(drawn(result.Draws, name).Prob(1)-prior/evidence) > 0.02 {
			t.Errorf("the draws are %v", result)
		}
	}
}

// The state has probability 1e-5 and holds nearly all of the variance.
func TestARareStateKeepsItsShareOfTheDraws(t *testing.T) {
	for _, observed := range []string{"", "; obs(logistic(x - 10000 * z, 5), 0)", "; obs(logistic(x - 10000 * z, 5), 0); a ~ normal(0, 1); b ~ normal(a, 1); c ~ normal(b, 1); obs(cauchy(a * b * c, 1), 0)"} {
		result := answered(t, parse(t, "z ~ bernoulli(1e-5); x ~ normal(10000 * z, 1)"+observed), 0)
		if sd := drawn(result.Draws, "x").SD(); math.Abs(sd/31.64-1) > 0.1 {
			t.Errorf("the sd is %v with %q, want 31.6", sd, observed)
		}
	}
}

// selectionData has p predictors, of which the first two are nearly the same and matter only together.
func selectionData(n, p int) (x [][]float64, y []float64) {
	r := rand.New(rand.NewPCG(3, 4))
	for range n {
		row := make([]float64, p)
		for j := range row {
			row[j] = r.NormFloat64()
		}
		row[1] = row[0] + 0.05*row[1]
		x, y = append(x, row), append(y, 20*(row[0]-row[1])+0.55*row[2]+r.NormFloat64())
	}
	return x, y
}

// inclusion returns each predictor's probability, from the marginal normal of every subset at every noise.
func inclusion(x [][]float64, y []float64, prior, slab float64, noises []float64) []float64 {
	n, p := len(x), len(x[0])
	shares, total := make([]float64, p), 0.0
	for subset := range 1 << p {
		covariance, weight := mat.NewSymDense(n, nil), 1.0
		for j := range p {
			weight *= 1 - prior
			if subset>>j&1 == 1 {
				weight *= prior / (1 - prior)
				column := mat.NewVecDense(n, nil)
				for i := range x {
					column.SetVec(i, x[i][j])
				}
				covariance.SymRankOne(covariance, slab*slab, column)
			}
		}
		mass, before := 0.0, 0.0
		for _, sd := range noises {
			for i := range n {
				covariance.SetSym(i, i, covariance.At(i, i)+sd*sd-before*before)
			}
			normal, _ := distmv.NewNormal(make([]float64, n), covariance, nil)
			mass, before = mass+weight*math.Exp(normal.LogProb(y)), sd
		}
		for j := range p {
			shares[j] += mass * float64(subset>>j&1)
		}
		total += mass
	}
	for j := range shares {
		shares[j] /= total
	}
	return shares
}

func TestVariableSelection(t *testing.T) {
	const text = `data x, y; s %s
		for j in range(8) { z[j] ~ bernoulli(0.3); b[j] ~ normal(0, 20) }
		for i in range(len(y)) { obs(%s, y[i]) }`
	const mean = "sum(z[j] * b[j] * x[i][j] for j in range(8))"
	x, y := selectionData(36, 8)
	var noises []float64
	for sd := 0.55; sd < 2.5; sd += 0.1 {
		noises = append(noises, sd)
	}
	for _, c := range []struct {
		noise, law string
		method     infer.Method
		noises     []float64
	}{
		{":= 1", "normal(" + mean + ", s)", infer.ByExact, []float64{1}},
		{"~ uniform(0.5, 2.5)", "normal(" + mean + ", s)", infer.ByMH, noises},
		// This is the normal to nine digits, but the passes cannot tell, and so search among the cases.
		{":= 1", "studentt(1e12, " + mean + ", s)", infer.ByFit, []float64{1}},
	} {
		want := inclusion(x, y, 0.3, 20, c.noises)
		result := answered(t, simplifiedCase{text: fmt.Sprintf(text, c.noise, c.law), data: ppl.Data{"x": x, "y": y}}.bound(), 0)
		if result.Method != c.method {
			t.Errorf("%s answered, want %s", result.Method, c.method)
		}
		for j, p := range want {
			tolerance := 5*math.Sqrt(p*(1-p)/1000) + 0.003
			if c.method == infer.ByExact {
				tolerance = 1e-9
			}
			if got := sure(result.Draws.Var(fmt.Sprintf("z[%d]", j))).Prob(1); !(math.Abs(got-p) < tolerance) {
				t.Errorf("by %s, P(z[%d]) is %v, want %v", c.method, j, got, p)
			}
		}
	}
}

// All ten faults at once explain the data. Any fewer explain nothing, so no chain that starts
// from the prior would leave the state with none.
func TestGibbsChainsTryStatesThatThePriorRulesOut(t *testing.T) {
	p := parse(t, `s ~ halfnormal(1); for j in range(20) { z[j] ~ bernoulli(0.001); b[j] ~ normal(0, 1) }
		for i in range(30) { obs(normal(sum(z[j] * b[j] * sin(i * (j + 1)) for j in range(20)), 1 + s), 0) }
		factor(if (sum(z[j] for j in range(10)) == 10) 200 else 0)`)
	result, err := infer.Posterior(t.Context(), p, infer.Config{})
	if err == nil && sure(result.Draws.Var("z[0]")).Mean() < 0.99 || err != nil && !errors.Is(err, infer.ErrUnreliable) {
		t.Errorf("got %v, %v", result, err)
	}
}

func TestOneBadPartFlagsTheWhole(t *testing.T) {
	result, err := infer.Posterior(t.Context(), parse(t, "a ~ flat(); obs(bernoulli_logit(a), 1); b ~ normal(0, 1); obs(cauchy(b, 1), 1)"), infer.Config{})
	if !errors.Is(err, infer.ErrUnreliable) || !result.Report.Has(infer.Improper) || !slices.Equal(result.Draws.Latents(), []string{"a", "b"}) {
		t.Errorf("got %v, %v", result, err)
	}
}

func TestAStateWithoutDrawsMustBeProvablyImpossible(t *testing.T) {
	const head = "z ~ bernoulli(0.5); x ~ normal(0, 1); obs(cauchy(x, 1), 0); "
	for _, text := range []string{
		"obs(normal(x, z), 0)", "obs(poisson(z * exp(x)), 2)", "obs(bernoulli(z * sigmoid(x)), 1)", "obs(binomial(3 * z, sigmoid(x)), 2)",
		"u ~ normal(x, z); obs(cauchy(u, 1), 0)", "obs(bernoulli(if (z) sigmoid(x) else 0), 1)",
	} {
		if p := sure(answered(t, parse(t, head+text), 0).Draws.Var("z")).Prob(0); p != 0 {
			t.Errorf("P(z = 0) is %v with %s", p, text)
		}
	}
	// The narrow state has about as much mass as the other.
	result, err := infer.Posterior(t.Context(), parse(t, head+"w := if (z) 1 else 1e-9; obs(uniform(x - w, x + w), 0.3)"), infer.Config{})
	if err == nil && sure(result.Draws.Var("z")).Prob(0) < 0.4 || err != nil && !errors.Is(err, infer.ErrUnreliable) {
		t.Errorf("got %v, %v", result, err)
	}
}

func TestCasesThatAreCutShortDoNotPass(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	p := parse(t, "z ~ binomial(3, 0.5); x ~ normal(0, 1); obs(cauchy(x * (1 + z), 1), 3)")
	result, err := infer.Posterior(ctx, p, infer.Config{Progress: func(infer.Attempt) { cancel() }})
	if !errors.Is(err, context.Canceled) || result == nil || result.Report.OK() {
		t.Errorf("got %v, %v", result, err)
	}
}

// expiring passes its deadline when it is cancelled.
type expiring struct{ context.Context }

func (c expiring) Err() error {
	if c.Context.Err() != nil {
		return context.DeadlineExceeded
	}
	return nil
}

func TestADeadlineBetweenPartsNeverPasses(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	p := parse(t, "for j in range(3) { a[j] ~ normal(0, 1); obs(cauchy(a[j], 1), j) }")
	result, err := infer.Posterior(expiring{ctx}, p, infer.Config{Progress: func(infer.Attempt) { cancel() }})
	// Whether there are draws depends on the clock.
	if !errors.Is(err, context.DeadlineExceeded) || result != nil && (result.Report.OK() || len(result.Draws.Latents()) != 3) {
		t.Errorf("got %v, %v", result, err)
	}
}

func TestSimplifiedDrawsIgnoreWorkers(t *testing.T) {
	const text = `w ~ beta(2, 2); a ~ normal(0, 1); obs(cauchy(a, 1), 1)
		for i in range(200) { z[i] ~ bernoulli(w); obs(normal(z[i], 1), sin(i)) }; f ~ poisson(w + exp(a))`
	var columns [2][]float64
	for k := range columns {
		columns[k] = sure(sure(infer.Posterior(t.Context(), parse(t, text), infer.Config{Workers: 1 + 2*k})).Draws.Var("f")).Values()
	}
	if !slices.Equal(columns[0], columns[1]) {
		t.Error("the draws differ")
	}
}

// visitors has a row for each visitor, or each arm's totals, under the same nine latents.
func visitors(n int) (rows, totals simplifiedCase) {
	const priors = "for a in range(3) { p[a] ~ beta(1, 1); m[a] ~ normal(0, 10); s[a] ~ halfnormal(2) }\n"
	r := rand.New(rand.NewPCG(5, 6))
	arm, bought, revenue := make([]int, n), make([]bool, n), make([]float64, n)
	var count, buyers, sum, squares [3]float64
	for i := range n {
		a := r.IntN(3)
		arm[i], bought[i], count[a] = a, r.Float64() < 0.1+0.01*float64(a), count[a]+1
		if x := 3 + r.NormFloat64(); bought[i] {
			revenue[i], buyers[a], sum[a], squares[a] = math.Exp(x), buyers[a]+1, sum[a]+x, squares[a]+x*x
		}
	}
	rows = simplifiedCase{"visitors", "data arm, bought, revenue\n" + priors + `for i in range(len(arm)) {
		obs(bernoulli(p[arm[i]]), bought[i])
		if bought[i] { obs(lognormal(m[arm[i]], s[arm[i]]), revenue[i]) } }`, ppl.Data{"arm": arm, "bought": bought, "revenue": revenue}}
	totals = simplifiedCase{"visitors' totals", "data n, k, t, q\n" + priors + `for a in range(3) {
		obs(binomial(n[a], p[a]), k[a])
		factor(-k[a] * log(s[a]) - (q[a] - 2 * m[a] * t[a] + k[a] * m[a] ^ 2) / (2 * s[a] ^ 2)) }`,
		ppl.Data{"n": count, "k": buyers, "t": sum, "q": squares}}
	return rows, totals
}

func TestCountedRowsAgreeWithTheirTotals(t *testing.T) {
	rows, totals := visitors(100_000)
	got, want := answered(t, rows.bound(), 0), answered(t, totals.bound(), 1)
	for _, w := range want.Report.Variables {
		if v := sure(got.Draws.Var(w.Name)); math.Abs(v.Mean()-w.Mean) > 0.25*w.SD || math.Abs(v.SD()/w.SD-1) > 0.2 {
			t.Errorf("%s is %v with sd %v, want %v", w.Name, v.Mean(), v.SD(), w)
		}
	}
}

// BenchmarkSimplified times Posterior after Bind, with nothing kept from the last call.
func BenchmarkSimplified(b *testing.B) {
	cases := simplifiedCases(b)
	mixture := cases[slices.IndexFunc(cases, func(c simplifiedCase) bool { return c.name == "discrete-mixture" })]
	mixture.name, mixture.text = "mixture summed by hand", mixture.text[:strings.Index(mixture.text, "for i")]+
		"for i in range(len(y)) { factor(logaddexp(log(1 - w) + logpdf(poisson(l[0]), y[i]), log(w) + logpdf(poisson(l[1]), y[i]))) }"
	rows, totals := visitors(1_000_000)
	x, y := selectionData(200, 50)
	const rate = "r ~ gamma(2, 0.1); obs(poisson(r), [410, 395, 402, 420])"
	for _, c := range append(cases, mixture, rows, totals,
		simplifiedCase{name: "forecasts", text: rate + "; for t in range(30) { f[t] ~ poisson(r) }"},
		simplifiedCase{"selection", `data x, y; s ~ halfnormal(2); for j in range(50) { z[j] ~ bernoulli(0.1); b[j] ~ normal(0, 20) }
			for i in range(len(y)) { obs(normal(sum(z[j] * b[j] * x[i][j] for j in range(50)), s), y[i]) }`, ppl.Data{"x": x, "y": y}},
	) {
		b.Run(c.name, func(b *testing.B) {
			for seed := 0; b.Loop(); seed++ {
				b.StopTimer()
				p := c.bound()
				b.StartTimer()
				answered(b, p, seed)
			}
		})
	}
}
