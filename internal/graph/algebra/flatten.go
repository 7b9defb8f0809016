package algebra

import "github.com/metappl/metappl/internal/graph/ir"

// Flattener writes terms as the commands of a flat graph. It does not change the
// Algebra, so several may work at once.
type Flattener struct {
	Graph *ir.Graph
	// Slots holds the variable in each of the graph's slots.
	Slots []Var

	algebra *Algebra
	ids     map[Term]ir.ID
	args    ir.IDs
	// open adds the command of a variable that is met before it is defined.
	open func(Var)
}

// Flattener returns an empty graph's Flattener. open must Draw or Assign the variable.
func (a *Algebra) Flattener(open func(Var)) *Flattener {
	return &Flattener{Graph: ir.New(), algebra: a, ids: map[Term]ir.ID{}, open: open}
}

// ID returns the command that has a term's value.
func (f *Flattener) ID(t Term) ir.ID {
	if id, ok := f.ids[t]; ok {
		return id
	}
	switch n := f.algebra.Node(t); n.Op {
	case ir.Sample:
		f.open(n.Var)
	case ir.Const:
		f.ids[t] = f.Graph.Add(ir.Node{Op: ir.Const, Value: t.Value()})
	default:
		f.ids[t] = f.Add(ir.Node{Op: n.Op, Family: n.Family, Proc: n.Proc}, n.Args...)
	}
	return f.ids[t]
}

// Add appends a command with the given arguments.
func (f *Flattener) Add(n ir.Node, args ...Term) ir.ID {
	var buffer [4]ir.ID
	ids := buffer[:0]
	for _, arg := range args {
		ids = append(ids, f.ID(arg))
	}
	n.Args = f.args.Of(ids...)
	return f.Graph.Add(n)
}

var unnamed = &ir.Name{Base: "a summed variable"}

// Draw defines a variable by a Sample like n.
func (f *Flattener) Draw(v Var, n ir.Node, params ...Term) {
	variable := f.algebra.Vars[v]
	n.Op, n.Name, n.Row = ir.Sample, variable.Name, int32(variable.Row)
	if n.Name == nil {
		n.Name = unnamed
	}
	f.ids[variable.Term] = f.Add(n, params...)
	f.Slots = append(f.Slots, v)
}

// Assign defines a variable as a term, and returns its command.
func (f *Flattener) Assign(v Var, value Term) ir.ID {
	id := f.ID(value)
	f.ids[f.algebra.Vars[v].Term] = id
	return id
}
