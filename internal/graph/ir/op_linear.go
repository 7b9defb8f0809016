package ir

import (
	"slices"

	"github.com/metappl/metappl/internal/running/proc"
	"github.com/metappl/metappl/internal/running/vec"
)

var linearOp = operation{
	name: "sum",
	fits: func(g *Graph, n *Node) bool {
		return hasColumns(g, n) && !slices.ContainsFunc(n.Args, func(arg ID) bool { return g.Nodes[arg].Plate != 0 })
	},
	typeOf:   isReal,
	prepare:  func(k *Kernel, _ *Graph, from int) { k.linear = newLinear(k.Node.Table.Columns, from, k.Rows) },
	forward:  func(k *Kernel) { k.linear.forward(k.Value, k.Args) },
	backward: func(k *Kernel) { k.linear.backward(k.Adjoint, k.Adjoints) },
	flatSize: func(g *Graph, id ID) int { return g.Rows(id) * (1 + 3*len(g.Nodes[id].Args)) },
	unroll:   unrollLinear,
	affine:   alwaysAffine,
}

func unrollLinear(u *unroller, id ID, row int) ID {
	n := &u.in.Nodes[id]
	// In a recurrence a predictor has few terms, so it pays to drop 0 + and * 1.
	terse, total := u.in.Recurrent(n.Plate), ID(-1)
	if bias := n.Table.Columns[0][row]; bias != 0 || !terse {
		total = u.constant(n, bias)
	}
	for k, arg := range n.Args {
		c, term := n.Table.Columns[1+k][row], u.at(arg, 0)
		if c == 0 {
			continue
		}
		if c != 1 || !terse {
			term = u.call(n, proc.Mul, term, u.constant(n, c))
		}
		if total >= 0 {
			term = u.call(n, proc.Add, total, term)
		}
		total = term
	}
	if total < 0 {
		return u.constant(n, 0)
	}
	return total
}

// linear evaluates a Linear command. A column that is the same in every row,
// such as an intercept's, is folded into the bias and never read.
type linear struct {
	// A term is the place of a column in the node's table; 0 is the bias.
	varying, level []int
	columns        [][]float64
	levels         []float64
	coefficients   []float64
	// short has the whole table in place of all that, if it is too small to repay the kernels.
	short []float64
}

// shortTable is the most cells of such a table.
const shortTable = 24

func newLinear(table [][]float64, from, rows int) *linear {
	l := new(linear)
	if len(table)*rows <= shortTable {
		for _, column := range table {
			l.short = append(l.short, column[from:][:rows]...)
		}
		return l
	}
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
	if l.short != nil {
		for i := range dst {
			sum := l.short[i]
			for k, arg := range args {
				if c := l.short[(1+k)*len(dst)+i]; c != 0 {
					sum += c * arg[0]
				}
			}
			dst[i] = sum
		}
		return
	}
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
	if l.short != nil {
		for k, to := range adjoints {
			sum := 0.0
			for i, c := range l.short[(1+k)*len(adjoint):][:len(adjoint)] {
				sum += c * adjoint[i]
			}
			AddAt(to, 0, sum)
		}
		return
	}
	clear(l.coefficients)
	vec.Dots(l.coefficients, adjoint, l.columns, 0)
	for k, term := range l.varying {
		if term > 0 {
			AddAt(adjoints[term-1], 0, l.coefficients[k])
		}
	}
	if l.level == nil {
		return
	}
	sum := vec.Sum(adjoint)
	for k, term := range l.level {
		if term > 0 {
			AddAt(adjoints[term-1], 0, sum*l.levels[k])
		}
	}
}
