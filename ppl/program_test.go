package ppl_test

import (
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/pkg/errors"
	"gonum.org/v1/gonum/stat/distuv"

	"github.com/metappl/metappl/ppl"
)

// The programs of Figures 2, 8 and 16 of Che and Yang.
const (
	figure2 = `u := 0; v := 5; w := 1; z1 ~ N(u, v); z2 ~ N(u, v);
z3 ~ N(u, w); μ3 := if (z3 > u) z1 else z2;
obs(N(μ3, w), -1.9); # x1 ~ N(μ3, w), x1 = -1.9
z4 ~ N(u, w); μ4 := if (z4 > u) z1 else z2;
obs(N(μ4, w), -2.2);
z5 ~ N(u, w); μ5 := if (z5 > u) z1 else z2;
obs(N(μ5, w), 2.4);
z6 ~ N(u, w); μ6 := if (z6 > u) z1 else z2;
obs(N(μ6, w), 2.2) # x4 = 2.2`
	figure8 = `one := 1; t := 2; f := 5; ten := 10;
z_1 ∼ N(f, ten); # log of the mass of Milky Way
mass_1 := z_1 × t; z_2 ~ N(mass_1, f); obs(N(z_2, one), ten);
mass_2 := z_1 + f; z_3 ~ N(mass_2, t); obs(N(z_3, one), 3)`
	figure16 = `a := 3.93; b := 348.16; c := 57.5; d := 14.04; e := 40.34;
z1 ~ N(a, b); z2 ~ N(z1, c); z3 := mm(z1);
obs(N(z2, d), 53.97); obs(N(z3, e), 0.12)`
)

type point = map[string]float64

func bound(src string, data ppl.Data) (*ppl.Program, error) {
	p, err := ppl.Parse(src)
	if err != nil {
		return nil, err
	}
	return p.Bind(data)
}

func mustBind(t *testing.T, src string, data ppl.Data) *ppl.Program {
	t.Helper()
	p, err := bound(src, data)
	if err != nil {
		t.Fatalf("%s: %v", src, err)
	}
	return p
}

// gauss takes a variance, as N does.
func gauss(x, mean, variance float64) float64 {
	return distuv.Normal{Mu: mean, Sigma: math.Sqrt(variance)}.LogProb(x)
}

func wantDensity(t *testing.T, p *ppl.Program, at point, want float64) {
	t.Helper()
	if got, err := p.LogDensity(at); err != nil || got != want && !(math.Abs(got-want) <= 1e-11*math.Max(1, math.Abs(want))) {
		t.Errorf("%s: log density %v, %v; want %v", p, got, err, want)
	}
}

