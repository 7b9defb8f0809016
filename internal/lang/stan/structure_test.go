package stan_test

import (
	"bytes"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"gonum.org/v1/gonum/stat"

	"github.com/metappl/metappl/gen"
	"github.com/metappl/metappl/infer"
	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/meta"
	"github.com/metappl/metappl/ppl"
	"github.com/metappl/metappl/sampler"
)

// structure lists what scores in a graph, but for a constant.
func structure(g *ir.Graph) string {
	var parts []string
	for i := range g.Nodes {
		switch n := &g.Nodes[i]; {
		case n.Op == ir.Factor && !g.Nodes[n.Args[0]].Known():
			parts = append(parts, "factor")
		case n.Op == ir.Sample:
			parts = append(parts, n.Name.Base+"~"+n.Family.String())
		case n.Op == ir.Observe:
			parts = append(parts, n.Name.Base+"="+n.Family.String())
		}
	}
	slices.Sort(parts)
	return strings.Join(slices.Compact(parts), " ")
}

func TestGenerativeStructureIsRecovered(t *testing.T) {
	for _, c := range []struct{ parameters, model, want string }{
		{"real a;", "y ~ normal(a, 1); a ~ cauchy(0, 1);", "a~cauchy y=normal"},
		{"real a;", "real lp = normal_lpdf(a | 0, 1); for (i in 1:2) lp += normal_lpdf(y[i] | a, 1); target += lp;", "a~normal y=normal"},
		{"real a;", "y ~ normal(a, 1); y ~ cauchy(a, 1); log(y) ~ peaked(a);", "a~flat obs.1=cauchy obs.2=laplace y=normal"},
		{"matrix[2, 2] m;", "to_vector(m) ~ std_normal();", "m~normal"},
		{"real<lower=0> s; real<lower=0> t;", "s ~ normal(0, t); t ~ student_t(3, 1, 2);", "s~halfnormal t~truncated(studentt)"},
		{"real<lower=0, upper=5> s; real<lower=0> t;", "", "s~uniform t~halfflat"},
		{"real a; real<lower=0> s;", "s ~ normal(a, 1) T[0, ]; a ~ normal(0, 1);", "a~normal s~truncated(normal)"},
		{"simplex[3] w; cholesky_factor_corr[3] L;", "w ~ dirichlet([1, 2, 3]); L ~ lkj_corr_cholesky(2);", "L.noise~beta w~scaled_beta"},
		{"vector[2] v;", "v ~ multi_normal([0, 0], [[2, 1], [1, 2]]); y ~ multi_normal(v, [[1, 0.5], [0.5, 1]]);", "v~normal y=normal"},
		// The mass that the bound cuts off depends on a.
		{"real a; real<lower=0> s;", "s ~ normal(a, 1); a ~ normal(0, 1);", "a~normal factor s~halfflat"},
		{"real a;", "a ~ normal(0, 1); a ~ cauchy(0, 1);", "a~flat factor"},
		{"real a;", "2 * a ~ normal(0, 1);", "a~flat factor"},
		{"real a;", "target += 2 * normal_lpdf(a | 0, 1);", "a~flat factor"},
		{"real a;", "a ~ normal(a / 2, 1);", "a~flat factor"},
		{"real a; real<lower=a> b;", "a ~ normal(b, 1);", "a~flat b~truncated(flat) factor"},
		{"real a; real b;", "a ~ normal(0, 1); if (a > 0) b ~ normal(0, 1);", "a~normal b~flat factor"},
		// A check that cannot fail leaves nothing behind.
		{"real<lower=0> s;", `s ~ gamma(2, 1); if (sqrt(s) < 0) reject("no");`, "s~gamma"},
		{"real<lower=0> s;", `s ~ gamma(2, 1); if (s < 1) reject("no");`, "factor s~gamma"},
	} {
		src := "functions { real peaked_lpdf(vector x, real a) { return double_exponential_lpdf(x | a, 1); } }" +
			"data { vector[2] y; } parameters {" + c.parameters + "} model {" + c.model + "}"
		if got := structure(graphOf(t, bind(t, src, ppl.Data{"y": []float64{1, 2}}))); got != c.want {
			t.Errorf("%s %s\ngot %s, want %s", c.parameters, c.model, got, c.want)
		}
	}
}

