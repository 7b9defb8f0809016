package lower

import (
	"slices"

	"github.com/metappl/metappl/internal/fault"
	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/lang/syntax"
)

func (l *lowerer) block(block []*syntax.Stmt) {
	for _, s := range block {
		switch s.Kind {
		case syntax.Data:
			l.data(s.Target, s.Gaps)
		case syntax.For:
			l.loop(s)
		case syntax.Assign:
			l.assign(s)
		case syntax.Sample:
			l.sample(s)
		case syntax.Observe:
			l.observeAll(s, s.Value, nil)
		case syntax.Factor:
			if l.mode == Infer {
				l.command(ir.Node{Op: ir.Factor, Pos: s.Pos}, l.whereReached(s.Value, l.expr(s.Value)))
			}
		case syntax.Branch:
			l.ifStatement(s)
		case syntax.Define:
			l.define(s.Function)
		}
	}
}

func (l *lowerer) data(target *syntax.Expr, hasGaps bool) {
	e := l.declare(&entity{name: target.Name})
	switch t := l.Data[target.Name]; {
	case t == nil && l.mode == Infer:
		l.missingData(target.Pos, target.Name)
	case t == nil:
	case t.shape == nil:
		e.value = l.constant(t.values)
	default:
		e.data, e.shape, e.reach = t, t.shape, make([]int, len(t.shape))
	}
	if t := l.Data[target.Name]; t != nil && hasGaps {
		l.admitGaps(e, t)
	}
}

// knownIndices lowers the indices of an element that is being defined.
func (l *lowerer) knownIndices(e *syntax.Expr) []value {
	index := make([]value, len(e.Args))
	for k, arg := range e.Args {
		index[k] = l.expr(arg)
		if index[k].known == nil {
			l.fail(arg.Pos, fault.ErrModel, 0, "%.80s needs an index that does not depend on a draw", e)
		}
	}
	return index
}

func (l *lowerer) counterValues() []value {
	values := make([]value, len(l.counters))
	for k, counter := range l.counters {
		values[k] = l.lift(counter.value)
	}
	return values
}

func newName(base string, index []value) *ir.Name {
	name := &ir.Name{Base: base, Variable: true}
	for _, v := range index {
		name.Index = append(name.Index, v.known)
	}
	return name
}

// array returns the array that an indexed target belongs to. It outlives the
// loop that defines it, and comes into scope with its first element.
func (l *lowerer) array(name string) *entity {
	if found := l.scope[name]; found != nil {
		return found
	}
	if found := l.unborn[name]; found != nil {
		return found
	}
	array := &entity{name: name}
	if l.home != nil { // each row of a call has an array of its own
		inner := l.frame
		l.frame = l.home
		array.prefix, l.frame = l.rowPrefix(l.caller), inner
	}
	return array
}

// public reports whether a plain name that is defined here is a variable of the draws.
func (l *lowerer) public() bool { return len(l.counters) == 0 && l.home == nil && len(l.guards) == 0 }

func (l *lowerer) assign(s *syntax.Stmt) {
	target := s.Target
	switch _, isList := l.extent(s.Value); {
	case len(target.Args) > 0:
		array := l.array(target.Name)
		l.assignElements(array, append(l.liftAll(array.prefix), l.knownIndices(target)...), s.Value, l.home == nil)
	case isList && l.home == nil:
		list := &entity{name: target.Name, prefix: l.rowPrefix(s.Pos)}
		l.assignElements(list, list.prefix, s.Value, l.public())
		if list.shape != nil {
			l.declare(list)
		}
	default:
		first := l.nextNode()
		l.assignValue(target.Name, s.Value, l.eval(s.Value), first)
	}
}

func (l *lowerer) nextNode() ir.ID { return ir.ID(len(l.graph.Nodes)) }

// assignValue gives a plain name to v, the value of e, whose commands begin at first.
func (l *lowerer) assignValue(name string, e *syntax.Expr, v value, first ir.ID) {
	named := &entity{name: name}
	switch {
	case !l.public():
		named.value = l.keep(e, v)
	case v.array == nil:
		named.value = l.named(e.Pos, newName(name, nil), v, first)
	default:
		l.storeAll(e.Pos, named, nil, v, first, true)
		named.symmetric = v.array.symmetric
		if named.shape == nil { // it has no elements
			named.value = l.keep(e, v)
		}
	}
	l.declare(named)
}

func (l *lowerer) assignElements(array *entity, index []value, e *syntax.Expr, public bool) {
	items, isList := l.items(e)
	switch {
	case e.Kind == syntax.List && len(items) == 0:
		l.fail(e.Pos, fault.ErrModel, 0, "%s is assigned an empty list", array.name)
	case isList:
		for k, item := range items {
			l.assignElements(array, append(slices.Clip(index), l.number(float64(k))), item, public)
		}
	default:
		first := l.nextNode()
		l.storeAll(e.Pos, array, index, l.eval(e), first, public)
	}
}

// storeAll defines the element at index, or all the elements below it.
func (l *lowerer) storeAll(pos fault.Pos, array *entity, index []value, v value, first ir.ID, public bool) {
	switch {
	case v.array != nil:
		l.each(pos, l.upTo(v.array.length), func(i value) {
			inner := append(l.liftAll(index), i)
			first := l.nextNode()
			l.storeAll(pos, array, inner, v.array.at(i), first, public)
		})
	case public:
		l.store(pos, array, index, l.named(pos, newName(array.name, index), v, first).node)
	default:
		l.storeDraw(pos, array, index, v)
	}
}

// named returns v as a node of the current frame that bears the name. A node from
// first on was made for this value alone, and can take the name itself.
func (l *lowerer) named(pos fault.Pos, name *ir.Name, v value, first ir.ID) value {
	switch known := v.known; {
	case known != nil && l.frame != l.root:
		v = value{frame: l.frame, known: slices.Repeat(known, l.frame.rows/len(known)), node: noNode}
		v.node = l.materialise(pos, v)
	case known != nil:
		v.node = l.materialise(pos, l.constant(known))
	case v.node < first || v.frame != l.frame || !l.graph.Nodes[v.node].Op.Scalar():
		// Unrolling dissolves a Gather or Sum, and would lose its name.
		v = l.add(l.frame, ir.Node{Op: ir.Copy, Pos: pos, Args: l.args.Of(v.node)})
	}
	l.graph.Nodes[v.node].Name = name
	return v
}
