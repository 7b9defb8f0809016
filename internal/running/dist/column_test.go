package dist

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/metappl/metappl/internal/running/vec"
)

// randomColumns returns x and parameters around d's. Each is broadcast with
// probability 1/2. If wild, a few values are replaced by extremes.
func randomColumns(d Dist, n int, wild bool, r *rand.Rand) (x column, p []column) {
	fill := func(value func() float64) column {
		c := make(column, []int{1, n}[r.IntN(2)])
		for i := range c {
			c[i] = value()
			if wild && r.IntN(2*len(c)+2) == 0 {
				c[i] = extremes[r.IntN(len(extremes))]
			}
		}
		return c
	}
	for k, v := range d.Params() {
		p = append(p, fill(func() float64 {
			if d.Family().Whole(k) {
				return v + float64(r.IntN(3))
			}
			return v * (1 + 0.1*r.Float64())
		}))
	}
	return fill(func() float64 { return typical(d, r) }), p
}

// ones returns gradients for the operands, which start at 1 to show that they
// are added to. Some are nil.
func ones(operands []column, r *rand.Rand) []column {
	d := make([]column, len(operands))
	for k, c := range operands {
		if r.IntN(3) > 0 {
			d[k] = slices.Repeat([]float64{1}, len(c))
		}
	}
	return d
}

func TestColumnsMatchScalars(t *testing.T) {
	var s Scratch
	for _, path := range vec.Paths() {
		restore := vec.Use(path)
		r := rand.New(rand.NewPCG(3, 3))
		for _, d := range examples {
			for trial := range 240 {
				n := []int{1, 2, 5, 8, 8, 37, 37, blockRows + 1, 8, 2*blockRows + 9}[trial%10]
				x, p := randomColumns(d, n, trial%3 == 0, r)
				if err := compareColumns(d.Family(), n, x, p, trial%4 < 2, r, &s); err != "" {
					t.Errorf("%v, %v, %d rows: %s", path, d, n, err)
					break
				}
			}
		}
		restore()
	}
}

func compareColumns(f Family, n int, x column, p []column, weighted bool, r *rand.Rand, s *Scratch) string {
	got := ones(append([]column{x}, p...), r)
	want := make([]column, len(got))
	for k := range got {
		want[k] = slices.Clone(got[k])
	}
	acc, weight := slices.Repeat([]float64{1}, n), slices.Repeat([]float64{1}, n)
	f.AddLogProb(acc, x, p, s)
	var sum float64
	row, dRow := make([]float64, len(p)), make([]float64, 1+len(p))
	extreme := false
	for i := range n {
		var logp float64
		logp, dRow[0] = f.Grad(x[index(x, i)], gather(row, p, i), dRow[1:])
		if !near(acc[i], 1+logp, 1e-9) {
			return fmt.Sprintf("at %v given %v, AddLogProb gives %v, want %v", x[index(x, i)], row, acc[i]-1, logp)
		}
		sum += logp
		if weighted {
			weight[i] = r.NormFloat64()
			if math.IsNaN(logp) || r.IntN(4) == 0 {
				weight[i] = 0
			}
		}
		for k, d := range want {
			if d != nil {
				d[index(d, i)] += times(weight[i], dRow[k])
				extreme = extreme || math.Abs(dRow[k]) > 1e100
			}
		}
	}
	if weighted {
		f.AddGrad(weight, x, p, got[0], got[1:], s)
	} else if total := sumEitherWay(f, n, x, p, got, s); !near(total, sum, 1e-8) {
		return fmt.Sprintf("SumLogProb gives %v, want %v", total, sum)
	}
	if extreme { // sums of such derivatives overflow or cancel, depending on their order
		return ""
	}
	for k := range got {
		for i := range got[k] {
			if !near(got[k][i], want[k][i], 1e-5) {
				return fmt.Sprintf("gradient %d at %v given %v is %v, want %v", k, x[index(x, i)], gather(row, p, i), got[k][i], want[k][i])
			}
		}
	}
	return ""
}

