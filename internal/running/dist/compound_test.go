package dist

import (
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"gonum.org/v1/gonum/stat"

	"github.com/metappl/metappl/internal/running/vec"
)

func wrapped(w Wrapper, d Dist, own ...float64) Dist {
	f, err := Wrap(w, Part{d.Family(), d.NumParams()})
	if err != nil {
		panic(err)
	}
	return New(f, append(own, d.Params()...)...)
}

func mixed(weights []float64, members ...Dist) Dist {
	var parts []Part
	for _, d := range members {
		parts, weights = append(parts, Part{d.Family(), d.NumParams()}), append(weights, d.Params()...)
	}
	f, err := Mixture(parts)
	if err != nil {
		panic(err)
	}
	return New(f, weights...)
}

// compounds has a member of each kind, over each kind of part, and some that are far in a tail.
func compounds() []Dist {
	normal, poisson, zero := New(Normal, 1, 2), New(Poisson, 3.5), New(DiscreteUniform, 0, 0)
	two := mixed([]float64{0.3, 0.7}, New(Normal, -2, 1), New(Normal, 3, 0.5))
	inflated := mixed([]float64{0.2, 0.8}, zero, New(Gamma, 2, 1))
	return []Dist{
		wrapped(Truncated, normal, -1, 2.5), wrapped(BoundedBelow, normal, 81, inf), wrapped(BoundedAbove, normal, negInf, -30),
		wrapped(Truncated, New(StudentT, 7, 1, 2), 0.5, inf), wrapped(Truncated, New(Gamma, 3.5, 2), 500, 501),
		wrapped(Truncated, New(Beta, 2, 5), -1, 0.2), wrapped(Truncated, poisson, 1, inf), wrapped(Truncated, poisson, 40, 43),
		wrapped(Truncated, New(Categorical, 2, 0.5, 5, 3), 1, 2), wrapped(Truncated, two, 0, inf), wrapped(Truncated, inflated, 0, 3),
		wrapped(Censored, normal, -1, 2.5), wrapped(Censored, New(Weibull, 1.7, 2), 0, 2), wrapped(Censored, poisson, 2, 5),
		wrapped(Censored, New(LogNormal, 0.5, 0.7), 1, inf), wrapped(Censored, two, negInf, 3),
		wrapped(Censored, wrapped(Truncated, New(Exponential, 2), 1, inf), 0, 1.5),
		wrapped(Least, normal, 3), wrapped(Least, New(Gamma, 3.5, 2), 40), wrapped(Truncated, wrapped(Least, normal, 2), 4, inf),
		two, inflated, mixed([]float64{0.4, 0.6}, zero, poisson), mixed([]float64{0.4, 0.6}, zero, wrapped(Truncated, poisson, 1, inf)),
		mixed([]float64{0.1, 0.5, 0.4}, New(Laplace, 0, 1), New(Uniform, -3, 5), normal),
		mixed([]float64{0.5, 0.5}, New(Categorical, 1, 2, 3), New(Categorical, 3, 1, 1)),
		mixed([]float64{0.5, 0.5}, wrapped(Censored, normal, 0, 2), New(Normal, 0, 1)),
	}
}

