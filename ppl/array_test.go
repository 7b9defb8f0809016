package ppl_test

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/pkg/errors"
	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
	"gonum.org/v1/gonum/stat"
	"gonum.org/v1/gonum/stat/distmv"

	"github.com/metappl/metappl/ppl"
	"github.com/metappl/metappl/sampler"
)

// Every case has the latent z at 2, so that v is [2, 4, 6] and w is 2, 4 ... 40.
const arrayPrelude = "z ~ flat(); v := [z * i for i in range(1, 4)]; w := [z * i for i in range(1, 21)]; A := [[1, 2, 3], [4, 5, 6]]\n"

var (
	short, long = []float64{2, 4, 6}, floats.Span(make([]float64, 20), 2, 40)
	covariance  = mat.NewSymDense(3, []float64{4, 2, 0, 2, 10, 3, 0, 3, 2})
)

func normalAt(x, mean []float64, covariance *mat.SymDense) float64 {
	d, _ := distmv.NewNormal(mean, covariance, nil)
	return d.LogProb(x)
}

func studentAt(x, mean []float64, scale *mat.SymDense, nu float64) float64 {
	d, _ := distmv.NewStudentsT(mean, scale, nu, nil)
	return d.LogProb(x)
}

func sigmoid(x float64) float64 { return 1 / (1 + math.Exp(-x)) }

// decaying returns the covariance z * 0.5^|i - j| for z = 2.
func decaying(n int) *mat.SymDense {
	m := mat.NewSymDense(n, nil)
	for i := range n {
		for j := range i + 1 {
			m.SetSym(i, j, 2*math.Pow(0.5, float64(i-j)))
		}
	}
	return m
}