// sumEitherWay goes through Outcomes if x has no gradient.
func sumEitherWay(f Family, n int, x column, p, gradients []column, s *Scratch) float64 {
	if gradients[0] != nil {
		return f.SumLogProb(n, x, p, gradients[0], gradients[1:], s)
	}
	known := make([]column, len(p))
	for k := range p {
		if gradients[1+k] == nil {
			known[k] = p[k]
		}
	}
	return f.Outcomes(n, x, known, s).SumLogProb(p, gradients[1:], s)
}

func TestNoAllocation(t *testing.T) {
	var s Scratch
	var vr vec.Rand
	r := rand.New(rand.NewPCG(4, 4))
	for _, d := range examples {
		const n = 300
		f, params := d.Family(), d.Params()
		x, p, dx, dp, acc := make(column, n), columns(params, 1), make(column, n), columns(params, 1), make(column, n)
		for i := range x {
			x[i] = typical(d, r)
		}
		standard, dScale := []column{{0}, {1}}, []column{nil, {0}}
		run := func() {
			New(f, params...).LogProb(d.Sample(r))
			New(Gamma, 1, 2).LogProb(1)
			f.AddLogProb(acc, x, p, &s)
			f.SumLogProb(n, x, p, dx, dp, &s)
			f.AddGrad(x, x, p, dx, dp, &s)
			f.SampleColumn(acc, p, &vr, &s)
			Cauchy.SumLogProb(n, x, standard, dx, dScale, &s)
		}
		run()
		if allocs := testing.AllocsPerRun(5, run); allocs != 0 {
			t.Errorf("%v: %v allocations", d, allocs)
		}
	}
}

// BenchmarkColumns reports the time per row, with broadcast parameters for a
// continuous family and a column as the last parameter of a discrete one.
func BenchmarkColumns(b *testing.B) {
	var s Scratch
	var vr vec.Rand
	r := rand.New(rand.NewPCG(5, 5))
	for i, d := range examples {
		f := d.Family()
		if i > 0 && examples[i-1].Family() == f || !f.Proper() {
			continue
		}
		for _, n := range []int{1, 8, 1024} {
			x, p, dx, acc := make(column, n), columns(d.Params(), 1), make(column, n), make(column, n)
			var dp []column
			if last := len(p) - 1; f.Discrete() && f != NegBinomial {
				p[last], dx, dp = slices.Repeat(p[last], n), nil, make([]column, len(p))
				dp[last] = make(column, n)
			}
			f.SampleColumn(x, columns(d.Params(), 1), &vr, &s)
			run := func(name string, call func()) {
				b.Run(fmt.Sprintf("%v/%s/%d", f, name, n), func(b *testing.B) {
					for range b.N {
						call()
					}
					b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(b.N*n), "ns/row")
				})
			}
			run("gradient", func() { f.SumLogProb(n, x, p, dx, dp, &s) })
			if n == 1 {
				run("scalar", func() { d.LogProb(d.Sample(r)) })
			} else if n > 8 {
				run("density", func() { f.AddLogProb(acc, x, p, &s) })
				run("sample", func() { f.SampleColumn(acc, p, &vr, &s) })
			}
		}
	}
}

func TestGammaColumnsMatchTheFunctions(t *testing.T) {
	var s Scratch
	x := column{1e-300, 1, 2}
	for v := 1e-9; v < 1e5; v *= 1.3 {
		x = append(x, v)
	}
	values, slopes := s.lgamma(x), s.digamma(x)
	for i, v := range x {
		if !near(values[i], lgamma(v), 2e-14) || !near(slopes[i], digamma(v), 1e-10) {
			t.Errorf("at %v: %v and %v, want %v and %v", v, values[i], slopes[i], lgamma(v), digamma(v))
		}
	}
}