func TestTheGraphFollowsTheTextAndNotTheData(t *testing.T) {
	const src = `data { int N; } transformed data { vector[N] y = sin(linspaced_vector(N, 1, N)); }
		parameters { real a; vector[N] x; } model { real e = 0; real total = 0; int i = 1;
		while (i <= N) { e = y[i] - a * e; if (y[i] > 0) total += square(e); else e ~ normal(x[i], 1); i += 1; }
		x[2:] ~ normal(x[:N - 1], total); }`
	small, large := graphOf(t, bind(t, src, ppl.Data{"N": 50})), graphOf(t, bind(t, src, ppl.Data{"N": 5000}))
	if len(small.Nodes) != len(large.Nodes) || len(large.Nodes) > 40 {
		t.Errorf("%d nodes for 50 rows, and %d for 5,000", len(small.Nodes), len(large.Nodes))
	}
}

const schools = `
data { int<lower=0> J; real y[J]; real<lower=0> sigma[J]; }
parameters { real mu; real<lower=0> tau; vector[J] z; }
transformed parameters { vector<lower=-1e9>[J] theta = mu + tau * z; }
model { mu ~ normal(0, 5); tau ~ cauchy(0, 5); z ~ std_normal(); y ~ normal(theta, sigma); }
generated quantities { matrix[2, J] pair = [theta', to_row_vector(y)]; }`

var schoolsData = ppl.Data{"J": 3, "y": []float64{28, 8, -3}, "sigma": []float64{15, 10, 16}}

func TestNamesCountFromOne(t *testing.T) {
	p := bind(t, schools, schoolsData)
	if got := fmt.Sprint(p.Latents()); got != "[mu tau z[1] z[2] z[3]]" {
		t.Errorf("the latents are %s", got)
	}
	var runs []*sampler.Draws
	for seed := range uint64(2) {
		var file bytes.Buffer
		must(0, must(sampler.Importance(t.Context(), p, sampler.ImportanceConfig{Samples: 100, Seed: seed}))(t).WriteCSV(&file))(t)
		if want := "mu,tau,z.1,z.2,z.3,theta.1,theta.2,theta.3,pair.1.1,pair.1.2,"; !strings.Contains(file.String(), want) {
			t.Fatalf("the file lacks %s:\n%.900s", want, &file)
		}
		runs = append(runs, must(sampler.ReadCSV(&file, sampler.ReadOptions{}))(t))
	}
	row := must(must(sampler.Merge(runs...))(t).Array("pair[2]"))(t)
	if len(row) != 3 || !near(row[0].Mean(), 28, 1e-12) || !near(row[2].Mean(), -3, 1e-12) {
		t.Errorf("pair[2] is %v", row)
	}
}

// With s ~ normal(m, 1) and s > 0, the density of m is that of its prior times Phi(m). That is a skew normal of mass 1/2.
func TestABoundAddsNoNormalisingConstant(t *testing.T) {
	for _, c := range []struct {
		model             string
		mean, logEvidence float64
	}{
		{"s ~ normal(m, 1);", 1 / math.SqrtPi, -math.Ln2},
		{"s ~ normal(m, 1) T[0, ];", 0, 0},
		{"s ~ normal(0, 1);", 0, -math.Ln2},
	} {
		p := must(ppl.ParseStan("parameters { real m; real<lower=0> s; } model { m ~ normal(0, 1);" + c.model + "}"))(t)
		draws := must(infer.Posterior(t.Context(), p, infer.Config{Seed: 1}))(t).Draws
		logEvidence, _ := draws.LogEvidence()
		if mean := must(draws.Var("m"))(t).Mean(); !near(mean, c.mean, 0.12) || !near(logEvidence, c.logEvidence, 0.08) {
			t.Errorf("%s: the mean is %v and the log evidence %v, want %v and %v", c.model, mean, logEvidence, c.mean, c.logEvidence)
		}
	}
}