var arrayCases = []struct {
	src  string
	want float64
}{
	{"u := 1 + v * v / 2 - exp(0 * v); factor(u[0] + 10 * u[2])", 182},
	{"factor(sum(v) + sum(w) + sum(A) + len(w * 2) + len(transpose(A)))", 12 + 420 + 21 + 20 + 3},
	{"factor(prod(v) + prod(w / z) / 1e18 + prod(A) + prod(z for i in range(0)))", 48 + 2.43290200817664 + 720 + 1},
	{"factor(min(v) + 10 * max(w) + 1000 * max(A) + min(i - 5 for i in range(30)) + sum(min(v, 3)))", 2 + 400 + 6000 - 5 + 8},
	{"factor(mean(w) + sd(v) + sd(w) + mean(A) + sd(A))", 21 + 2 + stat.StdDev(long, nil) + 3.5 + math.Sqrt(3.5)},
	{"factor(logsumexp(v) + logsumexp(100 * w) + logsumexp([-inf, z]))", floats.LogSumExp(short) + 4000 + 2},
	{"p := softmax(v); q := cumsum(w); r := cumsum([i for i in range(30)]); factor(p[1] + q[0] + q[19]); for i in range(r[3]) { factor(1) }",
		math.Exp(4-floats.LogSumExp(short)) + 422 + 6},
	{"m := A @ v; r := [1, z] @ A; G := A @ transpose(A); factor(m[1] + 100 * r[2] + G[0][1] * 1e4 + v @ v + dot(w, w))",
		64 + 1500 + 32e4 + 56 + floats.Dot(long, long)},
	{"D := diag(w); factor(sum(D) + D[3][3] + D[3][4] + sum(diag(diag(v))) + sum(2 * A @ v))", 420 + 8 + 12 + 184},
	{"L := cholesky(z / 2 * [[4, 2, 0], [2, 10, 3], [0, 3, 2]]); factor(L[0][0] + 10 * L[1][1] + 100 * L[2][1] + L[0][2])", 132},
	{"factor((A @ v)[1] + cumsum(w)[2] + [[1, 2], [3, z]][1][1] + transpose(A)[z, 0])", 64 + 12 + 2 + 3},
	{"for i in range(20) { r := [z + j for j in range(i)]; factor(sum(r) + len(r)) }", 2*190 + 1140 + 190},
	{"for i in range(3) { r := if (i == 1) v else w; factor(sum(r) + r[i]) }", 420 + 2 + 12 + 4 + 420 + 6},
	{"r := if (z > 1) v else 2 * v; for i in range(2) { s := v + i; factor(s[z]) }; factor(r[1])", 4 + 6 + 7},
	{"s[0] := v; for t in range(1, 30) { s[t] := s[t - 1] / 2 + 1 }; factor(s[29][0] + s[1][2])", 2 + 4},
	{"factor(argmax([1, z, z, 0]) + 10 * argmax(-(w - 14)^2) + 100 * argmax([5]))", 61},
	{"S := [[2 * z, 2, 0], [2, 10, 3], [0, 3, 2]]; factor(logdet(S) + sum(solve(S, S @ v) * [1, 10, 100]))", math.Log(36) + 642},
	{"S := [[z * 0.5^abs(i - j) for j in range(20)] for i in range(20)]; factor(logdet(S) + solve(S, S @ w)[17])",
		math.Log(mat.Det(decaying(20))) + 36},
	{"K := gp_exp_quad(w, 3, z); factor(K[4][4] + K[4][6] + gp_exp_quad([[0, 0], [3, 4]], 1, 5)[1][0])", 9 + 9*math.Exp(-2) + math.Exp(-0.5)},
	{"factor(gp_matern32([0, 1], z, 2)[0][1] + gp_matern52([0, 1], 1, z)[0][1] + gp_periodic([0, 1], 1, z, 4)[0][1])",
		4*(1+math.Sqrt(3)/2)*math.Exp(-math.Sqrt(3)/2) + (1+math.Sqrt(5)/2+5.0/12)*math.Exp(-math.Sqrt(5)/2) + math.Exp(-0.25)},

	{"fn hill(x, k, n) { p := x ^ n; return p / (p + k ^ n) }; factor(hill(z, 1, 2) + sum(hill(v, 2, 1)))", 0.8 + 0.5 + 4.0/6 + 0.75},
	{"fn sq(z) { return z * z }; fn norm(v) { return sqrt(sum(sq(v))) }; for i in range(12) { factor(norm([3, 4] * i)) }", 5 * 66},
	{"fn carry(x, r) { out[0] := x[0]; for t in range(1, len(x)) { out[t] := x[t] + r * out[t - 1] }; return out }\n" +
		"for i in range(1, 13) { c := carry([z for j in range(3 * i)], 1); factor(c[len(c) - 1]) }; factor(sum(carry(w, 0)))", 6*78 + 420},
	{"fn early(x) { return sin(x) }; fn sin(x) { return 7 }; fn mean(x) { return -1 }; factor(early(0) + sin(z) + mean(z))", 6},
	{"fn huber(x) { if abs(x) < 3 { y := x^2 } else if x > 0 { y := x } else { y := 0 }; return y }; factor(huber(z) + huber(9) + huber(-2 * z))", 13},
	{"fn := 1; return := 2; mean := 3; factor(fn + return + mean)", 6},

	{"for i in range(20) { if i % 2 == 0 { m := w[i]; factor(1) } else { m := -1 }; factor(m) }", 200 + 10 - 10},
	{"if len(v) == 3 { m := z } else { m := w[99] }; if 0 { factor(1) }; factor(m)", 2},
	{"for t in range(30) { if t == 0 { x[t] := z } else { x[t] := x[t - 1] + 1 } }; factor(x[29])", 31},
	{"if z > 3 { m := sqrt(z - 3); factor(100) } else { m := z; if z >= 2 { factor(10) } }; factor(m)", 12},
	{"x[0] := 1; for t in range(1, 40) while abs(x[t - 1]^2 - z) > 1e-9 { x[t] := (x[t - 1] + z / x[t - 1]) / 2; factor(10) }; factor(x[39])",
		40 + math.Sqrt2},
	{"x[0] := 0; for t in range(30) while t != 4 { x[t + 1] := x[t] + 1 }; for i in range(x[30]) { factor(z) }", 8},
	{"fn halvings(x) { s[0] := [x, 0]; for t in range(1, 20) while s[t - 1][0] > 1 { s[t] := [s[t - 1][0] / 2, t] }; return s[19][1] }\n" +
		"factor(sum(halvings(w[i]) for i in range(8)))", 1 + 2 + 3 + 3 + 4*4},

	{"obs(normal(v, 1), [1, 4, 6]); obs(normal(z, [1, 2]), [2, 2]); obs(N(z, 1), exp([0, 0]))",
		3*gauss(1, 2, 1) + 3*gauss(0, 0, 1) + gauss(0, 0, 4)},
	{"factor(sum(logpdf(N(v, 1), 2)) + sum(logpdf(N(0, 1), v)))", 6*gauss(0, 0, 1) - (20+56)/2},
	{"obs(categorical(v / 2), [0, 2])", math.Log(1.0 / 12)},
	{"obs(categorical_logit(v), [0, 2]); obs(categorical_logit([v, 0 * v]), [1, 1])", 12 - 3*floats.LogSumExp(short) - math.Log(3)},
	{"obs(ordered_logistic(v, [1, 3]), [0, 1, 2]); factor(logpdf(ordered_logistic(-40, [1, z]), 1))",
		math.Log(sigmoid(-1) * (sigmoid(-1) - sigmoid(-3)) * sigmoid(3) * (sigmoid(-41) - sigmoid(-42)))},
	{"obs(ordered_logistic(0, [z, 1]), 0)", math.Inf(-1)},
	{"obs(mvnormal(z, [[4, 2, 0], [2, 10, 3], [0, 3, 2]]), A[1])", normalAt([]float64{4, 5, 6}, []float64{2, 2, 2}, covariance)},
	{"obs(multi_studentt(z + 1, v, [[4, 2, 0], [2, 10, 3], [0, 3, 2]]), A[0])", studentAt([]float64{1, 2, 3}, short, covariance, 3)},
	{"obs(multi_studentt(5, w, [[z * 0.5^abs(i - j) for j in range(20)] for i in range(20)]), [0 for i in range(20)])",
		studentAt(make([]float64, 20), long, decaying(20), 5)},
	{"obs(dirichlet(v), [0.2, 0.3, 0.5]); obs(dirichlet([z]), [1])", distmv.NewDirichlet(short, nil).LogProb([]float64{0.2, 0.3, 0.5})},
	{"factor(logpdf(dirichlet(w), w / sum(w)))", distmv.NewDirichlet(long, nil).LogProb(floats.ScaleTo(make([]float64, 20), 1.0/420, long))},
	{"factor(logpdf(dirichlet(v), v / 20))", math.Inf(-1)},
	{"obs(mvnormal_cholesky(v, [[z, 0, 0], [1, 3, 0], [0, 1, 1]]), A)",
		normalAt([]float64{1, 2, 3}, short, covariance) + normalAt([]float64{4, 5, 6}, short, covariance)},
	{"obs(mvnormal_cholesky(v, [[z], [1, 3], [0, 1, 1]]), A[0])", normalAt([]float64{1, 2, 3}, short, covariance)},
	{"obs(mvnormal_cholesky([0, 0], [[1, z], [z, 5]]), [0, 0])", math.Inf(-1)},
	{"obs(mvnormal([0, 0], [[9, z], [1, 9]]), [0, 0])", math.Inf(-1)},
	{"obs(mvnormal([0, 0], [[1, z], [z, 1]]), [0, 0])", math.Inf(-1)},
	{"obs(mvnormal(w, [[z * 0.5^abs(i - j) for j in range(20)] for i in range(20)]), [0 for i in range(20)])",
		normalAt(make([]float64, 20), long, decaying(20))},
	{"factor(logpdf(mvnormal(0 * w, [[2 * 0.5^abs(i - j) for j in range(20)] for i in range(20)]), w))",
		normalAt(long, make([]float64, 20), decaying(20))},
}

