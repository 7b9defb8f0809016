package engine

import (
	"slices"

	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/running/proc"
	"github.com/metappl/metappl/internal/running/vec"
)

// compute runs a deterministic command over the rows of its plate.
func (d *Density) compute(c *columns) {
	switch c.node.Op {
	case ir.Gather:
		source := c.args[0]
		if len(c.args) > 1 {
			source = d.buffer[:0]
			for _, arg := range c.args {
				if len(arg) == 1 { // as every step of an unrolled loop is
					source = append(source, arg[0])
				} else {
					source = append(source, arg...)
				}
			}
		}
		vec.Gather(c.value, source, c.index)
	case ir.Sum:
		if c.index == nil {
			c.value[0] = vec.Sum(c.args[0])
		} else {
			clear(c.value)
			vec.ScatterAdd(c.value, c.args[0], c.index)
		}
	case ir.Linear:
		c.linear.forward(c.value, c.args)
	default:
		compute(c.node, c.value, c.args, &d.scratch)
	}
}

// backward passes a command's adjoint on to its arguments, and a latent's on to
// the gradient.
func (d *Density) backward(c *columns, u, gradient []float64) {
	switch n := c.node; n.Op {
	case ir.Sample:
		c.pullBack(u[n.Slot:][:len(c.value)], gradient[n.Slot:][:len(c.value)])
	case ir.Copy:
		accumulate(c.adjoints[0], c.adjoint, unit)
	case ir.Call:
		var second []float64
		if len(c.args) == 2 {
			second = c.args[1]
		}
		for k, adjoint := range c.adjoints {
			if adjoint != nil {
				accumulate(adjoint, c.adjoint, n.Proc.ColumnPartial(d.buffer[:len(c.value)], k, c.args[0], second, c.value))
			}
		}
	case ir.If:
		for row, g := range c.adjoint {
			if proc.At(c.args[0], row) > proc.At(c.args[1], row) {
				addAt(c.adjoints[2], row, g)
			} else {
				addAt(c.adjoints[3], row, g)
			}
		}
	case ir.Pick:
		for row, g := range c.adjoint {
			if k, ok := ir.Option(proc.At(c.args[0], row), len(c.args)-1); ok {
				addAt(c.adjoints[1+k], row, g)
			}
		}
	case ir.LogPDF:
		last := len(c.args) - 1
		n.Family.AddGrad(c.adjoint, c.args[last], c.args[:last], c.adjoints[last], c.adjoints[:last], &d.scratch)
	case ir.Gather:
		d.scatter(c)
	case ir.Sum:
		spread := c.adjoint
		if c.index != nil {
			spread = d.buffer[:len(c.index)]
			vec.Gather(spread, c.adjoint, c.index)
		}
		vec.Add(c.adjoints[0], c.adjoints[0], spread)
	case ir.Linear:
		c.linear.backward(c.adjoint, c.adjoints)
	}
}

var unit = []float64{1}

// accumulate adds adjoint * partial to an argument's adjoint, summing over the
// rows if the argument is broadcast.
func accumulate(to, adjoint, partial []float64) {
	switch len(to) {
	case 0:
	case len(adjoint):
		vec.AddProduct(to, adjoint, partial)
	default:
		to[0] += vec.SumProduct(len(adjoint), adjoint, partial)
	}
}

// addAt adds g to a row of an adjoint that may be broadcast or absent.
func addAt(adjoint []float64, row int, g float64) {
	if adjoint != nil {
		adjoint[min(row, len(adjoint)-1)] += g
	}
}

func (d *Density) scatter(c *columns) {
	if len(c.args) == 1 && c.adjoints[0] != nil {
		vec.ScatterAdd(c.adjoints[0], c.adjoint, c.index)
		return
	}
	total := 0
	for _, arg := range c.args {
		total += len(arg)
	}
	sums := d.buffer[:total]
	clear(sums)
	vec.ScatterAdd(sums, c.adjoint, c.index)
	for k, arg := range c.args {
		for row := range c.adjoints[k] {
			c.adjoints[k][row] += sums[row]
		}
		sums = sums[len(arg):]
	}
}

// linear evaluates a Linear command. A column that is the same in every row,
// such as an intercept's, is folded into the bias and never read.
type linear struct {
	// A term is the place of a column in the node's table; 0 is the bias.
	varying, level []int
	columns        [][]float64
	levels         []float64
	coefficients   []float64
}

func newLinear(table [][]float64, from, rows int) *linear {
	l := new(linear)
	for term, column := range table {
		column = column[from:][:rows]
		if slices.ContainsFunc(column, func(x float64) bool { return x != column[0] }) {
			l.varying, l.columns = append(l.varying, term), append(l.columns, column)
		} else if column[0] != 0 {
			l.level, l.levels = append(l.level, term), append(l.levels, column[0])
		}
	}
	l.coefficients = make([]float64, len(l.varying))
	return l
}

func (l *linear) forward(dst []float64, args [][]float64) {
	coefficient := func(term int) float64 {
		if term == 0 {
			return 1
		}
		return args[term-1][0]
	}
	bias := 0.0
	for k, term := range l.level {
		bias += coefficient(term) * l.levels[k]
	}
	for k, term := range l.varying {
		l.coefficients[k] = coefficient(term)
	}
	vec.Linear(dst, bias, l.coefficients, l.columns, 0)
}

func (l *linear) backward(adjoint []float64, adjoints [][]float64) {
	clear(l.coefficients)
	vec.Dots(l.coefficients, adjoint, l.columns, 0)
	for k, term := range l.varying {
		if term > 0 {
			addAt(adjoints[term-1], 0, l.coefficients[k])
		}
	}
	if l.level == nil {
		return
	}
	sum := vec.Sum(adjoint)
	for k, term := range l.level {
		if term > 0 {
			addAt(adjoints[term-1], 0, sum*l.levels[k])
		}
	}
}
