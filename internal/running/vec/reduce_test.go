package vec

import (
	"math"
	"slices"
	"testing"
)

func TestReductions(t *testing.T) {
	onEveryPath(t, func(t *testing.T) {
		forEveryShape(t, 2, func(n int, in [][]float64) {
			a, b := in[0], in[1]
			product := func(i int) float64 { return element(a, i) * element(b, i) }
			exp := func(i int) float64 { return math.Exp(element(a, i) - 2) }
			square := func(i int) float64 { return exp(i) * exp(i) }
			expect(t, "SumProduct", n, SumProduct(n, a, b), sumOver(n, product))
			if len(a) == n || len(b) == n {
				expect(t, "Dot", n, Dot(a, b), sumOver(n, product))
			}

			dst := fenced(t, slices.Repeat([]float64{3}, n))
			AddProduct(dst, a, b)
			for i, got := range dst {
				expect(t, "AddProduct", n, got, 3+product(i))
			}

			total, squares := ExpShift(dst, a, 2)
			expect(t, "ExpShift sum", n, total, sumOver(n, exp))
			expect(t, "ExpShift squares", n, squares, sumOver(n, square))
			for i, got := range dst {
				expect(t, "ExpShift", n, got, exp(i))
			}

			n = len(a)
			total, squares = SumExp(a, 2)
			expect(t, "SumExp sum", n, total, sumOver(n, exp))
			expect(t, "SumExp squares", n, squares, sumOver(n, square))
			expect(t, "Sum", n, Sum(a), sumOver(n, func(i int) float64 { return a[i] }))
			expect(t, "MaxOf", n, MaxOf(a), slices.Max(append(a, -inf)))
			expect(t, "AllFinite", n, indicator(AllFinite(a)), 1)
		})
	})
}

func TestReductionsSeeASpecialValueAnywhere(t *testing.T) {
	onEveryPath(t, func(t *testing.T) {
		for _, n := range []int{1, 3, 8, 13, 45, 77} {
			for at := range n {
				for _, x := range []float64{nan, inf, -inf, -5e-324, -math.MaxFloat64} {
					a, adjoint := slices.Repeat([]float64{-2}, n), slices.Repeat([]float64{1}, n)
					a[at] = x
					rest := -2 * float64(n-1)
					expect(t, "Sum", n, Sum(a), rest+x)
					expect(t, "MaxOf", n, MaxOf(a), slices.Max(a))
					expect(t, "AllFinite", n, indicator(AllFinite(a)), indicator(!math.IsNaN(x) && !math.IsInf(x, 0)))
					total, _ := SumExp(a, -2)
					expect(t, "SumExp", n, total, float64(n-1)+math.Exp(x+2))
					expect(t, "SumProduct", n, SumProduct(n, adjoint, a), rest+x)
					expect(t, "SumProduct of a special adjoint", n, SumProduct(n, a, adjoint), rest+x)
					expect(t, "SumProduct with a broadcast", n, SumProduct(n, adjoint, []float64{x}), float64(n)*x)

					adjoint[at] = 0
					expect(t, "SumProduct with a zero adjoint", n, SumProduct(n, adjoint, a), rest)
					dst := slices.Repeat([]float64{7}, n)
					AddProduct(dst, adjoint, a)
					expect(t, "AddProduct with a zero adjoint", n, dst[at], 7)
				}
			}
		}
	})
}
