package simplify

import (
	"slices"

	"github.com/metappl/metappl/internal/graph/algebra"
	"github.com/metappl/metappl/internal/graph/interval"
	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/method/junction"
)

type potential = junction.Table[term]

// tabulator gives a term's value in each joint state of the discrete variables that it
// includes. The values are terms of the other variables.
type tabulator struct {
	*simplifier
	// The included variables, with the least value and the number of states of each.
	vars    []variable
	origins []float64
	counts  []int
	mask    uint64

	tables map[term]potential
	// definitions holds, as log probabilities, the tables that define the variables that
	// stand for intermediate results.
	definitions []potential
}

func (s *simplifier) newTabulator() *tabulator {
	return &tabulator{simplifier: s, tables: map[term]potential{}}
}

// include has a variable take so many whole values from the least.
func (t *tabulator) include(v variable, least float64, count int) junction.Var {
	t.Spend(count)
	place := junction.Var(len(t.vars))
	t.vars, t.origins, t.counts = append(t.vars, v), append(t.origins, least), append(t.counts, count)
	t.mask |= v.Bit()
	values := make([]term, count)
	for k := range values {
		values[k] = algebra.Number(least + float64(k))
	}
	t.tables[t.Vars[v].Term] = potential{Scope: []junction.Var{place}, Values: values}
	return place
}

// An intermediate result may become a variable where a table would have over largeTable states,
// and that of its definition at most mostDefinition.
const (
	largeTable     = 512
	mostDefinition = 4_000_000
)

func (t *tabulator) table(x term) potential {
	n := t.Node(x)
	if !n.Discrete || n.Mask&t.mask == 0 {
		return potential{Values: []term{x}}
	}
	if made, ok := t.tables[x]; ok {
		return made
	} else if n.Op == ir.Sample {
		return potential{Values: []term{x}}
	}
	if made, ok := t.lookUp(n); ok {
		t.tables[x] = made
		return made
	}
	args := make([]potential, len(n.Args))
	for k, arg := range n.Args {
		args[k] = t.table(arg)
	}
	scope := union(args)
	if len(scope) > 1 && junction.Size(t.counts, scope) > largeTable {
		for k, arg := range n.Args {
			if len(args[k].Scope) < len(scope) {
				args[k] = t.abbreviate(arg)
			}
		}
		scope = union(args)
	}
	size := junction.Size(t.counts, scope)
	t.Spend(size)
	made := potential{Scope: scope, Values: make([]term, size)}
	t.fill(made, n, args)
	t.tables[x] = made
	return made
}

// union returns the variables of some tables, in ascending order.
func union(tables []potential) (scope []junction.Var) {
	for _, table := range tables {
		if scope == nil {
			scope = slices.Clip(table.Scope)
		} else if !slices.Equal(scope, table.Scope) {
			scope = append(scope, table.Scope...)
			slices.Sort(scope)
			scope = slices.Clip(slices.Compact(scope))
		}
	}
	return scope
}

// fill applies a command to its arguments in each state.
func (t *tabulator) fill(made potential, n *algebra.Node, args []potential) {
	columns, row := make([][]term, len(args)), make([]term, len(args))
	for k, arg := range args {
		row[k] = arg.Values[0]
		if len(arg.Values) > 1 {
			t.Spend(len(made.Values) / 4)
			columns[k] = arg.Spread(t.counts, made.Scope)
		}
	}
	if n.Op == ir.Pick && columns[0] != nil && !slices.ContainsFunc(columns[0], func(index term) bool { return !index.Known() }) {
		for i, index := range columns[0] {
			k, ok := ir.Option(index.Value(), len(args)-1)
			switch {
			case !ok:
				made.Values[i] = t.Pick(index, nil)
			case columns[1+k] == nil:
				made.Values[i] = row[1+k]
			default:
				made.Values[i] = columns[1+k][i]
			}
		}
		return
	}
	for i := range made.Values {
		changed := i == 0
		for k, column := range columns {
			if column != nil && column[i] != row[k] {
				row[k], changed = column[i], true
			}
		}
		if changed {
			made.Values[i] = t.Apply(n, row)
		} else {
			made.Values[i] = made.Values[i-1]
		}
	}
}

// abbreviate returns a term's table, over one new variable if it is a call with few
// distinct values. A count of forty failures then takes tables of hundreds of states,
// and not of 2^40.
func (t *tabulator) abbreviate(x term) potential {
	old := t.table(x)
	if len(old.Scope) < 2 || t.Node(x).Op != ir.Call {
		return old
	}
	var distinct []term
	places := map[term]int{}
	for _, value := range old.Values {
		if _, ok := places[value]; !ok {
			places[value], distinct = len(distinct), append(distinct, value)
		}
		if 3*len(distinct) > 2*len(old.Values) || len(distinct)*len(old.Values) > mostDefinition {
			return old
		}
	}
	t.Spend(len(old.Values) * len(distinct))
	v := t.NewVar(algebra.Variable{Range: interval.Range{Hi: float64(len(distinct) - 1), Whole: true}})
	place := t.include(v, 0, len(distinct))
	definition := potential{Scope: append(slices.Clone(old.Scope), place)}
	definition.Values = slices.Repeat([]term{algebra.Impossible}, len(old.Values)*len(distinct))
	for i, value := range old.Values {
		definition.Values[i*len(distinct)+places[value]] = 0
	}
	t.definitions = append(t.definitions, definition)
	t.tables[x] = potential{Scope: []junction.Var{place}, Values: distinct}
	return t.tables[x]
}
