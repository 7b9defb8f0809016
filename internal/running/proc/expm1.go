package proc

import (
	"math"
	"sync"

	"github.com/metappl/metappl/internal/running/vec"
)

// Log1mExp is log(1 - exp(x)), for x up to 0. No text can name it; stable rewrites use it.
var Log1mExp = unary{
	name: "log1mexp", restricted: true,
	eval: func(x float64) float64 {
		if x > -math.Ln2 {
			return math.Log(-math.Expm1(x))
		}
		return math.Log1p(-math.Exp(x))
	},
	slope: func(x, _ float64) float64 {
		if x == 0 {
			return 0
		}
		return -1 / math.Expm1(-x)
	},
	column: func(dst, x []float64) {
		inChunks(dst, x, func(dst, x, near, far []float64) {
			expm1Near(near, x, far)
			vec.Neg(near, near)
			vec.Log(near, near)
			vec.Exp(far, x)
			vec.Neg(far, far)
			vec.Log1p(far, far)
			vec.Select(dst, x, minusLn2, near, far)
		})
	},
	columnSlope: func(buffer, x, y []float64) []float64 {
		vec.Sub(buffer, x, y)
		vec.Exp(buffer, buffer)
		vec.Neg(buffer, buffer)
		vec.Select(buffer, zero, x, buffer, zero)
		return buffer
	},
}.proc()

var minusLn2 = []float64{-math.Ln2}

func expm1Column(dst, x []float64) {
	inChunks(dst, x, func(dst, x, near, far []float64) {
		expm1Near(near, x, far)
		vec.Exp(far, x)
		vec.Sub(far, far, one)
		vec.Select(dst, x, half, far, near)
	})
}

// expm1Near sets dst to exp(x) - 1 as 2t/(1 - t), where t = tanh(x/2). That keeps its digits unless x is large.
func expm1Near(dst, x, work []float64) {
	vec.Mul(dst, x, half)
	vec.Tanh(dst, dst)
	vec.Sub(work, one, dst)
	vec.Add(dst, dst, dst)
	vec.Div(dst, dst, work)
}

var chunks = sync.Pool{New: func() any { return new([2][256]float64) }}

// inChunks calls f on stretches of dst and x, with two columns of working memory.
func inChunks(dst, x []float64, f func(dst, x, a, b []float64)) {
	work := chunks.Get().(*[2][256]float64)
	defer chunks.Put(work)
	for from := 0; from < len(dst); from += len(work[0]) {
		to := min(from+len(work[0]), len(dst))
		own := x
		if len(x) > 1 {
			own = x[from:to]
		}
		f(dst[from:to], own, work[0][:to-from], work[1][:to-from])
	}
}