const generating = `
functions {
  real shifted_rng(real m) { return m + exponential_rng(2); }
  real positive_rng() { while (1) { real x = std_normal_rng(); if (x > 0) return x; } }
}
parameters { real a; unit_vector[3] u; }
model { a ~ normal(1, 1); }
generated quantities {
  real x = normal_rng(a, 2);
  real gap = x - a;
  real shifted = shifted_rng(a);
  int k = categorical_rng([0.2, 0.5, 0.3]');
  real picked = {10, 20, 40}[k];
  array[3] int counts = multinomial_rng([0.2, 0.5, 0.3]', 10);
  vector[3] w = dirichlet_rng([1, 2, 5]');
  vector[2] v = multi_normal_rng([1, 2], [[4, 1], [1, 1]]);
  real across = (v[1] - 1) * (v[2] - 2);
  real heavy = multi_student_t_rng(10, [0, 0], [[4, 1], [1, 1]])[1];
  real correlation = lkj_corr_rng(3, 2)[3, 2];
  real wishart = wishart_rng(5, [[2, 1], [1, 3]])[2, 1];
  real inverse = inv_wishart_rng(14, [[2, 1], [1, 3]])[1, 1];
  int rating = ordered_logistic_rng(0, [-log(3), log(3)]');
  int failures = neg_binomial_rng(6, 2);
  real frechet = frechet_rng(10, 1);
  real lomax = pareto_type_2_rng(1, 2, 11);
  real skewed = skew_double_exponential_rng(1, 2, 0.25);
  real delayed = exp_mod_normal_rng(1, 2, 0.5);
  real loglogistic = log(loglogistic_rng(2, 4));
  real angle = von_mises_rng(-1, 400);
  real tried = positive_rng();
}`

func TestGeneratedQuantitiesHaveTheirDistributions(t *testing.T) {
	p := must(ppl.ParseStan(generating))(t)
	if got := len(p.Latents()); got != 4 {
		t.Errorf("%d latents: a random number of the generated quantities is none", got)
	}
	const n = 20_000
	draws := must(sampler.Importance(t.Context(), p, sampler.ImportanceConfig{Samples: n, Seed: 1}))(t)
	for name, want := range map[string][2]float64{
		"x": {1, math.Sqrt(5)}, "gap": {0, 2}, "shifted": {1.5, math.Sqrt(1.25)}, "k": {2.1, 0.7}, "picked": {24, math.Sqrt(124)},
		"counts[3]": {3, math.Sqrt(2.1)}, "w[2]": {0.25, math.Sqrt(0.25 * 0.75 / 9)}, "v[1]": {1, 2}, "across": {1, math.Sqrt(5)},
		"heavy": {0, math.Sqrt(5)}, "correlation": {0, 1 / math.Sqrt(6)}, "wishart": {5, math.Sqrt(35)},
		"inverse": {2.0 / 11, math.Sqrt(8.0 / (121 * 9))}, "rating": {2, math.Sqrt(0.5)}, "failures": {3, math.Sqrt(4.5)},
		"frechet": {math.Gamma(0.9), math.Sqrt(math.Gamma(0.8) - math.Pow(math.Gamma(0.9), 2))},
		"lomax":   {1.2, 0.2 * math.Sqrt(11.0/9)}, "skewed": {1 + 4 - 4.0/3, math.Hypot(4, 4.0/3)}, "delayed": {3, math.Sqrt(8)},
		"loglogistic": {math.Ln2, math.Pi / 4 / math.Sqrt(3)}, "angle": {2*math.Pi - 1, 0.05}, "u[3]": {0, 1 / math.Sqrt(3)},
		"tried": {math.Sqrt(2 / math.Pi), math.Sqrt(1 - 2/math.Pi)},
	} {
		v := must(draws.Var(name))(t)
		if math.Abs(v.Mean()-want[0]) > 4.5*want[1]/math.Sqrt(n) || math.Abs(v.SD()/want[1]-1) > 0.06 {
			t.Errorf("%s has mean %.4g and sd %.4g, want %.4g", name, v.Mean(), v.SD(), want)
		}
	}
	value := func(name string) float64 { return must(draws.Var(name))(t).Values()[7] }
	if value("gap") != value("x")-value("a") {
		t.Error("two quantities saw different random numbers")
	}
}

