package nn

import (
	"math"

	"github.com/metappl/metappl/internal/running/vec"
)

// softmax sets p to the softmax of x, and returns the terms of
// logsumexp(x) = most + log(sum). A row that is all -Inf gives zeros.
func softmax(p, x []float32) (most, sum float32) {
	most = vec.Max32(x)
	if most < -math.MaxFloat32 {
		most = 0
	}
	sum = vec.ExpSum32(p, x, most)
	if sum != 0 {
		vec.Affine32(p, p, 1/sum, 0)
	}
	return most, sum
}

// softmaxRows saves in n the softmax of each row of its argument, and returns
// the two terms of each row's logsumexp. Kept apart, they lose no precision
// when the largest element is far from zero.
func (t *Tape) softmaxRows(n *node) (most, logSum []float32) {
	a := n.a
	n.saved = t.keep(n, len(a.data))
	most, logSum = t.scratch.take(a.rows), t.scratch.take(a.rows)
	for i := range a.rows {
		most[i], logSum[i] = softmax(a.row(n.saved, i), a.row(a.data, i))
	}
	vec.Log32(logSum, logSum)
	return most, logSum
}

// LogSumExp returns a column that holds log Σ exp over each row.
func (t *Tape) LogSumExp(x Value) Value {
	a := t.node(x)
	if a == nil {
		return Value{}
	}
	v, n := t.result(a.rows, 1, func(t *Tape, n *node) {
		g := t.grad(n.a)
		for i, scale := range n.grad {
			vec.AddScaled32(n.a.row(g, i), n.a.row(n.saved, i), scale)
		}
	}, a, nil, nil)
	most, logSum := t.softmaxRows(n)
	vec.Add32(n.data, most, logSum)
	return v
}

// LogSoftmax turns each row of logits into log probabilities.
func (t *Tape) LogSoftmax(logits Value) Value {
	v, n := t.unary(logits, func(t *Tape, n *node) {
		t.flow(n.a, n.grad)
		for i := range n.rows {
			vec.AddScaled32(n.row(n.a.grad, i), n.row(n.saved, i), -vec.Sum32(n.row(n.grad, i)))
		}
	})
	if n == nil {
		return v
	}
	most, logSum := t.softmaxRows(n)
	for i := range n.rows {
		out := n.row(n.data, i)
		for j, x := range n.row(n.a.data, i) {
			out[j] = x - most[i] - logSum[i]
		}
	}
	return v
}

// CrossEntropy returns a column that holds, for each row of logits, minus the
// log probability of its class. A row whose class is -1 gives 0.
func (t *Tape) CrossEntropy(logits Value, classes []int) Value {
	a := t.node(logits)
	if a == nil || !t.within("CrossEntropy", classes, a.cols) {
		return Value{}
	}
	if len(classes) != a.rows {
		return t.fail("CrossEntropy: %d classes for %d rows", len(classes), a.rows)
	}
	v, n := t.result(a.rows, 1, func(t *Tape, n *node) {
		for i, class := range n.ints {
			if class >= 0 {
				g := n.a.row(t.grad(n.a), i)
				vec.AddScaled32(g, n.a.row(n.saved, i), n.grad[i])
				g[class] -= n.grad[i]
			}
		}
	}, a, nil, nil)
	n.ints = t.ints.clone(classes)
	most, logSum := t.softmaxRows(n)
	for i, class := range classes {
		n.data[i] = 0
		if class >= 0 {
			n.data[i] = most[i] - a.data[i*a.cols+class] + logSum[i]
		}
	}
	return v
}
