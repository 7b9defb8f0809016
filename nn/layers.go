package nn

import (
	"math"

	"github.com/pkg/errors"
)

// Linear is a fully connected layer. Weight has a row for each input.
type Linear struct {
	Weight, Bias Param
	Activation   Activation
}

// NewLinear adds a layer to p. Its biases start at zero, and its weights with
// variance 1/inputs, or twice that before ReLU and GELU.
func NewLinear(p *Params, inputs, outputs int, f Activation) Linear {
	if f == ReLU || f == GELU {
		return newLinear(p, inputs, outputs, f, 2)
	}
	return newLinear(p, inputs, outputs, f, 1)
}

func newLinear(p *Params, inputs, outputs int, f Activation, gain float64) Linear {
	if !f.valid() {
		p.fail(errors.Wrapf(ErrShape, "unknown activation %d", f))
	}
	return Linear{p.New(inputs, outputs, 0, math.Sqrt(gain/float64(inputs))), p.New(1, outputs, 0, 0), f}
}

// Apply returns the layer's outputs for each row of x.
func (l Linear) Apply(t *Tape, x Value) Value {
	return t.Dense(x, t.Param(l.Weight), t.Param(l.Bias), l.Activation)
}

// MLP is a multilayer perceptron: layers applied in order.
type MLP []Linear

// NewMLP adds to p a perceptron with the given widths, from the input's to the
// output's. Every layer but the last ends in the activation hidden.
func NewMLP(p *Params, hidden Activation, widths ...int) MLP {
	if len(widths) < 2 {
		p.fail(errors.Wrap(ErrShape, "an MLP needs an input width and an output width"))
	}
	var m MLP
	for i := 1; i < len(widths); i++ {
		if i == len(widths)-1 {
			hidden = Identity
		}
		m = append(m, NewLinear(p, widths[i-1], widths[i], hidden))
	}
	return m
}

// Apply returns the last layer's outputs for each row of x.
func (m MLP) Apply(t *Tape, x Value) Value {
	for _, l := range m {
		x = l.Apply(t, x)
	}
	return x
}

// Embedding is a table with a learned row for each symbol.
type Embedding struct{ Table Param }

// NewEmbedding adds a table to p. Its rows start with a length of about 1.
func NewEmbedding(p *Params, symbols, width int) Embedding {
	return Embedding{p.New(symbols, width, 0, 1/math.Sqrt(float64(width)))}
}

// Apply returns the row of each symbol, and zeros for the symbol -1.
func (e Embedding) Apply(t *Tape, symbols []int) Value { return t.Gather(t.Param(e.Table), symbols) }
