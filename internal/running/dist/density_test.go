package dist

import (
	"encoding/json"
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"testing"
)

// near compares with a relative tolerance. NaN matches NaN.
func near(got, want, tolerance float64) bool {
	if math.IsNaN(want) || math.IsInf(want, 0) {
		return got == want || math.IsNaN(got) && math.IsNaN(want)
	}
	return math.Abs(got-want) <= tolerance*max(1, math.Abs(want))
}

// columns repeats each parameter n times.
func columns(p []float64, n int) []column {
	var c []column
	for _, v := range p {
		c = append(c, slices.Repeat([]float64{v}, n))
	}
	return c
}

// typical returns a point well inside the support.
func typical(d Dist, r *rand.Rand) float64 {
	if !d.Family().Proper() {
		return 1 + r.Float64()
	}
	return d.Sample(r)
}

func TestOracle(t *testing.T) {
	file, err := os.ReadFile("testdata/densities.json")
	if err != nil {
		t.Fatal(err)
	}
	var rows []struct {
		Dist   string
		Params []float64
		X      float64
		Logp   any
	}
	if err := json.Unmarshal(file, &rows); err != nil || len(rows) != 299 {
		t.Fatalf("read %d rows: %v", len(rows), err)
	}
	var s Scratch
	for _, row := range rows {
		f, ok := Lookup(row.Dist)
		if !ok {
			t.Fatalf("no family %s", row.Dist)
		}
		want, ok := row.Logp.(float64)
		if !ok {
			want = negInf
		}
		check := func(form string, got float64) {
			if !near(got, want, 1e-9) {
				t.Errorf("%v at %v, %s: got %v, want %v", New(f, row.Params...), row.X, form, got, want)
			}
		}
		check("scalar", New(f, row.Params...).LogProb(row.X))
		const n = 19
		for _, size := range [][2]int{{1, 1}, {1, n}, {n, 1}, {n, n}} {
			x, p, acc := slices.Repeat([]float64{row.X}, size[0]), columns(row.Params, size[1]), make([]float64, n)
			f.AddLogProb(acc, x, p, &s)
			check(fmt.Sprint("column ", size), acc[n-1])
			check(fmt.Sprint("sum ", size), f.SumLogProb(n, x, p, nil, nil, &s)/n)
		}
	}
}

func TestEdges(t *testing.T) {
	die := New(Categorical, 1, 1, 1, 1, 1, 1)
	for _, c := range []struct {
		d       Dist
		x, want float64
	}{
		{die, 0, -1.791759469228}, {die, 5, -1.791759469228}, {die, 6, negInf}, {die, -1, negInf},
		{New(Beta, 1, 8), 0, 2.079441541680}, {New(Beta, 1, 1), 0, 0}, {New(Beta, 1, 1), 1, 0},
		{New(Gamma, 0.5, 1), 0, negInf}, {New(NormalVar, 1, 4), 3, -2.112085713765},
		{New(PoissonLog, negInf), 0, 0}, {New(PoissonLog, negInf), 1, negInf}, {New(PoissonLog, inf), 1, nan},
		{New(BernoulliLogit, inf), 1, 0}, {New(BernoulliLogit, inf), 0, negInf},
		{New(BinomialLogit, 5, negInf), 0, 0}, {New(BinomialLogit, 5, inf), 5, 0}, {New(BinomialLogit, 5000, inf), 7, negInf},
		{New(Flat), -3, 0}, {New(HalfFlat), 3, 0}, {New(HalfFlat), -3, negInf},
		{New(Normal, 0, 1), inf, negInf}, {New(Normal, 0, 1), nan, nan}, {New(Normal, 0), 0, nan}, {Dist{}, 0, nan},
	} {
		if got := c.d.LogProb(c.x); !near(got, c.want, 1e-11) {
			t.Errorf("%v at %v: got %v, want %v", c.d, c.x, got, c.want)
		}
	}
}

var extremes = []float64{nan, negInf, -huge, -1e10, -1, -1e-300, 0, 1e-300, 1e-9, 0.5, 1, 2, 7, 1e10, 1e300, inf}

func TestNaNExactlyWhenInvalid(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 1))
	for _, f := range Families() {
		p := make([]float64, max(f.Arity(), -2*f.Arity()))
		for range 3000 {
			for k := range p {
				p[k] = extremes[r.IntN(len(extremes))]
			}
			x, invalid := extremes[r.IntN(len(extremes))], f.Check(p) != nil
			if got := f.LogProb(x, p); math.IsNaN(got) != (invalid || math.IsNaN(x)) || got == inf {
				t.Fatalf("%v at %v: got %v; Check gives %v", New(f, p...), x, got, f.Check(p))
			}
			if got := f.Sample(r, p); math.IsNaN(got) != (invalid || !f.Proper()) {
				t.Fatalf("%v: drew %v; Check gives %v", New(f, p...), got, f.Check(p))
			}
		}
	}
}

func TestGradientsMatchFiniteDifferences(t *testing.T) {
	r := rand.New(rand.NewPCG(2, 2))
	for _, d := range examples {
		f, p := d.Family(), d.Params()
		for range 20 {
			x, dp := typical(d, r), slices.Repeat([]float64{nan}, len(p))
			logp, dx := f.Grad(x, p, dp)
			if logp != d.LogProb(x) {
				t.Errorf("%v at %v: Grad gives the density %v", d, x, logp)
			}
			check := func(name string, got float64, v *float64, whole bool) {
				want := 0.0
				if at, h := *v, 1e-6*math.Abs(*v); !whole {
					if at == 0 {
						h = 1e-6
					}
					*v = at + h
					want = f.LogProb(x, p)
					*v = at - h
					want = (want - f.LogProb(x, p)) / (2 * h)
					*v = at
				}
				if !near(got, want, 1e-4) {
					t.Errorf("%v at %v: derivative in %s is %v, want %v", d, x, name, got, want)
				}
			}
			check("x", dx, &x, f.Discrete())
			for k := range p {
				check(fmt.Sprint("parameter ", k), dp[k], &p[k], f.Whole(k))
			}
		}
	}
}

func TestCheckNamesTheParameter(t *testing.T) {
	for want, d := range map[string]Dist{
		"the sd of normal must be positive":           New(Normal, 0, -1),
		"the number of trials of binomial must be a":  New(Binomial, 2.5, 0.5),
		"weight 1 of categorical":                     New(Categorical, 1, -1),
		"at least one positive weight":                New(Categorical),
		"must be below the upper bound":               New(Uniform, 1, 1),
		"takes 2 parameters (shape, rate), but has 4": New(Gamma, 1, 2, 3, 4),
	} {
		if err := d.Check(); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%v: got %v, want %q", d, err, want)
		}
	}
}

func TestSupport(t *testing.T) {
	for _, c := range []struct {
		d      Dist
		lo, hi float64
	}{
		{New(Uniform, 2, nan), 2, inf}, {New(Uniform, nan, 3), negInf, 3}, {New(Binomial, 7, nan), 0, 7},
		{New(BinomialLogit, nan, 0), 0, inf}, {New(Categorical, nan, nan, nan), 0, 2}, {New(Beta, nan, nan), 0, 1},
	} {
		if lo, hi := c.d.Support(); lo != c.lo || hi != c.hi {
			t.Errorf("%v: got [%v, %v], want [%v, %v]", c.d, lo, hi, c.lo, c.hi)
		}
	}
}
