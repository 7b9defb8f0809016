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