func TestCompoundColumnsMatchScalars(t *testing.T) {
	var s Scratch
	r, members := rand.New(rand.NewPCG(11, 11)), compounds()
	draws := map[Family]Dist{}
	for _, d := range []Dist{
		New(Normal, 1, 2), New(LogNormal, 0.5, 0.7), New(Weibull, 1.7, 2), New(Exponential, 2), New(Poisson, 3),
		New(Logistic, 1, 2), New(Laplace, 1, 2), New(Cauchy, 1, 2), New(Gumbel, 1, 2), New(HalfNormal, 2), New(HalfCauchy, 2),
		New(Pareto, 1.5, 3),
	} {
		for _, side := range []Wrapper{LowerTail, UpperTail} {
			members = append(members, wrapped(side, d))
			draws[wrapped(side, d).Family()] = d
		}
	}
	for _, d := range members {
		f, source := d.Family(), d
		if f.isTail() {
			source = draws[f]
		}
		for trial := range 40 {
			n := []int{1, 5, 8, 37, blockRows + 9}[trial%5]
			x, p := make(column, []int{1, n, n}[r.IntN(3)]), columns(d.Params(), 1)
			for i := range x {
				if x[i] = source.Sample(r); trial%8 == 7 && r.IntN(len(x)) == 0 {
					x[i] = extremes[r.IntN(len(extremes))]
				}
			}
			for k := range p {
				if owner, _ := f.Owner(k); r.IntN(2) == 0 && trial > 4 && !math.IsInf(p[k][0], 0) {
					p[k] = slices.Repeat(p[k], n)
					for i := range p[k] {
						if !owner.Compound() && !f.Whole(k) {
							p[k][i] *= 1 + 0.01*r.Float64()
						}
					}
				}
			}
			// A density that is not finite has no gradient to compare.
			if sum := f.SumLogProb(n, x, p, nil, nil, &s); sum-sum != 0 {
				acc := make(column, n)
				if f.AddLogProb(acc, x, p, &s); !near(vec.Sum(acc), sum, 0) {
					t.Errorf("%v: the rows sum to %v, not %v", d, vec.Sum(acc), sum)
				}
			} else if err := compareColumns(f, n, x, p, trial%4 < 2, r, &s); err != "" {
				t.Errorf("%v, %d rows: %s", d, n, err)
				break
			}
		}
	}
}

// checkGradient compares a gradient with central differences, in all that is neither whole, infinite nor an atom.
func checkGradient(t *testing.T, d Dist, x float64, fixedX bool) {
	f, p := d.Family(), d.Params()
	dp := make([]float64, len(p))
	logp, dx := f.Grad(x, p, dp)
	if logp == negInf {
		return
	}
	check := func(k int, got float64, v *float64, h float64) {
		at := *v
		*v = at + h
		want := f.LogProb(x, p)
		*v = at - h
		want, *v = (want-f.LogProb(x, p))/(2*h), at
		// A truncation far in a tail subtracts logarithms near 1,000.
		rounding := 1e-13*math.Abs(logp) + 1e-14
		if strings.Contains(f.String(), "truncated") {
			rounding += 5e-12
		}
		if !(math.Abs(got-want) <= 1e-4*math.Abs(want)+rounding/h) {
			t.Errorf("%v at %v: derivative %d is %v, want %v", d, x, k, got, want)
		}
	}
	if !fixedX {
		check(atX, dx, &x, 1e-7*math.Abs(x))
	}
	for k := range p {
		owner, place := f.Owner(k)
		bound := owner.Compound() && owner.Wrapper() != Mixes && place < 2
		if !f.Whole(k) && !math.IsInf(p[k], 0) && !(bound && (!owner.base().continuous() || p[k] == x)) {
			check(k, dp[k], &p[k], 1e-7*max(math.Abs(p[k]), 1))
		}
	}
}

func TestCompoundGradientsMatchFiniteDifferences(t *testing.T) {
	r := rand.New(rand.NewPCG(12, 12))
	for _, d := range slices.Concat(compounds(), examples) {
		for i := 0; i < 6 && d.Family().Proper(); i++ {
			x := d.Sample(r)
			if lo, hi := d.Support(); d.Family().continuous() && min(x-lo, hi-x) < 1e-3 {
				continue
			}
			atom := d.Family().hasAtom(x, d.Params())
			if d.Family().Compound() {
				checkGradient(t, d, x, atom)
			}
			checkGradient(t, wrapped(LowerTail, d), x, atom)
			checkGradient(t, wrapped(UpperTail, d), x, atom)
		}
	}
}