func TestArraysFunctionsAndIfs(t *testing.T) {
	for _, c := range arrayCases {
		p := mustBind(t, arrayPrelude+c.src, nil)
		wantDensity(t, p, point{"z": 2}, c.want)
		if again := mustBind(t, p.String(), nil); again.String() != p.String() {
			t.Errorf("printed as\n%s\nand then as\n%s", p, again)
		}
		atomic, err := p.Atomic()
		if err != nil {
			t.Fatal(err)
		}
		wantDensity(t, mustBind(t, atomic, nil), point{"z": 2}, c.want)
	}
}

// From some size on a factor is one command, which the handler meets unrolled.
func TestLargeFactors(t *testing.T) {
	ones := slices.Repeat([]float64{1}, 30)
	for src, want := range map[string]float64{
		"obs(mvnormal(0, [[z * 0.5^abs(i - j) for j in range(30)] for i in range(30)]), x * 0 + 1)":                                  normalAt(ones, make([]float64, 30), decaying(30)),
		"for n in range(23, 27) { factor(logdet([[z * 0.5^abs(i - j) for j in range(n)] for i in range(n)])) }":                      98*math.Ln2 + 94*math.Log(0.75),
		"K := gp_matern32(x, 1, z) + diag(x * 0 + z); L := cholesky(K); factor(L[29] @ L[28] - K[29][28] + L[29] @ L[29] + L[3][4])": 3,
	} {
		p := mustBind(t, "z ~ halfflat(); x := [i / 3 for i in range(30)]\n"+src, nil)
		wantDensity(t, p, point{"z": 2}, want)
		checkEngines(t, p, 1e-9)
	}
	for _, cell := range []string{"z * (i == j) + (i < j) / 100", "z - (i == j)"} {
		p := mustBind(t, "z ~ halfflat(); factor(logdet([["+cell+" for j in range(30)] for i in range(30)]))", nil)
		density, _ := sampler.NewDensity(p)
		if got, _ := density.LogProb([]float64{1}, nil); !math.IsInf(got, -1) {
			t.Errorf("%s gives %v", cell, got)
		}
		wantDensity(t, p, point{"z": 2}, math.Inf(-1))
	}
}

