package nn

import (
	"context"
	"math/rand/v2"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/internal/fault"
	"github.com/metappl/metappl/internal/running/vec"
)

// Tape computes values and records how, so that Backward can find gradients.
// It belongs to one goroutine at a time.
type Tape struct {
	params      *Params
	forwardOnly bool
	gradients   []float32

	nodes   []*node // the first count are in use
	count   int
	pass    uint32 // tells this recording's values from any other's
	spent   bool   // Backward has run
	floats  arena[float32]
	ints    arena[int]
	scratch arena[float32] // lives for one operation
	err     error
	ctx     context.Context // nil if nothing stops the tape
}

// Value names a matrix on a tape, until the tape is reset. The zero Value
// stands for an optional argument that is left out.
type Value struct{ index, pass uint32 }

// node is a matrix and the operation that made it.
type node struct {
	rows, cols int
	data       []float32
	grad       []float32 // nil until something flows into it
	wanted     bool      // depends on a weight or a variable

	back    func(t *Tape, n *node) // adds to the gradients of the arguments
	a, b, c *node
	saved   []float32
	ints    []int
	option  int
	scale   float32
}

// NewTape returns a tape for training the weights p, which may be nil.
func NewTape(p *Params) *Tape {
	if p == nil {
		p = new(Params)
	}
	t := &Tape{params: p, pass: rand.Uint32()}
	t.Reset()
	return t
}

// NewForwardTape returns a tape that computes values but no gradients.
func NewForwardTape(p *Params) *Tape {
	t := NewTape(p)
	t.forwardOnly = true
	return t
}

// Reset forgets all values, gradients and any error, and keeps their memory.
func (t *Tape) Reset() {
	t.forget()
	clear(t.gradients)
	t.err = nil
	if t.params != nil {
		t.err = t.params.err
	}
}

// Accumulate runs Backward, and then forgets the values as Reset does. It keeps Gradients, to which the next
// recording adds. A batch that is taken in such parts needs less memory, and is quicker if they fit in cache.
func (t *Tape) Accumulate() error {
	err := t.Backward()
	t.forget()
	return err
}

func (t *Tape) forget() {
	t.floats.reset()
	t.ints.reset()
	t.count, t.spent = 0, false
	t.pass++
}

// Err returns the first error since Reset.
func (t *Tape) Err() error { return t.err }

// Input returns a matrix of zeros that has no gradient, and its elements for
// the caller to fill before using it.
func (t *Tape) Input(rows, cols int) (Value, []float32) {
	if !t.fits(rows, cols) {
		return Value{}, nil
	}
	v, n := t.view(rows, cols, t.floats.zeros(rows*cols))
	return v, n.data
}

// Variable is like Input, but Backward finds its gradient.
func (t *Tape) Variable(rows, cols int) (Value, []float32) {
	v, data := t.Input(rows, cols)
	if n := t.node(v); n != nil {
		n.wanted = !t.forwardOnly
	}
	return v, data
}

// Constant returns a 1×1 matrix that has no gradient.
func (t *Tape) Constant(x float32) Value {
	v, data := t.Input(1, 1)
	data[0] = x
	return v
}

// Param returns the weights w as a value.
func (t *Tape) Param(w Param) Value {
	var data []float32
	if t.params != nil {
		data = t.params.Data(w)
	}
	if data == nil {
		return t.fail("Param: the weights are not among the tape's")
	}
	v, n := t.view(w.rows, w.cols, data)
	if !t.forwardOnly {
		n.wanted, n.grad = true, t.Gradients()[w.offset:][:len(data):len(data)]
	}
	return v
}

// Detach returns x as a value through which no gradient flows.
func (t *Tape) Detach(x Value) Value {
	a := t.node(x)
	if a == nil {
		return Value{}
	}
	v, _ := t.view(a.rows, a.cols, a.data)
	return v
}

// Shape returns the size of x, or zeros after an error.
func (t *Tape) Shape(x Value) (rows, cols int) {
	if n := t.node(x); n != nil {
		return n.rows, n.cols
	}
	return 0, 0
}

// Data returns the elements of x row by row, to read until Reset. It returns
// nil after an error.
func (t *Tape) Data(x Value) []float32 {
	if n := t.node(x); n != nil {
		return n.data
	}
	return nil
}

// Grad returns the gradient of the loss with respect to x, laid out like Data.
// It starts at zero. Before Backward, add to it the gradient of any loss
// computed outside the tape. After Backward, read the result from it; that is
// complete for every value that depends on a weight or a Variable.
func (t *Tape) Grad(x Value) []float32 {
	if n := t.node(x); n != nil {
		return t.grad(n)
	}
	return nil
}

// AddLoss adds weight times the sum of x to the loss that Backward
// differentiates, and returns that term.
func (t *Tape) AddLoss(x Value, weight float64) float64 {
	n := t.node(x)
	if n == nil {
		return 0
	}
	if n.wanted {
		g := t.grad(n)
		vec.Affine32(g, g, 1, float32(weight))
	}
	sum := 0.0
	for _, x := range n.data {
		sum += float64(x)
	}
	return weight * sum
}

