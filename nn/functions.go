package nn

import (
	"math"
	"math/rand/v2"

	"github.com/metappl/metappl/internal/running/vec"
)

// unary records a result with the shape of x. The node is nil after an error.
func (t *Tape) unary(x Value, back func(*Tape, *node)) (Value, *node) {
	a := t.node(x)
	if a == nil {
		return Value{}, nil
	}
	return t.result(a.rows, a.cols, back, a, nil, nil)
}

// slopeBack serves the operations that save their derivative.
func slopeBack(t *Tape, n *node) { vec.AddProduct32(t.grad(n.a), n.grad, n.saved) }

// Affine returns scale·x + shift.
func (t *Tape) Affine(x Value, scale, shift float32) Value {
	v, n := t.unary(x, func(t *Tape, n *node) { vec.AddScaled32(t.grad(n.a), n.grad, n.scale) })
	if n != nil {
		n.scale = scale
		vec.Affine32(n.data, n.a.data, scale, shift)
	}
	return v
}

// Exp returns the exponential of each element.
func (t *Tape) Exp(x Value) Value {
	v, n := t.unary(x, slopeBack)
	if n != nil {
		vec.Exp32(n.data, n.a.data)
		n.saved = n.data
	}
	return v
}

// quotientBack serves the operations whose derivative is scale/saved.
func quotientBack(t *Tape, n *node) {
	g := t.scratch.take(len(n.grad))
	vec.Div32(g, n.grad, n.saved)
	vec.AddScaled32(t.grad(n.a), g, n.scale)
}

// Log returns the natural logarithm of each element.
func (t *Tape) Log(x Value) Value {
	v, n := t.unary(x, quotientBack)
	if n != nil {
		vec.Log32(n.data, n.a.data)
		n.scale, n.saved = 1, n.a.data
	}
	return v
}

// Sqrt returns the square root of each element.
func (t *Tape) Sqrt(x Value) Value {
	v, n := t.unary(x, quotientBack)
	if n != nil {
		vec.Sqrt32(n.data, n.a.data)
		n.scale, n.saved = 0.5, n.data
	}
	return v
}

// Softplus returns log(1 + exp(x)) for each element.
func (t *Tape) Softplus(x Value) Value {
	v, n := t.unary(x, slopeBack)
	if n == nil {
		return v
	}
	// softplus(x) = max(x, 0) + log(1+e), with e = exp(-|x|). Adding back what
	// rounding took from 1+e keeps the result accurate where e is tiny.
	e := t.scratch.take(len(n.data))
	for i, x := range n.a.data {
		e[i] = math.Float32frombits(math.Float32bits(x) | 1<<31)
	}
	vec.Exp32(e, e)
	vec.Affine32(n.data, e, 1, 1)
	vec.Log32(n.data, n.data)
	for i, x := range n.a.data {
		u := 1 + e[i]
		n.data[i] += max(x, 0) + (e[i]-(u-1))/u
	}
	if n.wanted {
		n.saved = t.floats.take(len(n.data))
		vec.Sigmoid32(n.saved, n.a.data)
	}
	return v
}

// Clamp limits each element to the range from lo to hi. No gradient flows
// through an element outside it.
func (t *Tape) Clamp(x Value, lo, hi float32) Value {
	if !(lo <= hi) {
		return t.fail("Clamp: the range from %g to %g", lo, hi)
	}
	return t.Map(x, func(x float32) (y, slope float32) {
		switch {
		case x < lo:
			return lo, 0
		case x > hi:
			return hi, 0
		}
		return x, 1
	})
}

// Map applies to each element a function that returns its value and derivative.
func (t *Tape) Map(x Value, f func(x float32) (y, slope float32)) Value {
	if f == nil {
		return t.fail("Map: the function is nil")
	}
	v, n := t.unary(x, slopeBack)
	if n != nil {
		n.saved = t.keep(n, len(n.data))
		for i, x := range n.a.data {
			n.data[i], n.saved[i] = f(x)
		}
	}
	return v
}

// Dropout zeroes each element with probability rate, and scales the others so
// that the mean is unchanged. With a nil rng it returns x, as at inference.
func (t *Tape) Dropout(x Value, rate float64, rng *rand.Rand) Value {
	if !(rate >= 0 && rate < 1) {
		return t.fail("Dropout: the rate %g is not in [0, 1)", rate)
	}
	if rate == 0 || rng == nil {
		return x
	}
	v, n := t.unary(x, slopeBack)
	if n == nil {
		return v
	}
	// One random word decides four elements, without a branch.
	cut := uint32(rate * (1 << 16))
	scale := math.Float32bits(1 << 16 / float32(1<<16-cut))
	factor := func(bits uint64) float32 {
		return math.Float32frombits(scale &^ uint32(int32(uint32(uint16(bits))-cut)>>31))
	}
	n.saved = t.keep(n, (len(n.data)+3)&^3)
	for s := n.saved; len(s) >= 4; s = s[4:] {
		bits := rng.Uint64()
		s[0], s[1], s[2], s[3] = factor(bits), factor(bits>>16), factor(bits>>32), factor(bits>>48)
	}
	vec.Mul32(n.data, n.a.data, n.saved)
	return v
}

// NormalLogDensity returns the log density at x of the normal distribution
// with that mean and log standard deviation. Arguments are repeated as in Add.
func (t *Tape) NormalLogDensity(x, mean, logSD Value) Value {
	const logSqrt2Pi = 0.9189385332046727
	z := t.Mul(t.Sub(x, mean), t.Exp(t.Affine(logSD, -1, 0)))
	return t.Sub(t.Affine(t.Mul(z, z), -0.5, -logSqrt2Pi), logSD)
}
