package vec

import "math"

// The plain Go twins of the float32 kernels. Each is documented at the
// exported function that calls it.

func add32Go(dst, a, b []float32) {
	a, b = a[:len(dst)], b[:len(dst)]
	for i := range dst {
		dst[i] = a[i] + b[i]
	}
}

func sub32Go(dst, a, b []float32) {
	a, b = a[:len(dst)], b[:len(dst)]
	for i := range dst {
		dst[i] = a[i] - b[i]
	}
}

func mul32Go(dst, a, b []float32) {
	a, b = a[:len(dst)], b[:len(dst)]
	for i := range dst {
		dst[i] = a[i] * b[i]
	}
}

func div32Go(dst, a, b []float32) {
	a, b = a[:len(dst)], b[:len(dst)]
	for i := range dst {
		dst[i] = a[i] / b[i]
	}
}

func addProduct32Go(dst, a, b []float32) {
	a, b = a[:len(dst)], b[:len(dst)]
	for i := range dst {
		dst[i] += a[i] * b[i]
	}
}

func addScaled32Go(dst, a []float32, scale float32) {
	for i, x := range a[:len(dst)] {
		dst[i] += scale * x
	}
}

func affine32Go(dst, a []float32, scale, shift float32) {
	for i, x := range a[:len(dst)] {
		dst[i] = scale*x + shift
	}
}

func sum32Go(a []float32) (sum float32) {
	for _, x := range a {
		sum += x
	}
	return sum
}

func dot32Go(a, b []float32) (sum float32) {
	for i, y := range b[:len(a)] {
		sum += a[i] * y
	}
	return sum
}

func max32Go(a []float32) float32 {
	most := float32(math.Inf(-1))
	for _, x := range a {
		if x > most {
			most = x
		}
	}
	return most
}

// expParts32 returns p and half such that exp(x) = 2·half·(1+p), for x between
// -87.3 and 89. half is a power of two, or 0 at the lower end.
func expParts32(x float32) (p, half float32) {
	const round = 3<<22 + 126 // leaves the biased exponent of half in the low bits
	t := float32(x*math.Log2E) + round
	n := t - round
	r := x - n*0.693359375 + n*2.12194440e-4
	r2 := r * r
	p = r + r2*(1./2+r*(1./6)+r2*(1./24+r*(1./120)+r2*(1./720+r*(1./5040))))
	return p, math.Float32frombits(math.Float32bits(t) << 23)
}

// clamp32 keeps NaN, and is cheaper than the built-in min and max.
func clamp32(x, lo, hi float32) float32 {
	if x < lo {
		return lo
	}
	if x > hi {
		return hi
	}
	return x
}

func expOne32(x float32) float32 {
	p, half := expParts32(clamp32(x, -87.3, 89))
	return (2*p + 2) * half
}

// sigmoidOne32 stops at exp(-40), so that products of its results stay normal.
func sigmoidOne32(x float32) float32 {
	if x < -40 {
		return 0
	}
	return 1 / (1 + expOne32(-x))
}

func exp32Go(dst, a []float32) {
	for i, x := range a[:len(dst)] {
		dst[i] = expOne32(x)
	}
}

func expSum32Go(dst, a []float32, most float32) (sum float32) {
	for i, x := range a[:len(dst)] {
		var y float32
		x -= most
		if !(x < -40) {
			y = expOne32(x)
		}
		dst[i] = y
		sum += y
	}
	return sum
}

func log32Go(dst, a []float32) {
	for i, x := range a[:len(dst)] {
		dst[i] = float32(math.Log(float64(x)))
	}
}

func sqrt32Go(dst, a []float32) {
	for i, x := range a[:len(dst)] {
		dst[i] = float32(math.Sqrt(float64(x)))
	}
}

func tanh32Go(dst, a []float32) {
	for i, x := range a[:len(dst)] {
		p, half := expParts32(clamp32(2*x, -20, 20))
		expm1 := 2*half*p + (2*half - 1)
		dst[i] = expm1 / (expm1 + 2)
	}
}

func sigmoid32Go(dst, a []float32) {
	for i, x := range a[:len(dst)] {
		dst[i] = sigmoidOne32(x)
	}
}

func relu32Go(dst, a []float32) {
	for i, x := range a[:len(dst)] {
		dst[i] = max(x, 0)
	}
}

// GELU(x) = x·sigmoid(gelu1·x + gelu3·x³).
const gelu1, gelu3 = 1.5957691216, 0.0713548163

func gelu32Go(dst, a []float32) {
	for i, x := range a[:len(dst)] {
		dst[i] = x * sigmoidOne32(x*(gelu1+gelu3*x*x))
	}
}

func tanhGrad32Go(dst, grad, y []float32) {
	grad, y = grad[:len(dst)], y[:len(dst)]
	for i := range dst {
		dst[i] = grad[i] * (1 - y[i]*y[i])
	}
}

func sigmoidGrad32Go(dst, grad, y []float32) {
	grad, y = grad[:len(dst)], y[:len(dst)]
	for i := range dst {
		dst[i] = grad[i] * (y[i] * (1 - y[i]))
	}
}

func reluGrad32Go(dst, grad, y []float32) {
	grad, y = grad[:len(dst)], y[:len(dst)]
	for i, g := range grad {
		if y[i] <= 0 {
			g = 0
		}
		dst[i] = g
	}
}

func geluWithSlope32Go(dst, slope, a []float32) {
	slope = slope[:len(dst)]
	for i, x := range a[:len(dst)] {
		square := min(x*x, 100)
		gate := sigmoidOne32(x * (gelu1 + gelu3*x*x))
		dst[i] = x * gate
		slope[i] = gate + x*gate*(1-gate)*(gelu1+3*gelu3*square)
	}
}

func softmaxGrad32Go(dst, p []float32, mean, scale float32) {
	for i, y := range p[:len(dst)] {
		dst[i] = (dst[i] - mean) * scale * y
	}
}

func centre32Go(dst, a []float32, mean float32) (squares float32) {
	for i, x := range a[:len(dst)] {
		x -= mean
		dst[i] = x
		squares += x * x
	}
	return squares
}

func normalise32Go(dst, z, gain, bias []float32, scale float32) {
	z, gain, bias = z[:len(dst)], gain[:len(dst)], bias[:len(dst)]
	for i := range dst {
		z[i] *= scale
		dst[i] = z[i]*gain[i] + bias[i]
	}
}

func normaliseGrad32Go(dst, grad, z []float32, mean, slope, scale float32) {
	grad, z = grad[:len(dst)], z[:len(dst)]
	for i := range dst {
		dst[i] += scale * (grad[i] - mean - slope*z[i])
	}
}

func adam32Go(w, mean, square, grad []float32, beta1, beta2, rate, epsilon, keep float32) {
	mean, square, grad = mean[:len(w)], square[:len(w)], grad[:len(w)]
	flush := func(x float32) float32 {
		if x*x < 1e-30 {
			return 0
		}
		return x
	}
	for i := range w {
		g := flush(grad[i])
		m := flush(g + beta1*(mean[i]-g))
		v := g*g + beta2*(square[i]-g*g)
		if v < 1e-30 {
			v = 0
		}
		mean[i], square[i] = m, v
		w[i] = flush(keep*w[i] - rate*m/(float32(math.Sqrt(float64(v)))+epsilon))
	}
}
