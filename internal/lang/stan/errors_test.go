package stan_test

import (
	"errors"
	"strings"
	"testing"
	"testing/fstest"

	"github.com/metappl/metappl/internal/lang/program"
	"github.com/metappl/metappl/internal/running/engine"
	"github.com/metappl/metappl/ppl"
)

type refusal struct{ src, says string }

func wantRefusals(t *testing.T, kind error, data ppl.Data, refusals []refusal, opts ...ppl.Option) {
	t.Helper()
	for _, c := range refusals {
		p, err := ppl.ParseStan(c.src, opts...)
		if err == nil {
			_, err = p.Bind(data)
		}
		if !errors.Is(err, kind) || !strings.Contains(err.Error(), c.says) {
			t.Errorf("%.200s\ngot %v, want %v: %s", c.src, err, kind, c.says)
		}
	}
}

var invalidPrograms = []refusal{
	{"parameters {\n  real x\n}", `line 3, column 1: expected ";"`},
	{"model { } data { }", "column 11: expected a later block"},
	{"model { /* é", "column 9: the comment is never closed"},
	{"model { real x; x <- 1; }", "no longer with <-"},
	{"model { # note\n}", "a comment begins with //"},
	{"model { int n = 2147483648; }", "add a point"},
	{"data { real lower; }", "the reserved word lower"},
	{"data { real x = 1; }", "cannot be given a value"},
	{"model { real<lower=0> x; }", "cannot be constrained"},
	{"parameters { int n; }", "n is an integer"},
	{"parameters { real a; } model { a ~ normal(b, 1); }", "column 43: b is not declared"},
	{"data { real a; } model { real a; }", "a is already declared"},
	{"data { real a; } model { a = 1; }", "belongs to the data block"},
	{"model { for (i in 1:3) i = 2; }", "cannot be assigned"},
	{"model { int n = 1.5; }", "must be int, but is real"},
	{"model { vector[2] v; target += v * v; }", "* does not apply to vector and vector"},
	{"model { vector[2] v; target += v[1, 1]; }", "at most 1 index"},
	{"model { if (0.5) { } }", "a condition must be int"},
	{"model { target += fabs(1); }", "unknown function fabs: it is now abs"},
	{"model { 1 ~ gaussian(0, 1); }", "unknown distribution gaussian"},
	{"model { 1.5 ~ poisson(1); }", "poisson_lpmf does not take (real, int)"},
	{"model { target += normal_lpdf(1, 0, 1); }", "needs a |"},
	{"model { target += normal_rng(0, 1); }", "may be called only in transformed data"},
	{"model { 1 ~ poisson_log(0) T[0, ]; }", "unknown function poisson_log_lccdf"},
	{"generated quantities { target += 1; }", "belong in the model block"},
	{"parameters { vector[2] v; } generated quantities { vector[rows(v)] w; }", "may depend only on data"},
	{"model { break; }", "belong in a loop"},
	{"functions { real f(real x) { if (x > 0) return x; } }", "may end without returning"},
	{"functions { real f(real x); }", "never defined"},
	{"functions { real exp(real x) { return x; } }", "already a built-in"},
	{"functions { real f(int a, real b) { return a; } real f(real a, int b) { return a; } } model { target += f(1, 1); }", "equally well"},
	{"functions { real f(data real x) { return x; } } parameters { real a; } model { target += f(a); }", "must be data"},
	{"functions { real f(real t) { return t; } } transformed data { array[1] vector[1] y = ode_rk45(f, [1]', 0, {1}); }", "needs f to take"},
	// These are found when the program runs.
	{"model { vector[2] v; v[3] = 1; }", "the index of v is 3, which is out of range: the size is 2"},
	{"model { vector[2] v = [1, 2, 3]'; }", "needs size [2], but has size [3]"},
	{"model { target += [1, 2] + [1, 2, 3]; }", "+ pairs size [2] with size [3]"},
	{"model { target += 1 %/% 0; }", "divided by 0"},
	{"parameters { real a; } model { a ~ normal(0, -1); }", "column 36: normal_lpdf"},
	{"parameters { real<lower=1, upper=0> a; }", "leave it no room"},
	{"model { target += log(0); }", "adds -Inf to the target"},
	{`transformed data { reject("n is ", 3); }`, `"n is 3"`},
	{"model {\n target += cholesky_decompose([[1, 2], [2, 1]]); }", "line 2, column 12: cholesky_decompose: the matrix is not positive definite"},
}

func TestInvalidPrograms(t *testing.T) { wantRefusals(t, ppl.ErrModel, nil, invalidPrograms) }

func TestUnsupportedThingsAreNamed(t *testing.T) {
	const a = "parameters { real a; } "
	wantRefusals(t, ppl.ErrUnsupported, nil, []refusal{
		{"data { complex z; }", "column 8: the type complex"},
		{"data { tuple(int, real) z; }", "the type tuple"},
		{"model { target += 2i; }", "the complex number 2i"},
		{"model { 1 ~ wiener(1, 1, 0.5, 0); }", "wiener_lpdf"},
		{"model { target += matrix_exp([[1]]); }", "matrix_exp"},
		{"model { target += target(); }", "target()"},
		{a + "model { real x = a; while (x > 1) x /= 2; }", "a while loop"},
		{a + "model { for (i in 1:(a > 0)) target += a; }", "a loop's bound that depends on a parameter"},
		{a + "model { if (a > 0) a ~ gamma(2, 1); }", "add gamma_lpdf to the target"},
		{a + "model { target += a > 0 ? normal_lupdf(a | 0, 1) : 0; }", "add normal_lpdf to the target"},
		{a + "model { target += eigenvalues_sym([[a]]); }", "eigenvalues_sym"},
		{a + "generated quantities { { vector[poisson_rng(3)] v; } }", "a size that depends"},
	})
}