func TestMistakesWithArraysAreNamedAndPlaced(t *testing.T) {
	var doubling strings.Builder
	doubling.WriteString("fn f0(x) { return x }\n")
	for k := 1; k < 40; k++ {
		fmt.Fprintf(&doubling, "fn f%d(x) { return f%d(f%[2]d(x)) }\n", k, k-1)
	}
	first30, _, _ := strings.Cut(doubling.String(), "fn f30")
	for _, c := range []struct {
		src  string
		kind error
		want string
	}{
		{"u := v + w", ppl.ErrModel, "line 2, column 8: v + w pairs shape [3] with shape [20]"},
		{"u := A + v", ppl.ErrModel, "pairs shape [2 3] with shape [3]"},
		{"u := A @ w", ppl.ErrModel, "A @ w pairs shape [2 3] with shape [20]"},
		{"u := z @ v", ppl.ErrModel, "needs vectors or matrices, but has one number and shape [3]"},
		{"u := sum(z)", ppl.ErrModel, "sum needs an array, but z has one number"},
		{"u := transpose([[1], [1, 2]])", ppl.ErrModel, "has rows of length 1 and 2"},
		{"u := cholesky(A)", ppl.ErrModel, "needs a square matrix, but has shape [2 3]"},
		{"u := (2 * v)[0][0]", ppl.ErrModel, "has too many indices"},
		{"u := sd([z])", ppl.ErrModel, "needs at least 2 element(s)"},
		{"for i in range(4) { u := 2 * v; factor(u[i]) }", ppl.ErrModel, "the length is 3, and indices count from 0 (where i = 3)"},
		{"for i in range(3) { obs(normal(v, 1), i) }", ppl.ErrModel, "has a parameter of shape [3], but i has one number"},
		{"obs(normal(v, 1), [1, 2])", ppl.ErrModel, "a parameter of shape [3], but [1, 2] has shape [2]"},
		{"obs(normal(v, 1), v)", ppl.ErrModel, "depends on a draw"},
		{"k ~ categorical(2 * A)", ppl.ErrModel, "needs one vector of weights"},
		{"p ~ dirichlet(1)", ppl.ErrModel, "dirichlet needs a vector"},
		{"p ~ dirichlet([z, 0])", ppl.ErrModel, "a concentration must be positive and finite, but is 0"},
		{"obs(dirichlet(v), [0.2, 0.3, 0.4])", ppl.ErrData, "sum to 1, but the least is 0.2 and the sum is 0.9"},
		{"obs(dirichlet(v), [0.5, 0.5])", ppl.ErrModel, "a parameter of shape [3], but [0.5, 0.5] has shape [2]"},
		{"b ~ mvnormal_cholesky(v, [[1, 0], [0, 1]])", ppl.ErrModel, "pairs shape [3] with shape [2 2]"},
		{"b ~ mvnormal_cholesky([0, 0], [[2, 1], [1, 2]])", ppl.ErrModel, "needs a lower triangular factor"},
		{"b ~ mvnormal_cholesky([0, 0], [[1, 0], [1, 0]])", ppl.ErrModel, "must be positive"},
		{"b ~ mvnormal([0, 0], [[1, 2], [2, 1]])", ppl.ErrModel, "symmetric and positive definite"},
		{"b ~ mvnormal([0, 0], [[2, 0], [1, 2]])", ppl.ErrModel, "symmetric and positive definite"},
		{"b ~ mvnormal(w, [[1 for j in range(20)] for i in range(20)])", ppl.ErrModel, "symmetric and positive definite"},
		{"u := solve([[1, 2], [3, 4]], [1, 1])", ppl.ErrModel, "symmetric and positive definite"},
		{"u := gp_exp_quad(v, 1, 0)", ppl.ErrModel, "a length scale or period must be positive"},
		{"u := gp_exp_quad(v, v, 1)", ppl.ErrModel, "gp_exp_quad needs one number, but v has shape [3]"},
		{"obs(ordered_logistic(z, [2, 1]), 0)", ppl.ErrModel, "the gap between two cut points must be positive"},
		{"obs(ordered_logistic(z, [1, 2]), 3)", ppl.ErrData, "categories count from 0"},
		{"L ~ lkj_cholesky(z, 1)", ppl.ErrModel, "depends on no draw"},
		{"obs(lkj_cholesky(1, z), [[1]])", ppl.ErrUnsupported, "can only be the prior of a latent"},
		{"fn f(x) { return f(x) }", ppl.ErrModel, "f calls itself"},
		{"fn f(x) { return x * z }", ppl.ErrModel, "a function sees only its arguments"},
		{"fn f(x) { y ~ N(x, 1); return y }", ppl.ErrModel, "f may only compute"},
		{"fn f(x) { y := x }", ppl.ErrModel, `expected "return"`},
		{"fn f(x) { if x { return 1 }; return 2 }", ppl.ErrModel, "return must be the last statement"},
		{"fn f(x) { return x }; u := f(1, 2)", ppl.ErrModel, "f takes 1 argument"},
		{"for i in range(2) { fn f() { return 1 } }", ppl.ErrModel, "outside loops"},
		{"if 1 { m := 1 }; factor(m)", ppl.ErrModel, "the one arm of an if that defines it"},
		{"if 1 { m ~ N(0, 1) }; m ~ N(0, 1)", ppl.ErrModel, "m is already defined"},
		{"if z > 0 { obs(N(z, 1), 0) }", ppl.ErrModel, "a draw decides z > 0"},
		{"for t in range(9) while z > 0 { obs(N(z, 1), 0) }", ppl.ErrModel, "a loop with a while cannot draw or observe"},
		{"for t in range(9) while z > 0 { x[2 * t] := z }", ppl.ErrModel, "x[2 * t] needs t, plus a constant, as an index"},
		{"u := [[z for j in range(1e5)] for i in range(1e5)]", ppl.ErrLimit, "Limits.Commands"},
		{doubling.String(), ppl.ErrLimit, "a chain of more than 32 functions"},
		{first30 + "u := f29(z)", ppl.ErrLimit, "Limits.Commands"},
	} {
		_, err := ppl.Parse(arrayPrelude+c.src, ppl.WithLimits(ppl.Limits{Commands: 50_000}))
		if placed := new(ppl.Error); !errors.Is(err, c.kind) || !errors.As(err, &placed) || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%.60q: got %v, want %v with %q", c.src, err, c.kind, c.want)
		}
	}
}

