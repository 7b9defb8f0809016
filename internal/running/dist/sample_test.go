package dist

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/integrate/quad"
	"gonum.org/v1/gonum/stat"

	"github.com/metappl/metappl/internal/running/vec"
)

const drawCount = 40000

// eachSampler calls check with the draws of each way of sampling d.
func eachSampler(d Dist, check func(form string, draws []float64)) {
	draws, r := make([]float64, drawCount), rand.New(rand.NewPCG(6, 6))
	for i := range draws {
		draws[i] = d.Sample(r)
	}
	check("scalar", draws)
	var vr vec.Rand
	d.Family().SampleColumn(draws, columns(d.Params(), 1), &vr, new(Scratch))
	check("broadcast", draws)
	d.Family().SampleColumn(draws, columns(d.Params(), drawCount), &vr, new(Scratch))
	check("column", draws)
}

// mass returns P(lo < x <= hi) from the density, which the oracle vouches for.
func mass(d Dist, lo, hi float64) (sum float64) {
	density := func(x float64) float64 { return math.Exp(d.LogProb(x)) }
	if !d.Family().Discrete() {
		return quad.Fixed(density, lo, hi, 40, nil, 0)
	}
	for k := lo + 1; k <= hi; k++ {
		sum += density(k)
	}
	return sum
}

func TestDrawsFitTheDensity(t *testing.T) {
	for _, d := range examples {
		if !d.Family().Proper() {
			continue
		}
		// The bins come from a separate sample, so they do not depend on the counts.
		r, pilot := rand.New(rand.NewPCG(7, 7)), make([]float64, 2000)
		for i := range pilot {
			pilot[i] = d.Sample(r)
		}
		slices.Sort(pilot)
		var edges []float64
		if d.Family().Discrete() {
			edges = append(edges, pilot[0]-1)
		}
		for i := 20; i < len(pilot); i += 70 {
			edges = append(edges, pilot[i])
		}
		edges = slices.Compact(edges)
		expected := []float64{drawCount} // bin 0 is everything outside the edges
		for i := 1; i < len(edges); i++ {
			expected = append(expected, drawCount*mass(d, edges[i-1], edges[i]))
			expected[0] -= expected[i]
		}
		eachSampler(d, func(form string, draws []float64) {
			counts := make([]float64, len(edges))
			for _, x := range draws {
				bin, _ := slices.BinarySearch(edges, x)
				counts[bin%len(edges)]++
			}
			var chi2 float64
			for i, want := range expected {
				chi2 += (counts[i] - want) * (counts[i] - want) / max(want, 1e-3)
			}
			if df := float64(len(edges) - 1); !(chi2 < df+5*math.Sqrt(2*df)+12) {
				t.Errorf("%v, %s: chi-square %.1f on %v degrees of freedom", d, form, chi2, df)
			}
			mean, sd := d.Moments()
			gotMean, gotSD := stat.MeanStdDev(draws, nil)
			if sd < inf && !(math.Abs(gotMean-mean) < 5*sd/math.Sqrt(drawCount) && math.Abs(gotSD/sd-1) < 0.07) {
				t.Errorf("%v, %s: mean %v and sd %v, want %v and %v", d, form, gotMean, gotSD, mean, sd)
			}
		})
	}
}

func TestSmallShapesDoNotUnderflow(t *testing.T) {
	for _, c := range []struct {
		d            Dist
		lo, hi, mass float64
	}{
		{New(Gamma, 0.001, 0.001), 0, 1e-100, 0.789315},
		{New(InvGamma, 0.001, 0.001), 1e100, inf, 0.789315},
		{New(Beta, 0.001, 0.003), 0, 0.5, 0.750001},
		{New(Beta, 0.001, 0.003), 0.01, 0.99, 0.006856},
		{New(LogNormal, 0, 2000), 0, 1, 0.5},
		{New(StudentT, 0.001, 0, 0.1), 0, inf, 0.5},
		{New(Weibull, 0.001, 1), 0, 1, 1 - 1/math.E},
		{New(Categorical, 0, 3, 0, 1, 0), 0, 2, 0.75},
	} {
		eachSampler(c.d, func(form string, draws []float64) {
			var inside float64
			for _, x := range draws {
				if logp := c.d.LogProb(x); !(math.Abs(logp) < inf) {
					t.Fatalf("%v, %s: drew %v, of log density %v", c.d, form, x, logp)
				}
				inside += indicator(c.lo < x && x < c.hi) / drawCount
			}
			if math.Abs(inside-c.mass) > 5*math.Sqrt(c.mass*(1-c.mass)/drawCount) {
				t.Errorf("%v, %s: %v of the draws are in (%v, %v), want %v", c.d, form, inside, c.lo, c.hi, c.mass)
			}
		})
	}
}

func TestColumnDrawsAreNaNExactlyWhenInvalid(t *testing.T) {
	r := rand.New(rand.NewPCG(8, 8))
	var vr vec.Rand
	var s Scratch
	for _, d := range examples {
		f, row, draws := d.Family(), d.Params(), make([]float64, 9)
		for range 400 {
			_, p := randomColumns(d, len(draws), true, r)
			f.SampleColumn(draws, p, &vr, &s)
			for i, x := range draws {
				lo, hi := f.Support(gather(row, p, i))
				if invalid := f.Check(row) != nil || !f.Proper(); math.IsNaN(x) != invalid || x < lo || x > hi {
					t.Fatalf("%v: drew %v", New(f, row...), x)
				}
			}
		}
	}
}