var densityCases = []struct {
	src  string
	data ppl.Data
	at   point
	want float64
}{
	{figure2, nil, point{"z1": 2, "z2": -2, "z3": -1, "z4": -1, "z5": 1, "z6": -1},
		2*gauss(2, 0, 5) + 4*gauss(1, 0, 1) + gauss(-1.9, -2, 1) + gauss(-2.2, -2, 1) + gauss(2.4, 2, 1) + gauss(2.2, -2, 1)},
	{figure8, nil, point{"z_1": 4, "z_2": 9, "z_3": 5}, gauss(4, 5, 10) + gauss(9, 8, 5) + gauss(10, 9, 1) + gauss(5, 9, 2) + gauss(3, 5, 1)},
	{figure16, nil, point{"z1": 2, "z2": 50}, gauss(2, 3.93, 348.16) + gauss(50, 2, 57.5) + gauss(53.97, 50, 14.04) + gauss(0.12, 800.0/26, 40.34)},
	{"z ~ N(0, 1); obs(N(z, 4), [1.5, -2]); w ~ normal(z / 2, 3) -> 0.4; factor(w)", nil, point{"z": 1},
		gauss(1, 0, 1) + gauss(1.5, 1, 4) + gauss(-2, 1, 4) + gauss(0.4, 0.5, 9) + 0.4},
	{"z ~ flat(); factor(-z^2 + 2^-1 * 2^3^2 - 6 / 3 / 2 + (z < 4) + 10 * (z == 3) + -7 % 4 + !z + (z && 0 || 1))", nil, point{"z": 3}, -9 + 256 - 1 + 1 + 10 + 1 + 1},
	{"z ~ flat(); factor((if (z >= 3) 1 else 2) + (if (z <= 2) 10 else 20) + (if (z < 3) 100 else 200) + if (z) 1000 else 0)", nil, point{"z": 3}, 1221},
	{"v ~ N(0, 1); z ~ N(0, v)", nil, point{"v": -1, "z": 0}, math.Inf(-1)},
	{"data N, beta\nz ~ beta(N, beta)\nobs(N(z, N), beta)", ppl.Data{"N": 2, "beta": uint8(1), "unused": "text"}, point{"z": 0.25}, math.Log(0.5) + gauss(1, 0.25, 2)},
	{"data y; z ~ flat(); obs(N(z, 1), y)", ppl.Data{"y": [][]float32{{1, 2}, {3, 4}}}, point{"z": 0}, 4*gauss(0, 0, 1) - 15},
	{"data y; z ~ N(0, 1); obs(N(z, 1), y); for i in range(len(y)) { obs(N(z, 1), y[i]) }", ppl.Data{"y": []float64{}}, point{"z": 0}, gauss(0, 0, 1)},
	{ // indexing by data, and a local name
		"data g, y; for j in range(2) { a[j] ~ N(j, 1) }; for i in range(len(y)) { m := 2 * a[g[i] - 1]; obs(N(m, 1), y[i]) }",
		ppl.Data{"g": []int{2, 1, 2}, "y": []any{1, true, 3.5}}, point{"a[0]": 1, "a[1]": 3},
		gauss(1, 0, 1) + gauss(3, 1, 1) + gauss(1, 6, 1) + gauss(1, 2, 1) + gauss(3.5, 6, 1)},
	{ // passes that depend on each other, and a branch that guards an index
		"for t in range(3) { x[t] ~ N(if (t > 0) x[t - 1] else 5, 1) }", nil, point{"x[0]": 1, "x[1]": 3, "x[2]": 6},
		gauss(1, 5, 1) + gauss(3, 1, 1) + gauss(6, 3, 1)},
	{"data y; z ~ flat(); for t in range(3) { factor(if (t > 0) z * y[t - 1] else 100) }", ppl.Data{"y": []int{1, 2}}, point{"z": 3}, 109},
	{ // local latents
		"for i in range(2) { z ~ N(i, 1) }; for i in range(1, 3) { z ~ N(0, i) }", nil, point{"z[0]": 1, "z[1]": 2, "z.2[1]": 3, "z.2[2]": 4},
		gauss(1, 0, 1) + gauss(2, 1, 1) + gauss(3, 0, 1) + gauss(4, 0, 2)},
	{ // ragged nested loops and sums
		"z ~ flat(); for i in range(4) { for j in range(i) { factor(z * (10 * i + j)) }; factor(sum(z^k for k in range(i))) }", nil, point{"z": 2},
		2*(10+20+21+30+31+32) + 1 + 3 + 7},
	{ // a chain within each row of a plate, of a length that varies
		"for i in range(2) { x[i][0] ~ N(0, 1); for t in range(1, i + 2) { x[i][t] ~ N(x[i][t - 1], 1) } }", nil,
		point{"x[0][0]": 1, "x[0][1]": 3, "x[1][0]": 0, "x[1][1]": 4, "x[1][2]": 9}, 5*gauss(0, 0, 1) - (1+4+0+16+25)/2.0},
	{ // indices that depend on a draw
		"T := [[1, 3], [1, 1]]; m := [-1, 2]; a ~ categorical(1, 4); b ~ categorical(T[1 - a]); obs(N(m[b], 1), 0)", nil, point{"a": 1, "b": 1},
		math.Log(0.8*0.75) + gauss(0, 2, 1)},
	{"for i in range(2) { p := [1, i + 1]; k[i] ~ categorical(p); factor(p[k[i]]) }", nil, point{"k[0]": 0, "k[1]": 1}, math.Log(0.5*2/3) + 3},
	{"z ~ flat(); factor(sum(z * k for k in range(100)) + sum(k for k in range(10)) + sum(z for k in range(7)))", nil, point{"z": 2}, 9900 + 45 + 14},
	{"z ~ flat(); factor(logpdf(N(z, 2), 1) + logpdf(N(0, 1), 3))", nil, point{"z": 2}, gauss(1, 2, 2) + gauss(3, 0, 1)},
	{ // the lengths of a ragged array, while it is being defined and after
		"z ~ flat(); for j in range(4) { for i in range((j + 1) % 4) { u[j][i] := z }; factor(sum(u[j][i] for i in range(len(u[j])))) }\n" +
			"u[3][0] := z; for j in range(4) { factor(10^(j + 1) * len(u[j])) }", nil, point{"z": 0.5}, 3 + 13210},
	{"for i in range(2) { p := [[i], [1, 2, 3]]; factor(10 * len(p[i]) + len(p)) }", nil, nil, 44},
	{ // arrays that empty data leave without elements
		"data y; z ~ N(0, 1); for i in range(len(y)) { v[i] := log(y[i]); u[0][i] ~ N(z, 1) }; w := y\n" +
			"obs(N(z, 1), v); obs(N(z, 1), w); factor(len(v) + len(w) + len(u[0]))", ppl.Data{"y": []float64{}}, point{"z": 1}, gauss(1, 0, 1)},
	{ // && and || that guard an index
		"data y; z ~ flat(); for t in range(3) { factor(t > 0 && y[t - 1] > z); factor(10 * (t == 2 || y[t + 1] - 4)); factor(100 * (0 && y[9] || 7)) }",
		ppl.Data{"y": []int{1, 4, 5}}, point{"z": 3}, 1 + 20 + 300},
	{ // no comparison with NaN holds
		"z ~ flat(); r := 2 * sqrt(z); factor((if (r >= 0) 1 else 2) + (if (1 <= log(z)) 10 else 20) + (if (r < 0) 100 else 200) + if (log(-z) >= 0) 1000 else 0)",
		nil, point{"z": -1}, 1222},
}