func TestAnOutcomeOfAnotherShapeIsNamedAndBlamed(t *testing.T) {
	data := ppl.Data{"x": []float64{1, 2, 3}, "y": []float64{0, 1}, "Y": [][]float64{{1, 2}, {3, 4}, {5, 6}}}
	for line, want := range map[string]string{
		"obs(normal(m, 1), y)":                 "normal(m, 1) has a parameter of shape [3], but y has shape [2]",
		"obs(normal(m, 1), Y)":                 "shape [3], but Y has shape [3 2]",
		"obs(mvnormal(m, diag(exp(m))), y)":    "shape [3], but y has shape [2]",
		"obs(mvnormal(m, diag(exp(m))), Y)":    "shape [3], but Y has shape [2]",
		"factor(sum(logpdf(normal(m, 1), y)))": "shape [3], but y has shape [2]",
	} {
		wantMistake(t, "data x, y, Y; a ~ normal(0, 1); m := a * x; "+line, data, ppl.ErrData, want)
	}
}

func TestAUsersProcedureComesBeforeAFunctionOfArrays(t *testing.T) {
	p, err := ppl.Parse("z ~ flat(); factor(mean(z) + dot(z, 3))",
		ppl.WithUnary("mean", math.Sqrt, nil), ppl.WithBinary("dot", math.Max, nil))
	if err != nil {
		t.Fatal(err)
	}
	wantDensity(t, p, point{"z": 4}, 6)
}

