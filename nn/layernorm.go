package nn

import (
	"math"

	"github.com/metappl/metappl/internal/running/vec"
)

// LayerNorm gives each row mean 0 and variance 1, then a learned gain and bias
// for each column (Ba, Kiros and Hinton, "Layer Normalization").
type LayerNorm struct{ Gain, Bias Param }

// NewLayerNorm adds a LayerNorm for rows of that width to p.
func NewLayerNorm(p *Params, width int) LayerNorm {
	return LayerNorm{p.New(1, width, 1, 0), p.New(1, width, 0, 0)}
}

// Apply normalises each row of x.
func (l LayerNorm) Apply(t *Tape, x Value) Value {
	const epsilon = 1e-5
	a, gain, bias := t.node(x), t.node(t.Param(l.Gain)), t.node(t.Param(l.Bias))
	if t.err != nil {
		return Value{}
	}
	if len(gain.data) != a.cols || len(bias.data) != a.cols {
		return t.fail("LayerNorm: %d columns, %d gains and %d biases", a.cols, len(gain.data), len(bias.data))
	}
	v, n := t.result(a.rows, a.cols, layerNormBack, a, gain, bias)
	// The standardised rows are saved, followed by each row's 1/sd. Separate
	// loops let the processor overlap rows instead of waiting for each sum.
	n.saved = t.keep(n, len(a.data)+a.rows)
	scales, share := n.saved[len(a.data):], 1/float32(a.cols)
	for i := range scales {
		scales[i] = share * vec.Sum32(a.row(a.data, i))
	}
	for i, mean := range scales {
		variance := share * vec.Centre32(a.row(n.saved, i), a.row(a.data, i), mean)
		scales[i] = 1 / float32(math.Sqrt(float64(variance+epsilon)))
	}
	for i, scale := range scales {
		vec.Normalise32(n.row(n.data, i), n.row(n.saved, i), gain.data, bias.data, scale)
	}
	return v
}

func layerNormBack(t *Tape, n *node) {
	x, gain, bias := n.a, n.b, n.c
	vec.AddRows32(bias.grad, n.shaped(n.grad))
	g, share := t.scratch.take(n.cols), 1/float32(n.cols)
	for i, scale := range n.saved[len(n.data):] {
		above, z := n.row(n.grad, i), n.row(n.saved, i)
		vec.AddProduct32(gain.grad, above, z)
		if x.wanted {
			vec.Mul32(g, above, gain.data)
			vec.NormaliseGrad32(n.row(t.grad(x), i), g, z, share*vec.Sum32(g), share*vec.Dot32(g, z), scale)
		}
	}
}