// Backward carries the gradients given by AddLoss and Grad back to the weights
// and variables. It runs once between resets.
func (t *Tape) Backward() error {
	switch {
	case t.err != nil:
	case t.forwardOnly:
		t.err = errors.New("Backward on a forward-only tape")
	case t.spent:
		t.err = errors.New("Backward called twice without Reset")
	default:
		t.spent = true
		for i := t.count - 1; i >= 0 && !t.stopped(); i-- {
			if n := t.nodes[i]; n.back != nil && len(n.grad) > 0 {
				t.scratch.reset()
				n.back(t, n)
			}
		}
	}
	return t.err
}

// Gradients returns the gradient with respect to all weights, laid out like
// Params.Values. The tape owns it, and Reset sets it to zero.
func (t *Tape) Gradients() []float32 {
	if t.params != nil && len(t.gradients) != len(t.params.values) {
		if t.gradients != nil && t.count > 0 {
			t.fail("weights were added during a recording")
		}
		t.gradients = make([]float32, len(t.params.values))
	}
	return t.gradients
}

// StopWith makes the tape fail with the context's error once that ends, so that a long pass can be
// cancelled. It holds across resets.
func (t *Tape) StopWith(ctx context.Context) { t.ctx = ctx }

// stopped reports whether the tape has failed, or its context has ended.
func (t *Tape) stopped() bool {
	if t.err == nil && t.ctx != nil {
		t.err = t.ctx.Err()
	}
	return t.err != nil
}

// node returns the node of x, or nil if the tape has failed.
func (t *Tape) node(x Value) *node {
	if x.pass == t.pass && int(x.index-1) < t.count && x.index > 0 && !t.stopped() {
		return t.nodes[x.index-1]
	}
	t.fail("a value is missing, from another tape, or from before Reset")
	return nil
}

// optional is like node, but lets the zero Value pass as nil.
func (t *Tape) optional(x Value) *node {
	if x == (Value{}) {
		return nil
	}
	return t.node(x)
}

func (t *Tape) fail(format string, args ...any) Value {
	if t.err == nil {
		t.err = errors.Wrapf(ErrShape, format, args...)
	}
	return Value{}
}

// fits reports whether a matrix of that size may be made, and fails if not.
func (t *Tape) fits(rows, cols int) bool {
	if rows < 0 || cols < 0 {
		t.fail("a %d×%d matrix", rows, cols)
		return false
	}
	if rows > maxElements || cols > maxElements || int64(rows)*int64(cols) > maxElements {
		if t.err == nil {
			t.err = fault.Errorf(fault.ErrLimit, "a %d×%d matrix has more than %d elements", rows, cols, maxElements)
		}
		return false
	}
	return true
}

// view records a matrix over existing elements.
func (t *Tape) view(rows, cols int, data []float32) (Value, *node) {
	if t.count == len(t.nodes) {
		t.nodes = append(t.nodes, new(node))
	}
	n := t.nodes[t.count]
	t.count++
	*n = node{}
	n.rows, n.cols, n.data = rows, cols, data
	return Value{uint32(t.count), t.pass}, n
}

// result records a matrix for an operation on up to three arguments to fill.
func (t *Tape) result(rows, cols int, back func(*Tape, *node), a, b, c *node) (Value, *node) {
	v, n := t.view(rows, cols, t.floats.take(rows*cols))
	n.follow(back, a, b, c)
	t.scratch.reset()
	return v, n
}

func (n *node) follow(back func(*Tape, *node), a, b, c *node) {
	n.a, n.b, n.c = a, b, c
	if a.wants() || b.wants() || c.wants() {
		n.wanted, n.back = true, back
	}
}

// keep returns memory that lasts until Backward if n needs that, and otherwise
// until the next operation.
func (t *Tape) keep(n *node, size int) []float32 {
	if n.wanted {
		return t.floats.take(size)
	}
	return t.scratch.take(size)
}

func (t *Tape) grad(n *node) []float32 {
	if n.grad == nil {
		n.grad = t.floats.zeros(len(n.data))
	}
	return n.grad
}

// flow adds g to the gradient of n, if n wants one.
func (t *Tape) flow(n *node, g []float32) {
	switch {
	case !n.wanted:
	case n.grad == nil:
		n.grad = t.floats.clone(g)
	default:
		vec.Add32(n.grad, n.grad, g)
	}
}

func (n *node) wants() bool { return n != nil && n.wanted }

// shaped lays the shape of n over data.
func (n *node) shaped(data []float32) vec.Matrix32 {
	return vec.Matrix32{Data: data, Rows: n.rows, Cols: n.cols, Stride: n.cols}
}

// row returns row i of data, which has the shape of n.
func (n *node) row(data []float32, i int) []float32 { return data[i*n.cols:][:n.cols] }
