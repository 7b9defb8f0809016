package nn

import (
	"math"

	"github.com/metappl/metappl/internal/running/vec"
)

// Attention is multi-head scaled dot-product self-attention (Vaswani et al.,
// "Attention Is All You Need"). The rows of qkv are the tokens of sequences of
// the given lengths, one sequence after another, and a token attends only
// within its own. Each row holds a query, a key and a value side by side; out
// has the width of one of them.
//
// weights is a column that holds, for each sequence and then each head, a
// length×length block with a row for each query. No gradient flows through it.
//
// bias, unless it is the zero Value, is added to the scores before the softmax;
// -Inf hides a key. Its elements are laid out like those of weights, or with
// one block for each sequence that all heads share.
func (t *Tape) Attention(qkv Value, heads int, lengths []int, bias Value) (out, weights Value) {
	a, b := t.node(qkv), t.optional(bias)
	if t.err != nil {
		return Value{}, Value{}
	}
	if heads < 1 || heads > a.cols || a.cols%(3*heads) != 0 {
		return t.fail("Attention: %d columns for %d heads of queries, keys and values", a.cols, heads), Value{}
	}
	tokens, pairs := 0, 0
	for _, length := range lengths {
		if !t.fits(length, length) || !t.fits(heads, pairs+length*length) {
			return Value{}, Value{}
		}
		tokens, pairs = tokens+length, pairs+length*length
	}
	if tokens != a.rows {
		return t.fail("Attention: lengths that sum to %d for %d rows", tokens, a.rows), Value{}
	}
	if b != nil && len(b.data) != pairs && len(b.data) != heads*pairs {
		return t.fail("Attention: a bias of %d elements, not %d or %d", len(b.data), pairs, heads*pairs), Value{}
	}
	out, n := t.result(a.rows, a.cols/3, attentionBack, a, b, nil)
	n.option, n.ints, n.saved = heads, t.ints.clone(lengths), t.floats.take(heads*pairs)
	n.scale = float32(1 / math.Sqrt(float64(n.cols/heads)))
	for h := range n.heads {
		if t.stopped() {
			return Value{}, Value{}
		}
		t.scratch.reset()
		keys := vec.Transpose32(t.scratch.take(h.length*h.width), h.of(a, a.data, keyPart))
		vec.Affine32(keys.Data, keys.Data, n.scale, 0)
		p := h.square(n.saved[h.weights:])
		vec.MatMul32(p, h.of(a, a.data, queryPart), keys, nil)
		if b != nil {
			vec.Add32(p.Data, p.Data, b.data[h.bias:])
		}
		for i := range h.length {
			softmax(p.Row(i), p.Row(i))
		}
		vec.MatMul32(h.of(n, n.data, 0), p, h.of(a, a.data, valuePart), nil)
	}
	weights, _ = t.view(len(n.saved), 1, n.saved)
	return out, weights
}

func attentionBack(t *Tape, n *node) {
	a, bias := n.a, n.b
	grad := t.grad(a)
	for h := range n.heads {
		if t.stopped() {
			return
		}
		t.scratch.reset()
		p, above, out := h.square(n.saved[h.weights:]), h.of(n, n.grad, 0), h.of(n, n.data, 0)
		vec.AddMatMulTN32(h.of(a, grad, valuePart), p, above)
		g := h.square(t.scratch.take(len(p.Data)))
		vec.MatMul32(g, above, vec.Transpose32(t.scratch.take(h.length*h.width), h.of(a, a.data, valuePart)), nil)
		for i := range h.length {
			// The mean of a row of g under p equals this shorter product.
			vec.SoftmaxGrad32(g.Row(i), p.Row(i), vec.Dot32(above.Row(i), out.Row(i)), n.scale)
		}
		if bias.wants() {
			vec.AddScaled32(t.grad(bias)[h.bias:][:len(g.Data)], g.Data, 1/n.scale)
		}
		vec.AddMatMul32(h.of(a, grad, queryPart), g, h.of(a, a.data, keyPart))
		vec.AddMatMulTN32(h.of(a, grad, keyPart), g, h.of(a, a.data, queryPart))
	}
}

// The parts of a row of qkv.
const (
	queryPart = iota
	keyPart
	valuePart
)

// head locates one head of one sequence.
type head struct {
	row, length   int // of the sequence
	column, width int // within one part
	part          int // the width of a part
	weights, bias int // offsets of its blocks
}

// heads yields each head of each sequence of an attention node.
func (n *node) heads(yield func(head) bool) {
	h := head{width: n.cols / n.option, part: n.cols}
	shared := n.b != nil && len(n.b.data) != len(n.saved)
	for _, h.length = range n.ints {
		if h.length == 0 {
			continue
		}
		for i := range n.option {
			h.column = i * h.width
			if !yield(h) {
				return
			}
			h.weights += h.length * h.length
			if !shared || i == n.option-1 {
				h.bias += h.length * h.length
			}
		}
		h.row += h.length
	}
}

// of returns the head's share of one part of data, which has the shape of n.
func (h head) of(n *node, data []float32, part int) vec.Matrix32 {
	return vec.Matrix32{Data: data[h.row*n.cols+part*h.part+h.column:], Rows: h.length, Cols: h.width, Stride: n.cols}
}

func (h head) square(data []float32) vec.Matrix32 {
	return vec.Matrix32{Data: data[:h.length*h.length], Rows: h.length, Cols: h.length, Stride: h.length}
}
