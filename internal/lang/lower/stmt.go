package lower

import (
	"math"
	"slices"
	"strconv"

	"github.com/metappl/metappl/internal/base/fault"
	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/lang/syntax"
	"github.com/metappl/metappl/internal/running/dist"
	"github.com/metappl/metappl/internal/running/proc"
)

func (l *lowerer) block(block []*syntax.Stmt) {
	for _, s := range block {
		switch s.Kind {
		case syntax.Data:
			l.data(s.Target)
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
				l.command(ir.Node{Op: ir.Factor, Pos: s.Pos}, l.expr(s.Value))
			}
		}
	}
}

func (l *lowerer) data(target *syntax.Expr) {
	e := l.declare(&entity{name: target.Name})
	switch t := l.Data[target.Name]; {
	case t == nil && l.mode == Infer:
		l.missingData(target.Pos, target.Name)
	case t == nil:
	case t.shape == nil:
		e.value = l.constant(t.values)
	default:
		e.data, e.shape = t, t.shape
	}
}

// knownIndices lowers the indices of an element that is being defined.
func (l *lowerer) knownIndices(e *syntax.Expr) []value {
	index := make([]value, len(e.Args))
	for k, arg := range e.Args {
		if index[k] = l.expr(arg); index[k].known == nil {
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
	if l.scope[name] == nil {
		return &entity{name: name}
	}
	return l.scope[name]
}

func (l *lowerer) assign(s *syntax.Stmt) {
	target, local := s.Target, len(l.counters) > 0
	_, isList := l.extent(s.Value)
	switch {
	case len(target.Args) > 0:
		l.assignElements(l.array(target.Name), l.knownIndices(target), s.Value, true)
	case isList:
		list := &entity{name: target.Name}
		if l.frame != l.root {
			rows := l.column(s.Pos)
			for row := range rows {
				rows[row] = float64(row)
			}
			list.prefix = []value{l.constant(rows)}
		}
		if l.assignElements(list, list.prefix, s.Value, !local); list.shape != nil {
			l.declare(list)
		}
	case local:
		l.declare(&entity{name: target.Name, value: l.expr(s.Value)})
	default:
		l.declare(&entity{name: target.Name, value: l.named(newName(target.Name, nil), s.Value)})
	}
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
	case public:
		l.store(e.Pos, array, index, l.named(newName(array.name, index), e).node)
	default:
		l.store(e.Pos, array, index, l.materialise(e.Pos, l.expr(e)))
	}
}

// named lowers e to a node of the current frame that bears the name.
func (l *lowerer) named(name *ir.Name, e *syntax.Expr) value {
	first := ir.ID(len(l.graph.Nodes))
	v := l.expr(e)
	known := v.known
	switch {
	case known != nil && l.frame != l.root:
		v = value{frame: l.frame, known: slices.Repeat(known, l.frame.rows/len(known)), node: noNode}
		v.node = l.materialise(e.Pos, v)
	case known != nil:
		v.node = l.materialise(e.Pos, l.constant(known))
	case v.node < first || v.frame != l.frame || !l.graph.Nodes[v.node].Op.Scalar():
		// Unrolling dissolves a Gather or Sum, and would lose its name.
		v = l.add(l.frame, ir.Node{Op: ir.Copy, Pos: e.Pos, Args: l.args.Of(v.node)})
	}
	l.graph.Nodes[v.node].Name = name
	return v
}

func (l *lowerer) sample(s *syntax.Stmt) {
	name := func() *ir.Name {
		if local, ok := l.sites[s]; ok {
			return newName(local.base, l.counterValues())
		}
		return newName(s.Target.Name, l.knownIndices(s.Target))
	}
	draw := func() value {
		family, params := l.distribution(s.Dist)
		return l.command(ir.Node{Op: ir.Sample, Pos: s.Pos, Family: family, Name: name()}, params...)
	}
	var v value
	switch {
	case s.Value != nil:
		v = l.observe(s, name(), func() value { return l.observed(s.Value) }, l.readsMissingData(s.Value))
	case len(l.Given) == 0:
		v = draw()
	default:
		all := name()
		isGiven := func(row int) bool { _, ok := l.Given[all.At(row)]; return ok }
		v = l.branch(s.Pos, isGiven, func() value {
			some := name()
			given := l.column(s.Pos)
			for row := range given {
				given[row], l.used[some.At(row)] = l.Given[some.At(row)], true
			}
			return l.observe(s, some, func() value { return l.constant(given) }, false)
		}, draw)
	}
	if len(s.Target.Args) == 0 {
		l.declare(&entity{name: s.Target.Name, value: v})
		return
	}
	if l.open != nil { // the node's place tells when the element is defined
		v = l.inFrame(s.Pos, v)
	}
	l.store(s.Pos, l.array(s.Target.Name), l.knownIndices(s.Target), l.materialise(s.Pos, v))
}

func (l *lowerer) readsMissingData(e *syntax.Expr) (missing bool) {
	e.Walk(func(e *syntax.Expr) {
		if found := l.scope[e.Name]; e.Kind == syntax.Ref && found != nil {
			missing = missing || found.shape == nil && found.value.frame == nil
		}
	})
	return missing
}

func (l *lowerer) observed(e *syntax.Expr) value {
	v := l.expr(e)
	if v.known == nil {
		l.fail(e.Pos, fault.ErrModel, 0, "the observed value %.80s depends on a draw: score it with factor(logpdf(...))", e)
	}
	return v
}

// observeAll observes e, or each of its elements if it is a list. position
// holds e's place in the lists written out around it.
func (l *lowerer) observeAll(s *syntax.Stmt, e *syntax.Expr, position []value) {
	n, isList := l.extent(e)
	switch {
	case e.Kind == syntax.List:
		for k, item := range e.Args {
			l.observeAll(s, item, append(slices.Clip(position), l.number(float64(k))))
		}
	case isList && n > 0:
		counter := &syntax.Expr{Kind: syntax.Ref, Pos: e.Pos, Name: hiddenPrefix + strconv.Itoa(len(l.counters))}
		passes := span{from: []float64{0}, to: []float64{float64(n)}, passes: float64(n) * float64(l.frame.rows)}
		l.plate(s.Pos, passes, entity{name: counter.Name}, func() { l.observeAll(s, indexed(e, counter), position) })
	case !isList:
		index := append(l.counterValues(), position...)
		if l.sites[s].ofData {
			index = l.knownIndices(e)
		}
		name := newName(l.sites[s].base, index)
		name.Variable = false
		l.observe(s, name, func() value { return l.observed(e) }, true)
	}
}

// observe adds one observation, and returns the value that later commands see.
// In Replicate mode that is the replicate if useReplicate is set.
func (l *lowerer) observe(s *syntax.Stmt, name *ir.Name, observed func() value, useReplicate bool) value {
	name.Observed = true
	family, params := l.distribution(s.Dist)
	node := ir.Node{Op: ir.Observe, Pos: s.Pos, Family: family, Name: name}
	if l.mode != Infer {
		node.Op = ir.Sample
		if drawn := l.command(node, params...); l.mode == Simulate || useReplicate {
			return drawn
		}
	}
	v := observed()
	if len(l.Replaced) > 0 {
		values := l.column(s.Pos)
		for row := range values {
			var ok bool
			if values[row], ok = l.Replaced[name.At(row)]; !ok {
				values[row] = proc.At(v.known, row)
			}
		}
		v = l.constant(values)
	}
	if l.mode == Infer {
		l.checkSupport(&node, params, v.known)
		l.command(node, append(params, v)...)
	}
	return v
}

// checkSupport rejects a value that no draw of the latents could allow.
func (l *lowerer) checkSupport(n *ir.Node, params []value, observed []float64) {
	perRow := slices.ContainsFunc(params, func(v value) bool { return len(v.known) > 1 })
	eachRow(params, func(row int, p []float64) {
		lo, hi := n.Family.Support(p)
		values := observed
		if perRow {
			values = []float64{proc.At(observed, row)}
		}
		discrete := n.Family.Discrete()
		for i, x := range values {
			if x >= lo && x <= hi && !math.IsInf(x, 0) && !(discrete && x != math.Trunc(x)) {
				continue
			}
			l.fail(n.Pos, fault.ErrData, row+i, "%s is %v, outside the support of %s, %s", n.Name.At(row+i), x, n.Family, describeSupport(n.Family, lo, hi, x))
		}
	})
}

func describeSupport(family dist.Family, lo, hi, x float64) string {
	from, to := syntax.FormatNumber(lo), syntax.FormatNumber(hi)
	switch {
	case family == dist.Categorical && x == hi+1:
		return from + ".." + to + ": categories count from 0"
	case family.Discrete():
		return "the whole numbers " + from + ".." + to
	}
	return "the finite numbers from " + from + " to " + to
}
