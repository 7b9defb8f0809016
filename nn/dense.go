package nn

import "github.com/metappl/metappl/internal/running/vec"

// Activation is a function applied to each output of a layer.
type Activation int

// The activations. GELU is the tanh form in Hendrycks and Gimpel, "Gaussian
// Error Linear Units".
const (
	Identity Activation = iota
	Tanh
	ReLU
	Sigmoid
	GELU
)

func (f Activation) valid() bool { return f >= Identity && f <= GELU }

// activate sets n's elements to f of x, which may be those same elements.
func (t *Tape) activate(n *node, f Activation, x []float32) {
	y := n.data
	n.option = int(f)
	switch f {
	case Tanh:
		vec.Tanh32(y, x)
	case ReLU:
		vec.ReLU32(y, x)
	case Sigmoid:
		vec.Sigmoid32(y, x)
	case GELU:
		if !n.wanted {
			vec.GELU32(y, x)
			return
		}
		n.saved = t.floats.take(len(y))
		vec.GELUWithSlope32(y, n.saved, x)
	}
}

// beforeActivation returns the gradient with respect to the input of the
// activation that made n. The slope of GELU is in n.saved.
func (t *Tape) beforeActivation(n *node) []float32 {
	if Activation(n.option) == Identity {
		return n.grad
	}
	g := t.scratch.take(len(n.grad))
	switch Activation(n.option) {
	case Tanh:
		vec.TanhGrad32(g, n.grad, n.data)
	case ReLU:
		vec.ReLUGrad32(g, n.grad, n.data)
	case Sigmoid:
		vec.SigmoidGrad32(g, n.grad, n.data)
	case GELU:
		vec.Mul32(g, n.grad, n.saved)
	}
	return g
}

// Activate applies f to each element of x.
func (t *Tape) Activate(x Value, f Activation) Value {
	a := t.node(x)
	switch {
	case a == nil:
		return Value{}
	case !f.valid():
		return t.fail("Activate: unknown activation %d", f)
	case f == Identity:
		return x
	}
	v, n := t.result(a.rows, a.cols, func(t *Tape, n *node) { t.flow(n.a, t.beforeActivation(n)) }, a, nil, nil)
	t.activate(n, f, a.data)
	return v
}

// Dense returns f(x·w + bias), where x·w is a matrix product. bias is one row,
// or the zero Value for none.
func (t *Tape) Dense(x, w, bias Value, f Activation) Value {
	a, b, c := t.node(x), t.node(w), t.optional(bias)
	switch {
	case t.err != nil || !t.fits(a.rows, b.cols):
		return Value{}
	case a.cols != b.rows:
		return t.fail("Dense: a %d×%d input and %d×%d weights", a.rows, a.cols, b.rows, b.cols)
	case c != nil && (c.rows != 1 || c.cols != b.cols):
		return t.fail("Dense: a %d×%d bias for %d outputs", c.rows, c.cols, b.cols)
	case !f.valid():
		return t.fail("Dense: unknown activation %d", f)
	}
	v, n := t.result(a.rows, b.cols, denseBack, a, b, c)
	var start []float32
	if c != nil {
		start = c.data
	}
	vec.MatMul32(n.shaped(n.data), a.shaped(a.data), b.shaped(b.data), start)
	t.activate(n, f, n.data)
	return v
}

func denseBack(t *Tape, n *node) {
	x, w, bias := n.a, n.b, n.c
	g := n.shaped(t.beforeActivation(n))
	if x.wanted {
		// The first gradient to reach x needs no zeros to be added to.
		add := x.grad != nil
		if !add {
			x.grad = t.floats.take(len(x.data))
		}
		vec.MatMulNT32(x.shaped(x.grad), g, w.shaped(w.data), add, t.scratch.take(len(w.data)))
	}
	if w.wanted {
		vec.AddMatMulTN32(w.shaped(t.grad(w)), x.shaped(x.data), g)
	}
	if bias.wants() {
		vec.AddRows32(t.grad(bias), g)
	}
}
