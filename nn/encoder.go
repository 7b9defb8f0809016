package nn

import (
	"math/rand/v2"

	"github.com/pkg/errors"
)

// Encoder is a transformer encoder that normalises before each sublayer and
// once at the end (Xiong et al., "On Layer Normalization in the Transformer
// Architecture"). Positions are the caller's to add, to the input or as a bias.
type Encoder struct {
	blocks []block
	heads  int
	final  LayerNorm
}

type block struct {
	beforeAttention, beforeFeed LayerNorm
	qkv, mix, widen, narrow     Linear
}

// NewEncoder adds an encoder to p. heads must divide width, and hidden is the
// width inside each feed-forward sublayer, whose activation is GELU.
func NewEncoder(p *Params, layers, width, heads, hidden int) Encoder {
	if layers < 1 || heads < 1 || width%heads != 0 {
		p.fail(errors.Wrapf(ErrShape, "an encoder of %d layers, width %d and %d heads", layers, width, heads))
	}
	e := Encoder{heads: heads}
	// All the residual branches together start with the variance of one.
	branch := 0.5 / float64(layers)
	for i := 0; i < layers && p.err == nil; i++ {
		e.blocks = append(e.blocks, block{
			beforeAttention: NewLayerNorm(p, width),
			qkv:             newLinear(p, width, 3*width, Identity, 1),
			mix:             newLinear(p, width, width, Identity, branch),
			beforeFeed:      NewLayerNorm(p, width),
			widen:           newLinear(p, width, hidden, GELU, 1),
			narrow:          newLinear(p, hidden, width, Identity, branch),
		})
	}
	e.final = NewLayerNorm(p, width)
	return e
}

// EncoderOptions holds the optional parts of a pass through an Encoder.
type EncoderOptions struct {
	// Bias is added to the attention scores of every layer; see Tape.Attention.
	Bias Value
	// Dropout is the rate on the output of each sublayer. It needs Rand.
	Dropout float64
	Rand    *rand.Rand
	// Attention, if not nil, is given each layer's attention weights.
	Attention func(layer int, weights Value)
	// Rows, if not nil, lists the only rows that are wanted, which saves much of the last layer's work.
	// The result has just those, in that order.
	Rows []int
}

// Apply encodes the rows of x, which are the tokens of sequences of the given
// lengths, one sequence after another.
func (e Encoder) Apply(t *Tape, x Value, lengths []int, opt EncoderOptions) Value {
	for i, b := range e.blocks {
		y, weights := t.Attention(b.qkv.Apply(t, b.beforeAttention.Apply(t, x)), e.heads, lengths, opt.Bias)
		if opt.Attention != nil && t.err == nil {
			opt.Attention(i, weights)
		}
		if opt.Rows != nil && i == len(e.blocks)-1 {
			x, y = t.Gather(x, opt.Rows), t.Gather(y, opt.Rows)
		}
		x = t.Add(x, t.Dropout(b.mix.Apply(t, y), opt.Dropout, opt.Rand))
		y = b.narrow.Apply(t, b.widen.Apply(t, b.beforeFeed.Apply(t, x)))
		x = t.Add(x, t.Dropout(y, opt.Dropout, opt.Rand))
	}
	return e.final.Apply(t, x)
}
