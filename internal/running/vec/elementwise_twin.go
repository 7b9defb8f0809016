package vec

import "math"

func fillGo(dst []float64, v float64) {
	for i := range dst {
		dst[i] = v
	}
}

func addGo(dst, a, b []float64) {
	ma, mb := spread(a), spread(b)
	for i := range dst {
		dst[i] = a[i&ma] + b[i&mb]
	}
}

func subGo(dst, a, b []float64) {
	ma, mb := spread(a), spread(b)
	for i := range dst {
		dst[i] = a[i&ma] - b[i&mb]
	}
}

func mulGo(dst, a, b []float64) {
	ma, mb := spread(a), spread(b)
	for i := range dst {
		dst[i] = a[i&ma] * b[i&mb]
	}
}

func divGo(dst, a, b []float64) {
	ma, mb := spread(a), spread(b)
	for i := range dst {
		dst[i] = a[i&ma] / b[i&mb]
	}
}

func minimumGo(dst, a, b []float64) {
	ma, mb := spread(a), spread(b)
	for i := range dst {
		dst[i] = min(a[i&ma], b[i&mb])
	}
}

func maximumGo(dst, a, b []float64) {
	ma, mb := spread(a), spread(b)
	for i := range dst {
		dst[i] = max(a[i&ma], b[i&mb])
	}
}

func greaterGo(dst, a, b []float64) {
	ma, mb := spread(a), spread(b)
	for i := range dst {
		dst[i] = indicator(a[i&ma] > b[i&mb])
	}
}

func greaterEqGo(dst, a, b []float64) {
	ma, mb := spread(a), spread(b)
	for i := range dst {
		dst[i] = indicator(a[i&ma] >= b[i&mb])
	}
}

func equalGo(dst, a, b []float64) {
	ma, mb := spread(a), spread(b)
	for i := range dst {
		dst[i] = indicator(a[i&ma] == b[i&mb])
	}
}

func logAddExpGo(dst, a, b []float64) {
	ma, mb := spread(a), spread(b)
	for i := range dst {
		dst[i] = scalarLogAddExp(a[i&ma], b[i&mb])
	}
}

func mulAddGo(dst, a, b, c []float64) {
	ma, mb, mc := spread(a), spread(b), spread(c)
	for i := range dst {
		dst[i] = a[i&ma]*b[i&mb] + c[i&mc]
	}
}

func selectGreaterGo(dst, a, b, x, y []float64) {
	ma, mb, mx, my := spread(a), spread(b), spread(x), spread(y)
	for i := range dst {
		dst[i] = choose(a[i&ma] > b[i&mb], x[i&mx], y[i&my])
	}
}

func negGo(dst, a []float64) {
	ma := spread(a)
	for i := range dst {
		dst[i] = -a[i&ma]
	}
}

func absGo(dst, a []float64) {
	ma := spread(a)
	for i := range dst {
		dst[i] = math.Abs(a[i&ma])
	}
}

func sqrtGo(dst, a []float64) {
	ma := spread(a)
	for i := range dst {
		dst[i] = math.Sqrt(a[i&ma])
	}
}

func expGo(dst, a []float64) {
	ma := spread(a)
	for i := range dst {
		dst[i] = scalarExp(a[i&ma])
	}
}

func expm1Go(dst, a []float64) { each(dst, a, math.Expm1) }

// each is the twin of a kernel whose scalar function dwarfs the cost of a call.
func each(dst, a []float64, f func(float64) float64) {
	ma := spread(a)
	for i := range dst {
		dst[i] = f(a[i&ma])
	}
}

func logGo(dst, a []float64) {
	ma := spread(a)
	for i := range dst {
		dst[i] = scalarLog(a[i&ma])
	}
}

func log1pGo(dst, a []float64) {
	ma := spread(a)
	for i := range dst {
		dst[i] = math.Log1p(a[i&ma])
	}
}

func log1mExpGo(dst, a []float64) { each(dst, a, ScalarLog1mExp) }

func tanhGo(dst, a []float64) {
	ma := spread(a)
	for i := range dst {
		dst[i] = math.Tanh(a[i&ma])
	}
}

func sinGo(dst, a []float64) {
	ma := spread(a)
	for i := range dst {
		dst[i] = math.Sin(a[i&ma])
	}
}

func cosGo(dst, a []float64) {
	ma := spread(a)
	for i := range dst {
		dst[i] = math.Cos(a[i&ma])
	}
}

func atanGo(dst, a []float64) {
	ma := spread(a)
	for i := range dst {
		dst[i] = math.Atan(a[i&ma])
	}
}

func sigmoidGo(dst, a []float64) {
	ma := spread(a)
	for i := range dst {
		dst[i] = scalarSigmoid(a[i&ma])
	}
}

func softplusGo(dst, a []float64) {
	ma := spread(a)
	for i := range dst {
		dst[i] = scalarLogAddExp(a[i&ma], 0)
	}
}

func nlGo(dst, a []float64) {
	ma := spread(a)
	for i := range dst {
		dst[i] = 50 / math.Pi * math.Atan(a[i&ma]/10)
	}
}

func mmGo(dst, a []float64) {
	ma := spread(a)
	for i := range dst {
		dst[i] = scalarMM(a[i&ma])
	}
}
