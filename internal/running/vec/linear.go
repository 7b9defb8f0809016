package vec

// Linear sets dst[i] to bias + Σ coef[k]*cols[k][offset+i]. Columns are never broadcast.
func Linear(dst []float64, bias float64, coef []float64, cols [][]float64, offset int) {
	require(len(coef) == len(cols))
	covers(cols, offset, len(dst))
	linear(dst, bias, coef, cols, offset)
}

// Dots adds Σ a[i]*cols[k][offset+i] to out[k]. Nothing is broadcast, and out must not overlap an input.
func Dots(out, a []float64, cols [][]float64, offset int) {
	require(len(out) == len(cols))
	covers(cols, offset, len(a))
	dots(out, a, cols, offset)
}

// MatVec sets dst to the product of x and the row-major matrix m, which has len(dst) rows
// and len(x) columns. dst must not overlap m or x.
func MatVec(dst, m, x []float64) {
	require(len(m) == len(dst)*len(x))
	if len(m) > 16 {
		matVec(dst, m, x)
		return
	}
	for i := range dst { // too small to repay masks and sums across lanes
		var s float64
		for j, entry := range m[i*len(x):][:len(x)] {
			s += entry * x[j]
		}
		dst[i] = s
	}
}

// covers panics unless every column has n elements from offset on.
func covers(cols [][]float64, offset, n int) {
	require(offset >= 0)
	for _, col := range cols {
		require(len(col)-offset >= n)
	}
}

func linearGo(dst []float64, bias float64, coef []float64, cols [][]float64, offset int) {
	i := 0
	for ; i+4 <= len(dst); i += 4 {
		s0, s1, s2, s3 := bias, bias, bias, bias
		for k, col := range cols {
			w, x := coef[k], (*[4]float64)(col[offset+i:])
			s0, s1, s2, s3 = s0+w*x[0], s1+w*x[1], s2+w*x[2], s3+w*x[3]
		}
		dst[i], dst[i+1], dst[i+2], dst[i+3] = s0, s1, s2, s3
	}
	for ; i < len(dst); i++ {
		s := bias
		for k, col := range cols {
			s += coef[k] * col[offset+i]
		}
		dst[i] = s
	}
}

func dotsGo(out, a []float64, cols [][]float64, offset int) {
	for k, col := range cols {
		out[k] += dotGo(len(a), a, col[offset:])
	}
}

func matVecGo(dst, m, x []float64) {
	for i := range dst {
		dst[i] = dotGo(len(x), m[i*len(x):], x)
	}
}
