package vec

import (
	"math"
	"slices"
	"testing"
)

func referenceNormalLogProb(x, mean, sd float64) float64 {
	if sd <= 0 || math.IsInf(sd, 0) || math.IsInf(mean, 0) {
		return nan
	}
	z := (x - mean) / sd
	return -z/2*z - referenceLog(sd) - math.Log(2*math.Pi)/2
}

func TestAddNormalLogProb(t *testing.T) {
	onEveryPath(t, func(t *testing.T) {
		check := func(n int, in [][]float64) {
			acc := fenced(t, slices.Repeat([]float64{3}, n))
			AddNormalLogProb(acc, in[0], in[1], in[2])
			for i, got := range acc {
				expect(t, "AddNormalLogProb", n, got, 3+referenceNormalLogProb(element(in[0], i), element(in[1], i), element(in[2], i)))
			}
		}
		forEveryShape(t, 3, func(n int, in [][]float64) {
			check(n, in)
			Abs(in[2], in[2])
			check(n, in)
		})
		for _, x := range specials {
			check(len(specials), [][]float64{specials, {0}, {x}})
			check(len(specials), [][]float64{{0}, {x}, specials})
		}
	})
}

func TestSquaredResiduals(t *testing.T) {
	onEveryPath(t, func(t *testing.T) {
		forEveryShape(t, 2, func(n int, in [][]float64) {
			r := func(i int) float64 { return (element(in[0], i) - element(in[1], i)) * 0.3 }
			for _, grad := range [][]float64{nil, fenced(t, slices.Repeat([]float64{3}, n))} {
				total, squares := SquaredResiduals(n, in[0], in[1], 0.3, grad)
				expect(t, "sum", n, total, sumOver(n, r))
				expect(t, "squares", n, squares, sumOver(n, func(i int) float64 { return r(i) * r(i) }))
				for i, got := range grad {
					expect(t, "gradient", n, got, 3+0.3*r(i))
				}
			}
		})
	})
}

func TestBernoulliLogitSum(t *testing.T) {
	onEveryPath(t, func(t *testing.T) {
		check := func(n int, y, logit []float64) {
			want := sumOver(n, func(i int) float64 { return -referenceSoftplus((1 - 2*element(y, i)) * element(logit, i)) })
			if len(y) == n || len(logit) == n {
				expect(t, "sum alone", n, BernoulliLogitSum(y, logit, nil), want)
			}
			grad := fenced(t, slices.Repeat([]float64{3}, n))
			expect(t, "sum", n, BernoulliLogitSum(y, logit, grad), want)
			for i, got := range grad {
				expect(t, "gradient", n, got, 3+element(y, i)-referenceSigmoid(element(logit, i)))
			}
		}
		forEveryShape(t, 2, func(n int, in [][]float64) {
			Greater(in[0], in[0], []float64{0})
			check(n, in[0], in[1])
		})
		for _, logit := range specials {
			for _, y := range []float64{0, math.Copysign(0, -1), 1} {
				check(37, slices.Repeat([]float64{y}, 37), []float64{logit})
			}
		}
		check(5000, make([]float64, 5000), []float64{0}) // the largest possible product
	})
}

func TestBinomialLogitSum(t *testing.T) {
	onEveryPath(t, func(t *testing.T) {
		check := func(n int, in [][]float64) {
			hits, misses, logit := in[0], in[1], in[2]
			want := sumOver(n, func(i int) float64 {
				return -element(hits, i)*referenceSoftplus(-element(logit, i)) - element(misses, i)*referenceSoftplus(element(logit, i))
			})
			for _, grad := range [][]float64{nil, fenced(t, slices.Repeat([]float64{3}, n))} {
				expect(t, "sum", n, BinomialLogitSum(n, hits, misses, logit, grad), want)
				for i, got := range grad {
					p := referenceSigmoid(element(logit, i))
					expect(t, "gradient", n, got, 3+element(hits, i)*(1-p)-element(misses, i)*p)
				}
			}
		}
		forEveryShape(t, 3, check)
		for _, logit := range specials {
			if math.Abs(logit) < 1e300 {
				check(9, [][]float64{{2}, {0}, {logit}})
				check(9, [][]float64{{1}, {3}, {logit}})
			}
		}
	})
}

func TestPoissonLogSum(t *testing.T) {
	onEveryPath(t, func(t *testing.T) {
		forEveryShape(t, 3, func(n int, in [][]float64) {
			y, logRate, offset := in[0], in[1], in[2]
			want := sumOver(n, func(i int) float64 {
				return element(y, i)*element(logRate, i) - math.Exp(element(logRate, i)) - element(offset, i)
			})
			for _, grad := range [][]float64{nil, fenced(t, slices.Repeat([]float64{3}, n))} {
				expect(t, "sum", n, PoissonLogSum(n, y, logRate, offset, grad), want)
				for i, got := range grad {
					expect(t, "gradient", n, got, 3+element(y, i)-math.Exp(element(logRate, i)))
				}
			}
		})
		for _, logRate := range []float64{-1e300, -750, 709, nan} {
			expect(t, "extreme", 1, PoissonLogSum(1, []float64{2}, []float64{logRate}, []float64{0}, nil), 2*logRate-math.Exp(logRate))
		}
	})
}
