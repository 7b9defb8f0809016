package proc

import "math"

// Proc is a procedure of one or two arguments. One of one argument ignores b.
// Procs are compared by pointer.
type Proc struct {
	Name  string
	Arity int
	// Jumps is true if the value is discontinuous in an argument.
	Jumps bool
	// Restricted is true if the value may be NaN over some range of the arguments.
	Restricted bool
	// Additive is true if the value is the sum of the arguments, each times 1 or -1.
	Additive bool
	// Linear[k] is true if the value is in proportion to argument k while the other is fixed.
	Linear [2]bool
	// Monotone[k] is 1 if the value never falls as argument k rises, whatever the other is,
	// and -1 if it never rises. It speaks only of where the value is not NaN.
	Monotone [2]int8
	// Log, if set, gives the logarithm of the value, and keeps its digits where the
	// value underflows or rounds to 1.
	Log *Proc
	// Eval returns the value at one point.
	Eval func(a, b float64) float64

	// Many is set, in place of all the functions here, if this is the procedure of an ir.Apply.
	Many Many

	// partials returns the derivatives, given the value y.
	partials func(a, b, y float64) (da, db float64)
	// column, if set, is Eval on columns.
	column func(dst, a, b []float64)
	// columnPartial, if set, is ColumnPartial by kernels.
	columnPartial func(buffer []float64, k int, a, b, y []float64) []float64
}

// Many is a function of any number of arguments, on columns. Each argument has an element for
// each row, or one for all.
type Many interface {
	Column(dst []float64, args [][]float64)
	// Backward adds to the arguments' adjoints, which may be nil, what is due from the value's.
	Backward(adjoint []float64, args, adjoints [][]float64)
	// Work estimates the cost of a row, in elements of a vector operation.
	Work() int
	// Steps returns the most steps that any of so many rows takes. Limited returns the procedure that is NaN
	// where it needs more than so many.
	Steps(rows int, args [][]float64) int
	Limited(steps int) *Proc
}

// New returns a user's procedure. Without partials, derivatives are central
// differences.
func New(name string, arity int, eval func(a, b float64) float64, partials func(a, b float64) (da, db float64)) *Proc {
	p := &Proc{Name: name, Arity: arity, Eval: eval, Restricted: true}
	p.partials = func(a, b, _ float64) (da, db float64) {
		if partials != nil {
			return partials(a, b)
		}
		h := step(a)
		da = (eval(a+h, b) - eval(a-h, b)) / (2 * h)
		if arity == 2 {
			h = step(b)
			db = (eval(a, b+h) - eval(a, b-h)) / (2 * h)
		}
		return da, db
	}
	return p
}

// step is near the cube root of the machine epsilon, relative to x.
func step(x float64) float64 { return 6e-6 * math.Max(math.Abs(x), 1e-3) }

// Partials returns the derivatives in a and b at a point where the value is y.
func (p *Proc) Partials(a, b, y float64) (da, db float64) {
	if p.partials == nil {
		return 0, 0
	}
	return p.partials(a, b, y)
}

// Column sets dst to the procedure's values. Each operand has len(dst)
// elements or one; b is nil for a procedure of one argument. dst may alias an
// operand.
func (p *Proc) Column(dst, a, b []float64) {
	if p.column != nil {
		p.column(dst, a, b)
		return
	}
	for i := range dst {
		dst[i] = p.Eval(At(a, i), At(b, i))
	}
}

// ColumnPartial returns the derivative in argument k for each row, given the
// operands and the values y. The result is an operand, y, or stored in buffer,
// which is as long as y; it may have one element for all rows.
func (p *Proc) ColumnPartial(buffer []float64, k int, a, b, y []float64) []float64 {
	if p.columnPartial != nil {
		return p.columnPartial(buffer, k, a, b, y)
	}
	for i := range buffer {
		da, db := p.Partials(At(a, i), At(b, i), y[i])
		buffer[i] = [2]float64{da, db}[k]
	}
	return buffer
}

// At returns element i of an operand that has one element if it is broadcast,
// and none if it is absent.
func At(column []float64, i int) float64 {
	switch len(column) {
	case 0:
		return 0
	case 1:
		return column[0]
	}
	return column[i]
}

// Table holds a user's procedures by name.
type Table map[string]*Proc

// Lookup returns the user's or else the built-in procedure of that name, or nil.
func (t Table) Lookup(name string) *Proc {
	if p, ok := t[name]; ok {
		return p
	}
	return builtin[name]
}