func TestDataAreChecked(t *testing.T) {
	data := ppl.Data{"N": 2, "x": []float64{0.5, -1.5}, "m": [][]float64{{1, 2}, {3, 4}}, "k": []int{1, 3}}
	wantRefusals(t, ppl.ErrData, data, []refusal{
		{"data { int n; }", "the data have no n: they have N"},
		{"data { int N;\n vector[N + 1] x; }", "line 2, column 16: x is declared as size [3], but the data have size [2]"},
		{"data { real x; }", "declared as one number"},
		{"data { array[2] int x; }", "x[1] is 0.5, which is no int"},
		{"data { vector<lower=0>[2] x; }", "x[2] is -1.5, but must be at least 0"},
		{"data { int N; matrix<upper=N>[N, N] m; }", "m[2][1] is 3, but must be at most 2"},
		{"data { simplex[2] k; }", "simplex k: its elements sum to 4"},
		{"data { ordered[2] x; }", "ordered x: -1.5 follows 0.5"},
		{"data { cov_matrix[2] m; }", "not symmetric"},
		{"data { cholesky_factor_cov[2] m; }", "it has 2 where it must have 0"},
		{"data { vector[2] x; } transformed data { real<lower=0> s = sum(x); }", "s is -1"},
		{"data { array[2] int k; } parameters { vector[2] v; } model { target += v[k]; }", "the index of v is 3"},
		{"data { array[2] int k; } parameters { simplex[2] v; } model { k ~ categorical(v); }", "k[2] is 3, outside the support"},
		{"data { vector[2] x; } parameters { real a; } model { x ~ normal(a, 1) T[0, ]; }", "x[2] is -1.5, outside the support"},
	})
}

func TestLimits(t *testing.T) {
	wantRefusals(t, ppl.ErrLimit, nil, []refusal{
		{"transformed data { while (1) { } }", "a loop that never ends"},
		{"transformed data { for (i in 1:2000000000) for (j in 1:0) { } }", "Limits.Steps"},
		{"functions { int f(int n) { return f(n); } } model { target += f(1); }", "a recursion that never ends"},
		{"functions { int f(int n) { return n ? f(n - 1) + f(n - 1) : 1; } } model { target += f(90); }", "Limits.Steps"},
		{"parameters { real a; } model { real x = a; while (1) x = sin(x); }", "Limits.Commands"},
		{"model { array[2000000000, 2000000000, 0] real x; }", "too large"},
		{"model { target += " + strings.Repeat("(", 2000) + "1" + strings.Repeat(")", 2000) + "; }", "Limits.Depth"},
		{"model " + strings.Repeat("{", 2000), "Limits.Depth"},
		{strings.Repeat(" ", 1<<17), "Limits.SourceBytes"},
	}, ppl.WithLimits(ppl.Limits{Steps: 1e6, Commands: 1e4, SourceBytes: 1 << 16}))
}

func TestIncludesComeOnlyFromTheCallersFiles(t *testing.T) {
	files := ppl.WithIncludes(fstest.MapFS{
		"lib/prior.stan": {Data: []byte("#include <lib/scale.stan>\na ~ normal(0, s);")},
		"lib/scale.stan": {Data: []byte("real s = 2;")},
		"broken.stan":    {Data: []byte("\n\n  a ~ normal(0, b);")},
		"loop.stan":      {Data: []byte(`#include "./loop.stan"`)},
	})
	const head = "parameters { real a; }\nmodel {\n"
	included := must(ppl.ParseStan(head+"  #include lib/prior.stan // a comment\n}", files))(t)
	if got := must(included.Atomic())(t); !strings.Contains(got, "a ~ normal(") || !strings.Contains(got, "2") {
		t.Errorf("the program is\n%s", got)
	}
	wantRefusals(t, ppl.ErrModel, nil, []refusal{
		{head + "#include broken.stan\n}", "line 3, column 1: in broken.stan, line 3, column 17: b is not declared"},
		{head + "#include lib/scale.stan\n b; }", "line 4, column 3"},
		{"#include loop.stan", "includes itself"},
		{"#include absent.stan", "cannot include"},
		{"#include ../errors_test.go", "outside the file system"},
	}, files)
	wantRefusals(t, ppl.ErrModel, nil, []refusal{{"#include library.stan", "ppl.WithIncludes"}})
}

func FuzzParseStan(f *testing.F) {
	for _, c := range invalidPrograms {
		f.Add(c.src)
	}
	for _, name := range caseFiles {
		c := readCases(f, name)
		for k := 0; k < len(c.lines); k += 4 {
			f.Add(c.head + c.lines[k] + "\n}")
		}
	}
	f.Add(generating)
	f.Fuzz(func(t *testing.T, src string) {
		p, err := ppl.ParseStan(src, ppl.WithLimits(ppl.Limits{Steps: 300_000, Commands: 20_000}))
		if err == nil {
			p, err = p.Bind(ppl.Data{"part": 0})
		}
		if err != nil {
			if !errors.As(err, new(*ppl.Error)) || errors.Is(err, ppl.ErrPanic) {
				t.Fatal(err)
			}
			return
		}
		g := graphOf(t, p)
		if g.Generated != nil {
			graphOf(t, (*ppl.Program)(program.FromGraph(must(g.Generated())(t))))
		}
		if density, err := engine.NewDensity(g); err == nil {
			density.Gradient(make([]float64, density.Dim()), make([]float64, density.Dim()))
		}
	})
}