// The runs that reach a reject have no weight, so a is a half-normal.
func TestReject(t *testing.T) {
	const functions = `functions { real never() { reject("no"); }
		real positive(real x) { if (x > 0) return x; return never(); } }`
	for _, block := range []string{
		`model { a ~ normal(0, 1); if (a < 0) reject("a is ", a); }`,
		"model { a ~ normal(0, 1); real x = positive(a); }",
		"model { a ~ normal(0, 1); real x = a > 0 ? 1 : never(); }",
		"model { a ~ normal(0, 1); for (i in 1:3) { if (a > 0) break; target += never(); } }",
		"transformed parameters { real<lower=0> b = a; } model { a ~ normal(0, 1); }",
		"transformed parameters { ordered[2] b = [0, a]'; } model { a ~ normal(0, 1); }",
	} {
		m := newModel(t, bind(t, functions+"parameters { real a; }"+block, nil))
		inside, outside := m.at([]float64{1}), m.at([]float64{-1})
		if !near(inside.LogDensity, -0.5-math.Log(2*math.Pi)/2, 1e-12) || inside.Gradient[0] != -1 || !math.IsInf(outside.LogDensity, -1) {
			t.Errorf("%s: got %v at 1, and %v at -1", block, inside, outside)
		}
	}
}

func TestAProgramWithoutParametersIsSimulated(t *testing.T) {
	p := must(ppl.ParseStan(`transformed data { real m = uniform_rng(5, 5.001); }
		generated quantities { real x = normal_rng(m, 2); real<lower=0> bad = x; }`))(t)
	stuck := must(ppl.ParseStan("generated quantities { real x = 0; while (x < 9) x = std_normal_rng(); }"))(t)
	if _, err := must(sampler.Importance(t.Context(), stuck, sampler.ImportanceConfig{Samples: 10}))(t).Var("x"); err == nil {
		t.Error("a loop that never ended gave a value")
	}
	draws := must(infer.Posterior(t.Context(), p, infer.Config{}))(t).Draws
	if x := must(draws.Var("x"))(t); !near(x.Mean(), 5, 0.05) || !near(x.SD(), 2, 0.1) {
		t.Errorf("x has mean %v and sd %v", x.Mean(), x.SD())
	}
	if _, err := draws.Var("bad"); err == nil {
		t.Error("a quantity that breaks its constraint is no error")
	}
}

