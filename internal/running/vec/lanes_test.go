package vec

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"
)

func TestSumProductsRunsItsRowsInOrder(t *testing.T) {
	for _, path := range Paths() {
		restore, r := Use(path), rand.New(rand.NewPCG(1, 2))
		cells := make([]Lanes, 40)
		for i := range Flat(cells) {
			Flat(cells)[i] = 0.5 + r.Float64()
		}
		want := slices.Clone(cells)
		var program Sums
		for row := range 60 {
			var sum Lanes
			count := row % 7
			for range count {
				c, a, b := (0.5+r.Float64())/float64(count), r.Int32N(20), r.Int32N(40)
				program.Add(c, a, b)
				for lane := range sum {
					sum[lane] += c * want[a][lane] * want[b][lane]
				}
			}
			dst := 20 + r.Int32N(20)
			if row%7 != 5 {
				program.Store(dst)
			} else {
				program.StoreReciprocal(dst)
				for lane := range sum {
					sum[lane] = 1 / sum[lane]
				}
			}
			want[dst] = sum
		}
		SumProducts(cells, &program)
		restore()
		for i, x := range Flat(cells) {
			if !(math.Abs(x-Flat(want)[i]) <= 1e-12*math.Abs(x)) {
				t.Fatalf("%v: cell %d, lane %d is %v, want %v", path, i/Width, i%Width, x, Flat(want)[i])
			}
		}
	}
}

func BenchmarkSumProducts(b *testing.B) {
	const rows, terms = 200, 5
	cells, r := slices.Repeat([]Lanes{{1, 1, 1, 1, 1, 1, 1, 1}}, 2*rows), rand.New(rand.NewPCG(1, 2))
	var program Sums
	for row := range int32(rows) {
		for range terms {
			program.Add(1, r.Int32N(rows), r.Int32N(rows))
		}
		program.Store(rows + row)
	}
	benchmarkPaths(b, "product", rows*terms, func() { SumProducts(cells, &program) })
}