// The table's points are as far out as 1e-300 and beyond.
func TestFarTailsHaveGradients(t *testing.T) {
	for _, row := range tailTable(t) {
		f, side, tail := row.Family(), LowerTail, row.lower
		if row.upper < row.lower {
			side, tail = UpperTail, row.upper
		}
		p, tailed := row.Params(), wrapped(side, row.Dist).Family()
		dp := make([]float64, len(p))
		if _, dx := tailed.Grad(row.x, p, dp); tail > -1e6 && !f.Discrete() && row.logp-tail < 700 {
			if want := math.Exp(row.logp - tail); !relativelyNear(math.Abs(dx), want, 1e-8-1e-12*tail) {
				t.Errorf("%v at %v: the tail's slope is %v, want %v", row.Dist, row.x, dx, want)
			}
		}
		for k, at := range p {
			h := 1e-6 * math.Abs(at)
			if h < 1e-50 || row.x != 0 && math.Abs(row.x) < tiny { // a step of a fixed size is then too long
				continue
			}
			slope := func(h float64) float64 {
				return (with(wrapped(side, row.Dist), k, at+h).LogProb(row.x) - with(wrapped(side, row.Dist), k, at-h).LogProb(row.x)) / (2 * h)
			}
			// Two steps agree unless the point is within them of a bound, or the tail is too flat to difference.
			want := slope(h)
			clear := math.Abs(want) > max(1e-9*-tail/h, 1e-50) && math.Abs(want) < inf && relativelyNear(want, slope(h/3), 1e-6)
			if clear && !f.Whole(k) && !relativelyNear(dp[k], want, 1e-5) {
				t.Errorf("%v at %v: the tail's derivative %d is %v, want %v", row.Dist, row.x, k, dp[k], want)
			}
		}
	}
}

func TestCompoundDrawsFitTheirTails(t *testing.T) {
	const n = 4000
	r, vr, draws := rand.New(rand.NewPCG(13, 13)), new(vec.Rand), make([]float64, n)
	for _, d := range compounds() {
		d.Family().SampleColumn(draws[:n/2], columns(d.Params(), 1), vr, new(Scratch))
		for i := range draws[n/2:] {
			draws[n/2+i] = d.Sample(r)
		}
		for _, u := range []float64{0.03, 0.25, 0.5, 0.8, 0.98} {
			x, count := d.Quantile(u), 0.0
			share := math.Exp(d.LogCDF(x))
			for _, y := range draws {
				count += indicator(y <= x)
			}
			if !(math.Abs(count/n-share) <= 4.5*math.Sqrt(share*(1-share)/n)) {
				t.Errorf("%v: %v of the draws are at most %v, want %v", d, count/n, x, share)
			}
			if before := math.Exp(d.LogCDF(x - 1e-9)); !(before <= u+1e-9 && share >= u-1e-9) {
				t.Errorf("%v: the quantile of %v is %v, where the CDF goes from %v to %v", d, u, x, before, share)
			}
			if lo := d.Quantile(u - 0.02); !d.Family().Mixed() && x-lo < 0.3 && !near(mass(d, lo, x), share-math.Exp(d.LogCDF(lo)), 1e-6) {
				t.Errorf("%v: the density has a mass of %v from %v to %v", d, mass(d, lo, x), lo, x)
			}
		}
		mean, sd := d.Moments()
		if got, spread := stat.MeanStdDev(draws, nil); !(math.Abs(got-mean) < 4.5*sd/math.Sqrt(n) && math.Abs(spread/sd-1) < 0.15) {
			t.Errorf("%v: mean %v and sd %v, want %v and %v", d, got, spread, mean, sd)
		}
	}
}

func TestCompoundsAreNaNExactlyWhenInvalid(t *testing.T) {
	r := rand.New(rand.NewPCG(14, 14))
	for _, d := range compounds() {
		for range 60 {
			e := with(d, r.IntN(d.NumParams()), extremes[r.IntN(len(extremes))])
			x, invalid := d.Sample(r), e.Check() != nil
			if math.IsNaN(e.LogProb(x)) != invalid || math.IsNaN(e.LogCDF(x)) != invalid || invalid && !math.IsNaN(e.Sample(r)) {
				t.Errorf("%v at %v: log density %v and log CDF %v, but Check gives %v", e, x, e.LogProb(x), e.LogCDF(x), e.Check())
				break
			}
		}
	}
}

func TestCompoundsPrintAndHaveLimits(t *testing.T) {
	d := wrapped(Censored, mixed([]float64{0.5, 0.5}, New(Categorical, 1, 2), New(Poisson, 3)), 0, 4)
	if want := "censored(mixture([0.5, 0.5], [categorical(1, 2), poisson(3)]), 0, 4)"; d.String() != want {
		t.Errorf("got %v, want %v", d, want)
	}
	if _, err := Mixture(slices.Repeat([]Part{{Normal, 2}}, countMask+1)); err == nil {
		t.Error("a count overflowed")
	}
	if _, err := Mixture(slices.Repeat([]Part{{Normal, 2}, {Poisson, 1}}, 40)); err == nil {
		t.Error("the codes overflowed")
	}
}
