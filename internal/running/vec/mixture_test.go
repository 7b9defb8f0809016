package vec

import (
	"math"
	"slices"
	"testing"
)

func TestBell(t *testing.T) {
	onEveryPath(t, func(t *testing.T) {
		check := func(n int, in [][]float64) {
			dst := fenced(t, make([]float64, n))
			Bell(dst, in[0], in[1], 2)
			for i, got := range dst {
				r := 2 * (element(in[0], i) - element(in[1], i))
				expect(t, "its log", n, math.Log(got), -min(r*r, 500))
			}
		}
		forEveryShape(t, 2, check)
		check(len(specials), [][]float64{specials, {0}})
	})
}

func TestWeightedResiduals(t *testing.T) {
	onEveryPath(t, func(t *testing.T) {
		forEveryShape(t, 3, func(_ int, in [][]float64) {
			n := len(in[0])
			if n == 1 {
				in = [][]float64{in[0], {2}, {3}}
			}
			var got [3]float64
			got[0], got[1], got[2] = WeightedResiduals(in[0], in[1], in[2], 0.5, 0.3)
			for power := range got {
				expect(t, "a moment", n, got[power], sumOver(n, func(i int) float64 {
					return in[0][i] * element(in[1], i) * math.Pow(0.3*(element(in[2], i)-0.5), float64(power))
				}))
			}
		})
	})
}

func TestLogSum(t *testing.T) {
	onEveryPath(t, func(t *testing.T) {
		forEveryShape(t, 1, func(_ int, in [][]float64) {
			a := in[0]
			Exp(a, a)
			expect(t, "LogSum", len(a), LogSum(a), sumOver(len(a), func(i int) float64 { return math.Log(a[i]) }))
		})
		expect(t, "the largest mantissas", 3000, LogSum(slices.Repeat([]float64{2 - 0x1p-52}, 3000)), 3000*math.Ln2)
		for _, x := range specials {
			want := nan
			if x > 1e-190 && x < 1e190 {
				want = math.Log(x)
			}
			for at := range 19 {
				a := slices.Repeat([]float64{1}, 19)
				a[at] = x
				expect(t, "a special value", 19, LogSum(a), want)
			}
		}
	})
}