func TestAVectorMeetsAHandlerAnElementAtATime(t *testing.T) {
	p := mustBind(t, "w ~ dirichlet([1, 2, 3]); b ~ mvnormal([1, 2], [[4, 2], [2, 10]])", nil)
	var events []string
	err := p.Run(t.Context(), ppl.Handler{
		Sample: func(site ppl.Site, prior ppl.Dist) (float64, error) {
			events = append(events, fmt.Sprint(site, " ~ ", prior))
			return 0.25, nil
		},
		Record: func(name string, x float64) { events = append(events, fmt.Sprint(name, " := ", x)) },
	})
	want := []string{
		"w[0] ~ scaled_beta(1, 5, 1)", "w[1] ~ scaled_beta(2, 3, 0.75)", "w[2] := 0.5", "b[0] ~ normal(1, 2)", "b[1] ~ normal(1.625, 3)",
	}
	if err != nil || !slices.Equal(events, want) {
		t.Errorf("got %q, %v", events, err)
	}
	given, err := p.Condition(point{"w[1]": 0.5, "b[0]": 3})
	if err != nil {
		t.Fatal(err)
	}
	wantDensity(t, given, point{"w[0]": 0.2, "b[1]": 0}, distmv.NewDirichlet([]float64{1, 2, 3}, nil).LogProb([]float64{0.2, 0.5, 0.3})+
		normalAt([]float64{3, 0}, []float64{1, 2}, mat.NewSymDense(2, []float64{4, 2, 2, 10})))
	if _, err := p.Condition(point{"w[2]": 0.5}); !errors.Is(err, ppl.ErrUnsupported) {
		t.Errorf("conditioning on the last element: %v", err)
	}
}

func TestSimulateDrawsObservedVectors(t *testing.T) {
	p := mustBind(t, `data y, p, seen
		a ~ gamma(9, 3)
		obs(mvnormal([a, 0], [[1, 0.8], [0.8, 1]]), y)
		obs(dirichlet([a, 2, 3]), p)
		for i in range(2) { if seen[i] { obs(normal(a, 1), seen[i]) } else { obs(normal(-a, 1), seen[i]) } }`,
		ppl.Data{"y": [][]int{{0, 0}}, "p": []float64{0.2, 0.3, 0.5}, "seen": []int{1, 0}})
	const runs = 1000
	r, products := rand.New(rand.NewPCG(1, 2)), 0.0
	for range runs {
		simulated, v, err := p.Simulate(r)
		if err != nil {
			t.Fatal(err)
		}
		a := v["a"]
		wantDensity(t, simulated, v, ppl.Gamma(9, 3).LogProb(a)+gauss(v["seen[0]"], a, 1)+gauss(v["seen[1]"], -a, 1)+
			normalAt([]float64{v["y[0][0]"], v["y[0][1]"]}, []float64{a, 0}, mat.NewSymDense(2, []float64{1, 0.8, 0.8, 1}))+
			distmv.NewDirichlet([]float64{a, 2, 3}, nil).LogProb([]float64{v["p[0]"], v["p[1]"], v["p[2]"]}))
		products += (v["y[0][0]"] - a) * v["y[0][1]"]
	}
	if got := products / runs; math.Abs(got-0.8) > 5*math.Sqrt(1.64/runs) {
		t.Errorf("the covariance is %v, want 0.8", got)
	}
}

