package dist

import (
	"math"
	"slices"
	"testing"

	"github.com/metappl/metappl/internal/running/vec"
)

// Rows of one column take different methods here, and sit at the ends of each method's range.
func TestCountsOfUnlikeRowsFitTheirDistributions(t *testing.T) {
	const each = 30_000
	for _, rows := range [][]Dist{
		{New(Poisson, 0), New(Poisson, 1e-3), New(Poisson, 20), New(Poisson, 20.01), New(Poisson, 49_999), New(Poisson, 3e6)},
		{New(PoissonLog, negInf), New(PoissonLog, 0.5), New(PoissonLog, 5)},
		{
			New(Binomial, 0, 0.3), New(Binomial, 7, 0), New(Binomial, 7, 1), New(Binomial, 1, 0.5), New(Binomial, 40, 0.5),
			New(Binomial, 41, 0.5), New(Binomial, 1e9, 1e-8), New(Binomial, 99_990, 0.9997), New(Binomial, 2e5, 0.3),
		},
		{New(BinomialLogit, 12, 3), New(BinomialLogit, 500, -1), New(BinomialLogit, 30, 50)},
		{New(NegBinomial, 0, 2), New(NegBinomial, 4, 0.05), New(NegBinomial, 25, 3), New(NegBinomial, 300, 1e4)},
		{New(BetaBinomial, 100, 0.3, 0.7), New(BetaBinomial, 5, 4, 1)},
		{New(Geometric, 1), New(Geometric, 0.5), New(Geometric, 1e-7)},
	} {
		f, draws := rows[0].Family(), make(column, each*len(rows))
		p := make([]column, f.Arity())
		for k := range p {
			for _, d := range rows {
				p[k] = append(p[k], d.Param(k))
			}
			p[k] = slices.Repeat(p[k], each)
		}
		var r vec.Rand
		f.SampleColumn(draws, p, &r, new(Scratch))
		for row, d := range rows {
			var own []float64
			for i := row; i < len(draws); i += len(rows) {
				own = append(own, draws[i])
			}
			slices.Sort(own)
			if first, last := own[0], own[each-1]; !(d.LogProb(first) > negInf && d.LogProb(last) > negInf) {
				t.Fatalf("%v: the draws go from %v to %v", d, first, last)
			}
			for _, share := range []float64{0.002, 0.02, 0.1, 0.3, 0.5, 0.7, 0.9, 0.98, 0.998} {
				k := own[int(share*each)]
				below, _ := slices.BinarySearch(own, k+1)
				got, want := float64(below)/each, math.Exp(d.LogCDF(k))
				if !(math.Abs(got-want) <= 5*math.Sqrt(want*(1-want)/each)+3.0/each) {
					t.Errorf("%v: %v of the draws are at most %v, want %v", d, got, k, want)
				}
			}
		}
	}
}