func TestLogDensityAndRoundTrips(t *testing.T) {
	for _, c := range densityCases {
		p := mustBind(t, c.src, c.data)
		wantDensity(t, p, c.at, c.want)
		again := mustBind(t, p.String(), c.data)
		if wantDensity(t, again, c.at, c.want); again.String() != p.String() {
			t.Errorf("printed as\n%s\nand then as\n%s", p, again)
		}
		atomic, err := p.Atomic()
		if err != nil {
			t.Fatal(err)
		}
		at := point{}
		for name, x := range c.at {
			at[strings.ReplaceAll(name, ".", "_")] = x
		}
		wantDensity(t, mustBind(t, atomic, nil), at, c.want)
	}
}

func TestMistakesAreNamedAndPlaced(t *testing.T) {
	const regression = "data N, x, y\nb ~ N(0, 1)\nfor i in range(N) { obs(N(b * x[i], 1), y[i]) }"
	three := []float64{1, 2, 3}
	for _, c := range []struct {
		src  string
		data ppl.Data
		kind error
		want string
	}{
		{"a := 1\na ~ N(0, 1)", nil, ppl.ErrModel, "line 2, column 1: a is already defined on line 1"},
		{"z ~ N(0, v); v := 1", nil, ppl.ErrModel, "line 1, column 10: v is used before it is defined"},
		{"z ~ N(z, 1)", nil, ppl.ErrModel, "z is used before"},
		{"for i in range(2) { m := i }; x := m", nil, ppl.ErrModel, "m is used before it is defined: a name without an index is local"},
		{"for t in range(2) { x[t] := x[t - 1] }", nil, ppl.ErrModel, "x is used before it is defined: it has no elements"},
		{"data y; for i in range(2) { y[i] ~ N(0, 1) }", nil, ppl.ErrModel, "write obs(distribution, y[i])"},
		{"data y; y ~ N(0, 1)", nil, ppl.ErrModel, "observe it with obs(distribution, y)"},
		{"data y; factor(2 * y)", ppl.Data{"y": three}, ppl.ErrData, "take the elements in a loop"},
		{"p := [[1], [1, 2]]; k ~ bernoulli(0.5); factor(len(p[k]))", nil, ppl.ErrModel, "the length of p[k] depends on a draw"},
		{"for i in range(0) { w[i] := 1 }; k ~ categorical(w)", nil, ppl.ErrModel, "categorical(w)"},
		{"for i in range(2) { x[0] ~ N(0, 1) }", nil, ppl.ErrModel, "x[0] is already defined"},
		{"for i in range(2) { x[i] ~ N(x[i + 1], 1) }", nil, ppl.ErrModel, "used before it is defined"},
		{"z ~ N(0, 1", nil, ppl.ErrModel, `line 1, column 11: expected ")", found the end of the text`},
		{"z = 1", nil, ppl.ErrModel, `expected ":=" or "~"`},
		{"z := 1 < 2 < 3", nil, ppl.ErrModel, "do not chain"},
		{"z := 1e999", nil, ppl.ErrModel, "not a number"},
		{"z := 1 $ 2", nil, ppl.ErrModel, "column 8: unexpected character"},
		{"z ~ gauss(0, 1)", nil, ppl.ErrModel, "unknown distribution gauss"},
		{"z := normal(0, 1)", nil, ppl.ErrModel, "draw from it with ~"},
		{"z := mm(1, 2)", nil, ppl.ErrModel, "mm takes 1 argument"},
		{"v := 1 - 1; z ~ N(0, v)", nil, ppl.ErrModel, "column 22: N(0, v)"},
		{"z ~ uniform(2, 1)", nil, ppl.ErrModel, "uniform(2, 1)"},
		{"z ~ N(0, 1); obs(N(0, 1), z)", nil, ppl.ErrModel, "depends on a draw"},
		{"n ~ poisson(3); for i in range(n) { factor(1) }", nil, ppl.ErrModel, "ppl.Expr"},
		{regression, ppl.Data{"N": 3, "x": three}, ppl.ErrData, "the data have no y"},
		{regression, ppl.Data{"N": 3, "x": three, "y": three[:2]}, ppl.ErrData, "y[i] is y[2], which is out of range: the length is 2, and indices count from 0 (where i = 2)"},
		{regression, ppl.Data{"N": 2, "x": three[:2], "y": three}, ppl.ErrData, "y has length 3 but x"},
		{regression, ppl.Data{"N": 3, "x": three, "y": []float64{1, math.NaN(), 3}}, ppl.ErrData, "y[1] is NaN"},
		{regression, ppl.Data{"N": 3, "x": three, "y": []any{1, nil, 3}}, ppl.ErrData, "y[1] is missing"},
		{regression, ppl.Data{"N": 3, "x": three, "y": []string{"a"}}, ppl.ErrData, "y[0] is the text"},
		{regression, ppl.Data{"N": 3, "x": 1, "y": three}, ppl.ErrData, "x has 0 dimension(s)"},
		{regression, ppl.Data{"N": 2, "x": [][]int{{1}, {2, 3}}, "y": three}, ppl.ErrData, "x[1] has length 2"},
		{regression, ppl.Data{"N": 2.5, "x": three, "y": three}, ppl.ErrData, "N is 2.5"},
		{"data g; for j in range(3) { a[j] ~ N(0, 1) }; for i in range(3) { factor(a[g[i]]) }", ppl.Data{"g": three}, ppl.ErrData, "a[g[i]] is a[3], which is out of range: the length is 3, and indices count from 0"},
		{"data y; obs(categorical(1, 1, 1, 1, 1, 1), y)", ppl.Data{"y": []int{1, 6}}, ppl.ErrData, "y[1] is 6, outside the support of categorical, 0..5"},
		{"data y; r ~ gamma(1, 1); obs(poisson(r), y)", ppl.Data{"y": []float64{1, 2.5}}, ppl.ErrData, "y[1] is 2.5, outside"},
		{"data n, y; p ~ beta(1, 1); for i in range(2) { obs(binomial(n[i], p), y[i]) }", ppl.Data{"n": []int{5, 2}, "y": []int{3, 3}}, ppl.ErrData, "y[1] is 3, outside"},
		{"data s; for i in range(2) { z[i] ~ normal(0, s[i]) }", ppl.Data{"s": []int{1, -1}}, ppl.ErrData, "(where i = 1)"},
		{"data y; for i in range(2) { obs(N(0, 1), log(y[i])) }", ppl.Data{"y": []int{1, -1}}, ppl.ErrData, "log(y[i]) is NaN (where i = 1)"},
		{"z := " + strings.Repeat("(", 2000) + "1" + strings.Repeat(")", 2000), nil, ppl.ErrLimit, "Limits.Depth"},
		{strings.Repeat(" ", 17<<20), nil, ppl.ErrLimit, "Limits.SourceBytes"},
		{"x[0] := 0; for t in range(1, 6e6) { x[t] ~ N(x[t - 1], 1) }", nil, ppl.ErrLimit, "Limits.Commands"},
		{"for i in range(1e12) { z ~ N(0, 1) }", nil, ppl.ErrLimit, "Limits.Commands"},
		{"for i in range(1e5) { for j in range(1e5) { z ~ N(0, 1) } }", nil, ppl.ErrLimit, "Limits.Commands"},
	} {
		_, err := bound(c.src, c.data)
		if placed := new(ppl.Error); !errors.Is(err, c.kind) || !errors.As(err, &placed) || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%.60q: got %v, want %v with %q", c.src, err, c.kind, c.want)
		}
	}
}