func TestObservationsArePredictedAndScored(t *testing.T) {
	const src = `data { array[2] int k; vector[2] y; } parameters { real a; }
		model { a ~ normal(0, 1); k ~ categorical([0.1, 0.9]'); y ~ multi_normal([a, a], [[1, 0.9], [0.9, 1]]); }`
	p := bind(t, src, ppl.Data{"k": []int{1, 2}, "y": []float64{5, 5}})
	prior := must(sampler.PriorPredictive(t.Context(), p, sampler.PredictiveConfig{Samples: 10_000, Data: ppl.Data{}}))(t)
	values := func(d *sampler.Draws, name string) []float64 { return must(d.Var(name))(t).Values() }
	k, covariance := stat.Mean(values(prior, "k[1]"), nil), stat.Covariance(values(prior, "y[1]"), values(prior, "y[2]"), nil)
	if !near(k, 1.9, 0.01) || !near(covariance, 1.9, 0.07) || prior.Warnings() != nil {
		t.Errorf("k[1] has mean %v, and y the covariance %v, want 1.9 for both; %v", k, covariance, prior.Warnings())
	}
	scores := must(sampler.LogLikelihood(t.Context(), p, prior, sampler.PredictiveConfig{}))(t)
	a := values(prior, "a")[0]
	if got, want := values(scores, "y")[0], -(5-a)*(5-a)/1.9-math.Log(2*math.Pi*math.Sqrt(0.19)); !near(got, want, 1e-12) {
		t.Errorf("y has log likelihood %v, want %v", got, want)
	}
	simulated, drawn, err := p.Simulate(rand.New(rand.NewPCG(1, 1)))
	must(0, err)(t)
	again := bind(t, src, ppl.Data{"k": []float64{drawn["k[1]"], drawn["k[2]"]}, "y": []float64{drawn["y[1]"], drawn["y[2]"]}})
	if got, want := newModel(t, simulated).at([]float64{0.3}), newModel(t, again).at([]float64{0.3}); !near(got.LogDensity, want.LogDensity, 1e-12) {
		t.Errorf("the simulated program has log density %v, want %v", got, want)
	}
	weighted := must(ppl.ParseStan("parameters { real a; }\nmodel { a ~ normal(0, 1);\n target += -a^4; }"))(t)
	if got := must(sampler.PriorPredictive(t.Context(), weighted, sampler.PredictiveConfig{}))(t).Warnings(); !strings.Contains(fmt.Sprint(got), "line 3") {
		t.Errorf("the warnings are %q", got)
	}
}

func TestCondition(t *testing.T) {
	p := bind(t, schools, schoolsData)
	given := must(p.Condition(map[string]float64{"tau": 2, "z[1]": 1}))(t)
	whole, part := newModel(t, p).at([]float64{0.5, math.Ln2, 1, 0.1, 0.2}), newModel(t, given).at([]float64{0.5, 0.1, 0.2})
	if !near(part.LogDensity, whole.LogDensity-math.Ln2, 1e-12) {
		t.Errorf("the log density is %v, want %v", part.LogDensity, whole.LogDensity-math.Ln2)
	}
	for name, want := range map[string]error{"z[0]": ppl.ErrData, "tau": ppl.ErrData, "theta[1]": ppl.ErrData} {
		if _, err := p.Condition(map[string]float64{name: -1}); !errors.Is(err, want) {
			t.Errorf("%s: got %v, want %v", name, err, want)
		}
	}
}

const regression = `
data { int N; vector[N] x; vector[N] y; }
parameters { real a; real b; real<lower=0> s; }
model { a ~ normal(0, 2); b ~ normal(0, 2); s ~ normal(0, 1); for (n in 1:N) y[n] ~ normal(a + b * x[n], s); }`

func TestAnAmortiserIsTrained(t *testing.T) {
	x, y := make([]float64, 20), make([]float64, 20)
	for i := range x {
		x[i], y[i] = math.Sin(float64(i)), 1+math.Sin(float64(i))+math.Cos(float64(7*i))/2
	}
	p := bind(t, regression, ppl.Data{"N": 20, "x": x, "y": y})
	class, r := must(gen.Like(p))(t), rand.New(rand.NewPCG(1, 1))
	sizes := map[int]bool{}
	for range 10 {
		sizes[len(must(graphOf(t, must(class.Sample(r))(t)).Flat())(t).Nodes)] = true
	}
	if len(sizes) < 3 {
		t.Errorf("the programs of the class have the sizes %v", sizes)
	}
	network := must(meta.Train(t.Context(), class, meta.Config{Steps: 5, Hidden: []int{16}, HeldOut: 20}))(t)
	got := must(must(infer.Posterior(t.Context(), p, infer.Config{Network: network}))(t).Draws.Var("b"))(t)
	if !near(got.Mean(), 1, 0.15) {
		t.Errorf("b has mean %v", got.Mean())
	}
}
