package vec

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
)

// productForms32 lists the matrix products, each as an update of an m×n matrix.
var productForms32 = []struct {
	name           string
	flipA, flipB   bool
	adds, withBias bool
	run            func(c, a, b Matrix32, spare []float32)
}{
	{"NN", false, false, false, false, func(c, a, b Matrix32, _ []float32) { MatMul32(c, a, b, nil) }},
	{"Bias", false, false, false, true, MatMul32},
	{"AddNN", false, false, true, false, func(c, a, b Matrix32, _ []float32) { AddMatMul32(c, a, b) }},
	{"AddTN", true, false, true, false, func(c, a, b Matrix32, _ []float32) { AddMatMulTN32(c, a, b) }},
	{"AddNT", false, true, true, false, func(c, a, b Matrix32, scratch []float32) { MatMulNT32(c, a, b, true, scratch) }},
	{"NT", false, true, false, false, func(c, a, b Matrix32, scratch []float32) { MatMulNT32(c, a, b, false, scratch) }},
}

// newMatrix32 returns a matrix with gap elements between its rows, stored as
// its transpose if flip is set, and a function that reads it.
func newMatrix32(rows, cols, gap int, flip bool, next func() float32) (m Matrix32, at func(i, j int) float64, intact func() bool) {
	if flip {
		rows, cols = cols, rows
	}
	m = Matrix32{Rows: rows, Cols: cols, Stride: cols + gap}
	m.Data, intact = guarded32(rows*m.Stride, next)
	return m, func(i, j int) float64 {
		if flip {
			i, j = j, i
		}
		return float64(m.Data[i*m.Stride+j])
	}, intact
}

// Small whole numbers make every order of summation exact.
func TestMatMul32(t *testing.T) {
	shapes := [][3]int{{0, 3, 3}, {3, 0, 3}, {3, 3, 0}, {1, 300, 270}, {403, 17, 300}, {13, 131, 600}}
	for n := 1; n <= 140; n++ {
		shapes = append(shapes, [3]int{1, n, 3}, [3]int{2 + n%23, n, 1 + n%13}, [3]int{23, n, 5})
	}
	onEveryPath32(t, func(t *testing.T) {
		rng := rand.New(rand.NewPCG(1, 2))
		for trial, shape := range shapes {
			m, n, k := shape[0], shape[1], shape[2]
			next := func() float32 {
				if trial%7 == 0 && rng.IntN(40) == 0 {
					return special32[len(special32)-1-rng.IntN(3)]
				}
				return float32(rng.IntN(9) - 4)
			}
			for _, form := range productForms32 {
				a, aAt, _ := newMatrix32(m, k, trial%2, form.flipA, next)
				b, bAt, _ := newMatrix32(k, n, trial%3, form.flipB, next)
				c, _, intact := newMatrix32(m, n, trial%4, false, next)
				spare, spareIntact := guarded32(n*max(k, 1), next)
				want := slices.Clone(c.Data)
				for i := range m {
					for j := range n {
						sum := 0.0
						if form.adds {
							sum = float64(c.Row(i)[j])
						} else if form.withBias {
							sum = float64(spare[j])
						}
						for l := range k {
							sum += aAt(i, l) * bAt(l, j)
						}
						want[i*c.Stride+j] = float32(sum)
					}
				}
				form.run(c, a, b, spare)
				same := slices.EqualFunc(c.Data, want, func(x, y float32) bool { return near32(x, float64(y), 0, 0) })
				if !same || !intact() || !spareIntact() {
					t.Fatalf("%s at m, n, k = %v: equal %v, guards intact %v and %v", form.name, shape, same, intact(), spareIntact())
				}
			}
		}
	})
}

func BenchmarkMatMul32(b *testing.B) {
	for _, shape := range [][3]int{
		{1, 64, 64}, {1, 256, 256}, {32, 10, 10}, {32, 32, 32}, {256, 64, 64}, {256, 384, 384},
		{1024, 128, 128}, {1024, 256, 256}, {2048, 256, 64}, {2048, 64, 256}, {2048, 384, 96}, {2048, 384, 384},
	} {
		for _, form := range productForms32[2:] {
			m, n, k := shape[0], shape[1], shape[2]
			if form.flipA {
				m, k = k, m // the gradient of the weights sums over the rows
			}
			dense := func(rows, cols int, flip bool) Matrix32 {
				if flip {
					rows, cols = cols, rows
				}
				return Matrix32{slices.Repeat([]float32{0.01}, rows*cols), rows, cols, cols}
			}
			x, y, c, spare := dense(m, k, form.flipA), dense(k, n, form.flipB), dense(m, n, false), make([]float32, n*k)
			b.Run(fmt.Sprintf("%s/%dx%dx%d", form.name, m, n, k), func(b *testing.B) {
				for b.Loop() {
					form.run(c, x, y, spare)
				}
				b.ReportMetric(2*float64(m*n*k)*float64(b.N)/float64(b.Elapsed()), "GFLOPS")
			})
		}
	}
}