func TestALongSumIsNotDeep(t *testing.T) {
	p := mustBind(t, "z ~ flat(); factor(z"+strings.Repeat(" + z", 49_999)+")", nil)
	wantDensity(t, mustBind(t, p.String(), nil), point{"z": 2}, 100_000)
}

func TestAPlateCountsOnce(t *testing.T) {
	p, err := ppl.Parse("z ~ N(0, 1); for i in range(300) { obs(N(z, 1), i) }", ppl.WithLimits(ppl.Limits{Commands: 100}))
	if err != nil || !slices.Equal(p.Latents(), []string{"z"}) {
		t.Fatal(p, err)
	}
}

func TestCondition(t *testing.T) {
	p, err := ppl.Parse("data n; mu ~ N(0, 1); for i in range(n) { x[i] ~ N(mu, 1); factor(x[i]) }")
	if err == nil {
		p, err = p.Condition(point{"x[1]": 5})
	}
	if err == nil {
		p, err = p.Bind(ppl.Data{"n": 3})
	}
	if err != nil || !slices.Equal(p.Latents(), []string{"mu", "x[0]", "x[2]"}) {
		t.Fatal(p.Latents(), err)
	}
	wantDensity(t, p, point{"mu": 1, "x[0]": 2, "x[2]": 3}, gauss(1, 0, 1)+gauss(2, 1, 1)+gauss(5, 1, 1)+gauss(3, 1, 1)+10)
	for _, values := range []point{{"x[3]": 0}, {"x[1]": 0}, {"mu": math.NaN()}, {"mu": math.Inf(1)}, {"n": 1}} {
		if _, err := p.Condition(values); !errors.Is(err, ppl.ErrData) {
			t.Errorf("%v: got %v", values, err)
		}
	}
}

