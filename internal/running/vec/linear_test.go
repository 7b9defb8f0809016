package vec

import (
	"math/rand/v2"
	"slices"
	"testing"
)

func TestLinearAlgebra(t *testing.T) {
	onEveryPath(t, func(t *testing.T) {
		rng := rand.New(rand.NewPCG(5, 6))
		for _, n := range testLengths {
			for count := range 12 {
				offset := count % 3
				coef, a := randomColumn(t, rng, count), randomColumn(t, rng, n)
				var cols [][]float64
				var matrix []float64
				for k := range count {
					cols = append(cols, randomColumn(t, rng, offset+n))
					matrix = append(matrix, cols[k][offset:]...)
				}

				dst := randomColumn(t, rng, n)
				Linear(dst, 0.5, coef, cols, offset)
				for i, got := range dst {
					expect(t, "Linear", n, got, 0.5+sumOver(count, func(k int) float64 { return coef[k] * cols[k][offset+i] }))
				}

				out, product := fenced(t, coef), randomColumn(t, rng, count)
				Dots(out, a, cols, offset)
				MatVec(product, fenced(t, matrix), a)
				for k := range count {
					want := sumOver(n, func(i int) float64 { return a[i] * cols[k][offset+i] })
					expect(t, "Dots", n, out[k], coef[k]+want)
					expect(t, "MatVec", n, product[k], want)
				}
			}
		}
	})
}

func TestGatherAndScatterAdd(t *testing.T) {
	onEveryPath(t, func(t *testing.T) {
		rng := rand.New(rand.NewPCG(7, 8))
		forEveryShape(t, 1, func(n int, in [][]float64) {
			for _, groups := range []int{1, 3, 16, 17, 90} {
				for _, sorted := range []bool{false, true} {
					index := make([]int32, n)
					for i := range index {
						index[i] = rng.Int32N(int32(groups))
					}
					if sorted {
						slices.Sort(index)
					}
					table, dst := randomColumn(t, rng, groups), randomColumn(t, rng, n)
					Gather(dst, table, index)
					want := slices.Clone(table)
					for i, j := range index {
						expect(t, "Gather", n, dst[i], table[j])
						want[j] += element(in[0], i)
					}
					ScatterAdd(table, in[0], index)
					for j, got := range table {
						expect(t, "ScatterAdd", n, got, want[j])
					}
				}
			}
		})
	})
}