// Under LKJ(eta) in K dimensions every correlation has variance 1 / (2 eta + K - 1).
func TestLKJHasItsMarginals(t *testing.T) {
	const runs = 2000
	for _, size := range []int{4, 10} {
		p := mustBind(t, "data K; L ~ lkj_cholesky(K, 1.5); r := [dot(L[1], L[0]), dot(L[K - 1], L[K - 2]), dot(L[K - 1], L[K - 1])]",
			ppl.Data{"K": size})
		draws, err := sampler.PriorPredictive(t.Context(), p, sampler.PredictiveConfig{Samples: runs})
		if err != nil {
			t.Fatal(err)
		}
		sd := 1 / math.Sqrt(float64(2+size))
		for name, want := range map[string][2]float64{"r[0]": {0, sd}, "r[1]": {0, sd}, "r[2]": {1, 0}, "L[0][1]": {0, 0}} {
			v, err := draws.Var(name)
			if slack := 1e-9 + 5*want[1]/math.Sqrt(runs); err != nil || math.Abs(v.Mean()-want[0]) > slack || math.Abs(v.SD()-want[1]) > slack {
				t.Errorf("size %d: %s is %v ± %v, %v; want %v", size, name, v.Mean(), v.SD(), err, want)
			}
		}
		if _, err := p.Condition(point{"L[1][0]": 0}); !errors.Is(err, ppl.ErrUnsupported) {
			t.Errorf("conditioning on an element: %v", err)
		}
	}
}

func TestTheBuilderWritesAWhile(t *testing.T) {
	var b ppl.Builder
	b.While("i", ppl.Num(0), ppl.Num(50), func(i ppl.Term) ppl.Term { return i.Op("<", ppl.Num(4)) }, func(i ppl.Term) { b.Factor(i) })
	p, err := b.Build()
	if err != nil {
		t.Fatal(err)
	}
	wantDensity(t, p, nil, 6)
}

func ExampleBuilder_Fn() {
	var b ppl.Builder
	b.Fn("shrink", []string{"v", "by"}, func(args ...ppl.Term) ppl.Term {
		b.If(args[1].Op(">", ppl.Num(0)),
			func() { b.Let(ppl.Var("u"), args[0].Div(args[1])) },
			func() { b.Let(ppl.Var("u"), args[0]) })
		return ppl.Var("u")
	})
	x, y := b.Data("X"), b.Data("y")
	ones := ppl.Each("k", ppl.Num(0), ppl.Num(3), func(ppl.Term) ppl.Term { return ppl.Num(1) })
	w := b.Sample(ppl.Var("w"), ppl.Call("dirichlet", ones))
	factor := ppl.List(ppl.List(ppl.Num(1)), ppl.List(ppl.Num(0.5), ppl.Num(1)))
	b.Observe(ppl.Call("mvnormal_cholesky", ppl.Call("shrink", x.Op("@", w), ppl.Num(2)), factor), y)
	p, _ := b.Build()
	p, _ = p.Bind(ppl.Data{"X": [][]int{{1, 2, 3}, {4, 5, 6}}, "y": []int{1, 2}})
	fmt.Print(p, p.Latents())
	// Output:
	// fn shrink(v, by) {
	//   if by > 0 {
	//     u := v / by
	//   } else {
	//     u := v
	//   }
	//   return u
	// }
	// data X, y
	// w ~ dirichlet([1 for k in range(3)])
	// obs(mvnormal_cholesky(shrink(X @ w, 2), [[1], [0.5, 1]]), y)
	//  [w[0] w[1]]
}