func TestBindCopiesItsData(t *testing.T) {
	y := []float64{1, 2}
	p := mustBind(t, "data y; obs(N(0, 1), y)", ppl.Data{"y": y})
	y[0] = 100
	wantDensity(t, p, nil, gauss(1, 0, 1)+gauss(2, 0, 1))
}

func TestUsersProcedures(t *testing.T) {
	twice := ppl.WithUnary("twice", func(x float64) float64 { return 2 * x }, nil)
	gap := ppl.WithBinary("gap", func(x, y float64) float64 { return x - y }, nil)
	p, err := ppl.Parse("z ~ flat(); factor(gap(twice(z), 1))", twice, gap)
	if err != nil {
		t.Fatal(err)
	}
	wantDensity(t, p, point{"z": 4}, 7)
	if _, err := ppl.Parse("z := 1", ppl.WithUnary("exp", math.Exp, nil)); !errors.Is(err, ppl.ErrModel) {
		t.Errorf("redefining exp: %v", err)
	}
	if _, err := ppl.Parse("z := f(1)", ppl.WithUnary("f", func(float64) float64 { panic("no") }, nil)); !errors.Is(err, ppl.ErrPanic) {
		t.Errorf("a panic: %v", err)
	}
}

func TestSimulateReplacesTheObservations(t *testing.T) {
	p := mustBind(t, "data y; z ~ N(3, 4); w ~ N(z, 1) -> 0; for i in range(2) { obs(N(w, 1), y[i]) }; obs(N(z, 9), 0)", ppl.Data{"y": []int{0, 0}})
	r := rand.New(rand.NewPCG(1, 2))
	const runs = 2000
	var sum, squares float64
	for range runs {
		simulated, v, err := p.Simulate(r)
		if err != nil {
			t.Fatal(err)
		}
		wantDensity(t, simulated, v, gauss(v["z"], 3, 4)+gauss(v["w"], v["z"], 1)+gauss(v["y[0]"], v["w"], 1)+gauss(v["y[1]"], v["w"], 1)+gauss(v["obs.2"], v["z"], 9))
		sum, squares = sum+v["y[1]"], squares+(v["y[1]"]-3)*(v["y[1]"]-3)
	}
	if math.Abs(sum/runs-3) > 0.25 || math.Abs(squares/runs-6) > 0.9 {
		t.Errorf("y[1] has mean %v and variance %v, want 3 and 6", sum/runs, squares/runs)
	}
	if _, _, err := mustBind(t, "z ~ flat()", nil).Simulate(r); !errors.Is(err, ppl.ErrModel) {
		t.Errorf("a flat prior: %v", err)
	}
}

func TestBranchOnNaNFromAQuotientOrProcedure(t *testing.T) {
	undefined := ppl.WithUnary("f", func(float64) float64 { return math.NaN() }, nil)
	for _, value := range []string{"k / k", "f(k)"} {
		p, err := ppl.Parse("k ~ bernoulli(0.5); factor(if ("+value+" >= 0) -1 else -2)", undefined)
		if err != nil {
			t.Fatal(err)
		}
		if got, err := p.LogDensity(map[string]float64{"k": 0}); err != nil || math.Abs(got+2+math.Ln2) > 1e-12 {
			t.Errorf("%s: got %v, %v, want the else branch", value, got, err)
		}
	}
}
